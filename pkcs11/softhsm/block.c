#include "softhsm/block.h"

#include <stdio.h>

#include <openssl/modes.h>

#include "softhsm/twin.h"

enum {
	AES_BLOCK = 16,
	DES_BLOCK = 8,
	SEMIBLOCK = 8
};

/* A KEK in ECB mode. OpenSSL's modes cannot hear of a failure, so the first is kept in `rv`. */
typedef struct {
	const key *kek;
	op_kind direction;
	size_t block;
	EVP_CIPHER_CTX *cipher;
	CK_RV rv;
} codebook;

/* RFC 3394, 2.2.3.1 */
static const uint8_t default_iv[SEMIBLOCK] = {0xa6, 0xa6, 0xa6, 0xa6, 0xa6, 0xa6, 0xa6, 0xa6};

void
block_cipher_name(const key *k, const char *mode, char name[24])
{
	if (key_type_of(k) == CKK_AES)
		snprintf(name, 24, "AES-%u-%s", (unsigned)k->value.len * 8, mode);
	else
		snprintf(name, 24, "DES-EDE%s-%s", key_type_of(k) == CKK_DES3 ? "3" : "", mode);
}

CK_RV
block_cipher_start(const key *k, const char *mode, op_kind direction, EVP_CIPHER_CTX **cipher)
{
	EVP_CIPHER *algorithm;
	char name[24];
	bool ok;

	if (!key_length_fits(key_type_of(k), k->value.len))
		return CKR_KEY_SIZE_RANGE;
	block_cipher_name(k, mode, name);
	algorithm = EVP_CIPHER_fetch(NULL, name, NULL);
	*cipher = EVP_CIPHER_CTX_new();
	ok = algorithm != NULL && *cipher != NULL &&
	     EVP_CipherInit_ex2(*cipher, algorithm, k->value.data, NULL, direction == OP_ENCRYPT,
	                        NULL) &&
	     EVP_CIPHER_CTX_set_padding(*cipher, 0);
	EVP_CIPHER_free(algorithm);
	return ok ? CKR_OK : CKR_FUNCTION_FAILED;
}

static void
codebook_clear(codebook *book)
{
	EVP_CIPHER_CTX_free(book->cipher);
}

static CK_RV
codebook_open(codebook *book, const session *s, key *kek, op_kind direction)
{
	*book = (codebook){kek, direction, key_type_of(kek) == CKK_AES ? AES_BLOCK : DES_BLOCK,
	                   NULL, CKR_OK};
	if (kek->value.data == NULL)
		return twin_attach(s, kek);
	return block_cipher_start(kek, "ECB", direction, &book->cipher);
}

static void
codebook_run(codebook *book, const uint8_t *in, size_t len, uint8_t *out)
{
	int written;

	if (book->rv != CKR_OK)
		return;
	if (book->cipher == NULL)
		book->rv = twin_run_blocks(book->kek, book->direction, (ks_bytes){in, len}, out);
	else if (!EVP_CipherUpdate(book->cipher, out, &written, in, (int)len))
		book->rv = CKR_FUNCTION_FAILED;
}

static void
run_one_block(const unsigned char in[AES_BLOCK], unsigned char out[AES_BLOCK], const void *book)
{
	codebook_run((codebook *)book, in, AES_BLOCK, out);
}

static bool
is_cbc(const CK_MECHANISM *mechanism)
{
	return mechanism->mechanism == CKM_AES_CBC_PAD || mechanism->mechanism == CKM_DES3_CBC_PAD;
}

/* CBC needs an IV; the key wraps may be given one. */
static CK_RV
read_iv(const CK_MECHANISM *mechanism, size_t block, const uint8_t **iv)
{
	const size_t len = is_cbc(mechanism)                          ? block
	                   : mechanism->mechanism == CKM_AES_KEY_WRAP ? SEMIBLOCK
	                                                              : 4;

	*iv = mechanism_parameter(mechanism, len);
	if (*iv == NULL && (is_cbc(mechanism) || mechanism->ulParameterLen > 0))
		return CKR_MECHANISM_PARAM_INVALID;
	return CKR_OK;
}

static size_t
cbc_wrap(codebook *book, const uint8_t *iv, ks_bytes in, uint8_t *out)
{
	const size_t padding = book->block - in.len % book->block;

	memcpy(out, in.data, in.len);
	memset(out + in.len, (int)padding, padding);
	for (uint8_t *at = out; at < out + in.len + padding; iv = at, at += book->block) {
		for (size_t i = 0; i < book->block; i++)
			at[i] ^= iv[i];
		codebook_run(book, at, book->block, at);
	}
	return in.len + padding;
}

