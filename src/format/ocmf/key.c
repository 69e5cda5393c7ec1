#include "format/ocmf/key.h"

#include <limits.h>

#include <openssl/asn1t.h>
#include <openssl/ec.h>
#include <openssl/err.h>

#include "base/codec.h"
#include "base/pki.h"
#include "base/text.h"

enum {
	MAX_WRAPPINGS = 3
};

/*
 * SubjectPublicKeyInfo as a plain template. OpenSSL 3.0's own type runs its decoders on every key,
 * which takes several times as long as checking a signature, and a file may have a key per record.
 */
typedef struct {
	X509_ALGOR *algorithm;
	ASN1_BIT_STRING *point;
} key_info;

/* clang-format off */
ASN1_SEQUENCE(key_info) = {
	ASN1_SIMPLE(key_info, algorithm, X509_ALGOR),
	ASN1_SIMPLE(key_info, point, ASN1_BIT_STRING),
} static_ASN1_SEQUENCE_END(key_info)

static void
key_info_free(key_info *info)
/* clang-format on */
{
	ASN1_item_free((ASN1_VALUE *)info, ASN1_ITEM_rptr(key_info));
}

KS_DEFINE_AUTO_PTR(key_info, key_info_free);
KS_DEFINE_AUTO_PTR(EC_GROUP, EC_GROUP_free);
KS_DEFINE_AUTO_PTR(EC_POINT, EC_POINT_free);

ks_bytes
ks_ocmf_key_point(const ks_ocmf_key *key)
{
	return (ks_bytes){key->point, 1 + 2 * key->method->half};
}

ks_status
ks_ocmf_write_spki(const ks_ocmf_method *method, ks_bytes point, ks_buf *out, ks_error *err)
{
	KS_AUTO_PTR(key_info) info = (key_info *)ASN1_item_new(ASN1_ITEM_rptr(key_info));
	unsigned char *der = NULL;
	int len;

	if (info == NULL || !ASN1_STRING_set(info->point, point.data, (int)point.len) ||
	    !X509_ALGOR_set0(info->algorithm, OBJ_nid2obj(NID_X9_62_id_ecPublicKey), V_ASN1_OBJECT,
	                     OBJ_nid2obj(method->curve)))
		return ks_fail_memory(err);
	/* Otherwise zeros at the point's end would be dropped as unused bits. */
	info->point->flags = ASN1_STRING_FLAG_BITS_LEFT;
	len = ASN1_item_i2d((ASN1_VALUE *)info, &der, ASN1_ITEM_rptr(key_info));
	if (len <= 0)
		return ks_fail_memory(err);
	ks_buf_add(out, der, (size_t)len);
	OPENSSL_free(der);
	return ks_buf_check(out, err);
}

static bool
set_point(ks_ocmf_key *key, const ks_ocmf_method *method, ks_bytes encoded)
{
	KS_AUTO_PTR(EC_GROUP) group = EC_GROUP_new_by_curve_name(method->curve);
	KS_AUTO_PTR(EC_POINT) point = group != NULL ? EC_POINT_new(group) : NULL;

	key->method = method;
	return point != NULL && EC_POINT_oct2point(group, point, encoded.data, encoded.len, NULL) &&
	       EC_POINT_point2oct(group, point, POINT_CONVERSION_UNCOMPRESSED, key->point,
	                          sizeof(key->point), NULL) == 1 + 2 * method->half;
}

static bool
from_spki(ks_bytes der, ks_ocmf_key *key)
{
	const unsigned char *at = der.data;
	KS_AUTO_PTR(key_info) info =
	    (key_info *)ASN1_item_d2i(NULL, &at, (long)der.len, ASN1_ITEM_rptr(key_info));
	const ks_ocmf_method *method;
	const ASN1_OBJECT *algorithm;
	const void *curve;
	int type;

	if (info == NULL || at != der.data + der.len)
		return false;
	X509_ALGOR_get0(&algorithm, &type, &curve, info->algorithm);
	if (OBJ_obj2nid(algorithm) != NID_X9_62_id_ecPublicKey || type != V_ASN1_OBJECT)
		return false;
	method = ks_ocmf_method_by_curve(OBJ_obj2nid(curve));
	return method != NULL && set_point(key, method,
	                                   (ks_bytes){ASN1_STRING_get0_data(info->point),
	                                              (size_t)ASN1_STRING_length(info->point)});
}

/* X and Y satisfy the equation of one curve only, so they name it themselves. */
static bool
from_point(ks_bytes bytes, const ks_ocmf_method *hint, ks_ocmf_key *key)
{
	uint8_t point[KS_OCMF_MAX_POINT] = {KS_OCMF_UNCOMPRESSED};
	const ks_ocmf_method *method;

	if (hint != NULL && bytes.len == 1 + hint->half)
		return set_point(key, hint, bytes);
	if (bytes.len % 2 == 0 && bytes.len < sizeof(point)) {
		memcpy(point + 1, bytes.data, bytes.len);
		bytes = (ks_bytes){point, bytes.len + 1};
	}
	for (unsigned code = 1; (method = ks_ocmf_method_by_code(code)) != NULL; code++)
		if (bytes.len == 1 + 2 * method->half && set_point(key, method, bytes))
			return true;
	return false;
}

