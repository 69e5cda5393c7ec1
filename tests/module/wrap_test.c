/* Wrapping and unwrapping, against published vectors and against NSS. */
#include "harness.h"

#define WRAPS ONLY(YES(CKA_WRAP), YES(CKA_UNWRAP))
#define KEK_128 "000102030405060708090A0B0C0D0E0F"
#define DATA_128 "00112233445566778899AABBCCDDEEFF"

static void
check_vectors(key_home home)
{
	static const char kek_5649[] = "5840df6e29b02af1ab493b705bf16ea1ae8338f4dcc176a8";
	static const struct {
		CK_MECHANISM_TYPE mechanism;
		const char *kek, *plain, *wrapped;
	} vectors[] = {
	    /* RFC 3394, 4.1, 4.2 and 4.6 */
	    {CKM_AES_KEY_WRAP, KEK_128, DATA_128,
	     "1FA68B0A8112B447AEF34BD8FB5A7B829D3E862371D2CFE5"},
	    {CKM_AES_KEY_WRAP, KEK_128 "1011121314151617", DATA_128,
	     "96778B25AE6CA435F92B5B97C050AED2468AB8A17AD84E5D"},
	    {CKM_AES_KEY_WRAP, KEK_128 "101112131415161718191A1B1C1D1E1F", DATA_128 KEK_128,
	     "28C9F404C4B810F4CBCCB35CFB87F8263F5786E2D80ED326CBC7F0E71A99F43BFB988B9B7A02DD21"},
	    /* RFC 5649, 6 */
	    {CKM_AES_KEY_WRAP_KWP, kek_5649, "c37b7e6492584340bed12207808941155068f738",
	     "138bdeaa9b8fa7fc61f97742e72248ee5ae6ae5360d1ae6a5f54f373fa543b6a"},
	    {CKM_AES_KEY_WRAP_KWP, kek_5649, "466f7250617369", "afbeb0f07dfbf5419200f2ccb50bb24f"},
	};

	for (size_t i = 0; i < KS_COUNT(vectors); i++) {
		const CK_OBJECT_HANDLE kek = guarded_key(home, CKK_AES, hex(vectors[i].kek), WRAPS);
		const CK_MECHANISM mechanism = PLAIN(vectors[i].mechanism);

		SAME(wrapped_value(mechanism, kek, hex(vectors[i].plain)), hex(vectors[i].wrapped));
		SAME(unwrapped_value(mechanism, kek, hex(vectors[i].wrapped)),
		     hex(vectors[i].plain));
	}
	/* RFC 6030, 6.1 */
	SAME(unwrapped_value(
	         with_iv(CKM_AES_CBC_PAD, hex(KEK_128)),
	         guarded_key(home, CKK_AES, hex("12345678901234567890123456789012"), WRAPS),
	         hex("e7081c8b650775ab6b50d4a7156f3b1da579fd5598d3c2325f23c19a8852a1af")),
	     ks_text_bytes("12345678901234567890"));
}

TEST(wraps_give_the_published_vectors)
{
	on_both_tokens(check_vectors);
}

static const struct {
	CK_MECHANISM_TYPE mechanism;
	CK_KEY_TYPE type;
	size_t kek_len, iv_len;
} schemes[] = {
    {CKM_AES_KEY_WRAP, CKK_AES, 16, 0},  {CKM_AES_KEY_WRAP_KWP, CKK_AES, 32, 0},
    {CKM_AES_CBC_PAD, CKK_AES, 24, 16},  {CKM_DES3_CBC_PAD, CKK_DES3, 24, 8},
    {CKM_DES3_CBC_PAD, CKK_DES2, 16, 8},
};
static const size_t lengths[] = {1, 7, 8, 9, 15, 16, 20, 24, 64, 65, 4096, 5001};

/* Fills `blobs` on the first token, and compares with them on the others. */
static void
wrap_every_length(key_home home, ks_bytes blobs[][KS_COUNT(lengths)], bool fill)
{
	for (size_t i = 0; i < KS_COUNT(schemes); i++) {
		const CK_OBJECT_HANDLE kek =
		    guarded_key(home, schemes[i].type, pattern(schemes[i].kek_len), WRAPS);
		const CK_MECHANISM mechanism =
		    with_iv(schemes[i].mechanism, pattern(schemes[i].iv_len));

		for (size_t j = 0; j < KS_COUNT(lengths); j++) {
			const ks_bytes plain = pattern(lengths[j]);

			if (mechanism.mechanism == CKM_AES_KEY_WRAP &&
			    (plain.len % 8 != 0 || plain.len == 8))
				continue;
			if (fill) {
				blobs[i][j] = wrapped_value(mechanism, kek, plain);
				continue;
			}
			SAME(wrapped_value(mechanism, kek, plain), blobs[i][j]);
			SAME(unwrapped_value(mechanism, kek, blobs[i][j]), plain);
		}
	}
}

