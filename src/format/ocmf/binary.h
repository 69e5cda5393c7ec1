/* The binary form of the 1.0 draft ("Übertragungsformat in Binärform"). */
#ifndef KS_OCMF_BINARY_H
#define KS_OCMF_BINARY_H

#include "format/ocmf/key.h"
#include "format/ocmf/record.h"

#define KS_OCMF_MAGIC "\xC0\xAB\xBE\xCE"

enum {
	KS_OCMF_BINARY_HEAD = 6, /* the magic and the length */
	KS_OCMF_NO_LEVEL = 199,  /* table 23: IL is absent */
	KS_OCMF_IDENTIFIED = 0x8000
};

typedef enum {
	KS_OCMF_CHUNK_PAGE = 0x01,
	KS_OCMF_CHUNK_METER = 0x02,
	KS_OCMF_CHUNK_USER = 0x03,
	KS_OCMF_CHUNK_POINT = 0x04,
	KS_OCMF_CHUNK_READING = 0x0A,
	KS_OCMF_CHUNK_QUANTITY = 0x0B,
	KS_OCMF_CHUNK_STATE = 0x0E,
	KS_OCMF_CHUNK_SIGNATURE = 0xD5,
	KS_OCMF_CHUNK_KEY = 0xE7
} ks_ocmf_chunk;

typedef enum {
	KS_OCMF_EF_ENERGY = 1 << 0,
	KS_OCMF_EF_TIME = 1 << 1,
	/*
	 * A zero byte means that EF is absent, which leaves no way to write the "EF":"" of the
	 * draft's own example. Any other byte means that it is there, so an unassigned bit does.
	 */
	KS_OCMF_EF_EMPTY = 1 << 7
} ks_ocmf_error_flag;

/* "StrEnum-Typ": whether a value with this first byte is a string. The draft leaves out "Z". */
static inline bool
ks_ocmf_starts_string(unsigned byte)
{
	return (byte >= '0' && byte <= '9') || (byte >= 'A' && byte <= 'Y') ||
	       (byte >= 'a' && byte <= 'z') || (byte >= 192 && byte != 215 && byte != 247);
}

/* The length that a record's header gives; at least KS_OCMF_BINARY_HEAD, whatever `head` holds. */
size_t ks_ocmf_binary_length(ks_bytes head);

/* Takes one record from `bytes`. Appends its text, and its key (if any) as SubjectPublicKeyInfo. */
ks_status ks_ocmf_binary_read(ks_bytes *bytes, ks_buf *text, ks_buf *key, ks_error *err);

/*
 * Appends a record, with `key` unless that is NULL. Reads it back first, and refuses with the name
 * of the field unless the payload returns byte for byte.
 */
ks_status ks_ocmf_binary_write(ks_ocmf_record *record, const ks_ocmf_key *key, ks_buf *out,
                               ks_error *err);

#endif
