/* Generated and derived keys, and EC keys, against published vectors and against NSS. */
#include <openssl/evp.h>

#include "harness.h"

#define P256 "06082a8648ce3d030107"

static ks_bytes
from_password(CK_ULONG prf, const char *password, CK_ULONG rounds, CK_ULONG len, bool by_pointer)
{
	const CK_ULONG password_len = strlen(password);
	pbkd2_params params = {PBKD2_SALT_SPECIFIED, "salt", 4, rounds, prf, NULL, 0, password,
	                       {&password_len}};
	template t = WITH(readable(CKK_GENERIC_SECRET), NUMBER(CKA_VALUE_LEN, len));
	CK_OBJECT_HANDLE key = CK_INVALID_HANDLE;

	if (!by_pointer)
		params.password_len.number = password_len;
	OK(p11->C_GenerateKey(session, &USING(CKM_PKCS5_PBKD2, params), t.items, t.count, &key));
	return attribute_of(key, CKA_VALUE);
}

TEST(pbkdf2_gives_the_published_vectors_and_what_nss_gives)
{
	static const CK_ULONG prfs[] = {PBKD2_HMAC_SHA1, PBKD2_HMAC_SHA224, PBKD2_HMAC_SHA256,
	                                PBKD2_HMAC_SHA384, PBKD2_HMAC_SHA512};
	ks_bytes expected[KS_COUNT(prfs)];

	/* NSS 3.87 takes only the form with a pointer. */
	open_nss();
	for (size_t i = 0; i < KS_COUNT(prfs); i++)
		expected[i] = from_password(prfs[i], "qwerty", 100, 32, true);
	close_token();
	open_softhsm(COMPANION_PATH);
	for (int by_pointer = 0; by_pointer <= 1; by_pointer++) {
		for (size_t i = 0; i < KS_COUNT(prfs); i++)
			SAME(from_password(prfs[i], "qwerty", 100, 32, by_pointer), expected[i]);
		/* RFC 6070, and the start of RFC 7914's first vector */
		SAME(from_password(PBKD2_HMAC_SHA1, "password", 4096, 20, by_pointer),
		     hex("4b007901b765489abead49d926f721d065a429c1"));
		SAME(from_password(PBKD2_HMAC_SHA256, "passwd", 1, 16, by_pointer),
		     hex("55ac046e56e3089fec1691c22544b605"));
	}
	close_token();
}

static CK_OBJECT_HANDLE
generated(CK_MECHANISM_TYPE mechanism, template t)
{
	CK_OBJECT_HANDLE key = CK_INVALID_HANDLE;

	OK(p11->C_GenerateKey(session, &PLAIN(mechanism), t.items, t.count, &key));
	return key;
}

TEST(generated_keys_are_random_and_have_their_length)
{
	template t = WITH(readable(CKK_AES), NUMBER(CKA_VALUE_LEN, 24));
	CK_OBJECT_HANDLE key;
	ks_bytes des;

	open_softhsm(COMPANION_PATH);
	CU_ASSERT_FALSE(ks_bytes_equal(attribute_of(generated(CKM_AES_KEY_GEN, t), CKA_VALUE),
	                               attribute_of(generated(CKM_AES_KEY_GEN, t), CKA_VALUE)));
	CU_ASSERT_EQUAL(
	    length_of(generated(CKM_GENERIC_SECRET_KEY_GEN, ONLY(NUMBER(CKA_VALUE_LEN, 3)))), 3);
	CU_ASSERT_EQUAL(length_of(generated(CKM_DES3_KEY_GEN, readable(CKK_DES3))), 24);
	des = attribute_of(generated(CKM_DES2_KEY_GEN, readable(CKK_DES2)), CKA_VALUE);
	CU_ASSERT_EQUAL(des.len, 16);
	for (size_t i = 0; i < des.len; i++)
		CU_ASSERT(__builtin_parity(des.data[i]));
	t = WITH(t, YES(CKA_SENSITIVE), NO(CKA_EXTRACTABLE));
	CU_ASSERT(flag_of(generated(CKM_AES_KEY_GEN, t), CKA_NEVER_EXTRACTABLE));
	CU_ASSERT(
	    flag_of(generated(CKM_AES_KEY_GEN, WITH(t, YES(CKA_TOKEN))), CKA_ALWAYS_SENSITIVE));
	t = WITH(t, NUMBER(CKA_VALUE_LEN, 20));
	GIVES(p11->C_GenerateKey(session, &PLAIN(CKM_AES_KEY_GEN), t.items, t.count, &key),
	      CKR_ATTRIBUTE_VALUE_INVALID);
	close_token();
}