TEST(keys_of_every_length_are_wrapped_as_nss_wraps_them)
{
	ks_bytes blobs[KS_COUNT(schemes)][KS_COUNT(lengths)] = {0};

	open_nss();
	wrap_every_length(IN_SESSION, blobs, true);
	close_token();
	open_softhsm(COMPANION_PATH);
	for (key_home home = 0; home < HOMES; home++)
		wrap_every_length(home, blobs, false);
	close_token();
}

TEST(a_key_is_never_padded_or_changed)
{
	const CK_MECHANISM kw = PLAIN(CKM_AES_KEY_WRAP), kwp = PLAIN(CKM_AES_KEY_WRAP_KWP);
	const ks_bytes ends_in_zeros = hex("0102030405060708090a0b0c0d0e0f1011120000");
	CK_OBJECT_HANDLE kek, key;
	ks_bytes blob;

	open_softhsm(COMPANION_PATH);
	kek = guarded_key(IN_TOKEN, CKK_AES, hex(KEK_128), WRAPS);
	key = readable_key(CKK_GENERIC_SECRET, ends_in_zeros);
	GIVES(try_wrap(kw, kek, key, &blob), CKR_KEY_SIZE_RANGE);
	key = copy(key, ONLY(YES(CKA_TOKEN), YES(CKA_SENSITIVE)));
	GIVES(try_wrap(kw, kek, key, &blob), CKR_KEY_SIZE_RANGE);
	OK(try_wrap(PLAIN(CKM_AES_KEY_WRAP_PAD), kek, key, &blob));
	SAME(unwrapped_value(kwp, kek, blob), ends_in_zeros);
	GIVES(try_unwrap(kwp, kek, blob, readable(CKK_AES), &key), CKR_WRAPPED_KEY_INVALID);
	GIVES(try_unwrap(kwp, kek, blob, readable(CKK_DES2), &key), CKR_WRAPPED_KEY_INVALID);
	GIVES(try_unwrap(kwp, kek, blob,
	                 WITH(readable(CKK_GENERIC_SECRET), NUMBER(CKA_VALUE_LEN, 16)), &key),
	      CKR_WRAPPED_KEY_INVALID);
	OK(try_unwrap(kwp, kek, blob, WITH(readable(CKK_GENERIC_SECRET), NUMBER(CKA_VALUE_LEN, 20)),
	              &key));
	/* These bytes have even parity. */
	blob = wrapped_value(kw, kek, hex(DATA_128));
	OK(try_unwrap(kw, kek, blob, WITH(readable(CKK_DES2), YES(CKA_TOKEN)), &key));
	SAME(attribute_of(key, CKA_VALUE), hex(DATA_128));
	close_token();
}

TEST(eight_bytes_are_wrapped_as_one_block)
{
	CK_OBJECT_HANDLE kek;
	ks_bytes block;

	open_softhsm(COMPANION_PATH);
	kek = guarded_key(IN_SESSION, CKK_AES, pattern(16), WITH(WRAPS, YES(CKA_ENCRYPT)));
	block = encrypted(PLAIN(CKM_AES_ECB), kek, hex("a6a6a6a6a6a6a6a6 0102030405060708"));
	SAME(wrapped_value(PLAIN(CKM_AES_KEY_WRAP), kek, hex("0102030405060708")), block);
	SAME(unwrapped_value(PLAIN(CKM_AES_KEY_WRAP), kek, block), hex("0102030405060708"));
	close_token();
}

