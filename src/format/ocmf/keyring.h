/* Checking signatures in the token, with each public key loaded there once. */
#ifndef KS_OCMF_KEYRING_H
#define KS_OCMF_KEYRING_H

#include "format/ocmf/key.h"
#include "token/token.h"

typedef struct ks_ocmf_keyring ks_ocmf_keyring;

/* Borrows `session`, which must outlive it. */
ks_status ks_ocmf_keyring_new(ks_session *session, ks_ocmf_keyring **keyring, ks_error *err);
void ks_ocmf_keyring_free(ks_ocmf_keyring *keyring);

typedef struct {
	bool valid;
	const char *reason;                   /* static text that says why not */
	char fingerprint[KS_SHA256_HEX_SIZE]; /* "" if the key cannot be read */
} ks_ocmf_verdict;

/*
 * Checks `record` with a key in any spelling. A signature that does not hold is a verdict, not a
 * failure. What had to be tolerated for it to hold is added to the record's findings.
 */
ks_status ks_ocmf_keyring_check(ks_ocmf_keyring *keyring, ks_ocmf_record *record, ks_bytes key,
                                ks_ocmf_verdict *verdict, ks_error *err);

#endif
