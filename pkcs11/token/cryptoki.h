/* The inside of the token layer. */
#ifndef KS_TOKEN_CRYPTOKI_H
#define KS_TOKEN_CRYPTOKI_H

#include <pthread.h>
#include <stdatomic.h>

#include <p11-kit/pkcs11.h>
#include <p11-kit/uri.h>

#include "token/token.h"

/* PKCS#11 3.0, which p11-kit 0.24 does not have yet. */
#ifndef CKM_AES_KEY_WRAP_KWP
#define CKM_AES_KEY_WRAP_KWP 0x210BUL
#endif

typedef struct ks_libp11 ks_libp11;

struct ks_token {
	CK_FUNCTION_LIST *p11;
	P11KitUri *uri;
	char *module_args;
	char *softhsm_conf;
	char *scratch; /* a folder to remove on closing, or NULL */
	ks_token_info info;
	bool is_softhsm;
	bool is_nss;
	_Atomic unsigned quirks;
	CK_MECHANISM_TYPE aes_kw;
	CK_MECHANISM_TYPE aes_kwp;
	ks_buf pin; /* kept for logging in again after a loss */
	bool pin_pad;
	ks_error refusal; /* of the PIN, which is then never tried again */

	/* Each call holds `gate` for reading; connecting anew holds it for writing. */
	pthread_rwlock_t gate;
	bool initialised; /* by us, and so ours to finalise */
	CK_SLOT_ID slot;
	CK_SESSION_HANDLE login; /* keeps the login alive */
	_Atomic unsigned epoch;  /* counts connections */
	atomic_bool lost;

	pthread_mutex_t lock; /* guards the rest */
	ks_session *idle;
	ks_libp11 *libp11;
};

struct ks_session {
	ks_token *token;
	CK_SESSION_HANDLE handle;
	unsigned epoch;
	ks_session *next;
	ks_object courier; /* see KS_QUIRK_NO_CREATE_SECRET */
	EVP_PKEY *courier_public;
};

/* Every call in a session goes through here. A session from before a loss never reaches the token.
 */
#define KS_CALL(session, function, ...) \
	ks_call_end(session, ks_call_begin(session) \
	                         ? (session)->token->p11->function((session)->handle, __VA_ARGS__) \
	                         : CKR_SESSION_CLOSED)

bool ks_call_begin(ks_session *session);
CK_RV ks_call_end(ks_session *session, CK_RV rv);

/* Connects anew if the token was lost. */
ks_status ks_token_revive(ks_token *token, ks_error *err);
void ks_token_drop_sessions(ks_token *token);
void ks_token_drop_libp11(ks_token *token);
/* The companion module's path, beside the library or in its installed place. */
char *ks_companion_path(void);

static inline bool
ks_has_quirk(const ks_session *session, ks_quirk quirk)
{
	return (session->token->quirks & quirk) != 0;
}

/* Results */

bool ks_rv_is_loss(CK_RV rv);
/* Whether the token blames the ciphertext that it was given. */
bool ks_rv_is_bad_data(const ks_token *token, CK_RV rv);
/* KS_OK for CKR_OK. `algorithm` is named if the token lacks it; NULL where there is none. */
ks_status ks_rv_status(const ks_token *token, CK_RV rv, const char *function, const char *algorithm,
                       ks_error *err);
ks_status ks_token_lacks(const ks_token *token, const char *algorithm, ks_error *err);

#define KS_CHECKED(session, algorithm, err, function, ...) \
	ks_rv_status((session)->token, KS_CALL(session, function, __VA_ARGS__), #function, \
	             algorithm, err)

/* Templates */

enum {
	KS_TEMPLATE_SIZE = 32
};

/* Holds its numbers itself, and borrows its byte strings. Zero it to start. */
typedef struct {
	CK_ATTRIBUTE attributes[KS_TEMPLATE_SIZE];
	CK_ULONG numbers[KS_TEMPLATE_SIZE];
	CK_ULONG count;
} ks_template;

void ks_template_bytes(ks_template *t, CK_ATTRIBUTE_TYPE type, ks_bytes bytes);
void ks_template_number(ks_template *t, CK_ATTRIBUTE_TYPE type, CK_ULONG number);
void ks_template_flag(ks_template *t, CK_ATTRIBUTE_TYPE type, bool flag);
/* Class, type, storage, protection and usage. */
void ks_template_key(ks_template *t, CK_OBJECT_CLASS key_class, const ks_key_spec *spec);
/* CKA_VALUE_LEN, for the types that have it. */
void ks_template_length(ks_template *t, ks_key_type type, size_t length);

/* What belongs to a type of key, and to a hash. */
typedef struct {
	const char *name;
	CK_KEY_TYPE type;
	CK_MECHANISM_TYPE generate;
	CK_MECHANISM_TYPE ecb;
	CK_MECHANISM_TYPE cbc_pad;
	const char *cipher; /* in the names of its mechanisms */
	size_t block;
} ks_type_row;

typedef struct {
	CK_MECHANISM_TYPE digest;
	CK_MECHANISM_TYPE hmac;
	CK_ULONG mgf;
	CK_ULONG kdf;
	CK_ULONG prf;
} ks_hash_row;

extern const ks_type_row ks_type_rows[];
extern const ks_hash_row ks_hash_rows[];

/* The object that a call has just made from `spec`. */
static inline ks_object
ks_object_made(ks_session *session, CK_OBJECT_HANDLE handle, const ks_key_spec *spec)
{
	return (ks_object){spec->label == NULL ? session : NULL, handle, spec->type, spec->length};
}

ks_status ks_token_read(ks_session *session, CK_OBJECT_HANDLE object, CK_ATTRIBUTE_TYPE type,
                        ks_buf *out, ks_error *err);
/* RSA encryption on the host, of a test value or of a key that a person supplied. */
ks_status ks_host_rsa_encrypt(EVP_PKEY *public_key, const ks_wrapping *how, ks_bytes plain,
                              ks_buf *out, ks_error *err);
/* Appends a point inside an OCTET STRING. */
void ks_point_to_der(ks_bytes point, ks_buf *out);

/* Cryptoki takes input through pointers that are not const. */
static inline CK_BYTE *
ks_in(ks_bytes bytes)
{
	return (CK_BYTE *)bytes.data;
}

#endif
