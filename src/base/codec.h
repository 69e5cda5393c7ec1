/* Hex, base64 and decimal numbers. Encoders and decoders append to `out`. */
#ifndef KS_BASE_CODEC_H
#define KS_BASE_CODEC_H

#include "base/buf.h"

typedef enum {
	KS_HEX_LOWER,
	KS_HEX_UPPER
} ks_hex_case;

/* `text` has room for 2 * bytes.len + 1 characters. */
void ks_hex_write(char *text, ks_bytes bytes, ks_hex_case letters);
void ks_hex_encode(ks_buf *out, ks_bytes bytes, ks_hex_case letters);
void ks_base64_encode(ks_buf *out, ks_bytes bytes);

/* Both skip white space. On bad text they return false and leave `out` as it was. */
bool ks_hex_decode(ks_buf *out, ks_bytes text);
/* Padding may be missing. */
bool ks_base64_decode(ks_buf *out, ks_bytes text);

/*
 * Hex as a person types it, in UTF-8: any case, "0x", and spaces, colons, dashes or commas between
 * the digits. The error gives a position and never the text, which may be a key.
 */
ks_status ks_hex_decode_typed(ks_buf *out, ks_bytes text, ks_error *err);

/* Decimal digits and nothing else, at most `max`. */
bool ks_parse_uint(const char *text, uint64_t max, uint64_t *number);

static inline bool
ks_is_space(int c)
{
	return c == ' ' || c == '\n' || c == '\t' || c == '\r';
}

#endif
