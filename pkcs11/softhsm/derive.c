/* C_DeriveKey: the simple derivations (PKCS#11 mechanisms, 2.31), and what a derived key inherits.
 */
#include "softhsm/courier.h"
#include "softhsm/ecdh.h"
#include "softhsm/store.h"
#include "softhsm/twin.h"

/* Each gives all the bytes that it can; the key is the start of them. */
typedef CK_RV derivation(const session *s, const key *base, const CK_MECHANISM *mechanism,
                         key *made);

/* A key made of another's bytes is guarded at least as well as that one. */
static void
inherit(key *made, const key *from)
{
	made->flags |= from->flags & (KEY_SENSITIVE | KEY_WRAP_WITH_TRUSTED);
	made->flags &= from->flags |
	               ~(unsigned)(KEY_EXTRACTABLE | KEY_ALWAYS_SENSITIVE | KEY_NEVER_EXTRACTABLE);
}

static CK_RV
take_bytes_of(const session *s, key *from, key *made)
{
	CK_RV rv;

	if (!key_is_secret(from))
		return CKR_KEY_TYPE_INCONSISTENT;
	inherit(made, from);
	rv = courier_fetch(s, from);
	return rv == CKR_KEY_UNEXTRACTABLE ? CKR_KEY_FUNCTION_NOT_PERMITTED : rv;
}

static CK_RV
read_data(const CK_MECHANISM *mechanism, ks_bytes *data)
{
	const CK_KEY_DERIVATION_STRING_DATA *params =
	    mechanism_parameter(mechanism, sizeof(*params));

	if (params == NULL || params->pData == NULL || params->ulLen > SECRET_MAX)
		return CKR_MECHANISM_PARAM_INVALID;
	*data = (ks_bytes){params->pData, params->ulLen};
	return CKR_OK;
}

static CK_RV
join(ks_bytes first, ks_bytes second, secret *out)
{
	CK_TRY(secret_allocate(out, first.len + second.len));
	if (first.len > 0)
		memcpy(out->data, first.data, first.len);
	if (second.len > 0)
		memcpy(out->data + first.len, second.data, second.len);
	return CKR_OK;
}

static CK_RV
xor_with_data(const session *s, const key *base, const CK_MECHANISM *mechanism, key *made)
{
	ks_bytes data;

	(void)s;
	CK_TRY(read_data(mechanism, &data));
	CK_TRY(
	    secret_allocate(&made->value, data.len < base->value.len ? data.len : base->value.len));
	for (size_t i = 0; i < made->value.len; i++)
		made->value.data[i] = base->value.data[i] ^ data.data[i];
	return CKR_OK;
}

static CK_RV
join_with_data(const session *s, const key *base, const CK_MECHANISM *mechanism, key *made)
{
	ks_bytes data;

	(void)s;
	CK_TRY(read_data(mechanism, &data));
	if (mechanism->mechanism == CKM_CONCATENATE_DATA_AND_BASE)
		return join(data, secret_bytes(&base->value), &made->value);
	return join(secret_bytes(&base->value), data, &made->value);
}

static CK_RV
join_with_key(const session *s, const key *base, const CK_MECHANISM *mechanism, key *made)
{
	const CK_OBJECT_HANDLE *handle = mechanism_parameter(mechanism, sizeof(*handle));
	KS_AUTO(key) view = {0};
	key *other;

	if (handle == NULL)
		return CKR_MECHANISM_PARAM_INVALID;
	CK_TRY(store_open_as(s, *handle, CKR_KEY_HANDLE_INVALID, &view, &other));
	CK_TRY(take_bytes_of(s, other, made));
	return join(secret_bytes(&base->value), secret_bytes(&other->value), &made->value);
}

/* The bits from an offset on, coming round to the start of the key. */
static CK_RV
extract_bits(const session *s, const key *base, const CK_MECHANISM *mechanism, key *made)
{
	const CK_ULONG *offset = mechanism_parameter(mechanism, sizeof(*offset));
	const uint8_t *from = base->value.data;
	const size_t len = base->value.len;

	(void)s;
	if (offset == NULL || *offset / 8 >= len)
		return CKR_MECHANISM_PARAM_INVALID;
	if (made->numbers[NUMBER_LENGTH] == 0)
		return CKR_TEMPLATE_INCOMPLETE;
	CK_TRY(secret_allocate(&made->value, len));
	for (size_t i = 0, at = *offset / 8; i < len; i++, at++)
		made->value.data[i] =
		    (uint8_t)((from[at % len] << 8 | from[(at + 1) % len]) >> (8 - *offset % 8));
	return CKR_OK;
}

