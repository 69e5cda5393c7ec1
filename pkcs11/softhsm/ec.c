#include "softhsm/ec.h"

#include <openssl/asn1.h>
#include <openssl/core_names.h>
#include <openssl/objects.h>

KS_DEFINE_AUTO_PTR(ASN1_OCTET_STRING, ASN1_OCTET_STRING_free);
KS_DEFINE_AUTO_PTR(BIGNUM, BN_clear_free);
KS_DEFINE_AUTO_PTR(EC_POINT, EC_POINT_free);
KS_DEFINE_AUTO_PTR(ECDSA_SIG, ECDSA_SIG_free);

enum {
	/* Room for a point or a signature on the largest curve. */
	POINT_MAX = 256,
	PARAMETERS_MAX = 1024
};

static EC_GROUP *
decode_group(ks_bytes der)
{
	return der.len > 0 ? d2i_ECPKParameters(NULL, &der.data, (long)der.len) : NULL;
}

static EC_GROUP *
group_of(const key *k)
{
	return decode_group(ks_buf_bytes(&k->fields[FIELD_EC_PARAMS]));
}

static char *
name_of(const EC_GROUP *group)
{
	return (char *)OBJ_nid2sn(EC_GROUP_get_curve_name(group));
}

bool
ec_can_hold(const key *k, CK_OBJECT_CLASS class)
{
	KS_AUTO_PTR(EC_GROUP) group = NULL;

	if (!key_is(k, class, CKK_EC) || key_has(k, KEY_TOKEN) || k->value.data != NULL)
		return false;
	if (class == CKO_PRIVATE_KEY)
		return true;
	group = group_of(k);
	return group != NULL && EC_GROUP_get_curve_name(group) != NID_undef;
}

CK_RV
ec_read_group(const session *s, const key *k, EC_GROUP **group)
{
	uint8_t der[PARAMETERS_MAX];
	CK_ATTRIBUTE item = ATTRIBUTE(CKA_EC_PARAMS, der);

	if (k->ec != NULL) {
		*group = group_of(k);
	} else {
		CK_TRY(softhsm->C_GetAttributeValue(s->handle, k->source, &item, 1));
		*group = decode_group((ks_bytes){der, item.ulValueLen});
	}
	return *group != NULL ? CKR_OK : CKR_DOMAIN_PARAMS_INVALID;
}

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

static CK_RV
add_octet_string(ks_buf *der, uint8_t *content, size_t len)
{
	const ASN1_OCTET_STRING string = {(int)len, V_ASN1_OCTET_STRING, content, 0};
	uint8_t *at = ks_buf_extend(der, (size_t)i2d_ASN1_OCTET_STRING(&string, NULL));

	return at != NULL && i2d_ASN1_OCTET_STRING(&string, &at) > 0 ? CKR_OK : CKR_HOST_MEMORY;
}

static CK_RV
make_public_key(const EC_GROUP *group, uint8_t *raw, size_t len, EVP_PKEY **made)
{
	KS_AUTO_PTR(EVP_PKEY_CTX) context = EVP_PKEY_CTX_new_from_name(NULL, "EC", NULL);
	OSSL_PARAM params[] = {
	    OSSL_PARAM_construct_utf8_string(OSSL_PKEY_PARAM_GROUP_NAME, name_of(group), 0),
	    OSSL_PARAM_construct_octet_string(OSSL_PKEY_PARAM_PUB_KEY, raw, len),
	    OSSL_PARAM_END,
	};

	if (context == NULL || EVP_PKEY_fromdata_init(context) != 1 ||
	    EVP_PKEY_fromdata(context, made, EVP_PKEY_PUBLIC_KEY, params) != 1)
		return CKR_FUNCTION_FAILED;
	return CKR_OK;
}

CK_RV
ec_read_point(const EC_GROUP *group, ks_bytes in, CK_RV invalid, EVP_PKEY **point, ks_buf *der)
{
	KS_AUTO_PTR(EC_POINT) decoded = EC_POINT_new(group);
	uint8_t raw[POINT_MAX];
	size_t len;

	if (decoded == NULL)
		return CKR_HOST_MEMORY;
	if (in.data == NULL || in.len > POINT_MAX || !decode_point(group, in, decoded) ||
	    EC_POINT_is_at_infinity(group, decoded))
		return invalid;
	len = EC_POINT_point2oct(group, decoded, POINT_CONVERSION_UNCOMPRESSED, raw, sizeof(raw),
	                         NULL);
	if (len == 0)
		return CKR_FUNCTION_FAILED;
	if (point != NULL)
		CK_TRY(make_public_key(group, raw, len, point));
	return add_octet_string(der, raw, len);
}