/* The examples of PKCS#11's own chapter on these mechanisms. */
static void
check_simple_derivations(key_home home)
{
	CK_KEY_DERIVATION_STRING_DATA data = {(CK_BYTE *)hex("89ABCDEF").data, 4};
	CK_OBJECT_HANDLE base = readable_key(CKK_GENERIC_SECRET, hex("01234567"));
	CK_OBJECT_HANDLE other = readable_key(CKK_GENERIC_SECRET, hex("89ABCDEF"));
	CK_ULONG offset = 8;

	if (home != IN_SESSION)
		base = copy(base, ONLY(YES(CKA_TOKEN)));
	SAME(derived_value(USING(CKM_XOR_BASE_AND_DATA, data), base, 4), hex("88888888"));
	SAME(derived_value(USING(CKM_CONCATENATE_BASE_AND_DATA, data), base, 8),
	     hex("0123456789ABCDEF"));
	SAME(derived_value(USING(CKM_CONCATENATE_DATA_AND_BASE, data), base, 8),
	     hex("89ABCDEF01234567"));
	SAME(derived_value(USING(CKM_CONCATENATE_BASE_AND_KEY, other), base, 8),
	     hex("0123456789ABCDEF"));
	base = readable_key(CKK_GENERIC_SECRET, hex("329F84A9"));
	SAME(derived_value(USING(CKM_EXTRACT_KEY_FROM_KEY, offset), base, 2), hex("9F84"));
	/* NSS extracts whole bytes only. */
	offset = 21;
	if (!on_nss())
		SAME(derived_value(USING(CKM_EXTRACT_KEY_FROM_KEY, offset), base, 2), hex("9526"));
}

TEST(simple_derivations_give_the_standards_examples)
{
	on_both_tokens(check_simple_derivations);
}

TEST(a_derived_key_is_guarded_as_its_sources_are)
{
	const template open = WITH(readable(CKK_GENERIC_SECRET), NUMBER(CKA_VALUE_LEN, 16));
	CK_KEY_DERIVATION_STRING_DATA zeros = {scratch(16), 16};
	CK_OBJECT_HANDLE guarded, plain, key;
	CK_ULONG offset = 0;

	open_softhsm(COMPANION_PATH);
	guarded = guarded_key(IN_SESSION, CKK_AES, pattern(16), ONLY(YES(CKA_DERIVE)));
	plain = readable_key(CKK_AES, pattern(16));
	const struct {
		CK_MECHANISM mechanism;
		CK_OBJECT_HANDLE base;
	} cases[] = {
	    {USING(CKM_XOR_BASE_AND_DATA, zeros), guarded},
	    {USING(CKM_CONCATENATE_BASE_AND_DATA, zeros), guarded},
	    {USING(CKM_EXTRACT_KEY_FROM_KEY, offset), guarded},
	    {USING(CKM_CONCATENATE_BASE_AND_KEY, guarded), plain},
	};
	for (size_t i = 0; i < KS_COUNT(cases); i++) {
		OK(try_derive(cases[i].mechanism, cases[i].base, open, &key));
		CU_ASSERT(flag_of(key, CKA_SENSITIVE));
		CU_ASSERT_FALSE(flag_of(key, CKA_EXTRACTABLE));
		GIVES(try_derive(cases[0].mechanism, key, open, &key),
		      CKR_KEY_FUNCTION_NOT_PERMITTED);
	}
	GIVES(try_derive(cases[0].mechanism, plain, WITH(open, NUMBER(CKA_VALUE_LEN, 17)), &key),
	      CKR_TEMPLATE_INCONSISTENT);
	close_token();
}

static CK_OBJECT_HANDLE
ec_private_key(key_home home, const char *curve, const char *scalar)
{
	const template t =
	    ONLY(NUMBER(CKA_CLASS, CKO_PRIVATE_KEY), NUMBER(CKA_KEY_TYPE, CKK_EC), YES(CKA_DERIVE),
	         bytes_item(CKA_EC_PARAMS, hex(curve)), bytes_item(CKA_VALUE, hex(scalar)));

	return create(home == IN_TOKEN ? WITH(t, YES(CKA_TOKEN), YES(CKA_SENSITIVE)) : t);
}

