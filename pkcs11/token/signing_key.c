/*
 * Token keys for OpenSSL, through libp11. A libp11 key dies with its connection, and a TLS server
 * keeps its key for months. So OpenSSL gets a stand-in that holds the public key and the id, and
 * that asks libp11 for the key of the present connection each time it signs.
 */
#define OPENSSL_SUPPRESS_DEPRECATED /* libp11 0.4 works through RSA_METHOD and EC_KEY_METHOD too \
                                     */

#include <libp11.h>
#include <openssl/ec.h>
#include <openssl/rsa.h>

#include "token/cryptoki.h"

KS_DEFINE_AUTO_PTR(EC_KEY, EC_KEY_free);
KS_DEFINE_AUTO_PTR(RSA, RSA_free);

struct ks_libp11 {
	PKCS11_CTX *context;
	PKCS11_SLOT *slots;
	unsigned slot_count;
	bool loaded;
};

typedef struct {
	ks_token *token;
	size_t id_len;
	uint8_t id[];
} reference;

static struct {
	RSA_METHOD *rsa;
	EC_KEY_METHOD *ec;
	int rsa_index;
	int ec_index;
} methods;
static pthread_once_t methods_once = PTHREAD_ONCE_INIT;

/* libp11 closes every session and finalises the module, so this waits until we do too. */
void
ks_token_drop_libp11(ks_token *token)
{
	ks_libp11 *libp11 = KS_TAKE(token->libp11);

	if (libp11 != NULL && token->initialised) {
		if (libp11->slots != NULL)
			PKCS11_release_all_slots(libp11->context, libp11->slots,
			                         libp11->slot_count);
		if (libp11->loaded)
			PKCS11_CTX_unload(libp11->context);
		PKCS11_CTX_free(libp11->context);
		token->initialised = !libp11->loaded;
	}
	free(libp11);
}

/* libp11 finds the module initialised and the user logged in. */
static PKCS11_TOKEN *
libp11_token(ks_token *token)
{
	ks_libp11 *libp11 = token->libp11;

	if (libp11 == NULL)
		libp11 = token->libp11 = calloc(1, sizeof(*libp11));
	if (libp11 != NULL && libp11->context == NULL)
		libp11->context = PKCS11_CTX_new();
	if (libp11 == NULL || libp11->context == NULL)
		return NULL;
	if (!libp11->loaded) {
		PKCS11_CTX_init_args(libp11->context, token->module_args);
		libp11->loaded = PKCS11_CTX_load(libp11->context, token->info.module) == 0;
	}
	if (libp11->loaded && libp11->slots == NULL &&
	    PKCS11_enumerate_slots(libp11->context, &libp11->slots, &libp11->slot_count) != 0)
		return NULL;
	for (unsigned i = 0; i < libp11->slot_count; i++)
		if (PKCS11_get_slotid_from_slot(&libp11->slots[i]) == token->slot)
			return libp11->slots[i].token;
	return NULL;
}

static EVP_PKEY *
find_among(PKCS11_KEY *keys, unsigned count, const reference *ref)
{
	for (unsigned i = 0; i < count; i++)
		if (ks_bytes_equal((ks_bytes){keys[i].id, keys[i].id_len},
		                   (ks_bytes){ref->id, ref->id_len}))
			return PKCS11_get_private_key(&keys[i]);
	return NULL;
}

static EVP_PKEY *
libp11_key(const reference *ref)
{
	PKCS11_TOKEN *token;
	PKCS11_KEY *keys;
	EVP_PKEY *key = NULL;
	unsigned count;

	pthread_mutex_lock(&ref->token->lock);
	token = libp11_token(ref->token);
	if (token != NULL && PKCS11_enumerate_keys(token, &keys, &count) == 0)
		key = find_among(keys, count, ref);
	pthread_mutex_unlock(&ref->token->lock);
	return key;
}

static bool
sign_with_libp11(const reference *ref, int rsa_padding, ks_bytes input, uint8_t *out, size_t *len)
{
	KS_AUTO_PTR(EVP_PKEY) key = libp11_key(ref);
	KS_AUTO_PTR(EVP_PKEY_CTX) context = key != NULL ? EVP_PKEY_CTX_new(key, NULL) : NULL;

	return context != NULL && EVP_PKEY_sign_init(context) == 1 &&
	       (rsa_padding == 0 || EVP_PKEY_CTX_set_rsa_padding(context, rsa_padding) == 1) &&
	       EVP_PKEY_sign(context, out, len, input.data, input.len) == 1;
}

