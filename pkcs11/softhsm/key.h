/*
 * A key and its attributes. It is one of three things:
 *
 *   a session key with `value` or `ec`  which SoftHSM has never seen;
 *   a session key with only `twin`      a copy of a key that SoftHSM does not let out;
 *   a view, with `source`               the attributes of a SoftHSM object, read for one call.
 */
#ifndef KS_SOFTHSM_KEY_H
#define KS_SOFTHSM_KEY_H

#include <openssl/types.h>

#include "softhsm/secret.h"

typedef enum {
	KEY_TOKEN = 1 << 0,
	KEY_PRIVATE = 1 << 1,
	KEY_SENSITIVE = 1 << 2,
	KEY_EXTRACTABLE = 1 << 3,
	KEY_ENCRYPT = 1 << 4,
	KEY_DECRYPT = 1 << 5,
	KEY_SIGN = 1 << 6,
	KEY_VERIFY = 1 << 7,
	KEY_WRAP = 1 << 8,
	KEY_UNWRAP = 1 << 9,
	KEY_DERIVE = 1 << 10,
	KEY_WRAP_WITH_TRUSTED = 1 << 11,
	KEY_TRUSTED = 1 << 12,
	KEY_LOCAL = 1 << 13,
	KEY_ALWAYS_SENSITIVE = 1 << 14,
	KEY_NEVER_EXTRACTABLE = 1 << 15,
	KEY_DESTROYABLE = 1 << 16,
	KEY_COPYABLE = 1 << 17,
	KEY_MODIFIABLE = 1 << 18,
	KEY_SIGN_RECOVER = 1 << 19,
	KEY_VERIFY_RECOVER = 1 << 20,
	KEY_ALWAYS_AUTHENTICATE = 1 << 21,
	KEY_USES =
	    KEY_ENCRYPT | KEY_DECRYPT | KEY_SIGN | KEY_VERIFY | KEY_WRAP | KEY_UNWRAP | KEY_DERIVE
} key_flag;

typedef enum {
	FIELD_LABEL,
	FIELD_ID,
	FIELD_START_DATE,
	FIELD_END_DATE,
	FIELD_MECHANISMS,
	FIELD_SUBJECT,
	FIELD_EC_PARAMS,
	FIELD_EC_POINT,
	FIELD_COUNT
} key_field;

typedef enum {
	NUMBER_CLASS,
	NUMBER_TYPE,
	NUMBER_LENGTH,
	NUMBER_GENERATOR,
	NUMBER_COUNT
} key_number;

typedef struct key {
	unsigned flags;
	CK_ULONG numbers[NUMBER_COUNT];
	ks_buf fields[FIELD_COUNT];
	secret value;
	EVP_PKEY *ec;
	struct twin *twin;
	CK_OBJECT_HANDLE source;
	/* The view has a CKA_WRAP_TEMPLATE or a CKA_UNWRAP_TEMPLATE. */
	bool has_template;
} key;

typedef enum {
	APPLY_CREATE,
	/* Generate, unwrap or derive: the template gives no value. */
	APPLY_MAKE,
	APPLY_COPY,
	APPLY_SET
} apply_mode;

enum {
	KEY_ATTRIBUTES_MAX = 40
};

/* A secret key of unknown type, with SoftHSM's defaults. */
key key_new(void);
void key_clear(key *k);
/* Copies the attributes, but nothing of the key itself, into a cleared key. */
CK_RV key_copy_attributes(key *to, const key *from);

/* Gives CKR_ATTRIBUTE_TYPE_INVALID for what only SoftHSM can hold. May stop half way. */
CK_RV key_apply(key *k, attributes wanted, apply_mode mode);
/* As key_apply for a new key. `foreign` tells that only SoftHSM can hold such an object. */
CK_RV key_start(key *k, attributes wanted, apply_mode mode, bool *foreign);
/* Borrows from the key. */
CK_RV key_get(const key *k, CK_ATTRIBUTE_TYPE type, ks_bytes *content);
bool key_matches(const key *k, attributes wanted);
/* Writes those of `flags` that a template may give. `items` has room for KEY_ATTRIBUTES_MAX. */
CK_ULONG key_flag_template(const key *k, unsigned flags, CK_ATTRIBUTE *items);
/* The same, after the fields, which it borrows. */
CK_ULONG key_template(const key *k, unsigned flags, CK_ATTRIBUTE *items);
/* The same, after class, type and value: all that C_CreateObject needs. */
CK_ULONG key_creation_template(const key *k, CK_ATTRIBUTE *items);
/* Reads a view of a SoftHSM object into a cleared key. Label, id and dates only on request. */
CK_RV key_read(key *k, CK_SESSION_HANDLE in, CK_OBJECT_HANDLE object, bool with_names);

/* Checks the usage flag and CKA_ALLOWED_MECHANISMS. */
CK_RV key_permits(const key *k, key_flag use, CK_MECHANISM_TYPE mechanism);
/* The length of every key of that type, or 0. */
size_t key_fixed_length(CK_KEY_TYPE type);
bool key_length_fits(CK_KEY_TYPE type, size_t len);

static inline bool
key_has(const key *k, unsigned flags)
{
	return (k->flags & flags) == flags;
}

static inline CK_KEY_TYPE
key_type_of(const key *k)
{
	return k->numbers[NUMBER_TYPE];
}

static inline bool
key_is(const key *k, CK_OBJECT_CLASS class, CK_KEY_TYPE type)
{
	return k->numbers[NUMBER_CLASS] == class && key_type_of(k) == type;
}

/* A secret key of a type that the companion can hold. */
static inline bool
key_is_secret(const key *k)
{
	return key_is(k, CKO_SECRET_KEY, CKK_GENERIC_SECRET) ||
	       key_is(k, CKO_SECRET_KEY, CKK_AES) || key_is(k, CKO_SECRET_KEY, CKK_DES2) ||
	       key_is(k, CKO_SECRET_KEY, CKK_DES3);
}

#endif
