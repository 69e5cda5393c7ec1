/*
 * Known-answer tests. A mechanism list says what a token claims; these say what it does. The
 * answers were computed with python-cryptography from the two public values below.
 */
#include <openssl/ec.h>
#include <openssl/err.h>
#include <openssl/objects.h>

#include "base/codec.h"
#include "token/cryptoki.h"

KS_DEFINE_AUTO_PTR(EC_GROUP, EC_GROUP_free);

#define KEK(len) ((ks_bytes){(const uint8_t *)"keysluice doctor", len})
#define VALUE(len) ((ks_bytes){(const uint8_t *)"a known answer, 24 bytes", len})
#define KCV_OF_KEK "B90C5D"
#define KCV_OF_VALUE_20 "66BEE6"

typedef struct test test;

typedef struct {
	ks_session *session;
	ks_object rsa; /* made once, since that is slow */
	EVP_PKEY *rsa_public;
} bench;

struct test {
	const char *name;
	ks_status (*run)(bench *b, const test *t, ks_error *err);
	const char *answer; /* hex */
	ks_key_type type;
	ks_wrap_algorithm algorithm;
	ks_hash hash;
};

static void
bench_clear(bench *b)
{
	ks_object_clear(&b->rsa);
	EVP_PKEY_free(b->rsa_public);
}

static ks_status
expect(bool right, ks_error *err)
{
	return right ? KS_OK : ks_fail(err, KS_ERR_MECHANISM, "the token gives a wrong answer");
}

static ks_status
expect_kcv(bench *b, const ks_object *key, const char *answer, ks_error *err)
{
	char kcv[KS_KCV_SIZE];

	KS_TRY(ks_token_kcv(b->session, key, kcv, err));
	return expect(ks_streq(kcv, answer), err);
}

static ks_status
create(bench *b, ks_key_type type, unsigned usage, ks_bytes value, ks_object *key, ks_error *err)
{
	const ks_key_spec spec = {type, .usage = usage};

	return ks_token_create(b->session, &spec, value, key, err);
}

static ks_status
test_kcv(bench *b, const test *t, ks_error *err)
{
	KS_AUTO(ks_object) key = {0};

	KS_TRY(create(b, t->type, KS_USE_ENCRYPT, KEK(16), &key, err));
	return expect_kcv(b, &key, t->answer, err);
}

/* Unwraps a known ciphertext, and then what the token itself wraps. */
static ks_status
check_wrapping(bench *b, const ks_wrapping *how, const ks_object *wraps, const ks_object *unwraps,
               ks_bytes known, const ks_key_spec *spec, const char *kcv, ks_error *err)
{
	KS_AUTO(ks_object) first = {0};
	KS_AUTO(ks_object) second = {0};
	KS_AUTO(ks_buf) again = {0};

	KS_TRY(ks_token_unwrap(b->session, how, unwraps, known, spec, &first, err));
	KS_TRY(expect_kcv(b, &first, kcv, err));
	KS_TRY(ks_token_wrap(b->session, how, wraps, &first, &again, err));
	KS_TRY(ks_token_unwrap(b->session, how, unwraps, ks_buf_bytes(&again), spec, &second, err));
	return expect_kcv(b, &second, kcv, err);
}

static ks_status
test_wrap(bench *b, const test *t, ks_error *err)
{
	static const ks_key_spec whole = {KS_KEY_AES, 24, .usage = KS_USE_EXPORT | KS_USE_ENCRYPT};
	static const ks_key_spec odd = {KS_KEY_GENERIC, 20, .usage = KS_USE_EXPORT | KS_USE_SIGN};
	const ks_wrapping how = {.algorithm = t->algorithm};
	const bool padded = t->algorithm != KS_WRAP_AES_KW;
	KS_AUTO(ks_object) kek = {0};
	KS_AUTO(ks_buf) known = {0};

	(void)ks_hex_decode(&known, ks_text_bytes(t->answer));
	KS_TRY(create(b, t->type, KS_USE_WRAP | KS_USE_UNWRAP, KEK(16), &kek, err));
	return check_wrapping(b, &how, &kek, &kek, ks_buf_bytes(&known), padded ? &odd : &whole,
	                      padded ? KCV_OF_VALUE_20 : "1E814E", err);
}

