/* Creating, copying, reading and changing objects, in the companion's table and in SoftHSM. */
#include "softhsm/courier.h"
#include "softhsm/ec.h"
#include "softhsm/store.h"
#include "softhsm/twin.h"

static const CK_ATTRIBUTE *
find_item(attributes list, CK_ATTRIBUTE_TYPE type)
{
	for (size_t i = 0; list.items != NULL && i < list.count; i++)
		if (list.items[i].type == type)
			return &list.items[i];
	return NULL;
}

static CK_RV
check_created_secret(const key *made)
{
	if (made->value.data == NULL)
		return CKR_TEMPLATE_INCOMPLETE;
	if (!key_length_fits(key_type_of(made), made->value.len))
		return CKR_ATTRIBUTE_VALUE_INVALID;
	if (made->numbers[NUMBER_LENGTH] != 0 && made->numbers[NUMBER_LENGTH] != made->value.len)
		return CKR_TEMPLATE_INCONSISTENT;
	return CKR_OK;
}

CK_RV
C_CreateObject(CK_SESSION_HANDLE handle, CK_ATTRIBUTE *items, CK_ULONG count,
               CK_OBJECT_HANDLE *object)
{
	ENTER(handle);
	const attributes wanted = {items, count};
	KS_AUTO(key) made = key_new();
	CK_RV rv = CKR_ATTRIBUTE_TYPE_INVALID;

	if (find_item(wanted, CKA_CLASS) != NULL && find_item(wanted, CKA_KEY_TYPE) != NULL)
		rv = key_apply(&made, wanted, APPLY_CREATE);
	if (rv != CKR_ATTRIBUTE_TYPE_INVALID && key_is_secret(&made)) {
		CK_TRY(rv);
		CK_TRY(check_created_secret(&made));
	} else if (rv == CKR_OK && ec_can_hold(&made, CKO_PUBLIC_KEY)) {
		if (find_item(wanted, CKA_PRIVATE) == NULL)
			made.flags &= ~(unsigned)KEY_PRIVATE;
		CK_TRY(ec_load_public(&made));
	} else {
		return softhsm->C_CreateObject(handle, items, count, object);
	}
	return store_add(s, &made, object);
}

static CK_RV
copy_content(const session *s, key *from, key *made)
{
	CK_RV rv;

	if (from->ec != NULL) {
		made->ec = EVP_PKEY_up_ref(from->ec) ? from->ec : NULL;
		if (from->value.data == NULL)
			return CKR_OK;
	}
	rv = courier_fetch(s, from);
	if (rv != CKR_KEY_UNEXTRACTABLE)
		return rv == CKR_OK ? secret_set(&made->value, secret_bytes(&from->value)) : rv;
	CK_TRY(twin_attach(s, from));
	made->twin = twin_share(from->twin);
	return CKR_OK;
}

static CK_RV
copy_key(const session *s, key *from, attributes wanted, CK_OBJECT_HANDLE *object)
{
	KS_AUTO(key) made = {0};

	if (!key_has(from, KEY_COPYABLE))
		return CKR_ACTION_PROHIBITED;
	CK_TRY(key_copy_attributes(&made, from));
	CK_TRY(key_apply(&made, wanted, APPLY_COPY));
	if (key_has(from, KEY_PRIVATE) && !key_has(&made, KEY_PRIVATE))
		return CKR_TEMPLATE_INCONSISTENT;
	/* A key that may not be changed may still be moved, or made private. */
	if (!key_has(from, KEY_MODIFIABLE) &&
	    ((from->flags ^ made.flags) & (KEY_USES | KEY_MODIFIABLE)))
		return CKR_ATTRIBUTE_READ_ONLY;
	CK_TRY(copy_content(s, from, &made));
	return store_add(s, &made, object);
}

/* Whether a session key of the companion's can stand for a copy of this SoftHSM object. */
static bool
can_stand_in(const key *view)
{
	return key_is_secret(view) && twin_is_possible(view) && !view->has_template &&
	       !key_has(view, KEY_WRAP_WITH_TRUSTED);
}

CK_RV
C_CopyObject(CK_SESSION_HANDLE handle, CK_OBJECT_HANDLE original, CK_ATTRIBUTE *items,
             CK_ULONG count, CK_OBJECT_HANDLE *object)
{
	ENTER(handle);
	KS_AUTO(key) view = {0};
	key *from = &view;

	if (store_owns(original)) {
		CK_TRY(store_borrow(s, original, &from));
	} else {
		CK_TRY(key_read(&view, handle, original, true));
		if (!can_stand_in(&view))
			return softhsm->C_CopyObject(handle, original, items, count, object);
	}
	return copy_key(s, from, (attributes){items, count}, object);
}

