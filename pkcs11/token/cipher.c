/* Ciphers, MACs and check values. */
#include <openssl/crypto.h>

#include "base/codec.h"
#include "token/cryptoki.h"

typedef enum {
	ENCRYPT,
	DECRYPT
} direction;

enum {
	SLACK = 64, /* for padding, a tag, and an IV that the token appends */
	NONCE_SIZE = 12,
	APPENDED_IV_SIZE = 16
};

static ks_status
run_cipher(ks_session *session, direction way, CK_MECHANISM *mechanism, const char *name,
           const ks_object *key, ks_bytes input, ks_buf *out, ks_error *err)
{
	CK_BYTE nothing = 0; /* tokens refuse NULL even for no data */
	CK_BYTE *data = input.len > 0 ? ks_in(input) : &nothing;
	const size_t start = out->len;
	CK_ULONG len = input.len + SLACK;
	CK_RV rv;

	if (!ks_buf_reserve(out, len))
		return ks_fail_memory(err);
	if (way == ENCRYPT) {
		KS_TRY(KS_CHECKED(session, name, err, C_EncryptInit, mechanism, key->handle));
		rv = KS_CALL(session, C_Encrypt, data, input.len, ks_buf_extend(out, len), &len);
	} else {
		KS_TRY(KS_CHECKED(session, name, err, C_DecryptInit, mechanism, key->handle));
		rv = KS_CALL(session, C_Decrypt, data, input.len, ks_buf_extend(out, len), &len);
	}
	ks_buf_truncate(out, rv == CKR_OK ? start + len : start);
	if (way == DECRYPT &&
	    (ks_rv_is_bad_data(session->token, rv) || rv == CKR_SIGNATURE_INVALID))
		return ks_fail(err, KS_ERR_INTEGRITY,
		               "cannot decrypt: the key is wrong or the data is damaged");
	return ks_rv_status(session->token, rv, way == ENCRYPT ? "C_Encrypt" : "C_Decrypt", name,
	                    err);
}

static ks_status
run_block_mode(ks_session *session, direction way, const ks_object *key, ks_cipher_mode mode,
               ks_bytes iv, ks_bytes input, ks_buf *out, ks_error *err)
{
	const ks_type_row *cipher = &ks_type_rows[key->type];
	CK_MECHANISM mechanism = {cipher->ecb, NULL, 0};
	char name[32] = "CKM_";

	stpcpy(stpcpy(name + strlen(name), cipher->cipher),
	       mode == KS_MODE_ECB ? "_ECB" : "_CBC_PAD");
	if (mode == KS_MODE_CBC_PAD)
		mechanism = (CK_MECHANISM){cipher->cbc_pad, ks_in(iv), iv.len};
	if (cipher->block == 0 || (mode == KS_MODE_CBC_PAD && iv.len != cipher->block))
		return ks_fail(err, KS_ERR_INPUT, "the key or the IV does not suit %s", name);
	return run_cipher(session, way, &mechanism, name, key, input, out, err);
}

ks_status
ks_token_encrypt(ks_session *session, const ks_object *key, ks_cipher_mode mode, ks_bytes iv,
                 ks_bytes plain, ks_buf *out, ks_error *err)
{
	return run_block_mode(session, ENCRYPT, key, mode, iv, plain, out, err);
}

ks_status
ks_token_decrypt(ks_session *session, const ks_object *key, ks_cipher_mode mode, ks_bytes iv,
                 ks_bytes ciphertext, ks_buf *out, ks_error *err)
{
	return run_block_mode(session, DECRYPT, key, mode, iv, ciphertext, out, err);
}

static ks_status
run_gcm(ks_session *session, direction way, const ks_object *key, ks_bytes nonce, ks_bytes aad,
        ks_bytes input, size_t tag_length, ks_buf *out, ks_error *err)
{
	CK_GCM_PARAMS params = {ks_in(nonce), nonce.len, 8 * nonce.len,
	                        ks_in(aad),   aad.len,   8 * tag_length};
	CK_MECHANISM mechanism = {CKM_AES_GCM, &params, sizeof(params)};

	return run_cipher(session, way, &mechanism, "AES-GCM (CKM_AES_GCM)", key, input, out, err);
}

