/* Cuts a file that is not XML into pieces, holding little more than one of them in memory. */
#ifndef KS_OCMF_SCANNER_H
#define KS_OCMF_SCANNER_H

#include <iconv.h>

#include "base/source.h"

typedef enum {
	KS_OCMF_END,
	KS_OCMF_PLAIN,   /* a record, on one line or laid out over many */
	KS_OCMF_ENCODED, /* a record in hex or base64 */
	KS_OCMF_BINARY,
	KS_OCMF_JSON /* a value; a list of objects, arrays or strings comes item by item */
} ks_ocmf_piece_kind;

/* Its bytes are valid until the next piece is taken. */
typedef struct {
	ks_ocmf_piece_kind kind;
	ks_bytes bytes;
	uint64_t line;
} ks_ocmf_piece;

/* Zero it to start. It borrows the source. */
typedef struct {
	ks_source *source;
	const char *encoding; /* of a file that is converted to UTF-8, else NULL */
	iconv_t converter;
	ks_buf unconverted;
	ks_buf window;
	size_t start; /* of the next piece in `window` */
	uint64_t line;
	bool binary;
	bool in_list;
	bool at_end;
	ks_error failure; /* of reading, which looks like the end until it is reported */
} ks_ocmf_scanner;

ks_status ks_ocmf_scanner_start(ks_ocmf_scanner *scanner, ks_source *source, ks_error *err);
ks_status ks_ocmf_scanner_next(ks_ocmf_scanner *scanner, ks_ocmf_piece *piece, ks_error *err);
void ks_ocmf_scanner_clear(ks_ocmf_scanner *scanner);

/* KS_OCMF_PLAIN or KS_OCMF_ENCODED if a record starts here, else KS_OCMF_END. */
ks_ocmf_piece_kind ks_ocmf_record_start(ks_bytes text);

#endif
