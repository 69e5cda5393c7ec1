/* HMAC and CMAC under a key whose value the companion has, and the hashing of CKM_ECDSA_SHA*. */
#include <openssl/core_names.h>

#include "softhsm/block.h"
#include "softhsm/digest.h"
#include "softhsm/ecdh.h"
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
	return EVP_DigestUpdate(op->hash, in.data, in.len) ? CKR_OK : CKR_FUNCTION_FAILED;
}

CK_RV
signature_make(operation *op, const session *s, CK_BYTE *out)
{
	uint8_t digest[EVP_MAX_MD_SIZE];
	CK_ULONG room = op->signature_len;
	unsigned digest_len;
	size_t len;

	if (op->mac != NULL)
		return EVP_MAC_final(op->mac, out, &len, room) ? CKR_OK : CKR_FUNCTION_FAILED;
	if (!EVP_DigestFinal_ex(op->hash, digest, &digest_len))
		return CKR_FUNCTION_FAILED;
	CK_TRY(softhsm->C_SignInit(s->handle, &ecdsa, op->ec_key));
	return softhsm->C_Sign(s->handle, digest, digest_len, out, &room);
}

CK_RV
signature_check(operation *op, const session *s, ks_bytes signature)
{
	uint8_t expected[EVP_MAX_MD_SIZE];
	unsigned len;

	if (signature.len != op->signature_len)
		return CKR_SIGNATURE_LEN_RANGE;
	if (op->mac != NULL) {
		CK_TRY(signature_make(op, s, expected));
		return CRYPTO_memcmp(expected, signature.data, signature.len) == 0
		           ? CKR_OK
		           : CKR_SIGNATURE_INVALID;
	}
	if (!EVP_DigestFinal_ex(op->hash, expected, &len))
		return CKR_FUNCTION_FAILED;
	CK_TRY(softhsm->C_VerifyInit(s->handle, &ecdsa, op->ec_key));
	return softhsm->C_Verify(s->handle, expected, len, (CK_BYTE *)signature.data,
	                         signature.len);
}
