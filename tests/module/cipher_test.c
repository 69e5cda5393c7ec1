/* Ciphers, MACs and signatures, against published vectors and against NSS. */
#include "harness.h"

#define CRYPTS ONLY(YES(CKA_ENCRYPT), YES(CKA_DECRYPT))
#define SIGNS ONLY(YES(CKA_SIGN), YES(CKA_VERIFY))
#define NIST_KEY "2b7e151628aed2a6abf7158809cf4f3c"
#define NIST_BLOCK "6bc1bee22e409f96e93d7e117393172a"

static void
check_macs(key_home home)
{
	/* Case 2 of RFC 2202 and of RFC 4231, whose key is shorter than every digest. */
	static const struct {
		CK_MECHANISM_TYPE mechanism;
		const char *mac;
	} vectors[] = {
	    {CKM_MD5_HMAC, "750c783e6ab0b503eaa86e310a5db738"},
	    {CKM_SHA_1_HMAC, "effcdf6ae5eb2fa2d27416d5f184df9c259a7c79"},
	    {CKM_SHA224_HMAC, "a30e01098bc6dbbf45690f3a7e9e6d0f8bbea2a39e6148008fd05e44"},
	    {CKM_SHA256_HMAC, "5bdcc146bf60754e6a042426089575c75a003f089d2739839dec58b964ec3843"},
	    {CKM_SHA384_HMAC, "af45d2e376484031617f78d2b58a6b1b9c7ef464f5a01b47"
	                      "e42ec3736322445e8e2240ca5e69e2c78b3239ecfab21649"},
	    {CKM_SHA512_HMAC, "164b7a7bfcf819e2e395fbe73b56e0a387bd64222e831fd610270cd7ea250554"
	                      "9758bf75c05a994a6d034f65f8f0e6fdcaeab1a34d4a6b4b636e070a38bce737"},
	};
	const ks_bytes text = ks_text_bytes("what do ya want for nothing?"),
	               jefe = ks_text_bytes("Jefe");
	const CK_OBJECT_HANDLE keys[] = {
	    guarded_key(home, CKK_GENERIC_SECRET, jefe, SIGNS),
	    guarded_key(home, CKK_GENERIC_SECRET, jefe, WITH(SIGNS, YES(CKA_EXTRACTABLE))),
	};

	for (size_t k = 0; k < KS_COUNT(keys); k++) {
		CU_ASSERT_EQUAL(length_of(keys[k]), 4);
		for (size_t i = 0; i < KS_COUNT(vectors); i++) {
			const CK_MECHANISM mechanism = PLAIN(vectors[i].mechanism);

			SAME(signature_of(mechanism, keys[k], text), hex(vectors[i].mac));
			OK(try_verify(mechanism, keys[k], text, hex(vectors[i].mac)));
			GIVES(try_verify(mechanism, keys[k], jefe, hex(vectors[i].mac)),
			      on_nss() ? CKR_DEVICE_ERROR : CKR_SIGNATURE_INVALID);
		}
	}
	/* RFC 4493, example 2 */
	SAME(signature_of(PLAIN(CKM_AES_CMAC), guarded_key(home, CKK_AES, hex(NIST_KEY), SIGNS),
	                  hex(NIST_BLOCK)),
	     hex("070a16b46b4d4144f79bdd9dd04a287c"));
}

TEST(macs_give_the_published_vectors)
{
	on_both_tokens(check_macs);
}

static void
check_cipher(CK_MECHANISM mechanism, CK_OBJECT_HANDLE key, ks_bytes plain, ks_bytes expected)
{
	ks_bytes out;

	SAME(encrypted(mechanism, key, plain), expected);
	OK(try_decrypt(mechanism, key, expected, &out));
	SAME(out, plain);
}

static void
check_ciphers(key_home home)
{
	const CK_OBJECT_HANDLE aes = guarded_key(home, CKK_AES, hex(NIST_KEY), CRYPTS);
	CK_GCM_PARAMS gcm = {scratch(12), 12, 96, NULL, 0, 128};
	CK_OBJECT_HANDLE key;

	/* SP 800-38A, F.1.1 and F.2.1 */
	check_cipher(PLAIN(CKM_AES_ECB), aes, hex(NIST_BLOCK),
	             hex("3ad77bb40d7a3660a89ecaf32466ef97"));
	check_cipher(with_iv(CKM_AES_CBC, hex("000102030405060708090a0b0c0d0e0f")), aes,
	             hex(NIST_BLOCK), hex("7649abac8119b246cee98e9b12e9197d"));
	/* SP 800-67, appendix B */
	key = guarded_key(home, CKK_DES3, hex("0123456789ABCDEF23456789ABCDEF01456789ABCDEF0123"),
	                  CRYPTS);
	check_cipher(PLAIN(CKM_DES3_ECB), key, hex("5468652071756663"), hex("A826FD8CE53B855F"));
	/* The check value of the payment industry's usual test key. */
	key = guarded_key(home, CKK_DES2, hex("0123456789ABCDEFFEDCBA9876543210"), CRYPTS);
	check_cipher(PLAIN(CKM_DES3_ECB), key, hex("0000000000000000"), hex("08D7B4FB629D0885"));
	/* The GCM specification, test cases 1 and 4; the latter with its tag cut to 12 bytes. */
	key = guarded_key(home, CKK_AES, (ks_bytes){scratch(16), 16}, CRYPTS);
	check_cipher(USING(CKM_AES_GCM, gcm), key, hex(""),
	             hex("58e2fccefa7e3061367f1d57a4e7455a"));
	key = guarded_key(home, CKK_AES, hex("feffe9928665731c6d6a8f9467308308"), CRYPTS);
	gcm = (CK_GCM_PARAMS){(CK_BYTE *)hex("cafebabefacedbaddecaf888").data,
	                      12,
	                      96,
	                      (CK_BYTE *)hex("feedfacedeadbeeffeedfacedeadbeefabaddad2").data,
	                      20,
	                      96};
	check_cipher(USING(CKM_AES_GCM, gcm), key,
	             hex("d9313225f88406e5a55909c5aff5269a86a7a9531534f7da2e4c303d8a318a72"
	                 "1c3c0c95956809532fcf0e2449a6b525b16aedf5aa0de657ba637b39"),
	             hex("42831ec2217774244b7221b784d0d49ce3aa212f2c02a4e035c17e2329aca12e"
	                 "21d514b25466931c7d8f6a5aac84aa051ba30b396a0aac973d58e091"
	                 "5bc94fbc3221a5db94fae95a"));
}

