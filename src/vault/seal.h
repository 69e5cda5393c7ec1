/*
 * A seal is the SHA-256 of a row, encrypted block by block under the vault's seal key, which never
 * leaves the token. Forging one takes that key or a second preimage. Unlike an HMAC, it lets one
 * token call seal hundreds of rows.
 */
#ifndef KS_VAULT_SEAL_H
#define KS_VAULT_SEAL_H

#include "token/token.h"

enum {
	KS_SEAL_SIZE = KS_SHA256_SIZE
};

typedef struct {
	ks_session *session;
	const ks_object *key;
} ks_sealer;

/* Appends a row's digest to `digests`. A row begins with the name of its table. */
ks_status ks_seal_digest(ks_bytes row, ks_buf *digests, ks_error *err);
/* Appends the seal of each digest. */
ks_status ks_seal_all(const ks_sealer *sealer, ks_bytes digests, ks_buf *seals, ks_error *err);
ks_status ks_seal(const ks_sealer *sealer, const ks_buf *row, ks_buf *seal, ks_error *err);

/* KS_ERR_TAMPERED, naming the row, unless the two seals are the same. */
ks_status ks_seal_compare(const uint8_t *right, ks_bytes stored, const char *kind, const char *name,
                          ks_error *err);
ks_status ks_seal_check(const ks_sealer *sealer, const ks_buf *row, ks_bytes stored,
                        const char *kind, const char *name, ks_error *err);

#endif