static CK_MECHANISM
ecdh(CK_ULONG kdf, ks_bytes shared, ks_bytes point)
{
	CK_ECDH1_DERIVE_PARAMS *params = (void *)scratch(sizeof(*params));

	*params = (CK_ECDH1_DERIVE_PARAMS){kdf, shared.len, (CK_BYTE *)shared.data, point.len,
	                                   (CK_BYTE *)point.data};
	return USING(CKM_ECDH1_DERIVE, *params);
}

#define BRAINPOOL_POINT \
	"04 8D2D688C6CF93E1160AD04CC4429117DC2C41825E1E9FCA0ADDD34E6F1B39F7B" \
	"990C57520812BE512641E47034832106BC7D3E8DD0E4C7F1136D7006547CEC"

TEST(ecdh_gives_the_published_vectors)
{
	const ks_bytes z = hex("89AFC39D41D3B327814B80940B042590F96556EC91E6AE7939BCE31F3A18BF2B");
	CK_OBJECT_HANDLE own, key;

	open_softhsm(COMPANION_PATH);
	for (key_home home = IN_SESSION; home <= IN_TOKEN; home++) {
		/* RFC 7027, A.1 */
		own = ec_private_key(
		    home, "06092b2403030208010107",
		    "81DB1EE100150FF2EA338D708271BE38300CB54241D79950F77B063039804F1D");
		SAME(derived_value(ecdh(CKD_NULL, KS_NO_BYTES, hex(BRAINPOOL_POINT "6A")), own, 32),
		     z);
		SAME(derived_value(ecdh(CKD_NULL, KS_NO_BYTES, hex("0441" BRAINPOOL_POINT "6A")),
		                   own, 32),
		     z);
		GIVES(try_derive(ecdh(CKD_NULL, KS_NO_BYTES, hex(BRAINPOOL_POINT "6B")), own,
		                 readable(CKK_GENERIC_SECRET), &key),
		      CKR_MECHANISM_PARAM_INVALID);
		/* NIST's vectors for ANSI X9.63 start from Z, which a private key of 1 makes the x
		 * of the point. */
		own = ec_private_key(home, "06092b2403030208010103", "01");
		SAME(derived_value(ecdh(CKD_SHA256_KDF, KS_NO_BYTES,
		                        hex("02 96c05619d56c328ab95fe84b18264b08725b85e33fd34f08")),
		                   own, 16),
		     hex("443024c3dae66b95e6f5670601558f71"));
		SAME(derived_value(ecdh(CKD_SHA256_KDF, hex("75eef81aa3041e33b80971203d2c0c52"),
		                        hex("02 22518b10e70f2a3f243810ae3254139efbee04aa57c7af7d")),
		                   own, 40),
		     hex("c498af77161cc59f2962b9a713e2b215152d139766ce34a776df11866a69bf2e52a13d9c7"
		         "c6fc878"));
	}
	close_token();
}

static void
generate_ec_pair(const char *curve, key_home home, CK_OBJECT_HANDLE pair[2])
{
	const template uses = ONLY(YES(CKA_DERIVE), YES(CKA_SIGN), YES(CKA_SENSITIVE));

	generate_pair(CKM_EC_KEY_PAIR_GEN,
	              ONLY(bytes_item(CKA_EC_PARAMS, hex(curve)), YES(CKA_VERIFY)),
	              home == IN_TOKEN ? WITH(uses, YES(CKA_TOKEN)) : uses, pair);
}

static CK_OBJECT_HANDLE
ec_public_key(const char *curve, ks_bytes point)
{
	return create(ONLY(NUMBER(CKA_CLASS, CKO_PUBLIC_KEY), NUMBER(CKA_KEY_TYPE, CKK_EC),
	                   YES(CKA_VERIFY), bytes_item(CKA_EC_PARAMS, hex(curve)),
	                   bytes_item(CKA_EC_POINT, point)));
}

static ks_bytes
digest_of(const EVP_MD *hash, ks_bytes in)
{
	uint8_t *out = scratch(EVP_MAX_MD_SIZE);
	unsigned len = 0;

	CU_ASSERT(EVP_Digest(in.data, in.len, out, &len, hash, NULL));
	return (ks_bytes){out, len};
}