ks_status
ks_token_gcm_seal(ks_session *session, const ks_object *key, ks_bytes aad, ks_bytes plain,
                  size_t tag_length, ks_buf *nonce, ks_buf *out, ks_error *err)
{
	static const uint8_t zeros[NONCE_SIZE];
	const bool appended = ks_has_quirk(session, KS_QUIRK_GCM_IV_APPENDED);
	const size_t end = out->len + plain.len + tag_length;
	KS_AUTO(ks_buf) iv = {0};

	if (ks_has_quirk(session, KS_QUIRK_GCM_IV_RETURNED))
		ks_buf_add(&iv, zeros, sizeof(zeros));
	else if (!appended)
		KS_TRY(ks_token_random(session, NONCE_SIZE, &iv, err));
	KS_TRY(ks_buf_check(&iv, err));
	KS_TRY(run_gcm(session, ENCRYPT, key, ks_buf_bytes(&iv), aad, plain, tag_length, out, err));
	if (out->len != end + (appended ? APPENDED_IV_SIZE : 0) ||
	    ks_bytes_equal(ks_buf_bytes(&iv), KS_BYTES_OF(zeros)))
		return ks_fail(err, KS_ERR_TOKEN,
		               "the token does not treat GCM's IV as the vault's settings say; run "
		               "`keysluice doctor`");
	ks_buf_add_bytes(nonce, appended ? (ks_bytes){out->data + end, APPENDED_IV_SIZE}
	                                 : ks_buf_bytes(&iv));
	ks_buf_truncate(out, end);
	return ks_buf_check(nonce, err);
}

ks_status
ks_token_gcm_open(ks_session *session, const ks_object *key, ks_bytes nonce, ks_bytes aad,
                  ks_bytes sealed, size_t tag_length, ks_buf *out, ks_error *err)
{
	return run_gcm(session, DECRYPT, key, nonce, aad, sealed, tag_length, out, err);
}

static ks_status
start_mac(ks_session *session, const ks_object *key, ks_hash hash, ks_error *err)
{
	CK_MECHANISM mechanism = {hash != KS_HASH_NONE ? ks_hash_rows[hash].hmac : CKM_AES_CMAC,
	                          NULL, 0};
	const CK_RV rv = KS_CALL(session, C_SignInit, &mechanism, key->handle);
	char name[80] = "AES-CMAC (CKM_AES_CMAC)";

	if (rv != CKR_OK && hash != KS_HASH_NONE)
		snprintf(name, sizeof(name), "HMAC-%s with a key of %zu bytes (CKM_SHA*_HMAC)",
		         ks_hash_name(hash), key->length);
	return ks_rv_status(session->token, rv, "C_SignInit", name, err);
}

ks_status
ks_token_mac(ks_session *session, const ks_object *key, ks_hash hash, const ks_bytes *parts,
             size_t count, ks_buf *out, ks_error *err)
{
	CK_BYTE mac[64] = {0};
	CK_ULONG len = sizeof(mac);

	KS_TRY(start_mac(session, key, hash, err));
	if (count == 1) {
		KS_TRY(KS_CHECKED(session, NULL, err, C_Sign, parts->len > 0 ? ks_in(*parts) : mac,
		                  parts->len, mac, &len));
	} else {
		for (size_t i = 0; i < count; i++)
			if (parts[i].len > 0)
				KS_TRY(KS_CHECKED(session, NULL, err, C_SignUpdate, ks_in(parts[i]),
				                  parts[i].len));
		KS_TRY(KS_CHECKED(session, NULL, err, C_SignFinal, mac, &len));
	}
	ks_buf_add(out, mac, len);
	return ks_buf_check(out, err);
}

ks_status
ks_token_check_mac(ks_session *session, const ks_object *key, ks_hash hash, const ks_bytes *parts,
                   size_t count, ks_bytes mac, ks_error *err)
{
	KS_AUTO(ks_buf) right = {0};

	KS_TRY(ks_token_mac(session, key, hash, parts, count, &right, err));
	if (mac.len == 0 || mac.len > right.len ||
	    CRYPTO_memcmp(mac.data, right.data, mac.len) != 0)
		return ks_fail(err, KS_ERR_INTEGRITY, "the MAC does not match");
	return KS_OK;
}

unsigned
ks_kcv_usage(ks_key_type type)
{
	return type == KS_KEY_GENERIC ? KS_USE_SIGN : KS_USE_ENCRYPT;
}

ks_status
ks_token_kcv(ks_session *session, const ks_object *key, char kcv[KS_KCV_SIZE], ks_error *err)
{
	static const uint8_t zeros[16];
	KS_AUTO(ks_buf) block = {0};

	kcv[0] = '\0';
	if (key->length < 16)
		return KS_OK;
	if (key->type == KS_KEY_GENERIC)
		KS_TRY(ks_token_mac(session, key, KS_HASH_SHA256, &KS_NO_BYTES, 1, &block, err));
	else
		KS_TRY(ks_token_encrypt(session, key, KS_MODE_ECB, KS_NO_BYTES,
		                        (ks_bytes){zeros, ks_type_rows[key->type].block}, &block,
		                        err));
	if (block.len < 8)
		return ks_fail(err, KS_ERR_TOKEN, "the token gave no check value");
	ks_hex_write(kcv, (ks_bytes){block.data, 3}, KS_HEX_UPPER);
	return KS_OK;
}
