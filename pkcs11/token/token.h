/*
 * The token layer. Code above it names algorithms and holds handles, ciphertext and public data;
 * only this folder sees Cryptoki's types and numbers.
 *
 * Statuses: KS_ERR_MECHANISM names the algorithm and the token that lacks it; KS_ERR_INTEGRITY is
 * a wrong key or damaged input; KS_ERR_TOKEN_LOST means that all handles and sessions are void.
 */
#ifndef KS_TOKEN_TOKEN_H
#define KS_TOKEN_TOKEN_H

#include "base/pki.h"

typedef struct ks_token ks_token;     /* may be shared by threads */
typedef struct ks_session ks_session; /* for one thread at a time */
typedef unsigned long ks_handle;      /* valid in every session of its token */

#define KS_NO_HANDLE 0UL

/* Opening */

/* Where a token departs from the standard. doc/tokens.md describes each. */
typedef enum {
	KS_QUIRK_NEEDS_VALUE_LEN = 1 << 0,
	KS_QUIRK_NO_CREATE_SECRET = 1 << 1,
	KS_QUIRK_NO_COPY = 1 << 2,
	KS_QUIRK_GCM_IV_APPENDED = 1 << 3,
	KS_QUIRK_GCM_IV_RETURNED = 1 << 4,
	KS_QUIRK_DER_EC_POINT = 1 << 5,
	KS_QUIRK_PBKDF2_PARAMS2 = 1 << 6
} ks_quirk;

typedef struct {
	unsigned flags;
	unsigned long aes_kw; /* a vendor's mechanism number, or 0 for the standard one */
	unsigned long aes_kwp;
} ks_quirks;

/* The name of the quirk 1 << `bit` in the vault's settings, or NULL past the last. */
const char *ks_quirk_name(unsigned bit);

/* Writes the PIN to `pin`, a secret buffer. */
typedef ks_status ks_pin_source(void *context, bool is_new, ks_buf *pin, ks_error *err);

typedef struct {
	const char *uri;    /* RFC 7512 */
	const char *module; /* overrides the URI's; NULL with no module there is the companion */
	const char *module_args;  /* C_Initialize's string, or NULL */
	const char *softhsm_conf; /* the configuration file of a private SoftHSM token, or NULL */
	bool create; /* initialise SoftHSM's free slot as the token that `uri` labels */
	ks_quirks quirks;
	bool pin_given; /* prefer `pin_source` to the token's PIN pad */
	ks_pin_source *pin_source;
	void *pin_context;
} ks_token_config;

typedef struct {
	char label[33];
	char manufacturer[33];
	char model[17];
	char serial[17];
	char library[80];
	bool software; /* known to give no hardware protection */
	char *module;  /* its path */
	char *uri;     /* selects this token and its module again */
} ks_token_info;

/* Loads the module, finds the token and logs in. Copies what it needs from `config`. */
ks_status ks_token_open(const ks_token_config *config, ks_token **token, ks_error *err);
/* Makes `folder` hold a private SoftHSM token, and gives the path of its configuration file. */
ks_status ks_token_prepare_softhsm(const char *folder, ks_buf *conf, ks_error *err);
/* An empty software token in a temporary folder, which closing it removes. */
ks_status ks_token_open_scratch(ks_token **token, ks_error *err);
/* All its sessions must have been returned. */
void ks_token_close(ks_token *token);
KS_DEFINE_AUTO_PTR(ks_token, ks_token_close);

const ks_token_info *ks_token_describe(const ks_token *token);

/* Takes a session from the pool. After a loss it connects and logs in again. */
ks_status ks_session_take(ks_token *token, ks_session **session, ks_error *err);
/* Another session in which the handles of `first` are valid; it fails if they are void. */
ks_status ks_session_take_beside(const ks_session *first, ks_session **session, ks_error *err);
void ks_session_return(ks_session *session);
KS_DEFINE_AUTO_PTR(ks_session, ks_session_return);

ks_token *ks_session_token(const ks_session *session);
/* False once the token was lost; handles obtained before that are void. */
bool ks_session_is_live(const ks_session *session);
/* Treats the token as lost, for one that fails without saying so. */
void ks_session_abandon(ks_session *session);
/* Asks the token. */
ks_status ks_session_ping(ks_session *session, ks_error *err);

/* Known-answer tests */

/* Finds the token's quirks, and uses them from now on. Those of the configuration stay set. */
ks_status ks_token_find_quirks(ks_session *session, ks_quirks *found, ks_error *err);
/* Sets a member of `results` for each algorithm: null if it works, else the reason. */
ks_status ks_token_test(ks_session *session, ks_value *results, ks_error *err);

/* Objects */

/* A key in the token. With KS_AUTO(ks_object), a session object is destroyed at the scope's end. */
typedef struct {
	ks_session *owner; /* NULL for a token object and for a borrowed copy of this struct */
	ks_handle handle;
	enum ks_key_type {
		KS_KEY_GENERIC,
		KS_KEY_AES,
		KS_KEY_2TDES,
		KS_KEY_3TDES,
		KS_KEY_CAMELLIA,
		KS_KEY_RSA,
		KS_KEY_EC
	} type;
	size_t length; /* bytes of a secret key (0 if unknown), an RSA modulus or a curve's order */
} ks_object;