static ks_status
need_rsa(bench *b, ks_error *err)
{
	static const ks_key_spec spec = {.usage = KS_USE_UNWRAP | KS_USE_SIGN};

	if (b->rsa_public != NULL)
		return KS_OK;
	return ks_token_generate_pair(b->session, ks_pair_type_by_name("rsa2048"), &spec, &b->rsa,
	                              &b->rsa_public, err);
}

static ks_status
test_rsa_wrap(bench *b, const test *t, ks_error *err)
{
	static const ks_key_spec spec = {KS_KEY_AES, 16, .usage = KS_USE_EXPORT | KS_USE_ENCRYPT};
	const ks_wrapping how = {t->algorithm, t->hash, t->hash, KS_NO_BYTES};
	KS_AUTO(ks_object) public_key = {0};
	KS_AUTO(ks_buf) known = {0};

	KS_TRY(need_rsa(b, err));
	KS_TRY(ks_host_rsa_encrypt(b->rsa_public, &how, KEK(16), &known, err));
	KS_TRY(ks_token_load_public(b->session, b->rsa_public, KS_USE_WRAP, &public_key, err));
	return check_wrapping(b, &how, &public_key, &b->rsa, ks_buf_bytes(&known), &spec,
	                      KCV_OF_KEK, err);
}

/* OpenSSL must accept the token's signature; the token must accept it and refuse a damaged one. */
static ks_status
check_signing(bench *b, const ks_object *key, EVP_PKEY *public_key, ks_error *err)
{
	KS_AUTO_PTR(EVP_PKEY_CTX) host = EVP_PKEY_CTX_new(public_key, NULL);
	KS_AUTO(ks_object) verifier = {0};
	KS_AUTO(ks_buf) raw = {0};
	KS_AUTO(ks_buf) der = {0};
	const ks_buf *encoded = key->type == KS_KEY_EC ? &der : &raw;
	ks_digest digest;

	KS_TRY(ks_hash_bytes(KS_HASH_SHA256, VALUE(24), &digest, err));
	KS_TRY(ks_token_sign(b->session, key, KS_HASH_SHA256, &digest, &raw, err));
	KS_TRY(expect(
	    (encoded == &raw || ks_ecdsa_to_der(ks_buf_bytes(&raw), &der)) && host != NULL &&
	        EVP_PKEY_verify_init(host) == 1 &&
	        EVP_PKEY_CTX_set_signature_md(host, ks_hash_md(KS_HASH_SHA256)) == 1 &&
	        EVP_PKEY_verify(host, encoded->data, encoded->len, digest.data, digest.len) == 1,
	    err));
	KS_TRY(ks_token_load_public(b->session, public_key, KS_USE_VERIFY, &verifier, err));
	KS_TRY(ks_token_verify(b->session, &verifier, KS_HASH_SHA256, &digest, ks_buf_bytes(&raw),
	                       err));
	digest.data[0] ^= 1;
	return expect(ks_token_verify(b->session, &verifier, KS_HASH_SHA256, &digest,
	                              ks_buf_bytes(&raw), err) == KS_ERR_SIGNATURE,
	              err);
}

static ks_status
test_rsa_sign(bench *b, const test *t, ks_error *err)
{
	(void)t;
	KS_TRY(need_rsa(b, err));
	return check_signing(b, &b->rsa, b->rsa_public, err);
}

/* The curve is the end of the test's name. */
static ks_status
test_ecdsa(bench *b, const test *t, ks_error *err)
{
	static const ks_key_spec spec = {.usage = KS_USE_SIGN};
	KS_AUTO_PTR(EVP_PKEY) public_key = NULL;
	KS_AUTO(ks_object) key = {0};

	KS_TRY(ks_token_generate_pair(b->session, ks_pair_type_by_name(t->name + strlen("ecdsa-")),
	                              &spec, &key, &public_key, err));
	return check_signing(b, &key, public_key, err);
}

