#include "softhsm/twin.h"

enum {
	/* Each twin holds two sessions, so only the newest unused ones are kept. */
	UNUSED_MAX = 64,
	/* SoftHSM keeps all that a decryption is given until it ends, so it is ended now and then.
	 */
	DECRYPTION_MAX = 4096
};

static twin *twins;

static void
drop(twin **link)
{
	twin *gone = *link;

	*link = gone->next;
	for (size_t i = 0; i < KS_COUNT(gone->sessions); i++)
		if (gone->sessions[i] != CK_INVALID_HANDLE)
			softhsm->C_CloseSession(gone->sessions[i]);
	free(gone);
}

void
twins_sweep(void)
{
	size_t unused = 0;

	for (twin **link = &twins; *link != NULL;) {
		twin *t = *link;
		CK_ULONG size;

		if (softhsm->C_GetObjectSize(t->sessions[0], t->source, &size) != CKR_OK)
			t->source = CK_INVALID_HANDLE;
		if (t->users == 0 && (t->source == CK_INVALID_HANDLE || ++unused > UNUSED_MAX))
			drop(link);
		else
			link = &t->next;
	}
}

void
twins_drop_slot(CK_SLOT_ID slot)
{
	for (twin **link = &twins; *link != NULL;) {
		if ((*link)->slot == slot)
			drop(link);
		else
			link = &(*link)->next;
	}
}

twin *
twin_share(twin *t)
{
	if (t != NULL)
		t->users++;
	return t;
}

void
twin_release(twin *t)
{
	twin **link = &twins;

	if (t == NULL || --t->users > 0 || t->source != CK_INVALID_HANDLE)
		return;
	while (*link != t)
		link = &(*link)->next;
	drop(link);
}

bool
twin_is_hidden(CK_OBJECT_HANDLE handle)
{
	for (const twin *t = twins; t != NULL; t = t->next)
		if (t->object == handle)
			return true;
	return false;
}

bool
twin_is_possible(const key *k)
{
	return k->source == CK_INVALID_HANDLE ||
	       (key_has(k, KEY_COPYABLE | KEY_MODIFIABLE) && k->fields[FIELD_MECHANISMS].len == 0);
}

/* Read and write, because a read-only session would lock the security officer out. */
static CK_RV
open_session(twin *t, op_kind direction)
{
	if (t->sessions[direction] != CK_INVALID_HANDLE)
		return CKR_OK;
	return softhsm->C_OpenSession(t->slot, CKF_SERIAL_SESSION | CKF_RW_SESSION, NULL, NULL,
	                              &t->sessions[direction]);
}

static CK_RV
copy_object(twin *t, const key *k)
{
	const unsigned uses = k->numbers[NUMBER_CLASS] == CKO_SECRET_KEY ? KEY_USES : KEY_DECRYPT;
	const key wanted = {.flags = uses, .numbers[NUMBER_CLASS] = k->numbers[NUMBER_CLASS]};
	CK_ATTRIBUTE items[KEY_ATTRIBUTES_MAX];
	const CK_ULONG count = key_flag_template(&wanted, uses | KEY_TOKEN, items);

	return softhsm->C_CopyObject(t->sessions[0], k->source, items, count, &t->object);
}

static CK_RV
create_object(twin *t, const key *k)
{
	CK_ATTRIBUTE items[KEY_ATTRIBUTES_MAX];
	key borrowed = *k;
	CK_ULONG count;

	borrowed.flags = KEY_USES | KEY_SENSITIVE | KEY_EXTRACTABLE | KEY_DESTROYABLE |
	                 KEY_COPYABLE | KEY_MODIFIABLE;
	borrowed.fields[FIELD_MECHANISMS] = (ks_buf){0};
	count = key_creation_template(&borrowed, items);
	return softhsm->C_CreateObject(t->sessions[0], items, count, &t->object);
}

CK_RV
twin_attach(const session *s, key *k)
{
	const bool is_view = k->source != CK_INVALID_HANDLE;
	twin *added;
	CK_RV rv;

	for (twin *t = twins; is_view && k->twin == NULL && t != NULL; t = t->next)
		if (t->source == k->source)
			k->twin = twin_share(t);
	if (k->twin != NULL)
		return CKR_OK;
	twins_sweep();
	added = malloc(sizeof(*added));
	if (added == NULL)
		return CKR_HOST_MEMORY;
	*added = (twin){.next = twins, .slot = s->slot, .source = k->source};
	twins = added;
	rv = open_session(added, OP_ENCRYPT);
	if (rv == CKR_OK)
		rv = is_view ? copy_object(added, k) : create_object(added, k);
	if (rv == CKR_OK)
		k->twin = twin_share(added);
	else
		drop(&twins);
	return rv;
}

CK_RV
twin_handle(const session *s, key *k, CK_OBJECT_HANDLE *handle)
{
	*handle = k->source;
	if (k->source == CK_INVALID_HANDLE) {
		CK_TRY(twin_attach(s, k));
		*handle = k->twin->object;
	}
	return CKR_OK;
}

CK_RV
twin_run_blocks(const key *k, op_kind direction, ks_bytes in, uint8_t *out)
{
	CK_MECHANISM ecb = {key_type_of(k) == CKK_AES ? CKM_AES_ECB : CKM_DES3_ECB, NULL, 0};
	const bool encrypt = direction == OP_ENCRYPT;
	twin *t = k->twin;
	CK_ULONG len = in.len;
	CK_RV rv;

	if (!encrypt && t->taken[direction] > DECRYPTION_MAX) {
		t->taken[direction] = 0;
		CK_TRY(softhsm->C_DecryptFinal(t->sessions[direction], out, &(CK_ULONG){in.len}));
	}
	if (t->taken[direction] == 0) {
		CK_TRY(open_session(t, direction));
		CK_TRY((encrypt ? softhsm->C_EncryptInit
		                : softhsm->C_DecryptInit)(t->sessions[direction], &ecb, t->object));
	}
	rv = (encrypt ? softhsm->C_EncryptUpdate : softhsm->C_DecryptUpdate)(
	    t->sessions[direction], (CK_BYTE *)in.data, in.len, out, &len);
	t->taken[direction] = rv == CKR_OK ? t->taken[direction] + in.len : 0;
	return rv == CKR_OK && len != in.len ? CKR_GENERAL_ERROR : rv;
}
