/* Encryptions, decryptions, MACs and signatures that the companion runs itself. */
#ifndef KS_SOFTHSM_OPERATION_H
#define KS_SOFTHSM_OPERATION_H

#include <openssl/evp.h>

#include "softhsm/key.h"
#include "softhsm/session.h"

struct operation {
	op_kind kind;

	EVP_CIPHER_CTX *cipher;
	size_t block;
	bool padded;
	/* Input that OpenSSL has taken and not yet answered. */
	size_t pending;
	/* GCM only. A decryption holds its input back, to release nothing before the tag is
	 * checked. */
	size_t tag_len;
	ks_buf held;

	EVP_MAC_CTX *mac;
	/* ECDSA. Without a hash, the input is `held`. The key is ours, or else SoftHSM's. */
	EVP_MD_CTX *hash;
	EVP_PKEY *ec;
	CK_OBJECT_HANDLE ec_key;
	size_t signature_len;
};

void operation_end(session *s, op_kind kind);

/* Whether the companion has the mechanism, given the key's value. */
bool cipher_is_known(CK_MECHANISM_TYPE mechanism);
CK_RV cipher_start(operation *op, const CK_MECHANISM *mechanism, const key *k);
/* Changes nothing if it only gives a length. */
CK_RV cipher_step(operation *op, ks_bytes in, bool last, CK_BYTE *out, CK_ULONG *out_len);

bool mac_is_known(CK_MECHANISM_TYPE mechanism);
CK_RV mac_start(operation *op, const CK_MECHANISM *mechanism, const key *k);
/* CKM_ECDSA_SHA*, or CKM_ECDSA. */
CK_RV ecdsa_start(operation *op, const session *s, const CK_MECHANISM *mechanism, const key *k);
/* These serve MACs and ECDSA alike. `out` has room for `signature_len` bytes. */
CK_RV signature_update(operation *op, ks_bytes in);
CK_RV signature_make(operation *op, const session *s, CK_BYTE *out);
CK_RV signature_check(operation *op, const session *s, ks_bytes signature);

#endif
