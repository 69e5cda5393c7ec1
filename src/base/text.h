/* Text as people save it, and text on its way to a terminal or a spreadsheet. */
#ifndef KS_BASE_TEXT_H
#define KS_BASE_TEXT_H

#include "base/buf.h"

/*
 * The iconv name of the Unicode encoding that a file's first bytes show, by a byte-order mark or
 * by the zeros of UTF-16, or NULL. `*mark` gets the length of the byte-order mark.
 */
const char *ks_text_sniff(ks_bytes head, size_t *mark);

/*
 * Appends a whole file to `out` as UTF-8, without its byte-order mark. Bytes that are neither
 * marked nor valid UTF-8 are taken as Windows-1252; `guessed` (or NULL) then tells. Line ends stay.
 */
ks_status ks_text_decode(ks_buf *out, ks_bytes raw, bool *guessed, ks_error *err);

bool ks_text_is_utf8(ks_bytes text);
/* Appends `text` with U+FFFD for each byte that is not UTF-8. */
void ks_text_add_repaired(ks_buf *out, ks_bytes text);
/* Code points in valid UTF-8. */
size_t ks_text_length(ks_bytes text);
bool ks_text_has_control(const char *text);

/* Without white space, no-break spaces and zero-width spaces at either end. */
ks_bytes ks_text_trim(ks_bytes text);
/* Takes the next line, ended by LF, CRLF or CR, without its ending. False at the end. */
bool ks_text_next_line(ks_bytes *rest, ks_bytes *line);

/* Appends `text` with control and direction characters spelt out, so a terminal obeys none. */
void ks_text_add_printable(ks_buf *out, const char *text);
/* Appends one RFC 4180 field. Text that a spreadsheet would run as a formula gets a leading '. */
void ks_text_add_csv(ks_buf *out, const char *text);

#endif
