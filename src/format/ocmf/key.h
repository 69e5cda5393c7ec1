/* A meter's public key and its signatures, in the spellings that occur in the field. */
#ifndef KS_OCMF_KEY_H
#define KS_OCMF_KEY_H

#include "base/hash.h"
#include "format/ocmf/record.h"

enum {
	KS_OCMF_UNCOMPRESSED = 0x04,
	KS_OCMF_MAX_POINT = 1 + 2 * 48
};

typedef struct {
	const ks_ocmf_method *method;
	uint8_t point[KS_OCMF_MAX_POINT];     /* uncompressed, and on the curve */
	char fingerprint[KS_SHA256_HEX_SIZE]; /* of the SubjectPublicKeyInfo, as for a peer */
} ks_ocmf_key;

/*
 * Reads a SubjectPublicKeyInfo, a certificate or a bare point: raw, in PEM, hex or base64, or in
 * OCPP's "oca:" form. `hint` (or NULL) gives the curve of a compressed point, which cannot tell.
 */
ks_status ks_ocmf_key_parse(ks_bytes text, const ks_ocmf_method *hint, ks_ocmf_key *key,
                            ks_error *err);
ks_bytes ks_ocmf_key_point(const ks_ocmf_key *key);
/* Appends the SubjectPublicKeyInfo of a point. */
ks_status ks_ocmf_write_spki(const ks_ocmf_method *method, ks_bytes point, ks_buf *out,
                             ks_error *err);

/* Appends the record's r and s in a row, or returns false if SD does not fit the method's curve. */
bool ks_ocmf_raw_signature(const ks_ocmf_record *record, const ks_ocmf_method *method, ks_buf *raw);

#endif