/* With the curve's generator as the other side, the shared secret is the public key's own x. */
static ks_status
test_ecdh(bench *b, const test *t, ks_error *err)
{
	static const ks_key_spec spec = {KS_KEY_AES, 16, .usage = KS_USE_ENCRYPT};
	KS_AUTO_PTR(EC_GROUP) group = EC_GROUP_new_by_curve_name(NID_X9_62_prime256v1);
	KS_AUTO(ks_object) private_key = {0};
	KS_AUTO(ks_object) derived = {0};
	KS_AUTO(ks_object) expected = {0};
	KS_AUTO(ks_buf) point = {0};
	KS_AUTO(ks_buf) input = {0};
	uint8_t generator[65];
	char kcv[KS_KCV_SIZE];
	ks_digest digest;

	if (group == NULL ||
	    EC_POINT_point2oct(group, EC_GROUP_get0_generator(group), POINT_CONVERSION_UNCOMPRESSED,
	                       generator, sizeof(generator), NULL) == 0)
		return ks_fail_memory(err);
	KS_TRY(ks_token_generate_ephemeral(b->session, NID_X9_62_prime256v1, &private_key, &point,
	                                   err));
	KS_TRY(ks_token_agree(b->session, &private_key, KS_BYTES_OF(generator), t->hash, VALUE(24),
	                      &spec, &derived, err));
	ks_buf_add(&input, point.data + 1, 32);
	ks_buf_add_uint(&input, 1, 4);
	ks_buf_add_bytes(&input, VALUE(24));
	KS_TRY(ks_hash_bytes(t->hash, ks_buf_bytes(&input), &digest, err));
	KS_TRY(create(b, KS_KEY_AES, KS_USE_ENCRYPT, (ks_bytes){digest.data, 16}, &expected, err));
	KS_TRY(ks_token_kcv(b->session, &expected, kcv, err));
	return expect_kcv(b, &derived, kcv, err);
}

static ks_status
test_mac(bench *b, const test *t, ks_error *err)
{
	KS_AUTO(ks_object) key = {0};
	KS_AUTO(ks_buf) mac = {0};

	(void)ks_hex_decode(&mac, ks_text_bytes(t->answer));
	KS_TRY(create(b, t->type, KS_USE_SIGN, t->type == KS_KEY_AES ? KEK(16) : VALUE(20), &key,
	              err));
	return ks_token_check_mac(b->session, &key, t->hash, &VALUE(24), 1, ks_buf_bytes(&mac),
	                          err);
}

static ks_status
test_gcm(bench *b, const test *t, ks_error *err)
{
	KS_AUTO(ks_object) key = {0};
	KS_AUTO(ks_buf) known = {0};
	KS_AUTO(ks_buf) nonce = {0};
	KS_AUTO(ks_buf) sealed = {0};
	KS_AUTO(ks_buf) first = {0};
	KS_AUTO(ks_buf) second = {0};

	(void)ks_hex_decode(&known, ks_text_bytes(t->answer));
	KS_TRY(create(b, KS_KEY_AES, KS_USE_ENCRYPT | KS_USE_DECRYPT, KEK(16), &key, err));
	KS_TRY(ks_token_gcm_open(b->session, &key, KEK(12), VALUE(24), ks_buf_bytes(&known), 16,
	                         &first, err));
	KS_TRY(ks_token_gcm_seal(b->session, &key, VALUE(24), ks_buf_bytes(&first), 16, &nonce,
	                         &sealed, err));
	KS_TRY(ks_token_gcm_open(b->session, &key, ks_buf_bytes(&nonce), VALUE(24),
	                         ks_buf_bytes(&sealed), 16, &second, err));
	return expect(ks_bytes_equal(ks_buf_bytes(&second), VALUE(20)), err);
}

static const ks_key_spec derived_spec = {KS_KEY_AES, 16, .usage = KS_USE_ENCRYPT};

static ks_status
test_pbkdf2(bench *b, const test *t, ks_error *err)
{
	KS_AUTO(ks_object) key = {0};

	KS_TRY(
	    ks_token_pbkdf2(b->session, t->hash, VALUE(24), KEK(16), 3, &derived_spec, &key, err));
	return expect_kcv(b, &key, t->answer, err);
}

static ks_status
test_xor(bench *b, const test *t, ks_error *err)
{
	KS_AUTO(ks_object) base = {0};
	KS_AUTO(ks_object) key = {0};

	KS_TRY(create(b, KS_KEY_GENERIC, KS_USE_DERIVE, KEK(16), &base, err));
	KS_TRY(ks_token_xor(b->session, &base, VALUE(16), &derived_spec, &key, err));
	return expect_kcv(b, &key, t->answer, err);
}

static ks_status
test_extract(bench *b, const test *t, ks_error *err)
{
	KS_AUTO(ks_object) base = {0};
	KS_AUTO(ks_object) key = {0};

	KS_TRY(create(b, KS_KEY_GENERIC, KS_USE_DERIVE, VALUE(24), &base, err));
	KS_TRY(ks_token_extract(b->session, &base, 8, &derived_spec, &key, err));
	return expect_kcv(b, &key, t->answer, err);
}

