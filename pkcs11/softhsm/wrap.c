/* C_WrapKey and C_UnwrapKey: who may wrap what, and by which means. */
#include "softhsm/block.h"
#include "softhsm/courier.h"
#include "softhsm/rsa.h"
#include "softhsm/store.h"
#include "softhsm/twin.h"

typedef CK_RV transform(const session *s, key *kek, const CK_MECHANISM *mechanism, ks_bytes in,
                        secret *out);

typedef struct {
	CK_MECHANISM_TYPE mechanism;
	/* CKK_DES3 stands for CKK_DES2 too. */
	CK_KEY_TYPE kek_type;
	transform *wrap;
	transform *unwrap;
} method;

static const method methods[] = {
    {CKM_AES_KEY_WRAP, CKK_AES, block_wrap, block_unwrap},
    {CKM_AES_KEY_WRAP_PAD, CKK_AES, block_wrap, block_unwrap},
    {CKM_AES_KEY_WRAP_KWP, CKK_AES, block_wrap, block_unwrap},
    {CKM_AES_CBC_PAD, CKK_AES, block_wrap, block_unwrap},
    {CKM_DES3_CBC_PAD, CKK_DES3, block_wrap, block_unwrap},
    {CKM_RSA_PKCS, CKK_RSA, rsa_wrap, rsa_unwrap},
    {CKM_RSA_PKCS_OAEP, CKK_RSA, rsa_wrap, rsa_unwrap},
};

static CK_RV
find_method(const CK_MECHANISM *mechanism, const method **found)
{
	if (mechanism == NULL)
		return CKR_ARGUMENTS_BAD;
	for (*found = methods; *found < methods + KS_COUNT(methods); ++*found)
		if ((*found)->mechanism == mechanism->mechanism)
			return CKR_OK;
	return CKR_MECHANISM_INVALID;
}

static bool
suits(const method *how, const key *kek, CK_OBJECT_CLASS rsa_class)
{
	return key_is(kek, how->kek_type == CKK_RSA ? rsa_class : CKO_SECRET_KEY, how->kek_type) ||
	       (how->kek_type == CKK_DES3 && key_is(kek, CKO_SECRET_KEY, CKK_DES2));
}

/* The same mechanism under the number that SoftHSM knows. */
static CK_MECHANISM
for_softhsm(CK_MECHANISM mechanism)
{
	if (mechanism.mechanism == CKM_AES_KEY_WRAP_KWP)
		mechanism.mechanism = CKM_AES_KEY_WRAP_PAD;
	return mechanism;
}

/* Whether the key has what the KEK's CKA_WRAP_TEMPLATE or CKA_UNWRAP_TEMPLATE demands. */
static bool
meets_template(const session *s, const key *kek, CK_ATTRIBUTE_TYPE which, const key *k)
{
	CK_ATTRIBUTE items[KEY_ATTRIBUTES_MAX] = {0};
	CK_ATTRIBUTE outer = {which, NULL, 0};
	uint8_t contents[KEY_ATTRIBUTES_MAX][256];

	if (!kek->has_template)
		return true;
	if (softhsm->C_GetAttributeValue(s->handle, kek->source, &outer, 1) != CKR_OK ||
	    outer.ulValueLen > sizeof(items))
		return false;
	outer.pValue = items;
	/* The first call gives the types and lengths, and the second the contents. */
	if (softhsm->C_GetAttributeValue(s->handle, kek->source, &outer, 1) != CKR_OK)
		return false;
	for (size_t i = 0; i < KEY_ATTRIBUTES_MAX; i++) {
		if (items[i].ulValueLen > sizeof(contents[i]))
			return false;
		items[i].pValue = contents[i];
	}
	return softhsm->C_GetAttributeValue(s->handle, kek->source, &outer, 1) == CKR_OK &&
	       key_matches(k, (attributes){items, outer.ulValueLen / sizeof(items[0])});
}

/* For keys out of the companion's reach. SoftHSM would lengthen a secret to a multiple of 8. */
static CK_RV
wrap_in_softhsm(const session *s, const method *how, CK_MECHANISM mechanism, key *kek, key *k,
                CK_BYTE *wrapped, CK_ULONG *wrapped_len)
{
	const CK_ULONG len = k->numbers[NUMBER_LENGTH];
	CK_OBJECT_HANDLE kek_handle, handle;

	if (how->kek_type != CKK_RSA && key_is_secret(k) && (len == 0 || len % 8 != 0))
		return CKR_KEY_SIZE_RANGE;
	CK_TRY(twin_handle(s, kek, &kek_handle));
	CK_TRY(twin_handle(s, k, &handle));
	return softhsm->C_WrapKey(s->handle, &mechanism, kek_handle, handle, wrapped, wrapped_len);
}

static CK_RV
check_wrap(const session *s, const method *how, const key *kek, const key *k)
{
	if (!suits(how, kek, CKO_PUBLIC_KEY))
		return CKR_WRAPPING_KEY_TYPE_INCONSISTENT;
	CK_TRY(key_permits(kek, KEY_WRAP, how->mechanism));
	if (!key_has(k, KEY_EXTRACTABLE))
		return CKR_KEY_UNEXTRACTABLE;
	if (key_has(k, KEY_WRAP_WITH_TRUSTED) && !key_has(kek, KEY_TRUSTED))
		return CKR_KEY_NOT_WRAPPABLE;
	return meets_template(s, kek, CKA_WRAP_TEMPLATE, k) ? CKR_OK : CKR_KEY_NOT_WRAPPABLE;
}