CK_RV
ec_load_public(key *k)
{
	KS_AUTO_PTR(EC_GROUP) group = group_of(k);
	KS_AUTO(ks_buf) given = k->fields[FIELD_EC_POINT];

	k->fields[FIELD_EC_POINT] = (ks_buf){0};
	if (given.len == 0)
		return CKR_TEMPLATE_INCOMPLETE;
	if (group == NULL)
		return CKR_HOST_MEMORY;
	return ec_read_point(group, ks_buf_bytes(&given), CKR_ATTRIBUTE_VALUE_INVALID, &k->ec,
	                     &k->fields[FIELD_EC_POINT]);
}

CK_RV
ec_generate(key *public_half, key *private_half)
{
	KS_AUTO_PTR(EC_GROUP) group = group_of(public_half);
	KS_AUTO_PTR(BIGNUM) scalar = NULL;
	ks_buf *params = &private_half->fields[FIELD_EC_PARAMS];
	EVP_PKEY *pair = group != NULL ? EVP_PKEY_Q_keygen(NULL, NULL, "EC", name_of(group)) : NULL;
	uint8_t raw[POINT_MAX];
	size_t len;

	private_half->ec = pair;
	if (pair == NULL || !EVP_PKEY_get_bn_param(pair, OSSL_PKEY_PARAM_PRIV_KEY, &scalar) ||
	    !EVP_PKEY_get_octet_string_param(pair, OSSL_PKEY_PARAM_PUB_KEY, raw, sizeof(raw), &len))
		return CKR_FUNCTION_FAILED;
	CK_TRY(secret_allocate(&private_half->value, (size_t)BN_num_bytes(scalar)));
	BN_bn2bin(scalar, private_half->value.data);
	ks_buf_clear(params);
	ks_buf_add_bytes(params, ks_buf_bytes(&public_half->fields[FIELD_EC_PARAMS]));
	if (params->failed)
		return CKR_HOST_MEMORY;
	ks_buf_clear(&public_half->fields[FIELD_EC_POINT]);
	CK_TRY(add_octet_string(&public_half->fields[FIELD_EC_POINT], raw, len));
	return make_public_key(group, raw, len, &public_half->ec);
}

CK_RV
ec_sign(EVP_PKEY *ec, ks_bytes digest, uint8_t *signature, size_t len)
{
	KS_AUTO_PTR(EVP_PKEY_CTX) context = EVP_PKEY_CTX_new_from_pkey(NULL, ec, NULL);
	KS_AUTO_PTR(ECDSA_SIG) numbers = NULL;
	const int half = (int)len / 2;
	uint8_t der[POINT_MAX];
	const uint8_t *at = der;
	size_t der_len = sizeof(der);

	if (context == NULL || EVP_PKEY_sign_init(context) != 1 ||
	    EVP_PKEY_sign(context, der, &der_len, digest.data, digest.len) != 1)
		return CKR_FUNCTION_FAILED;
	numbers = d2i_ECDSA_SIG(NULL, &at, (long)der_len);
	if (numbers == NULL || BN_bn2binpad(ECDSA_SIG_get0_r(numbers), signature, half) < 0 ||
	    BN_bn2binpad(ECDSA_SIG_get0_s(numbers), signature + half, half) < 0)
		return CKR_FUNCTION_FAILED;
	return CKR_OK;
}

CK_RV
ec_verify(EVP_PKEY *ec, ks_bytes digest, ks_bytes signature)
{
	const int half = (int)signature.len / 2;
	KS_AUTO_PTR(EVP_PKEY_CTX) context = EVP_PKEY_CTX_new_from_pkey(NULL, ec, NULL);
	KS_AUTO_PTR(ECDSA_SIG) numbers = ECDSA_SIG_new();
	KS_AUTO_PTR(BIGNUM) r = BN_bin2bn(signature.data, half, NULL);
	KS_AUTO_PTR(BIGNUM) s = BN_bin2bn(signature.data + half, half, NULL);
	uint8_t der[POINT_MAX], *at = der;

	if (context == NULL || numbers == NULL || r == NULL || s == NULL)
		return CKR_HOST_MEMORY;
	ECDSA_SIG_set0(numbers, KS_TAKE(r), KS_TAKE(s));
	if (i2d_ECDSA_SIG(numbers, &at) <= 0 || EVP_PKEY_verify_init(context) != 1)
		return CKR_FUNCTION_FAILED;
	if (EVP_PKEY_verify(context, der, (size_t)(at - der), digest.data, digest.len) != 1)
		return CKR_SIGNATURE_INVALID;
	return CKR_OK;
}