#define WRAP(name, type, algorithm, answer) \
	{ \
		name, test_wrap, answer, type, algorithm, KS_HASH_NONE \
	}
#define RSA_WRAP(name, algorithm, hash) \
	{ \
		name, test_rsa_wrap, NULL, KS_KEY_RSA, algorithm, hash \
	}
#define TEST(name, run, type, hash, answer) \
	{ \
		name, run, answer, type, KS_WRAP_AES_KW, hash \
	}

static const test tests[] = {
    WRAP("aes-kw", KS_KEY_AES, KS_WRAP_AES_KW,
         "914349854abfd982981520fe4ce22ca1a06175455f10b5b1ad6196b25c774ed9"),
    WRAP("aes-kwp", KS_KEY_AES, KS_WRAP_AES_KWP,
         "9ed5eccc270a9fee2dde66bec3bcc8c7ec0d063d9a0a60a1c458361a9e32ad55"),
    WRAP("aes-cbc", KS_KEY_AES, KS_WRAP_CBC_PAD,
         "6b6579736c7569636520646f63746f723180f0f5765eca99f70953c21b8482bf2eb95f45d2aacce0caa1c482f"
         "04986cb"),
    WRAP("3des-cbc", KS_KEY_2TDES, KS_WRAP_CBC_PAD,
         "6b6579736c756963d5ea77660cd96364de6ce59058ed0729951352dcf399329f"),
    WRAP("camellia-cbc", KS_KEY_CAMELLIA, KS_WRAP_CBC_PAD,
         "6b6579736c7569636520646f63746f72f3729d93b49dcd0386d8989a52182fb42abd37dc01ab1f22e1a7af1cc"
         "e683f47"),
    RSA_WRAP("rsa-oaep-sha1", KS_WRAP_RSA_OAEP, KS_HASH_SHA1),
    RSA_WRAP("rsa-oaep-sha256", KS_WRAP_RSA_OAEP, KS_HASH_SHA256),
    RSA_WRAP("rsa-1_5", KS_WRAP_RSA_PKCS1, KS_HASH_NONE),
    TEST("aes-kcv", test_kcv, KS_KEY_AES, KS_HASH_NONE, KCV_OF_KEK),
    TEST("3des-kcv", test_kcv, KS_KEY_2TDES, KS_HASH_NONE, "DB0DC9"),
    TEST("aes-gcm", test_gcm, KS_KEY_AES, KS_HASH_NONE,
         "1f2d49ff9d847cb98dd089940d0b6611c0ff8dba39b73ba9321ad74f1332c1790cd8a8aa"),
    TEST("aes-cmac", test_mac, KS_KEY_AES, KS_HASH_NONE, "cb12c685ff91131241d44a9d8c985ca0"),
    TEST("hmac-sha1", test_mac, KS_KEY_GENERIC, KS_HASH_SHA1, "9772d39edd0afc4f5b75"),
    TEST("hmac-sha224", test_mac, KS_KEY_GENERIC, KS_HASH_SHA224, "6fe7886e23edeff6b5f4"),
    TEST("hmac-sha256", test_mac, KS_KEY_GENERIC, KS_HASH_SHA256, "1737ea10a6646608037f"),
    TEST("hmac-sha384", test_mac, KS_KEY_GENERIC, KS_HASH_SHA384, "e17556ad1007b57f6def"),
    TEST("hmac-sha512", test_mac, KS_KEY_GENERIC, KS_HASH_SHA512, "4df271ac84560d9c8186"),
    TEST("pbkdf2-sha1", test_pbkdf2, KS_KEY_AES, KS_HASH_SHA1, "6F7E28"),
    TEST("pbkdf2-sha224", test_pbkdf2, KS_KEY_AES, KS_HASH_SHA224, "BDF061"),
    TEST("pbkdf2-sha256", test_pbkdf2, KS_KEY_AES, KS_HASH_SHA256, "D5E407"),
    TEST("pbkdf2-sha384", test_pbkdf2, KS_KEY_AES, KS_HASH_SHA384, "462907"),
    TEST("pbkdf2-sha512", test_pbkdf2, KS_KEY_AES, KS_HASH_SHA512, "90E59F"),
    TEST("ecdh-x963-sha256", test_ecdh, KS_KEY_EC, KS_HASH_SHA256, NULL),
    TEST("ecdh-x963-sha384", test_ecdh, KS_KEY_EC, KS_HASH_SHA384, NULL),
    TEST("ecdh-x963-sha512", test_ecdh, KS_KEY_EC, KS_HASH_SHA512, NULL),
    TEST("xor", test_xor, KS_KEY_AES, KS_HASH_NONE, "AEFC15"),
    TEST("extract", test_extract, KS_KEY_AES, KS_HASH_NONE, "A4975E"),
    TEST("rsa-sign", test_rsa_sign, KS_KEY_RSA, KS_HASH_NONE, NULL),
    TEST("ecdsa-p192", test_ecdsa, KS_KEY_EC, KS_HASH_NONE, NULL),
    TEST("ecdsa-p256", test_ecdsa, KS_KEY_EC, KS_HASH_NONE, NULL),
    TEST("ecdsa-p384", test_ecdsa, KS_KEY_EC, KS_HASH_NONE, NULL),
    TEST("ecdsa-k192", test_ecdsa, KS_KEY_EC, KS_HASH_NONE, NULL),
    TEST("ecdsa-k256", test_ecdsa, KS_KEY_EC, KS_HASH_NONE, NULL),
    TEST("ecdsa-bp256", test_ecdsa, KS_KEY_EC, KS_HASH_NONE, NULL),
    TEST("ecdsa-bp384", test_ecdsa, KS_KEY_EC, KS_HASH_NONE, NULL),
    TEST("ecdsa-bp512", test_ecdsa, KS_KEY_EC, KS_HASH_NONE, NULL),
};