typedef enum ks_key_type ks_key_type;

typedef enum {
	KS_USE_WRAP = 1 << 0,
	KS_USE_UNWRAP = 1 << 1,
	KS_USE_ENCRYPT = 1 << 2,
	KS_USE_DECRYPT = 1 << 3,
	KS_USE_SIGN = 1 << 4,
	KS_USE_VERIFY = 1 << 5,
	KS_USE_DERIVE = 1 << 6,
	KS_USE_EXPORT = 1 << 7 /* it may itself be wrapped */
} ks_usage;

/* The key to make. It is always sensitive, and has no usage but what is given here. */
typedef struct {
	ks_key_type type;
	size_t length; /* in bytes; for unwrapping 0 if unknown, else it is checked */
	unsigned usage;
	const char *label; /* with `id`, makes it a private token object; else NULL */
	ks_bytes id;
	const char *start_date; /* YYYYMMDD, or NULL */
	const char *end_date;
} ks_key_spec;

/* "aes", "2tdes", "3tdes", "generic", "camellia". */
const char *ks_key_type_name(ks_key_type type);
bool ks_key_type_by_name(const char *name, ks_key_type *type);
bool ks_key_type_fits(ks_key_type type, size_t length);

/* Destroys a session object that `object` owns, and zeroes the struct. */
void ks_object_clear(ks_object *object);

static inline ks_object
ks_object_borrow(const ks_object *object)
{
	return (ks_object){NULL, object->handle, object->type, object->length};
}

/* Finds the secret or private token object with this id. The caller gives its type and length. */
ks_status ks_token_find(ks_session *session, ks_bytes id, ks_key_type type, size_t length,
                        ks_object *key, ks_error *err);
/* Destroys every token object with this id. None is no error. */
ks_status ks_token_destroy(ks_session *session, ks_bytes id, ks_error *err);
/* The same for every id that starts with `prefix`, which takes a look at each object. */
ks_status ks_token_destroy_family(ks_session *session, ks_bytes prefix, ks_error *err);
/* Calls back for each token object whose id starts with `prefix`. */
typedef ks_status ks_id_callback(void *context, ks_bytes id, ks_handle handle, ks_error *err);
ks_status ks_token_each_id(ks_session *session, ks_bytes prefix, ks_id_callback *callback,
                           void *context, ks_error *err);
/* Replaces a token object's handle by that of a faster session copy, where the token allows it. */
ks_status ks_token_cache(ks_session *session, ks_object *key, ks_error *err);

ks_status ks_token_random(ks_session *session, size_t length, ks_buf *out, ks_error *err);
ks_status ks_token_generate(ks_session *session, const ks_key_spec *spec, ks_object *key,
                            ks_error *err);
/* For a value that a person supplied or that arrived in clear. */
ks_status ks_token_create(ks_session *session, const ks_key_spec *spec, ks_bytes value,
                          ks_object *key, ks_error *err);
/* The same key as another type, with other usage, or as a token object. It needs KS_USE_EXPORT. */
ks_status ks_token_retype(ks_session *session, const ks_object *key, const ks_key_spec *spec,
                          ks_object *copy, ks_error *err);

/* Wrapping. Output is appended. */

typedef enum {
	KS_WRAP_AES_KW,  /* RFC 3394: at least 16 bytes, in multiples of 8 */
	KS_WRAP_AES_KWP, /* RFC 5649 */
	KS_WRAP_CBC_PAD, /* in the KEK's cipher; the wrapped form is the IV and the ciphertext */
	KS_WRAP_RSA_OAEP,
	KS_WRAP_RSA_PKCS1
} ks_wrap_algorithm;

typedef struct {
	ks_wrap_algorithm algorithm;
	ks_hash hash; /* these three are OAEP's */
	ks_hash mgf_hash;
	ks_bytes label;
} ks_wrapping;

#define KS_AES_KW (&(const ks_wrapping){.algorithm = KS_WRAP_AES_KW})
#define KS_AES_KWP (&(const ks_wrapping){.algorithm = KS_WRAP_AES_KWP})

/* RFC 3394 where it can carry a key of this length, else RFC 5649. */
const ks_wrapping *ks_wrapping_for_length(size_t length);

ks_status ks_token_wrap(ks_session *session, const ks_wrapping *how, const ks_object *kek,
                        const ks_object *key, ks_buf *wrapped, ks_error *err);
/* Gives `key` its exact length, or refuses. Every padding failure is the same error. */
ks_status ks_token_unwrap(ks_session *session, const ks_wrapping *how, const ks_object *kek,
                          ks_bytes wrapped, const ks_key_spec *spec, ks_object *key, ks_error *err);

/* Deriving. A base key needs KS_USE_DERIVE, and KS_USE_EXPORT if the result is to have it. */