TEST(ciphers_give_the_published_vectors)
{
	on_both_tokens(check_ciphers);
}

/* Gives each call exactly the room that it asked for. */
static ks_bytes
in_parts(CK_C_EncryptUpdate update, CK_C_EncryptFinal final, ks_bytes in, size_t part)
{
	uint8_t *out = scratch(in.len + 32);
	size_t total = 0;
	CK_ULONG len = 0;

	for (size_t at = 0; at < in.len; at += part, total += len) {
		const size_t size = in.len - at < part ? in.len - at : part;
		uint8_t *piece;

		OK(update(session, (CK_BYTE *)in.data + at, size, NULL, &len));
		piece = scratch(len);
		OK(update(session, (CK_BYTE *)in.data + at, size, piece, &len));
		memcpy(out + total, piece, len);
	}
	OK(final(session, NULL, &len));
	OK(final(session, out + total, &len));
	return (ks_bytes){out, total + len};
}

TEST(ciphers_in_parts_agree_with_nss)
{
	CK_GCM_PARAMS gcm = {(CK_BYTE *)pattern(12).data, 12, 96,
	                     (CK_BYTE *)pattern(9).data,  9,  128};
	CK_MECHANISM mechanisms[] = {with_iv(CKM_AES_CBC_PAD, pattern(16)),
	                             USING(CKM_AES_GCM, gcm)};
	const ks_bytes plain = pattern(80);
	ks_bytes expected[KS_COUNT(mechanisms)];
	CK_OBJECT_HANDLE key;

	open_nss();
	for (size_t i = 0; i < KS_COUNT(mechanisms); i++)
		expected[i] = encrypted(
		    mechanisms[i], guarded_key(IN_SESSION, CKK_AES, pattern(32), CRYPTS), plain);
	close_token();
	open_softhsm(COMPANION_PATH);
	key = guarded_key(IN_SESSION, CKK_AES, pattern(32), CRYPTS);
	for (size_t i = 0; i < KS_COUNT(mechanisms); i++) {
		for (size_t part = 1; part <= 33; part++) {
			OK(p11->C_EncryptInit(session, &mechanisms[i], key));
			SAME(in_parts(p11->C_EncryptUpdate, p11->C_EncryptFinal, plain, part),
			     expected[i]);
			OK(p11->C_DecryptInit(session, &mechanisms[i], key));
			SAME(in_parts(p11->C_DecryptUpdate, p11->C_DecryptFinal, expected[i], part),
			     plain);
		}
	}
	close_token();
}

TEST(a_short_buffer_keeps_the_operation_and_an_exact_one_is_enough)
{
	CK_MECHANISM cbc = with_iv(CKM_AES_CBC_PAD, pattern(16));
	uint8_t out[20];
	CK_ULONG len = sizeof(out) - 1;
	CK_OBJECT_HANDLE key;
	ks_bytes blob;

	open_softhsm(COMPANION_PATH);
	key = guarded_key(IN_SESSION, CKK_AES, pattern(16), CRYPTS);
	blob = encrypted(cbc, key, pattern(sizeof(out)));
	OK(p11->C_DecryptInit(session, &cbc, key));
	GIVES(p11->C_DecryptInit(session, &cbc, key), CKR_OPERATION_ACTIVE);
	GIVES(p11->C_Decrypt(session, (CK_BYTE *)blob.data, blob.len, out, &len),
	      CKR_BUFFER_TOO_SMALL);
	CU_ASSERT_EQUAL(len, sizeof(out));
	OK(p11->C_Decrypt(session, (CK_BYTE *)blob.data, blob.len, out, &len));
	SAME(KS_BYTES_OF(out), pattern(sizeof(out)));
	GIVES(p11->C_Decrypt(session, (CK_BYTE *)blob.data, blob.len, out, &len),
	      CKR_OPERATION_NOT_INITIALIZED);
	close_token();
}

TEST(gcm_releases_nothing_under_a_wrong_tag)
{
	CK_GCM_PARAMS gcm = {scratch(12), 12, 96, NULL, 0, 128};
	uint8_t out[40] = {0};
	CK_ULONG len = sizeof(out);
	CK_OBJECT_HANDLE key;
	ks_bytes blob;

	open_softhsm(COMPANION_PATH);
	key = guarded_key(IN_SESSION, CKK_AES, pattern(16), CRYPTS);
	blob = encrypted(USING(CKM_AES_GCM, gcm), key, pattern(sizeof(out)));
	((uint8_t *)blob.data)[blob.len - 1] ^= 1;
	OK(p11->C_DecryptInit(session, &USING(CKM_AES_GCM, gcm), key));
	GIVES(p11->C_Decrypt(session, (CK_BYTE *)blob.data, blob.len, out, &len),
	      CKR_ENCRYPTED_DATA_INVALID);
	SAME(KS_BYTES_OF(out), ((ks_bytes){scratch(sizeof(out)), sizeof(out)}));
	close_token();
}