ks_status
ks_token_test(ks_session *session, ks_value *results, ks_error *err)
{
	KS_AUTO(bench) b = {.session = session};

	for (size_t i = 0; i < KS_COUNT(tests); i++) {
		const ks_status status = tests[i].run(&b, &tests[i], err);

		if (status == KS_ERR_TOKEN_LOST || status == KS_ERR_MEMORY)
			return status;
		ks_value_set_text(results, tests[i].name, status == KS_OK ? NULL : err->message);
	}
	ERR_clear_error();
	return KS_OK;
}

static bool
passes(bench *b, const char *name)
{
	ks_error ignored;

	for (size_t i = 0; i < KS_COUNT(tests); i++)
		if (ks_streq(tests[i].name, name))
			return tests[i].run(b, &tests[i], &ignored) == KS_OK;
	return false;
}

/* Keeps the first number under which the test passes, or else the one that was set. */
static void
find_mechanism(bench *b, const char *name, CK_MECHANISM_TYPE *number,
               const CK_MECHANISM_TYPE *others)
{
	const CK_MECHANISM_TYPE before = *number;

	while (!passes(b, name)) {
		*number = *others != 0 ? *others : before;
		if (*others++ == 0)
			return;
	}
}

/* Sets the flag only if the test passes with it and not without. */
static void
find_flag(bench *b, const char *name, ks_quirk quirk)
{
	if (ks_has_quirk(b->session, quirk) || passes(b, name))
		return;
	b->session->token->quirks |= quirk;
	if (!passes(b, name))
		b->session->token->quirks &= ~(unsigned)quirk;
}

ks_status
ks_token_find_quirks(ks_session *session, ks_quirks *found, ks_error *err)
{
	/* Thales Luna's and AWS CloudHSM's numbers; some tokens have RFC 5649 under an older name.
	 */
	static const CK_MECHANISM_TYPE kw[] = {0x80000170, 0x80002109, 0};
	static const CK_MECHANISM_TYPE kwp[] = {0x80000171, 0x8000216F, CKM_AES_KEY_WRAP_PAD, 0};
	KS_AUTO(bench) b = {.session = session};
	ks_token *token = session->token;

	/* The quirks of C_CreateObject and C_UnwrapKey show on the way. */
	find_mechanism(&b, "aes-kw", &token->aes_kw, kw);
	find_mechanism(&b, "aes-kwp", &token->aes_kwp, kwp);
	find_flag(&b, "aes-gcm", KS_QUIRK_GCM_IV_APPENDED);
	find_flag(&b, "aes-gcm", KS_QUIRK_GCM_IV_RETURNED);
	find_flag(&b, "ecdh-x963-sha256", KS_QUIRK_DER_EC_POINT);
	*found = (ks_quirks){token->quirks, token->aes_kw != CKM_AES_KEY_WRAP ? token->aes_kw : 0,
	                     token->aes_kwp != CKM_AES_KEY_WRAP_KWP ? token->aes_kwp : 0};
	ERR_clear_error();
	return ks_session_ping(session, err);
}