/* ECDH with the X9.63 KDF. `point` is uncompressed; the caller has checked it. */
ks_status ks_token_agree(ks_session *session, const ks_object *private_key, ks_bytes point,
                         ks_hash kdf_hash, ks_bytes shared_info, const ks_key_spec *spec,
                         ks_object *key, ks_error *err);
/* `spec->length` bytes of `base`, from byte `offset`. */
ks_status ks_token_extract(ks_session *session, const ks_object *base, size_t offset,
                           const ks_key_spec *spec, ks_object *key, ks_error *err);
ks_status ks_token_xor(ks_session *session, const ks_object *base, ks_bytes data,
                       const ks_key_spec *spec, ks_object *key, ks_error *err);
ks_status ks_token_pbkdf2(ks_session *session, ks_hash prf, ks_bytes passphrase, ks_bytes salt,
                          uint32_t rounds, const ks_key_spec *spec, ks_object *key, ks_error *err);

/* Ciphers and MACs over data, never over keys. Output is appended. */

typedef enum {
	KS_MODE_ECB,
	KS_MODE_CBC_PAD
} ks_cipher_mode;

ks_status ks_token_encrypt(ks_session *session, const ks_object *key, ks_cipher_mode mode,
                           ks_bytes iv, ks_bytes plain, ks_buf *out, ks_error *err);
ks_status ks_token_decrypt(ks_session *session, const ks_object *key, ks_cipher_mode mode,
                           ks_bytes iv, ks_bytes ciphertext, ks_buf *out, ks_error *err);
/* Chooses the nonce, 12 bytes unless the token makes its own. `out` gets ciphertext and tag. */
ks_status ks_token_gcm_seal(ks_session *session, const ks_object *key, ks_bytes aad, ks_bytes plain,
                            size_t tag_length, ks_buf *nonce, ks_buf *out, ks_error *err);
/* `sealed` is the ciphertext and the tag. Adds nothing to `out` unless the tag is right. */
ks_status ks_token_gcm_open(ks_session *session, const ks_object *key, ks_bytes nonce, ks_bytes aad,
                            ks_bytes sealed, size_t tag_length, ks_buf *out, ks_error *err);

/* HMAC with `hash`, or AES-CMAC with KS_HASH_NONE, over the `count` parts in a row. */
ks_status ks_token_mac(ks_session *session, const ks_object *key, ks_hash hash,
                       const ks_bytes *parts, size_t count, ks_buf *out, ks_error *err);
/* Compares in constant time with the first `mac.len` bytes. The key needs KS_USE_SIGN. */
ks_status ks_token_check_mac(ks_session *session, const ks_object *key, ks_hash hash,
                             const ks_bytes *parts, size_t count, ks_bytes mac, ks_error *err);

enum {
	KS_KCV_SIZE = 7
};

/* The usage that a key of this type needs for its check value. */
unsigned ks_kcv_usage(ks_key_type type);
/* Six upper-case hex digits, or "" for a key under 16 bytes, where they would help to guess it. */
ks_status ks_token_kcv(ks_session *session, const ks_object *key, char kcv[KS_KCV_SIZE],
                       ks_error *err);

/* Key pairs */

/* `spec` gives the private key's usage, label and id. The caller frees `*public_key`. */
ks_status ks_token_generate_pair(ks_session *session, const ks_pair_type *type,
                                 const ks_key_spec *spec, ks_object *private_key,
                                 EVP_PKEY **public_key, ks_error *err);
/* As above for a short-lived EC pair, giving only its uncompressed point, which is much faster. */
ks_status ks_token_generate_ephemeral(ks_session *session, int curve, ks_object *private_key,
                                      ks_buf *point, ks_error *err);
/* For a private key file that a person supplied. */
ks_status ks_token_create_pair(ks_session *session, const EVP_PKEY *pair, const ks_key_spec *spec,
                               ks_object *private_key, ks_error *err);
/* A session object for KS_USE_VERIFY or KS_USE_WRAP. */
ks_status ks_token_load_public(ks_session *session, const EVP_PKEY *public_key, unsigned usage,
                               ks_object *key, ks_error *err);

/* RSA PKCS#1 v1.5, or ECDSA as r and s in a row. `digest` was made with `hash`. */
ks_status ks_token_sign(ks_session *session, const ks_object *key, ks_hash hash,
                        const ks_digest *digest, ks_buf *signature, ks_error *err);
/* KS_ERR_SIGNATURE if it does not hold. */
ks_status ks_token_verify(ks_session *session, const ks_object *key, ks_hash hash,
                          const ks_digest *digest, ks_bytes signature, ks_error *err);

/*
 * The private key with this id as an EVP_PKEY that signs in the token, through libp11. It outlives
 * a loss of the token. The caller frees it before closing the token.
 */
ks_status ks_token_signing_key(ks_token *token, ks_bytes id, const EVP_PKEY *public_key,
                               EVP_PKEY **key, ks_error *err);

#endif