CK_RV
C_DestroyObject(CK_SESSION_HANDLE handle, CK_OBJECT_HANDLE object)
{
	ENTER(handle);
	key *k;

	if (!store_owns(object)) {
		CK_TRY(softhsm->C_DestroyObject(handle, object));
		twins_sweep();
		return CKR_OK;
	}
	CK_TRY(store_borrow(s, object, &k));
	if (!key_has(k, KEY_DESTROYABLE))
		return CKR_ACTION_PROHIBITED;
	store_drop(object);
	return CKR_OK;
}

CK_RV
C_GetObjectSize(CK_SESSION_HANDLE handle, CK_OBJECT_HANDLE object, CK_ULONG *size)
{
	ENTER(handle);
	key *k;

	if (!store_owns(object))
		return softhsm->C_GetObjectSize(handle, object, size);
	CK_TRY(store_borrow(s, object, &k));
	if (size == NULL)
		return CKR_ARGUMENTS_BAD;
	*size = CK_UNAVAILABLE_INFORMATION;
	return CKR_OK;
}

static CK_RV
get_attribute(const key *k, CK_ATTRIBUTE *item)
{
	ks_bytes content;
	CK_RV rv = key_get(k, item->type, &content);

	if (rv == CKR_OK && output_fits(item->pValue, &item->ulValueLen, content.len, &rv) &&
	    content.len > 0)
		memcpy(item->pValue, content.data, content.len);
	if (rv != CKR_OK)
		item->ulValueLen = CK_UNAVAILABLE_INFORMATION;
	return rv;
}

/* Replaces the CKA_VALUE_LEN that SoftHSM has given with the true one. */
static void
correct_length(const session *s, CK_OBJECT_HANDLE object, const CK_ATTRIBUTE *item)
{
	KS_AUTO(key) view = {0};
	key *k;

	if (item == NULL || item->pValue == NULL || item->ulValueLen != sizeof(CK_ULONG) ||
	    store_open(s, object, &view, &k) != CKR_OK || !key_is_secret(k))
		return;
	if (k->numbers[NUMBER_LENGTH] != 0 || courier_fetch(s, k) == CKR_OK)
		memcpy(item->pValue, &k->numbers[NUMBER_LENGTH], sizeof(CK_ULONG));
}

CK_RV
C_GetAttributeValue(CK_SESSION_HANDLE handle, CK_OBJECT_HANDLE object, CK_ATTRIBUTE *items,
                    CK_ULONG count)
{
	ENTER(handle);
	CK_RV rv = CKR_OK;
	key *k;

	if (items == NULL)
		return CKR_ARGUMENTS_BAD;
	if (!store_owns(object)) {
		rv = softhsm->C_GetAttributeValue(handle, object, items, count);
		correct_length(s, object, find_item((attributes){items, count}, CKA_VALUE_LEN));
		return rv;
	}
	CK_TRY(store_borrow(s, object, &k));
	for (size_t i = 0; i < count; i++) {
		const CK_RV item_rv = get_attribute(k, &items[i]);

		rv = rv == CKR_OK ? item_rv : rv;
	}
	return rv;
}

CK_RV
C_SetAttributeValue(CK_SESSION_HANDLE handle, CK_OBJECT_HANDLE object, CK_ATTRIBUTE *items,
                    CK_ULONG count)
{
	ENTER(handle);
	KS_AUTO(key) changed = {0};
	key *k;

	if (!store_owns(object))
		return softhsm->C_SetAttributeValue(handle, object, items, count);
	CK_TRY(store_borrow(s, object, &k));
	if (!key_has(k, KEY_MODIFIABLE))
		return CKR_ACTION_PROHIBITED;
	/* On a copy, so that a refused template changes nothing. */
	CK_TRY(key_copy_attributes(&changed, k));
	CK_TRY(key_apply(&changed, (attributes){items, count}, APPLY_SET));
	k->flags = changed.flags;
	for (size_t i = 0; i < FIELD_COUNT; i++) {
		ks_buf_clear(&k->fields[i]);
		k->fields[i] = changed.fields[i];
		changed.fields[i] = (ks_buf){0};
	}
	return CKR_OK;
}
