/* Generating keys: random secrets, PBKDF2, and EC pairs. */
#include <limits.h>

#include <openssl/rand.h>

#include "softhsm/digest.h"
#include "softhsm/ec.h"
#include "softhsm/store.h"

enum {
	/* No object has an address below this, and no password a length above it. */
	PASSWORD_MAX = 65535
};

static const struct {
	CK_MECHANISM_TYPE mechanism;
	CK_KEY_TYPE type;
} generators[] = {
    {CKM_AES_KEY_GEN, CKK_AES},
    {CKM_GENERIC_SECRET_KEY_GEN, CKK_GENERIC_SECRET},
    {CKM_DES2_KEY_GEN, CKK_DES2},
    {CKM_DES3_KEY_GEN, CKK_DES3},
    {CKM_PKCS5_PBKD2, CKK_GENERIC_SECRET},
};

static CK_KEY_TYPE
generated_type(CK_MECHANISM_TYPE mechanism)
{
	for (size_t i = 0; i < KS_COUNT(generators); i++)
		if (generators[i].mechanism == mechanism)
			return generators[i].type;
	return CK_UNAVAILABLE_INFORMATION;
}

static CK_RV
allocate_value(key *made)
{
	size_t len = made->numbers[NUMBER_LENGTH];

	if (len == 0)
		len = key_fixed_length(key_type_of(made));
	if (len == 0)
		return CKR_TEMPLATE_INCOMPLETE;
	if (!key_length_fits(key_type_of(made), len))
		return CKR_ATTRIBUTE_VALUE_INVALID;
	return secret_allocate(&made->value, len);
}

static CK_RV
fill_random(key *made)
{
	const bool is_des = key_fixed_length(key_type_of(made)) != 0;

	if (RAND_priv_bytes(made->value.data, (int)made->value.len) != 1)
		return CKR_FUNCTION_FAILED;
	for (size_t i = 0; is_des && i < made->value.len; i++)
		made->value.data[i] ^= (uint8_t)!__builtin_parity(made->value.data[i]);
	return CKR_OK;
}

static CK_RV
run_pbkdf2(const CK_MECHANISM *mechanism, uint8_t *out, size_t len)
{
	const pbkd2_params *params = mechanism_parameter(mechanism, sizeof(*params));
	const EVP_MD *hash = params != NULL ? digest_find(DIGEST_AS_PRF, params->prf) : NULL;
	CK_ULONG password_len;

	if (hash == NULL)
		return CKR_MECHANISM_PARAM_INVALID;
	password_len = params->password_len.number;
	if (password_len > PASSWORD_MAX)
		password_len = *params->password_len.pointer;
	if (params->salt_source != PBKD2_SALT_SPECIFIED || params->iterations == 0 ||
	    params->iterations > INT_MAX || params->salt_len > INT_MAX ||
	    password_len > PASSWORD_MAX || (params->salt == NULL && params->salt_len > 0) ||
	    (params->password == NULL && password_len > 0))
		return CKR_MECHANISM_PARAM_INVALID;
	if (!PKCS5_PBKDF2_HMAC(params->password, (int)password_len, params->salt,
	                       (int)params->salt_len, (int)params->iterations, hash, (int)len, out))
		return CKR_FUNCTION_FAILED;
	return CKR_OK;
}

/* Millions of rounds take seconds, so the lock is let go, and the session found again after. */
static CK_RV
fill_from_password(guard *lock, session **s, const CK_MECHANISM *mechanism, key *made)
{
	const CK_SESSION_HANDLE handle = (*s)->handle;
	const size_t len = made->value.len;
	KS_AUTO(ks_buf) out = {.secret = true};
	CK_RV rv;

	secret_clear(&made->value);
	if (ks_buf_extend(&out, len) == NULL)
		return CKR_HOST_MEMORY;
	guard_clear(lock);
	rv = run_pbkdf2(mechanism, out.data, len);
	*lock = guard_take();
	CK_TRY(rv);
	CK_TRY(session_find(handle, s));
	return secret_set(&made->value, ks_buf_bytes(&out));
}