CK_RV
C_WrapKey(CK_SESSION_HANDLE handle, CK_MECHANISM *mechanism, CK_OBJECT_HANDLE wrapping_key,
          CK_OBJECT_HANDLE object, CK_BYTE *wrapped, CK_ULONG *wrapped_len)
{
	ENTER(handle);
	KS_AUTO(key) kek_view = {0};
	KS_AUTO(key) view = {0};
	KS_AUTO(secret) out = {0};
	const method *how;
	key *kek, *k;
	CK_RV rv;

	if (wrapped_len == NULL)
		return CKR_ARGUMENTS_BAD;
	CK_TRY(find_method(mechanism, &how));
	CK_TRY(store_open_as(s, wrapping_key, CKR_WRAPPING_KEY_HANDLE_INVALID, &kek_view, &kek));
	CK_TRY(store_open_as(s, object, CKR_KEY_HANDLE_INVALID, &view, &k));
	CK_TRY(check_wrap(s, how, kek, k));
	rv = key_is_secret(k) ? courier_fetch(s, k) : CKR_KEY_UNEXTRACTABLE;
	if (rv == CKR_KEY_UNEXTRACTABLE || (how->kek_type != CKK_RSA && !twin_is_possible(kek)))
		return wrap_in_softhsm(s, how, for_softhsm(*mechanism), kek, k, wrapped,
		                       wrapped_len);
	CK_TRY(rv);
	CK_TRY(how->wrap(s, kek, mechanism, secret_bytes(&k->value), &out));
	if (output_fits(wrapped, wrapped_len, out.len, &rv))
		memcpy(wrapped, out.data, out.len);
	return rv;
}

/* For a KEK that can have no twin. SoftHSM answers a corrupt key with a general error. */
static CK_RV
unwrap_in_softhsm(const session *s, key *kek, const CK_MECHANISM *mechanism, ks_bytes in,
                  secret *out)
{
	const attributes readable = courier_readable_template();
	CK_MECHANISM known = for_softhsm(*mechanism);
	CK_OBJECT_HANDLE handle;
	const CK_RV rv = softhsm->C_UnwrapKey(s->handle, &known, kek->source, (CK_BYTE *)in.data,
	                                      in.len, readable.items, readable.count, &handle);

	CK_TRY(rv == CKR_GENERAL_ERROR ? CKR_WRAPPED_KEY_INVALID : rv);
	return courier_collect(s, handle, out);
}

/* A wrong length gets the code of wrong padding, or it would tell that the padding was right. */
static CK_RV
add_unwrapped(const session *s, const key *kek, key *made, CK_OBJECT_HANDLE *object)
{
	const CK_ULONG stated = made->numbers[NUMBER_LENGTH];

	if (!key_length_fits(key_type_of(made), made->value.len) ||
	    (stated != 0 && stated != made->value.len))
		return CKR_WRAPPED_KEY_INVALID;
	made->numbers[NUMBER_LENGTH] = made->value.len;
	if (!meets_template(s, kek, CKA_UNWRAP_TEMPLATE, made))
		return CKR_TEMPLATE_INCONSISTENT;
	return store_add(s, made, object);
}

CK_RV
C_UnwrapKey(CK_SESSION_HANDLE handle, CK_MECHANISM *mechanism, CK_OBJECT_HANDLE unwrapping_key,
            CK_BYTE *wrapped, CK_ULONG wrapped_len, CK_ATTRIBUTE *items, CK_ULONG count,
            CK_OBJECT_HANDLE *object)
{
	ENTER(handle);
	const attributes wanted = {items, count};
	KS_AUTO(key) view = {0};
	KS_AUTO(key) made = key_new();
	const method *how;
	bool foreign;
	key *kek;

	if (wrapped == NULL || object == NULL)
		return CKR_ARGUMENTS_BAD;
	CK_TRY(find_method(mechanism, &how));
	CK_TRY(store_open_as(s, unwrapping_key, CKR_UNWRAPPING_KEY_HANDLE_INVALID, &view, &kek));
	if (!suits(how, kek, CKO_PRIVATE_KEY))
		return CKR_UNWRAPPING_KEY_TYPE_INCONSISTENT;
	CK_TRY(key_permits(kek, KEY_UNWRAP, how->mechanism));
	CK_TRY(key_start(&made, wanted, APPLY_MAKE, &foreign));
	if (foreign && kek->has_template) {
		CK_MECHANISM known = for_softhsm(*mechanism);

		return softhsm->C_UnwrapKey(handle, &known, unwrapping_key, wrapped, wrapped_len,
		                            items, count, object);
	}
	CK_TRY((twin_is_possible(kek) ? how->unwrap : unwrap_in_softhsm)(
	    s, kek, mechanism, (ks_bytes){wrapped, wrapped_len}, &made.value));
	if (foreign)
		return courier_deliver(s, secret_bytes(&made.value), wanted, object);
	return add_unwrapped(s, kek, &made, object);
}
