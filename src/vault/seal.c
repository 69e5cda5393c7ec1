#include "vault/seal.h"

#include <openssl/crypto.h>

ks_status
ks_seal_digest(ks_bytes row, ks_buf *digests, ks_error *err)
{
	ks_digest digest;

	KS_TRY(ks_hash_bytes(KS_HASH_SHA256, row, &digest, err));
	ks_buf_add_bytes(digests, ks_digest_bytes(&digest));
	return ks_buf_check(digests, err);
}

ks_status
ks_seal_all(const ks_sealer *sealer, ks_bytes digests, ks_buf *seals, ks_error *err)
{
	const size_t start = seals->len;

	if (sealer->session == NULL)
		return ks_fail(err, KS_ERR_VAULT, "seals need the token, and nobody is logged in");
	KS_TRY(ks_token_encrypt(sealer->session, sealer->key, KS_MODE_ECB, KS_NO_BYTES, digests,
	                        seals, err));
	if (seals->len - start != digests.len)
		return ks_fail(err, KS_ERR_TOKEN, "the token gave seals of the wrong length");
	return KS_OK;
}

ks_status
ks_seal(const ks_sealer *sealer, const ks_buf *row, ks_buf *seal, ks_error *err)
{
	KS_AUTO(ks_buf) digest = {0};

	KS_TRY(ks_buf_check(row, err));
	KS_TRY(ks_seal_digest(ks_buf_bytes(row), &digest, err));
	return ks_seal_all(sealer, ks_buf_bytes(&digest), seal, err);
}

ks_status
ks_seal_compare(const uint8_t *right, ks_bytes stored, const char *kind, const char *name,
                ks_error *err)
{
	if (stored.len == KS_SEAL_SIZE && CRYPTO_memcmp(right, stored.data, KS_SEAL_SIZE) == 0)
		return KS_OK;
	return ks_fail(err, KS_ERR_TAMPERED,
	               "%s %s does not match its seal: the vault's database was changed outside "
	               "keysluice; restore a backup",
	               kind, name);
}

ks_status
ks_seal_check(const ks_sealer *sealer, const ks_buf *row, ks_bytes stored, const char *kind,
              const char *name, ks_error *err)
{
	KS_AUTO(ks_buf) right = {0};

	KS_TRY(ks_seal(sealer, row, &right, err));
	return ks_seal_compare(right.data, stored, kind, name, err);
}
