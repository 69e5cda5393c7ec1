/* AES and triple DES under a key whose value the companion has. */
#include <limits.h>

#include "softhsm/block.h"
#include "softhsm/operation.h"

enum {
	BLOCK_MAX = 16,
	GCM_TAG_MIN = 4,
	/* OpenSSL's limit. */
	GCM_IV_MAX = 128
};

typedef struct {
	CK_MECHANISM_TYPE mechanism;
	const char *mode;
	bool is_aes;
	bool padded;
} cipher_row;

static const cipher_row ciphers[] = {
    {CKM_AES_ECB, "ECB", true, false},      {CKM_AES_CBC, "CBC", true, false},
    {CKM_AES_CBC_PAD, "CBC", true, true},   {CKM_AES_GCM, "GCM", true, false},
    {CKM_DES3_ECB, "ECB", false, false},    {CKM_DES3_CBC, "CBC", false, false},
    {CKM_DES3_CBC_PAD, "CBC", false, true},
};

static const cipher_row *
find_cipher(CK_MECHANISM_TYPE mechanism)
{
	for (size_t i = 0; i < KS_COUNT(ciphers); i++)
		if (ciphers[i].mechanism == mechanism)
			return &ciphers[i];
	return NULL;
}

bool
cipher_is_known(CK_MECHANISM_TYPE mechanism)
{
	return find_cipher(mechanism) != NULL;
}

static CK_RV
start_gcm(operation *op, const CK_MECHANISM *mechanism)
{
	const CK_GCM_PARAMS *gcm = mechanism_parameter(mechanism, sizeof(*gcm));
	int len;

	if (gcm == NULL || gcm->pIv == NULL || gcm->ulIvLen == 0 || gcm->ulIvLen > GCM_IV_MAX ||
	    (gcm->pAAD == NULL && gcm->ulAADLen > 0) || gcm->ulAADLen > INT_MAX ||
	    gcm->ulTagBits % 8 != 0 || gcm->ulTagBits / 8 < GCM_TAG_MIN ||
	    gcm->ulTagBits / 8 > BLOCK_MAX)
		return CKR_MECHANISM_PARAM_INVALID;
	op->tag_len = gcm->ulTagBits / 8;
	if (EVP_CIPHER_CTX_ctrl(op->cipher, EVP_CTRL_AEAD_SET_IVLEN, (int)gcm->ulIvLen, NULL) !=
	        1 ||
	    !EVP_CipherInit_ex2(op->cipher, NULL, NULL, gcm->pIv, -1, NULL) ||
	    (gcm->ulAADLen > 0 &&
	     !EVP_CipherUpdate(op->cipher, NULL, &len, gcm->pAAD, (int)gcm->ulAADLen)))
		return CKR_FUNCTION_FAILED;
	return CKR_OK;
}

CK_RV
cipher_start(operation *op, const CK_MECHANISM *mechanism, const key *k)
{
	const cipher_row *row = find_cipher(mechanism->mechanism);
	const uint8_t *iv;

	if (row->is_aes ? key_type_of(k) != CKK_AES : key_fixed_length(key_type_of(k)) == 0)
		return CKR_KEY_TYPE_INCONSISTENT;
	CK_TRY(block_cipher_start(k, row->mode, op->kind, &op->cipher));
	op->block = (size_t)EVP_CIPHER_CTX_get_block_size(op->cipher);
	op->padded = row->padded;
	if (row->mechanism == CKM_AES_GCM)
		return start_gcm(op, mechanism);
	if (ks_streq(row->mode, "ECB"))
		return CKR_OK;
	iv = mechanism_parameter(mechanism, op->block);
	if (iv == NULL)
		return CKR_MECHANISM_PARAM_INVALID;
	if (!EVP_CipherInit_ex2(op->cipher, NULL, NULL, iv, -1, NULL) ||
	    !EVP_CIPHER_CTX_set_padding(op->cipher, row->padded))
		return CKR_FUNCTION_FAILED;
	return CKR_OK;
}