/* libp11 does not say why it failed, so any failure counts as a loss and is tried once more. */
static bool
sign(const reference *ref, int rsa_padding, ks_bytes input, uint8_t *out, size_t *len)
{
	const size_t room = *len;
	bool done = false;
	ks_error ignored;

	for (int tries = 0; !done && tries < 2; tries++) {
		if (ks_token_revive(ref->token, &ignored) != KS_OK)
			return false;
		*len = room;
		pthread_rwlock_rdlock(&ref->token->gate);
		done = sign_with_libp11(ref, rsa_padding, input, out, len);
		if (!done)
			ref->token->lost = true;
		pthread_rwlock_unlock(&ref->token->gate);
	}
	return done;
}

static int
sign_rsa(int input_len, const unsigned char *input, unsigned char *out, RSA *rsa, int padding)
{
	size_t len = (size_t)RSA_size(rsa);

	return sign(RSA_get_ex_data(rsa, methods.rsa_index), padding,
	            (ks_bytes){input, (size_t)input_len}, out, &len)
	           ? (int)len
	           : -1;
}

static ECDSA_SIG *
sign_ec(const unsigned char *digest, int digest_len, const BIGNUM *k_inverse, const BIGNUM *r,
        EC_KEY *ec)
{
	uint8_t der[160];
	const unsigned char *at = der;
	size_t len = sizeof(der);

	(void)k_inverse;
	(void)r;
	if (!sign(EC_KEY_get_ex_data(ec, methods.ec_index), 0,
	          (ks_bytes){digest, (size_t)digest_len}, der, &len))
		return NULL;
	return d2i_ECDSA_SIG(NULL, &at, (long)len);
}

static void
free_reference(void *parent, void *ref, CRYPTO_EX_DATA *data, int index, long number, void *pointer)
{
	(void)parent;
	(void)data;
	(void)index;
	(void)number;
	(void)pointer;
	free(ref);
}

static void
make_methods(void)
{
	int (*encode)(int, const unsigned char *, int, unsigned char *, unsigned int *,
	              const BIGNUM *, const BIGNUM *, EC_KEY *);

	methods.rsa_index = RSA_get_ex_new_index(0, NULL, NULL, NULL, free_reference);
	methods.ec_index = EC_KEY_get_ex_new_index(0, NULL, NULL, NULL, free_reference);
	methods.rsa = RSA_meth_dup(RSA_PKCS1_OpenSSL());
	methods.ec = EC_KEY_METHOD_new(EC_KEY_OpenSSL());
	if (methods.rsa == NULL || methods.ec == NULL)
		return;
	RSA_meth_set_priv_enc(methods.rsa, sign_rsa);
	EC_KEY_METHOD_get_sign(methods.ec, &encode, NULL, NULL);
	EC_KEY_METHOD_set_sign(methods.ec, encode, NULL, sign_ec);
}

/* Takes `*ref` if it gets as far as attaching it. */
static bool
make_stand_in(EVP_PKEY *key, const EVP_PKEY *public_key, reference **ref)
{
	if (ks_pki_is_rsa(public_key)) {
		KS_AUTO_PTR(RSA) rsa = RSAPublicKey_dup(EVP_PKEY_get0_RSA(public_key));

		return rsa != NULL && RSA_set_method(rsa, methods.rsa) &&
		       RSA_set_ex_data(rsa, methods.rsa_index, KS_TAKE(*ref)) &&
		       EVP_PKEY_set1_RSA(key, rsa);
	} else {
		KS_AUTO_PTR(EC_KEY) ec = EC_KEY_dup(EVP_PKEY_get0_EC_KEY(public_key));

		return ec != NULL && EC_KEY_set_method(ec, methods.ec) &&
		       EC_KEY_set_ex_data(ec, methods.ec_index, KS_TAKE(*ref)) &&
		       EVP_PKEY_set1_EC_KEY(key, ec);
	}
}

ks_status
ks_token_signing_key(ks_token *token, ks_bytes id, const EVP_PKEY *public_key, EVP_PKEY **key,
                     ks_error *err)
{
	KS_AUTO_PTR(EVP_PKEY) stand_in = EVP_PKEY_new();
	reference *ref = malloc(sizeof(*ref) + id.len);
	bool made = false;

	pthread_once(&methods_once, make_methods);
	if (ref != NULL && stand_in != NULL && methods.rsa != NULL && methods.ec != NULL) {
		*ref = (reference){token, id.len};
		memcpy(ref->id, id.data, id.len);
		made = make_stand_in(stand_in, public_key, &ref);
	}
	free(ref);
	if (!made)
		return ks_fail_memory(err);
	*key = KS_TAKE(stand_in);
	return KS_OK;
}
