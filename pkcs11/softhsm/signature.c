/* HMAC and CMAC under a key whose value the companion has, and ECDSA. */
#include <openssl/core_names.h>

#include "softhsm/block.h"
#include "softhsm/digest.h"
#include "softhsm/ec.h"
#include "softhsm/operation.h"

KS_DEFINE_AUTO_PTR(EVP_MAC, EVP_MAC_free);

static CK_MECHANISM ecdsa = {CKM_ECDSA, NULL, 0};

bool
mac_is_known(CK_MECHANISM_TYPE mechanism)
{
	return mechanism == CKM_AES_CMAC || digest_find(DIGEST_AS_HMAC, mechanism) != NULL;
}

CK_RV
mac_start(operation *op, const CK_MECHANISM *mechanism, const key *k)
{
	const EVP_MD *hash = digest_find(DIGEST_AS_HMAC, mechanism->mechanism);
	KS_AUTO_PTR(EVP_MAC) mac = EVP_MAC_fetch(NULL, hash != NULL ? "HMAC" : "CMAC", NULL);
	OSSL_PARAM params[] = {OSSL_PARAM_END, OSSL_PARAM_END};
	char name[24];

	if (key_type_of(k) != (hash != NULL ? CKK_GENERIC_SECRET : CKK_AES))
		return CKR_KEY_TYPE_INCONSISTENT;
	if (hash != NULL) {
		params[0] = OSSL_PARAM_construct_utf8_string(OSSL_MAC_PARAM_DIGEST,
		                                             (char *)EVP_MD_get0_name(hash), 0);
	} else {
		block_cipher_name(k, "CBC", name);
		params[0] = OSSL_PARAM_construct_utf8_string(OSSL_MAC_PARAM_CIPHER, name, 0);
	}
	op->mac = mac != NULL ? EVP_MAC_CTX_new(mac) : NULL;
	if (op->mac == NULL || !EVP_MAC_init(op->mac, k->value.data, k->value.len, params))
		return CKR_FUNCTION_FAILED;
	op->signature_len = EVP_MAC_CTX_get_mac_size(op->mac);
	return CKR_OK;
}

CK_RV
ecdsa_start(operation *op, const session *s, const CK_MECHANISM *mechanism, const key *k)
{
	KS_AUTO_PTR(EC_GROUP) group = NULL;

	if (!key_is(k, op->kind == OP_SIGN ? CKO_PRIVATE_KEY : CKO_PUBLIC_KEY, CKK_EC))
		return CKR_KEY_TYPE_INCONSISTENT;
	CK_TRY(ec_read_group(s, k, &group));
	op->signature_len = 2 * (((size_t)EC_GROUP_order_bits(group) + 7) / 8);
	op->ec_key = k->source;
	op->ec = k->ec != NULL && EVP_PKEY_up_ref(k->ec) ? k->ec : NULL;
	if (mechanism->mechanism == CKM_ECDSA)
		return CKR_OK;
	op->hash = EVP_MD_CTX_new();
	if (op->hash == NULL ||
	    !EVP_DigestInit_ex(op->hash, digest_find(DIGEST_AS_ECDSA, mechanism->mechanism), NULL))
		return CKR_FUNCTION_FAILED;
	return CKR_OK;
}

CK_RV
signature_update(operation *op, ks_bytes in)
{
	if (in.len == 0)
		return CKR_OK;
	if (op->mac != NULL)
		return EVP_MAC_update(op->mac, in.data, in.len) ? CKR_OK : CKR_FUNCTION_FAILED;
	if (op->hash != NULL)
		return EVP_DigestUpdate(op->hash, in.data, in.len) ? CKR_OK : CKR_FUNCTION_FAILED;
	ks_buf_add_bytes(&op->held, in);
	return op->held.failed ? CKR_HOST_MEMORY : CKR_OK;
}

/* Leaves in `held` what ECDSA signs. */
static CK_RV
finish_hash(operation *op)
{
	uint8_t *digest;

	if (op->hash == NULL)
		return op->held.len > 0 ? CKR_OK : CKR_DATA_LEN_RANGE;
	digest = ks_buf_extend(&op->held, (size_t)EVP_MD_CTX_get_size(op->hash));
	return digest != NULL && EVP_DigestFinal_ex(op->hash, digest, NULL) ? CKR_OK
	                                                                    : CKR_FUNCTION_FAILED;
}

CK_RV
signature_make(operation *op, const session *s, CK_BYTE *out)
{
	CK_ULONG room = op->signature_len;
	size_t len;

	if (op->mac != NULL)
		return EVP_MAC_final(op->mac, out, &len, room) ? CKR_OK : CKR_FUNCTION_FAILED;
	CK_TRY(finish_hash(op));
	if (op->ec != NULL)
		return ec_sign(op->ec, ks_buf_bytes(&op->held), out, room);
	CK_TRY(softhsm->C_SignInit(s->handle, &ecdsa, op->ec_key));
	return softhsm->C_Sign(s->handle, op->held.data, op->held.len, out, &room);
}

CK_RV
signature_check(operation *op, const session *s, ks_bytes signature)
{
	uint8_t expected[EVP_MAX_MD_SIZE];

	if (signature.len != op->signature_len)
		return CKR_SIGNATURE_LEN_RANGE;
	if (op->mac != NULL) {
		CK_TRY(signature_make(op, s, expected));
		return CRYPTO_memcmp(expected, signature.data, signature.len) == 0
		           ? CKR_OK
		           : CKR_SIGNATURE_INVALID;
	}
	CK_TRY(finish_hash(op));
	if (op->ec != NULL)
		return ec_verify(op->ec, ks_buf_bytes(&op->held), signature);
	CK_TRY(softhsm->C_VerifyInit(s->handle, &ecdsa, op->ec_key));
	return softhsm->C_Verify(s->handle, op->held.data, op->held.len, (CK_BYTE *)signature.data,
	                         signature.len);
}