/* Output that fails its check is wiped. */
static CK_RV
run(EVP_CIPHER_CTX *cipher, ks_bytes in, bool last, CK_BYTE *out, CK_ULONG *out_len)
{
	int len = 0, rest = 0;

	if (in.len > 0 && !EVP_CipherUpdate(cipher, out, &len, in.data, (int)in.len))
		return CKR_FUNCTION_FAILED;
	if (last && !EVP_CipherFinal_ex(cipher, out + len, &rest)) {
		explicit_bzero(out, (size_t)len);
		return CKR_ENCRYPTED_DATA_INVALID;
	}
	*out_len = (CK_ULONG)len + (CK_ULONG)rest;
	return CKR_OK;
}

static CK_RV
decrypt_gcm(operation *op, ks_bytes in, bool last, CK_BYTE *out, CK_ULONG *out_len)
{
	const size_t total = op->held.len + in.len;
	CK_RV rv;

	if (last && total < op->tag_len)
		return CKR_ENCRYPTED_DATA_LEN_RANGE;
	if (!output_fits(out, out_len, last ? total - op->tag_len : 0, &rv))
		return rv;
	if (!last || op->held.len > 0) {
		ks_buf_add_bytes(&op->held, in);
		in = ks_buf_bytes(&op->held);
	}
	if (op->held.failed)
		return CKR_HOST_MEMORY;
	if (!last)
		return CKR_OK;
	in.len -= op->tag_len;
	if (EVP_CIPHER_CTX_ctrl(op->cipher, EVP_CTRL_AEAD_SET_TAG, (int)op->tag_len,
	                        (void *)(in.data + in.len)) != 1)
		return CKR_FUNCTION_FAILED;
	return run(op->cipher, in, true, out, out_len);
}

/* The padding decides whether a short buffer will do, so a copy of the cipher tries it out. */
static CK_RV
decrypt_into_short_buffer(const operation *op, ks_bytes in, CK_BYTE *out, CK_ULONG *out_len)
{
	KS_AUTO_PTR(EVP_CIPHER_CTX) trial = EVP_CIPHER_CTX_new();
	KS_AUTO(ks_buf) plain = {0};
	CK_ULONG len;
	CK_RV rv;

	if (trial == NULL || !EVP_CIPHER_CTX_copy(trial, op->cipher) ||
	    ks_buf_extend(&plain, op->pending + in.len) == NULL)
		return CKR_HOST_MEMORY;
	CK_TRY(run(trial, in, true, plain.data, &len));
	if (output_fits(out, out_len, len, &rv))
		memcpy(out, plain.data, len);
	explicit_bzero(plain.data, plain.len);
	return rv;
}

/* Exact, but for the end of a padded decryption. */
static size_t
output_length(const operation *op, size_t total, bool last)
{
	const size_t whole = total - total % op->block;

	if (op->kind == OP_ENCRYPT)
		return whole + (!last ? 0 : op->padded ? op->block : op->tag_len);
	/* The last whole block may be the padding, so it waits. */
	return op->padded && !last && whole == total && total > 0 ? whole - op->block : whole;
}

CK_RV
cipher_step(operation *op, ks_bytes in, bool last, CK_BYTE *out, CK_ULONG *out_len)
{
	const bool decrypt = op->kind == OP_DECRYPT;
	const size_t total = op->pending + in.len;
	const size_t needed = output_length(op, total, last);
	const CK_RV bad_length = decrypt ? CKR_ENCRYPTED_DATA_LEN_RANGE : CKR_DATA_LEN_RANGE;
	CK_RV rv;

	if (in.len > INT_MAX - 2 * BLOCK_MAX - op->held.len)
		return bad_length;
	if (decrypt && op->tag_len > 0)
		return decrypt_gcm(op, in, last, out, out_len);
	if (last && (decrypt || !op->padded) &&
	    (total % op->block != 0 || (op->padded && total == 0)))
		return bad_length;
	if (last && decrypt && op->padded && out != NULL && *out_len < needed)
		return decrypt_into_short_buffer(op, in, out, out_len);
	if (!output_fits(out, out_len, needed, &rv))
		return rv;
	CK_TRY(run(op->cipher, in, last, out, out_len));
	if (!last) {
		op->pending = total - *out_len;
	} else if (op->tag_len > 0) {
		if (EVP_CIPHER_CTX_ctrl(op->cipher, EVP_CTRL_AEAD_GET_TAG, (int)op->tag_len,
		                        out + *out_len) != 1)
			return CKR_FUNCTION_FAILED;
		*out_len += op->tag_len;
	}
	return CKR_OK;
}
