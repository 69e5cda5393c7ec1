/* OpenSSL offers its constant-time padding apart from a private key only through its older API. */
#define OPENSSL_SUPPRESS_DEPRECATED

#include "softhsm/rsa.h"

#include <limits.h>

#include <openssl/rsa.h>

#include "softhsm/digest.h"
#include "softhsm/twin.h"

KS_DEFINE_AUTO_PTR(RSA, RSA_free);

enum {
	MODULUS_MAX = OPENSSL_RSA_MAX_MODULUS_BITS / 8 + 1
};

/* `hash` is NULL for PKCS#1 v1.5. */
typedef struct {
	const EVP_MD *hash;
	const EVP_MD *mask_hash;
	const uint8_t *label;
	int label_len;
} padding;

static CK_RV
read_padding(const CK_MECHANISM *mechanism, padding *scheme)
{
	const CK_RSA_PKCS_OAEP_PARAMS *oaep = mechanism_parameter(mechanism, sizeof(*oaep));

	*scheme = (padding){0};
	if (mechanism->mechanism == CKM_RSA_PKCS)
		return CKR_OK;
	if (oaep == NULL || oaep->ulSourceDataLen > INT_MAX ||
	    (oaep->ulSourceDataLen > 0 &&
	     (oaep->source != CKZ_DATA_SPECIFIED || oaep->pSourceData == NULL)))
		return CKR_MECHANISM_PARAM_INVALID;
	*scheme = (padding){digest_find(DIGEST_AS_HASH, oaep->hashAlg),
	                    digest_find(DIGEST_AS_MGF, oaep->mgf), oaep->pSourceData,
	                    (int)oaep->ulSourceDataLen};
	return scheme->hash != NULL && scheme->mask_hash != NULL ? CKR_OK
	                                                         : CKR_MECHANISM_PARAM_INVALID;
}

static CK_RV
read_number(const session *s, const key *k, CK_ATTRIBUTE_TYPE type, BIGNUM **number)
{
	uint8_t digits[MODULUS_MAX];
	CK_ATTRIBUTE item = ATTRIBUTE(type, digits);
	const CK_RV rv = softhsm->C_GetAttributeValue(s->handle, k->source, &item, 1);

	CK_TRY(rv == CKR_BUFFER_TOO_SMALL ? CKR_KEY_SIZE_RANGE : rv);
	*number = BN_bin2bn(digits, (int)item.ulValueLen, NULL);
	return *number != NULL ? CKR_OK : CKR_HOST_MEMORY;
}

static CK_RV
read_public_key(const session *s, const key *k, RSA *rsa)
{
	BIGNUM *modulus = NULL, *exponent = NULL;
	CK_RV rv = read_number(s, k, CKA_MODULUS, &modulus);

	if (rv == CKR_OK)
		rv = read_number(s, k, CKA_PUBLIC_EXPONENT, &exponent);
	if (rv == CKR_OK && rsa != NULL && RSA_set0_key(rsa, modulus, exponent, NULL))
		return CKR_OK;
	BN_free(modulus);
	BN_free(exponent);
	return rv == CKR_OK ? CKR_HOST_MEMORY : rv;
}

CK_RV
rsa_wrap(const session *s, key *kek, const CK_MECHANISM *mechanism, ks_bytes in, secret *out)
{
	KS_AUTO_PTR(RSA) rsa = RSA_new();
	KS_AUTO(secret) block = {0};
	padding scheme;
	int size, ok;

	CK_TRY(read_padding(mechanism, &scheme));
	CK_TRY(read_public_key(s, kek, rsa));
	size = RSA_size(rsa);
	CK_TRY(secret_allocate(&block, (size_t)size));
	CK_TRY(secret_allocate(out, (size_t)size));
	if (scheme.hash == NULL)
		ok = RSA_padding_add_PKCS1_type_2(block.data, size, in.data, (int)in.len);
	else
		ok = RSA_padding_add_PKCS1_OAEP_mgf1(block.data, size, in.data, (int)in.len,
		                                     scheme.label, scheme.label_len, scheme.hash,
		                                     scheme.mask_hash);
	if (ok != 1)
		return CKR_KEY_SIZE_RANGE;
	if (RSA_public_encrypt(size, block.data, out->data, rsa, RSA_NO_PADDING) != size)
		return CKR_WRAPPING_KEY_SIZE_RANGE;
	return CKR_OK;
}

/* SoftHSM wants as many bytes as the modulus has, and gives a general error for a larger number. */
static CK_RV
decrypt_raw(const twin *t, ks_bytes in, secret *block)
{
	CK_MECHANISM raw = {CKM_RSA_X_509, NULL, 0};
	CK_ULONG len = MODULUS_MAX;
	CK_RV rv;

	CK_TRY(secret_allocate(block, len));
	CK_TRY(softhsm->C_DecryptInit(t->sessions[0], &raw, t->object));
	rv = softhsm->C_Decrypt(t->sessions[0], (CK_BYTE *)in.data, in.len, block->data, &len);
	block->len = len;
	return rv == CKR_GENERAL_ERROR || rv == CKR_ENCRYPTED_DATA_INVALID ? CKR_WRAPPED_KEY_INVALID
	                                                                   : rv;
}

CK_RV
rsa_unwrap(const session *s, key *kek, const CK_MECHANISM *mechanism, ks_bytes in, secret *out)
{
	KS_AUTO(secret) block = {0};
	padding scheme;
	int size, len;

	CK_TRY(read_padding(mechanism, &scheme));
	if (in.len == 0 || in.len > MODULUS_MAX)
		return CKR_WRAPPED_KEY_LEN_RANGE;
	CK_TRY(twin_attach(s, kek));
	CK_TRY(decrypt_raw(kek->twin, in, &block));
	CK_TRY(secret_allocate(out, block.len));
	size = (int)block.len;
	if (scheme.hash == NULL)
		len = RSA_padding_check_PKCS1_type_2(out->data, size, block.data, size, size);
	else
		len = RSA_padding_check_PKCS1_OAEP_mgf1(out->data, size, block.data, size, size,
		                                        scheme.label, scheme.label_len, scheme.hash,
		                                        scheme.mask_hash);
	if (len <= 0)
		return CKR_WRAPPED_KEY_INVALID;
	out->len = (size_t)len;
	return CKR_OK;
}
