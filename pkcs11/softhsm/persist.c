#include "softhsm/persist.h"

#include "softhsm/twin.h"

/*
 * SoftHSM refuses an HMAC key that is shorter than the digest, and the companion cannot stand in
 * for a key that it may not read back. So such a key is stored with the zeros that HMAC would
 * append anyway (RFC 2104, 2), and its true length in CKA_WRAP_TEMPLATE, which is idle in a
 * generic key.
 */
enum {
	LONGEST_DIGEST = 64
};

static bool
needs_zeros(const key *k)
{
	return key_type_of(k) == CKK_GENERIC_SECRET && !key_has(k, KEY_EXTRACTABLE) &&
	       k->value.data != NULL && k->value.len < LONGEST_DIGEST;
}

void
persist_correct_view(const session *s, key *view)
{
	CK_ULONG len = 0;
	CK_ATTRIBUTE inner = ATTRIBUTE(CKA_VALUE_LEN, len);
	CK_ATTRIBUTE outer = ATTRIBUTE(CKA_WRAP_TEMPLATE, inner);

	if (!key_is(view, CKO_SECRET_KEY, CKK_GENERIC_SECRET) || !view->has_template ||
	    view->numbers[NUMBER_LENGTH] != LONGEST_DIGEST || key_has(view, KEY_EXTRACTABLE))
		return;
	if (softhsm->C_GetAttributeValue(s->handle, view->source, &outer, 1) == CKR_OK &&
	    inner.type == CKA_VALUE_LEN)
		view->numbers[NUMBER_LENGTH] = len;
}

static CK_RV
create(const session *s, const key *k, CK_OBJECT_HANDLE *handle)
{
	CK_ATTRIBUTE true_length = ATTRIBUTE(CKA_VALUE_LEN, k->numbers[NUMBER_LENGTH]);
	CK_ATTRIBUTE items[1 + KEY_ATTRIBUTES_MAX];
	KS_AUTO(secret) padded = {0};
	key borrowed = *k;
	CK_ULONG count = 0;

	if (needs_zeros(k)) {
		CK_TRY(secret_allocate(&padded, LONGEST_DIGEST));
		memcpy(padded.data, k->value.data, k->value.len);
		borrowed.value = padded;
		items[count++] = ATTRIBUTE(CKA_WRAP_TEMPLATE, true_length);
	}
	count += key_creation_template(&borrowed, items + count);
	return softhsm->C_CreateObject(s->handle, items, count, handle);
}

/*
 * SoftHSM stores the dates of a private object in clear, then fails to decrypt them. When it makes
 * a public object private it does encrypt them, so the key starts as a public session object.
 */
static CK_RV
create_private_with_dates(const session *s, const key *k, CK_OBJECT_HANDLE *handle)
{
	const unsigned last = KEY_DESTROYABLE | KEY_COPYABLE | KEY_MODIFIABLE;
	CK_ATTRIBUTE items[KEY_ATTRIBUTES_MAX];
	key borrowed = *k;
	CK_OBJECT_HANDLE draft;
	CK_ULONG count;
	CK_RV rv;

	borrowed.flags = (k->flags | last) & ~(unsigned)(KEY_TOKEN | KEY_PRIVATE);
	CK_TRY(create(s, &borrowed, &draft));
	count = key_flag_template(k, k->flags ^ borrowed.flags, items);
	rv = softhsm->C_CopyObject(s->handle, draft, items, count, handle);
	softhsm->C_DestroyObject(s->handle, draft);
	return rv;
}

/* SoftHSM refuses even to set a one-way flag to what it is, so only the differences are named. */
static CK_RV
copy_twin(const session *s, const key *k, CK_OBJECT_HANDLE *handle)
{
	CK_ATTRIBUTE items[KEY_ATTRIBUTES_MAX];
	const CK_ULONG all = key_template(k, ~0U, items);
	KS_AUTO(key) present = {0};
	CK_ULONG count = 0;

	CK_TRY(key_read(&present, s->handle, k->twin->object, true));
	for (size_t i = 0; i < all; i++)
		if (!key_matches(&present, (attributes){&items[i], 1}))
			items[count++] = items[i];
	return softhsm->C_CopyObject(s->handle, k->twin->object, items, count, handle);
}

CK_RV
persist(const session *s, const key *made, CK_OBJECT_HANDLE *handle)
{
	if (made->value.data == NULL && made->ec == NULL)
		return copy_twin(s, made, handle);
	if (key_has(made, KEY_PRIVATE) &&
	    made->fields[FIELD_START_DATE].len + made->fields[FIELD_END_DATE].len > 0)
		return create_private_with_dates(s, made, handle);
	return create(s, made, handle);
}