/* The check of the padding does not branch on the plaintext. */
static size_t
cbc_unwrap(codebook *book, const uint8_t *iv, ks_bytes in, uint8_t *out)
{
	size_t padding;
	unsigned bad;

	codebook_run(book, in.data, in.len, out);
	for (size_t i = 0; i < in.len; i++)
		out[i] ^= i < book->block ? iv[i] : in.data[i - book->block];
	padding = out[in.len - 1];
	bad = padding - 1 >= book->block;
	for (size_t i = 0; i < book->block; i++)
		bad |= (unsigned)(i < padding) & (unsigned)(out[in.len - 1 - i] != padding);
	return bad ? 0 : in.len - padding;
}

/* Eight bytes are one block with the IV before them (XML Encryption 1.0, 5.6.3). */
static size_t
kw_wrap(codebook *book, const uint8_t *iv, ks_bytes in, uint8_t *out)
{
	if (in.len != SEMIBLOCK)
		return CRYPTO_128_wrap(book, iv, out, in.data, in.len, run_one_block);
	memcpy(out, iv != NULL ? iv : default_iv, SEMIBLOCK);
	memcpy(out + SEMIBLOCK, in.data, SEMIBLOCK);
	codebook_run(book, out, AES_BLOCK, out);
	return AES_BLOCK;
}

static size_t
kw_unwrap(codebook *book, const uint8_t *iv, ks_bytes in, uint8_t *out)
{
	if (in.len != AES_BLOCK)
		return CRYPTO_128_unwrap(book, iv, out, in.data, in.len, run_one_block);
	codebook_run(book, in.data, AES_BLOCK, out);
	if (CRYPTO_memcmp(out, iv != NULL ? iv : default_iv, SEMIBLOCK) != 0)
		return 0;
	memcpy(out, out + SEMIBLOCK, SEMIBLOCK);
	return SEMIBLOCK;
}

CK_RV
block_wrap(const session *s, key *kek, const CK_MECHANISM *mechanism, ks_bytes in, secret *out)
{
	KS_AUTO(codebook) book = {0};
	const uint8_t *iv;

	if (mechanism->mechanism == CKM_AES_KEY_WRAP && in.len % SEMIBLOCK != 0)
		return CKR_KEY_SIZE_RANGE;
	CK_TRY(codebook_open(&book, s, kek, OP_ENCRYPT));
	CK_TRY(read_iv(mechanism, book.block, &iv));
	CK_TRY(secret_allocate(out, in.len + SECRET_SLACK));
	if (is_cbc(mechanism))
		out->len = cbc_wrap(&book, iv, in, out->data);
	else if (mechanism->mechanism == CKM_AES_KEY_WRAP)
		out->len = kw_wrap(&book, iv, in, out->data);
	else
		out->len =
		    CRYPTO_128_wrap_pad(&book, iv, out->data, in.data, in.len, run_one_block);
	CK_TRY(book.rv);
	return out->len > 0 ? CKR_OK : CKR_KEY_SIZE_RANGE;
}

CK_RV
block_unwrap(const session *s, key *kek, const CK_MECHANISM *mechanism, ks_bytes in, secret *out)
{
	KS_AUTO(codebook) book = {0};
	const uint8_t *iv;

	CK_TRY(codebook_open(&book, s, kek, OP_DECRYPT));
	CK_TRY(read_iv(mechanism, book.block, &iv));
	if (in.len < book.block || in.len > SECRET_MAX + SECRET_SLACK ||
	    in.len % (is_cbc(mechanism) ? book.block : SEMIBLOCK) != 0)
		return CKR_WRAPPED_KEY_LEN_RANGE;
	CK_TRY(secret_allocate(out, in.len));
	if (is_cbc(mechanism))
		out->len = cbc_unwrap(&book, iv, in, out->data);
	else if (mechanism->mechanism == CKM_AES_KEY_WRAP)
		out->len = kw_unwrap(&book, iv, in, out->data);
	else
		out->len =
		    CRYPTO_128_unwrap_pad(&book, iv, out->data, in.data, in.len, run_one_block);
	CK_TRY(book.rv);
	return out->len > 0 ? CKR_OK : CKR_WRAPPED_KEY_INVALID;
}