TEST(corrupt_keys_and_bad_padding_give_one_code)
{
	/* The last is right for XML Encryption, but not for PKCS#7. */
	static const char *const bad_blocks[] = {
	    "0102030405060708090a0b0c0d0e0f00", "11111111111111111111111111111111",
	    "10101010101010101010101010101010", "0102030405060708090a0b0c99887704"};
	const ks_bytes iv = pattern(16);
	CK_OBJECT_HANDLE kek, key;

	open_softhsm(COMPANION_PATH);
	for (key_home home = 0; home < HOMES; home++) {
		kek = guarded_key(home, CKK_AES, pattern(16), WITH(WRAPS, YES(CKA_ENCRYPT)));
		for (size_t len = 16; len <= 32; len += 8) {
			GIVES(try_unwrap(PLAIN(CKM_AES_KEY_WRAP), kek, pattern(len),
			                 readable(CKK_GENERIC_SECRET), &key),
			      CKR_WRAPPED_KEY_INVALID);
			GIVES(try_unwrap(PLAIN(CKM_AES_KEY_WRAP_KWP), kek, pattern(len),
			                 readable(CKK_GENERIC_SECRET), &key),
			      CKR_WRAPPED_KEY_INVALID);
		}
		for (size_t i = 0; i < KS_COUNT(bad_blocks); i++) {
			const ks_bytes blob =
			    encrypted(with_iv(CKM_AES_CBC, iv), kek, hex(bad_blocks[i]));

			GIVES(try_unwrap(with_iv(CKM_AES_CBC_PAD, iv), kek, blob,
			                 readable(CKK_GENERIC_SECRET), &key),
			      CKR_WRAPPED_KEY_INVALID);
		}
		GIVES(
		    try_unwrap(PLAIN(CKM_AES_KEY_WRAP), kek, pattern(25), readable(CKK_AES), &key),
		    CKR_WRAPPED_KEY_LEN_RANGE);
	}
	close_token();
}

TEST(a_kek_that_cannot_be_copied_still_does_what_softhsm_does)
{
	const ks_bytes blob = hex("1FA68B0A8112B447AEF34BD8FB5A7B829D3E862371D2CFE5");
	CK_OBJECT_HANDLE kek, key;
	ks_bytes out;

	open_softhsm(COMPANION_PATH);
	kek = guarded_key(IN_TOKEN, CKK_AES, hex(KEK_128), WITH(WRAPS, NO(CKA_MODIFIABLE)));
	SAME(wrapped_value(PLAIN(CKM_AES_KEY_WRAP), kek, hex(DATA_128)), blob);
	SAME(unwrapped_value(PLAIN(CKM_AES_KEY_WRAP), kek, blob), hex(DATA_128));
	GIVES(try_unwrap(PLAIN(CKM_AES_KEY_WRAP), kek, pattern(24), readable(CKK_AES), &key),
	      CKR_WRAPPED_KEY_INVALID);
	key = readable_key(CKK_GENERIC_SECRET, pattern(20));
	GIVES(try_wrap(PLAIN(CKM_AES_KEY_WRAP_KWP), kek, key, &out), CKR_KEY_SIZE_RANGE);
	close_token();
}

enum {
	/* Five hashes by five mask hashes, and then PKCS#1 v1.5. */
	RSA_SCHEMES = 26
};

static CK_MECHANISM
rsa_scheme(size_t number, const char *label)
{
	static const CK_ULONG hashes[] = {CKM_SHA_1, CKM_SHA224, CKM_SHA256, CKM_SHA384,
	                                  CKM_SHA512};
	static CK_RSA_PKCS_OAEP_PARAMS params;

	if (number == RSA_SCHEMES - 1)
		return PLAIN(CKM_RSA_PKCS);
	params = (CK_RSA_PKCS_OAEP_PARAMS){hashes[number / 5], CKG_MGF1_SHA1 + number % 5,
	                                   CKZ_DATA_SPECIFIED, number % 2 ? (void *)label : NULL,
	                                   number % 2 ? strlen(label) : 0};
	return USING(CKM_RSA_PKCS_OAEP, params);
}

/* The tokens take turns, so each keeps its own state here. */
typedef struct {
	CK_FUNCTION_LIST *functions;
	CK_SESSION_HANDLE session;
	CK_OBJECT_HANDLE pair[2];
	template public_key;
} party;