static bool
from_certificate(ks_bytes der, ks_ocmf_key *key)
{
	KS_AUTO_PTR(X509) cert = ks_pki_read_cert(der);
	KS_AUTO(ks_buf) spki = {0};
	ks_error ignored;

	return cert != NULL && X509_get0_pubkey(cert) != NULL &&
	       ks_pki_write_key(X509_get0_pubkey(cert), &spki, &ignored) == KS_OK &&
	       from_spki(ks_buf_bytes(&spki), key);
}

/* Takes off one layer of text. */
static bool
unwrap(ks_bytes bytes, ks_buf *inner)
{
	KS_AUTO(ks_buf) decoded = {0};
	ks_error ignored;
	ks_bytes text, prefix;

	if (ks_text_decode(&decoded, bytes, NULL, &ignored) != KS_OK)
		return false;
	text = ks_text_trim(ks_buf_bytes(&decoded));
	if (ks_bytes_contain(text, "-----BEGIN"))
		return ks_pki_unarmour(text, "PUBLIC KEY", 0, inner) ||
		       ks_pki_unarmour(text, "CERTIFICATE", 0, inner);
	/* The Open Charge Alliance's note on signed meter values: "oca:base16:asn1:3059...". */
	if (ks_bytes_start_with(text, "oca:"))
		(void)ks_bytes_take(
		    &text,
		    (size_t)((const uint8_t *)memrchr(text.data, ':', text.len) - text.data) + 1,
		    &prefix);
	return ks_hex_decode(inner, text) || ks_hex_decode_typed(inner, text, &ignored) == KS_OK ||
	       ks_base64_decode(inner, text);
}

static bool
from_bytes(ks_bytes bytes, const ks_ocmf_method *hint, ks_ocmf_key *key, unsigned wrappings)
{
	KS_AUTO(ks_buf) inner = {0};

	if (bytes.len == 0 || bytes.len > INT_MAX)
		return false;
	return from_spki(bytes, key) || from_point(bytes, hint, key) ||
	       (wrappings < MAX_WRAPPINGS && unwrap(bytes, &inner) &&
	        from_bytes(ks_buf_bytes(&inner), hint, key, wrappings + 1)) ||
	       from_certificate(bytes, key);
}

ks_status
ks_ocmf_key_parse(ks_bytes text, const ks_ocmf_method *hint, ks_ocmf_key *key, ks_error *err)
{
	KS_AUTO(ks_buf) spki = {0};
	const bool found = from_bytes(text, hint, key, 0);

	ERR_clear_error();
	if (!found)
		return ks_fail(
		    err, KS_ERR_INPUT,
		    "it is no public key on one of OCMF's seven curves (expected: PEM, a "
		    "SubjectPublicKeyInfo in hex or base64, or a bare point)");
	KS_TRY(ks_ocmf_write_spki(key->method, ks_ocmf_key_point(key), &spki, err));
	return ks_sha256_hex(ks_buf_bytes(&spki), key->fingerprint, err);
}

/* BIGNUM reads an INTEGER as unsigned and with any padding, which is how some meters write it. */
typedef struct {
	BIGNUM *r;
	BIGNUM *s;
} number_pair;

/* clang-format off */
ASN1_SEQUENCE(number_pair) = {
	ASN1_SIMPLE(number_pair, r, BIGNUM),
	ASN1_SIMPLE(number_pair, s, BIGNUM),
} static_ASN1_SEQUENCE_END(number_pair)

static void
number_pair_free(number_pair *pair)
/* clang-format on */
{
	ASN1_item_free((ASN1_VALUE *)pair, ASN1_ITEM_rptr(number_pair));
}

KS_DEFINE_AUTO_PTR(number_pair, number_pair_free);

bool
ks_ocmf_raw_signature(const ks_ocmf_record *record, const ks_ocmf_method *method, ks_buf *raw)
{
	const ks_bytes sent = ks_buf_bytes(&record->signature);
	const unsigned char *at = sent.data;
	const int half = (int)method->half;
	KS_AUTO_PTR(number_pair) pair =
	    (number_pair *)ASN1_item_d2i(NULL, &at, (long)sent.len, ASN1_ITEM_rptr(number_pair));
	uint8_t both[KS_OCMF_MAX_POINT];

	if (pair != NULL && at == sent.data + sent.len &&
	    BN_bn2binpad(pair->r, both, half) == half &&
	    BN_bn2binpad(pair->s, both + half, half) == half) {
		ks_buf_add(raw, both, 2 * method->half);
		return true;
	}
	ERR_clear_error();
	if (sent.len != 2 * method->half)
		return false;
	ks_buf_add_bytes(raw, sent);
	return true;
}
