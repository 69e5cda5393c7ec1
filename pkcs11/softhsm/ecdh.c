#include "softhsm/ecdh.h"

#include <openssl/core_names.h>
#include <openssl/kdf.h>

#include "softhsm/courier.h"
#include "softhsm/digest.h"
#include "softhsm/ec.h"

KS_DEFINE_AUTO_PTR(EVP_KDF, EVP_KDF_free);
KS_DEFINE_AUTO_PTR(EVP_KDF_CTX, EVP_KDF_CTX_free);

/* SoftHSM guesses the form of a point from its bytes, and is always right about DER. */
static CK_RV
agree_in_softhsm(const session *s, const key *own, const ks_buf *der, CK_ULONG len, secret *shared)
{
	const attributes readable = courier_readable_template();
	CK_ECDH1_DERIVE_PARAMS params = {CKD_NULL, 0, NULL, der->len, der->data};
	CK_MECHANISM plain = {CKM_ECDH1_DERIVE, &params, sizeof(params)};
	CK_ATTRIBUTE items[KEY_ATTRIBUTES_MAX];
	CK_OBJECT_HANDLE handle;

	memcpy(items, readable.items, readable.count * sizeof(items[0]));
	items[readable.count] = ATTRIBUTE(CKA_VALUE_LEN, len);
	CK_TRY(softhsm->C_DeriveKey(s->handle, &plain, own->source, items, readable.count + 1,
	                            &handle));
	return courier_collect(s, handle, shared);
}

/* The point is on the curve. Only with a cofactor can it still be outside the group. */
static CK_RV
agree_here(const EC_GROUP *group, EVP_PKEY *own, EVP_PKEY *peer, size_t len, secret *shared)
{
	KS_AUTO_PTR(EVP_PKEY_CTX) context = EVP_PKEY_CTX_new_from_pkey(NULL, own, NULL);

	CK_TRY(secret_allocate(shared, len));
	if (context == NULL || EVP_PKEY_derive_init(context) != 1)
		return CKR_FUNCTION_FAILED;
	if (EVP_PKEY_derive_set_peer_ex(context, peer, !BN_is_one(EC_GROUP_get0_cofactor(group))) !=
	    1)
		return CKR_MECHANISM_PARAM_INVALID;
	return EVP_PKEY_derive(context, shared->data, &shared->len) == 1 ? CKR_OK
	                                                                 : CKR_FUNCTION_FAILED;
}

static CK_RV
agree(const session *s, const key *own, ks_bytes point, secret *shared)
{
	KS_AUTO_PTR(EC_GROUP) group = NULL;
	KS_AUTO_PTR(EVP_PKEY) peer = NULL;
	KS_AUTO(ks_buf) der = {0};
	size_t len;

	CK_TRY(ec_read_group(s, own, &group));
	CK_TRY(ec_read_point(group, point, CKR_MECHANISM_PARAM_INVALID,
	                     own->ec != NULL ? &peer : NULL, &der));
	len = ((size_t)EC_GROUP_get_degree(group) + 7) / 8;
	if (own->ec != NULL)
		return agree_here(group, own->ec, peer, len, shared);
	return agree_in_softhsm(s, own, &der, len, shared);
}

static CK_RV
expand(const EVP_MD *hash, const secret *shared, ks_bytes info, secret *out)
{
	KS_AUTO_PTR(EVP_KDF) kdf = EVP_KDF_fetch(NULL, "X963KDF", NULL);
	KS_AUTO_PTR(EVP_KDF_CTX) context = EVP_KDF_CTX_new(kdf);
	OSSL_PARAM params[] = {
	    OSSL_PARAM_construct_utf8_string(OSSL_KDF_PARAM_DIGEST, (char *)EVP_MD_get0_name(hash),
	                                     0),
	    OSSL_PARAM_octet_string(OSSL_KDF_PARAM_KEY, shared->data, shared->len),
	    OSSL_PARAM_octet_string(OSSL_KDF_PARAM_INFO, (void *)info.data, info.len),
	    OSSL_PARAM_END,
	};

	return EVP_KDF_derive(context, out->data, out->len, params) == 1 ? CKR_OK
	                                                                 : CKR_FUNCTION_FAILED;
}

CK_RV
ecdh_derive(const session *s, const key *own, const CK_MECHANISM *mechanism, size_t len,
            secret *out)
{
	const CK_ECDH1_DERIVE_PARAMS *params = mechanism_parameter(mechanism, sizeof(*params));
	const EVP_MD *hash = params != NULL ? digest_find(DIGEST_AS_KDF, params->kdf) : NULL;
	KS_AUTO(secret) shared = {0};

	if (params == NULL || (hash == NULL && params->kdf != CKD_NULL) ||
	    (params->ulSharedDataLen > 0 && (hash == NULL || params->pSharedData == NULL)))
		return CKR_MECHANISM_PARAM_INVALID;
	if (hash != NULL && len == 0)
		return CKR_TEMPLATE_INCOMPLETE;
	CK_TRY(agree(s, own, (ks_bytes){params->pPublicData, params->ulPublicDataLen}, &shared));
	if (hash != NULL) {
		CK_TRY(secret_allocate(out, len));
		return expand(hash, &shared,
		              (ks_bytes){params->pSharedData, params->ulSharedDataLen}, out);
	}
	if (len > shared.len)
		return CKR_TEMPLATE_INCONSISTENT;
	/* A shorter key loses the leading bytes (PKCS#11 mechanisms, 2.3.11). */
	len = len > 0 ? len : shared.len;
	return secret_set(out, (ks_bytes){shared.data + shared.len - len, len});
}