static party
make_party(bool on_token)
{
	template private_half =
	    ONLY(YES(CKA_SENSITIVE), NO(CKA_EXTRACTABLE), YES(CKA_UNWRAP), NO(CKA_DECRYPT));
	party made = {.functions = p11, .session = session};

	generate_pair(
	    CKM_RSA_PKCS_KEY_PAIR_GEN,
	    ONLY(NUMBER(CKA_MODULUS_BITS, 2048), bytes_item(CKA_PUBLIC_EXPONENT, hex("010001"))),
	    on_token ? WITH(private_half, YES(CKA_TOKEN)) : private_half, made.pair);
	made.public_key =
	    ONLY(NUMBER(CKA_CLASS, CKO_PUBLIC_KEY), NUMBER(CKA_KEY_TYPE, CKK_RSA), YES(CKA_WRAP),
	         bytes_item(CKA_MODULUS, attribute_of(made.pair[0], CKA_MODULUS)),
	         bytes_item(CKA_PUBLIC_EXPONENT, hex("010001")));
	return made;
}

static void
turn_to(const party *next)
{
	p11 = next->functions;
	session = next->session;
}

static ks_bytes
transport(const party *from, const party *to, size_t scheme)
{
	ks_bytes blob;

	turn_to(from);
	blob = wrapped_value(rsa_scheme(scheme, "label"), create(to->public_key), pattern(20));
	turn_to(to);
	SAME(unwrapped_value(rsa_scheme(scheme, "label"), to->pair[1], blob), pattern(20));
	return blob;
}

TEST(rsa_transport_works_to_and_from_nss)
{
	const template t = readable(CKK_GENERIC_SECRET);
	party nss, companion;
	CK_OBJECT_HANDLE key;
	ks_bytes blob;

	open_nss();
	nss = make_party(false);
	open_softhsm(COMPANION_PATH);
	companion = make_party(true);
	for (size_t scheme = 0; scheme < RSA_SCHEMES; scheme++) {
		transport(&companion, &nss, scheme);
		transport(&nss, &companion, scheme);
	}
	blob = transport(&nss, &companion, 11);
	GIVES(try_unwrap(rsa_scheme(11, "other"), companion.pair[1], blob, t, &key),
	      CKR_WRAPPED_KEY_INVALID);
	GIVES(try_unwrap(rsa_scheme(13, "label"), companion.pair[1], blob, t, &key),
	      CKR_WRAPPED_KEY_INVALID);
	/* Raw RSA leaves 1 as it is, and cannot take a number above the modulus. */
	blob = (ks_bytes){scratch(256), 256};
	((uint8_t *)blob.data)[255] = 1;
	GIVES(try_unwrap(PLAIN(CKM_RSA_PKCS), companion.pair[1], blob, t, &key),
	      CKR_WRAPPED_KEY_INVALID);
	memset((uint8_t *)blob.data, 0xff, blob.len);
	GIVES(try_unwrap(PLAIN(CKM_RSA_PKCS), companion.pair[1], blob, t, &key),
	      CKR_WRAPPED_KEY_INVALID);
	GIVES(try_decrypt(PLAIN(CKM_RSA_X_509), companion.pair[1], blob, &blob),
	      CKR_KEY_FUNCTION_NOT_PERMITTED);
	GIVES(try_wrap(PLAIN(CKM_RSA_PKCS), create(nss.public_key),
	               readable_key(CKK_GENERIC_SECRET, pattern(246)), &blob),
	      CKR_KEY_SIZE_RANGE);
	close_token();
	turn_to(&nss);
	close_token();
}

TEST(a_private_key_travels_under_a_session_kek)
{
	const template curve = ONLY(bytes_item(CKA_EC_PARAMS, hex("06082a8648ce3d030107")));
	const CK_MECHANISM kwp = PLAIN(CKM_AES_KEY_WRAP_KWP), ecdsa = PLAIN(CKM_ECDSA);
	CK_OBJECT_HANDLE pair[2], kek, key;
	ks_bytes blob;

	open_softhsm(COMPANION_PATH);
	generate_pair(CKM_EC_KEY_PAIR_GEN, curve, ONLY(YES(CKA_EXTRACTABLE)), pair);
	kek = guarded_key(IN_SESSION, CKK_AES, pattern(32), WRAPS);
	OK(try_wrap(kwp, kek, pair[1], &blob));
	OK(try_unwrap(
	    kwp, kek, blob,
	    ONLY(NUMBER(CKA_CLASS, CKO_PRIVATE_KEY), NUMBER(CKA_KEY_TYPE, CKK_EC), YES(CKA_SIGN)),
	    &key));
	OK(try_verify(ecdsa, pair[0], pattern(32), signature_of(ecdsa, key, pattern(32))));
	close_token();
}