static void
mark_generated(key *made, const CK_MECHANISM *mechanism)
{
	made->numbers[NUMBER_GENERATOR] = mechanism->mechanism;
	made->flags |= KEY_LOCAL;
	made->flags |= key_has(made, KEY_SENSITIVE) ? KEY_ALWAYS_SENSITIVE : 0;
	made->flags |= key_has(made, KEY_EXTRACTABLE) ? 0 : KEY_NEVER_EXTRACTABLE;
}

CK_RV
C_GenerateKey(CK_SESSION_HANDLE handle, CK_MECHANISM *mechanism, CK_ATTRIBUTE *items,
              CK_ULONG count, CK_OBJECT_HANDLE *object)
{
	ENTER(handle);
	KS_AUTO(key) made = key_new();
	bool foreign, from_password;

	if (mechanism == NULL)
		return CKR_ARGUMENTS_BAD;
	from_password = mechanism->mechanism == CKM_PKCS5_PBKD2;
	made.numbers[NUMBER_TYPE] = generated_type(mechanism->mechanism);
	CK_TRY(key_start(&made, (attributes){items, count}, APPLY_MAKE, &foreign));
	if (foreign && from_password)
		return CKR_TEMPLATE_INCONSISTENT;
	/* A token key that SoftHSM makes itself keeps its CKA_LOCAL and CKA_NEVER_EXTRACTABLE. */
	if (!from_password && (foreign || key_has(&made, KEY_TOKEN) ||
	                       key_type_of(&made) != generated_type(mechanism->mechanism)))
		return softhsm->C_GenerateKey(handle, mechanism, items, count, object);
	CK_TRY(allocate_value(&made));
	CK_TRY(from_password ? fill_from_password(&lock, &s, mechanism, &made)
	                     : fill_random(&made));
	mark_generated(&made, mechanism);
	return store_add(s, &made, object);
}

/* Whether the companion can hold this half of a pair. */
static bool
start_half(key *half, CK_OBJECT_CLASS class, attributes wanted)
{
	*half = key_new();
	half->numbers[NUMBER_CLASS] = class;
	half->numbers[NUMBER_TYPE] = CKK_EC;
	if (class == CKO_PUBLIC_KEY)
		half->flags &= ~(unsigned)KEY_PRIVATE;
	return key_apply(half, wanted, APPLY_MAKE) == CKR_OK && ec_can_hold(half, class) &&
	       !key_has(half, KEY_ALWAYS_AUTHENTICATE);
}

CK_RV
C_GenerateKeyPair(CK_SESSION_HANDLE handle, CK_MECHANISM *mechanism, CK_ATTRIBUTE *public_items,
                  CK_ULONG public_count, CK_ATTRIBUTE *private_items, CK_ULONG private_count,
                  CK_OBJECT_HANDLE *public_key, CK_OBJECT_HANDLE *private_key)
{
	ENTER(handle);
	const CK_FUNCTION_LIST *next = softhsm;
	KS_AUTO(key) public_half = {0};
	KS_AUTO(key) private_half = {0};
	CK_RV rv;

	if (mechanism == NULL || mechanism->mechanism != CKM_EC_KEY_PAIR_GEN ||
	    !start_half(&public_half, CKO_PUBLIC_KEY, (attributes){public_items, public_count}) ||
	    !start_half(&private_half, CKO_PRIVATE_KEY,
	                (attributes){private_items, private_count})) {
		/* An RSA pair takes long. The halves hold nothing that needs the lock. */
		guard_clear(&lock);
		return next->C_GenerateKeyPair(handle, mechanism, public_items, public_count,
		                               private_items, private_count, public_key,
		                               private_key);
	}
	CK_TRY(ec_generate(&public_half, &private_half));
	mark_generated(&public_half, mechanism);
	mark_generated(&private_half, mechanism);
	CK_TRY(store_add(s, &public_half, public_key));
	rv = store_add(s, &private_half, private_key);
	if (rv != CKR_OK)
		store_drop(*public_key);
	return rv;
}
