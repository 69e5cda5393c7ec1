#include "softhsm/ecdh.h"

#include <openssl/asn1.h>
#include <openssl/core_names.h>
#include <openssl/kdf.h>

#include "softhsm/courier.h"
#include "softhsm/digest.h"

KS_DEFINE_AUTO_PTR(EC_POINT, EC_POINT_free);
KS_DEFINE_AUTO_PTR(ASN1_OCTET_STRING, ASN1_OCTET_STRING_free);
KS_DEFINE_AUTO_PTR(EVP_KDF, EVP_KDF_free);
KS_DEFINE_AUTO_PTR(EVP_KDF_CTX, EVP_KDF_CTX_free);

enum {
	/* Room for a point or for explicit parameters of the largest curve. */
	ENCODING_MAX = 1024
};

CK_RV
ec_read_group(const session *s, const key *own, EC_GROUP **group)
{
	uint8_t der[ENCODING_MAX];
	CK_ATTRIBUTE item = ATTRIBUTE(CKA_EC_PARAMS, der);
	const uint8_t *at = der;

	CK_TRY(softhsm->C_GetAttributeValue(s->handle, own->source, &item, 1));
	*group = d2i_ECPKParameters(NULL, &at, (long)item.ulValueLen);
	return *group != NULL ? CKR_OK : CKR_DOMAIN_PARAMS_INVALID;
}

/* Raw, or in an OCTET STRING. Decoding checks that the point is on the curve. */
static bool
decode_point(const EC_GROUP *group, ks_bytes in, EC_POINT *point)
{
	KS_AUTO_PTR(ASN1_OCTET_STRING) inner = NULL;
	const uint8_t *at = in.data;

	if (EC_POINT_oct2point(group, point, in.data, in.len, NULL))
		return true;
	inner = d2i_ASN1_OCTET_STRING(NULL, &at, (long)in.len);
	return inner != NULL && at == in.data + in.len &&
	       EC_POINT_oct2point(group, point, inner->data, (size_t)inner->length, NULL);
}

/* SoftHSM guesses the form of a point from its bytes, and is always right about DER. */
static CK_RV
encode_point(const EC_GROUP *group, ks_bytes in, uint8_t der[ENCODING_MAX], CK_ULONG *der_len)
{
	KS_AUTO_PTR(EC_POINT) point = EC_POINT_new(group);
	KS_AUTO_PTR(ASN1_OCTET_STRING) string = ASN1_OCTET_STRING_new();
	uint8_t raw[ENCODING_MAX / 2];
	size_t len;

	if (point == NULL || string == NULL)
		return CKR_HOST_MEMORY;
	if (in.data == NULL || in.len > ENCODING_MAX || !decode_point(group, in, point) ||
	    EC_POINT_is_at_infinity(group, point))
		return CKR_MECHANISM_PARAM_INVALID;
	len =
	    EC_POINT_point2oct(group, point, POINT_CONVERSION_UNCOMPRESSED, raw, sizeof(raw), NULL);
	if (len == 0 || !ASN1_OCTET_STRING_set(string, raw, (int)len))
		return CKR_FUNCTION_FAILED;
	*der_len = (CK_ULONG)i2d_ASN1_OCTET_STRING(string, &der);
	return CKR_OK;
}

static CK_RV
agree(const session *s, const key *own, ks_bytes peer, secret *shared)
{
	const attributes readable = courier_readable_template();
	KS_AUTO_PTR(EC_GROUP) group = NULL;
	uint8_t der[ENCODING_MAX];
	CK_ECDH1_DERIVE_PARAMS params = {.kdf = CKD_NULL, .pPublicData = der};
	CK_MECHANISM plain = {CKM_ECDH1_DERIVE, &params, sizeof(params)};
	CK_ATTRIBUTE items[KEY_ATTRIBUTES_MAX];
	CK_OBJECT_HANDLE handle;
	CK_ULONG len;

	CK_TRY(ec_read_group(s, own, &group));
	CK_TRY(encode_point(group, peer, der, &params.ulPublicDataLen));
	len = ((CK_ULONG)EC_GROUP_get_degree(group) + 7) / 8;
	memcpy(items, readable.items, readable.count * sizeof(items[0]));
	items[readable.count] = ATTRIBUTE(CKA_VALUE_LEN, len);
	CK_TRY(softhsm->C_DeriveKey(s->handle, &plain, own->source, items, readable.count + 1,
	                            &handle));
	return courier_collect(s, handle, shared);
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