static derivation *
find_derivation(CK_MECHANISM_TYPE mechanism)
{
	static const struct {
		CK_MECHANISM_TYPE mechanism;
		derivation *run;
	} derivations[] = {
	    {CKM_XOR_BASE_AND_DATA, xor_with_data},
	    {CKM_CONCATENATE_BASE_AND_DATA, join_with_data},
	    {CKM_CONCATENATE_DATA_AND_BASE, join_with_data},
	    {CKM_CONCATENATE_BASE_AND_KEY, join_with_key},
	    {CKM_EXTRACT_KEY_FROM_KEY, extract_bits},
	};

	for (size_t i = 0; i < KS_COUNT(derivations); i++)
		if (derivations[i].mechanism == mechanism)
			return derivations[i].run;
	return NULL;
}

/* The template says how the key is guarded; only its history comes from the private key. */
static CK_RV
agree_key(const session *s, const key *base, const CK_MECHANISM *mechanism, key *made)
{
	if (!key_has(base, KEY_ALWAYS_SENSITIVE) || !key_has(made, KEY_SENSITIVE))
		made->flags &= ~(unsigned)KEY_ALWAYS_SENSITIVE;
	if (!key_has(base, KEY_NEVER_EXTRACTABLE) || key_has(made, KEY_EXTRACTABLE))
		made->flags &= ~(unsigned)KEY_NEVER_EXTRACTABLE;
	return ecdh_derive(s, base, mechanism, made->numbers[NUMBER_LENGTH], &made->value);
}

static CK_RV
derive(const session *s, key *base, const CK_MECHANISM *mechanism, attributes wanted,
       CK_OBJECT_HANDLE *object)
{
	derivation *simple = find_derivation(mechanism->mechanism);
	KS_AUTO(key) made = key_new();
	CK_ULONG *len = &made.numbers[NUMBER_LENGTH];

	made.numbers[NUMBER_TYPE] = CKK_GENERIC_SECRET;
	CK_TRY(key_apply(&made, wanted, APPLY_MAKE));
	if (!key_is_secret(&made))
		return CKR_TEMPLATE_INCONSISTENT;
	if (*len == 0)
		*len = key_fixed_length(key_type_of(&made));
	made.flags |= KEY_ALWAYS_SENSITIVE | KEY_NEVER_EXTRACTABLE;
	if (simple != NULL)
		CK_TRY(take_bytes_of(s, base, &made));
	CK_TRY((simple != NULL ? simple : agree_key)(s, base, mechanism, &made));
	if (*len == 0)
		*len = made.value.len;
	if (*len > made.value.len || !key_length_fits(key_type_of(&made), *len))
		return CKR_TEMPLATE_INCONSISTENT;
	made.value.len = *len;
	return store_add(s, &made, object);
}

CK_RV
C_DeriveKey(CK_SESSION_HANDLE handle, CK_MECHANISM *mechanism, CK_OBJECT_HANDLE base_key,
            CK_ATTRIBUTE *items, CK_ULONG count, CK_OBJECT_HANDLE *object)
{
	ENTER(handle);
	KS_AUTO(key) view = {0};
	key *base;

	if (mechanism == NULL)
		return CKR_ARGUMENTS_BAD;
	CK_TRY(store_open_as(s, base_key, CKR_KEY_HANDLE_INVALID, &view, &base));
	CK_TRY(key_permits(base, KEY_DERIVE, mechanism->mechanism));
	if (find_derivation(mechanism->mechanism) != NULL ||
	    (mechanism->mechanism == CKM_ECDH1_DERIVE && key_is(base, CKO_PRIVATE_KEY, CKK_EC)))
		return derive(s, base, mechanism, (attributes){items, count}, object);
	CK_TRY(twin_handle(s, base, &base_key));
	return softhsm->C_DeriveKey(handle, mechanism, base_key, items, count, object);
}