static void
check_curve_with_nss(const char *curve, key_home home)
{
	static const struct {
		CK_ULONG kdf, ecdsa;
		const EVP_MD *(*hash)(void);
	} rows[] = {
	    {CKD_SHA1_KDF, CKM_ECDSA_SHA1, EVP_sha1},
	    {CKD_SHA224_KDF, CKM_ECDSA_SHA224, EVP_sha224},
	    {CKD_SHA256_KDF, CKM_ECDSA_SHA256, EVP_sha256},
	    {CKD_SHA384_KDF, CKM_ECDSA_SHA384, EVP_sha384},
	    {CKD_SHA512_KDF, CKM_ECDSA_SHA512, EVP_sha512},
	};
	const ks_bytes text = pattern(100);
	ks_bytes our_point, their_point, keys[KS_COUNT(rows)], signatures[KS_COUNT(rows)];
	CK_OBJECT_HANDLE ours[2], theirs[2];
	CK_FUNCTION_LIST *companion;
	CK_SESSION_HANDLE our_session;

	open_softhsm(COMPANION_PATH);
	generate_ec_pair(curve, home, ours);
	our_point = attribute_of(ours[0], CKA_EC_POINT);
	for (size_t i = 0; i < KS_COUNT(rows); i++)
		signatures[i] = signature_of(PLAIN(rows[i].ecdsa), ours[1], text);
	companion = p11;
	our_session = session;
	open_nss();
	generate_ec_pair(curve, IN_SESSION, theirs);
	their_point = attribute_of(theirs[0], CKA_EC_POINT);
	for (size_t i = 0; i < KS_COUNT(rows); i++) {
		const ks_bytes digest = digest_of(rows[i].hash(), text);

		keys[i] = derived_value(ecdh(rows[i].kdf, pattern(21), our_point), theirs[1], 32);
		OK(try_verify(PLAIN(CKM_ECDSA), ec_public_key(curve, our_point), digest,
		              signatures[i]));
		signatures[i] = signature_of(PLAIN(CKM_ECDSA), theirs[1], digest);
	}
	close_token();
	p11 = companion;
	session = our_session;
	theirs[0] = ec_public_key(curve, their_point);
	for (size_t i = 0; i < KS_COUNT(rows); i++) {
		SAME(derived_value(ecdh(rows[i].kdf, pattern(21), their_point), ours[1], 32),
		     keys[i]);
		OK(try_verify(PLAIN(rows[i].ecdsa), theirs[0], text, signatures[i]));
		OK(try_verify(PLAIN(CKM_ECDSA), theirs[0], digest_of(rows[i].hash(), text),
		              signatures[i]));
		GIVES(try_verify(PLAIN(rows[i].ecdsa), ours[0], text, signatures[i]),
		      CKR_SIGNATURE_INVALID);
	}
	close_token();
}

TEST(ecdh_and_ecdsa_agree_with_nss)
{
	for (key_home home = IN_SESSION; home <= IN_TOKEN; home++) {
		check_curve_with_nss(P256, home);
		check_curve_with_nss("06052b81040022", home);
	}
}

TEST(a_session_ec_pair_is_guarded_and_can_be_stored)
{
	const CK_MECHANISM ecdsa = PLAIN(CKM_ECDSA);
	const ks_bytes digest = pattern(32);
	CK_OBJECT_HANDLE pair[2], stored[2];
	template t;

	open_softhsm(COMPANION_PATH);
	generate_ec_pair("06092b240303020801010d", IN_SESSION, pair);
	GIVES(p11->C_GetAttributeValue(session, pair[1], &(CK_ATTRIBUTE){CKA_VALUE, NULL, 0}, 1),
	      CKR_ATTRIBUTE_SENSITIVE);
	GIVES(p11->C_SignInit(session, &PLAIN(CKM_ECDSA), pair[0]), CKR_KEY_TYPE_INCONSISTENT);
	for (size_t i = 0; i < 2; i++)
		stored[i] = copy(pair[i], ONLY(YES(CKA_TOKEN)));
	CU_ASSERT(flag_of(stored[1], CKA_SENSITIVE) && !flag_of(stored[1], CKA_EXTRACTABLE));
	OK(try_verify(ecdsa, stored[0], digest, signature_of(ecdsa, pair[1], digest)));
	OK(try_verify(ecdsa, pair[0], digest, signature_of(ecdsa, stored[1], digest)));
	GIVES(try_verify(ecdsa, pair[0], digest, (ks_bytes){scratch(128), 128}),
	      CKR_SIGNATURE_INVALID);
	t = ONLY(NUMBER(CKA_CLASS, CKO_PUBLIC_KEY), NUMBER(CKA_KEY_TYPE, CKK_EC),
	         bytes_item(CKA_EC_PARAMS, hex(P256)),
	         bytes_item(CKA_EC_POINT, hex("0441" BRAINPOOL_POINT "6A")));
	GIVES(p11->C_CreateObject(session, t.items, t.count, &pair[0]),
	      CKR_ATTRIBUTE_VALUE_INVALID);
	close_token();
}
