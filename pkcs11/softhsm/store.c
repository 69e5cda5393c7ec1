#include "softhsm/store.h"

#include <limits.h>

#include "softhsm/persist.h"
#include "softhsm/twin.h"

enum {
	BUCKETS = 8192
};

/* SoftHSM counts its handles up from 1. */
#define OWN_HANDLES (ULONG_MAX / 4 + 1)

typedef struct entry {
	struct entry *next;
	CK_OBJECT_HANDLE handle;
	CK_SESSION_HANDLE owner;
	CK_SLOT_ID slot;
	key key;
} entry;

static entry *buckets[BUCKETS];
static CK_OBJECT_HANDLE last_handle;

static entry **
link_to(CK_OBJECT_HANDLE handle)
{
	entry **link = &buckets[handle % BUCKETS];

	while (*link != NULL && (*link)->handle != handle)
		link = &(*link)->next;
	return link;
}

bool
store_owns(CK_OBJECT_HANDLE handle)
{
	return handle >= OWN_HANDLES || twin_is_hidden(handle);
}

CK_RV
store_borrow(const session *s, CK_OBJECT_HANDLE handle, key **found)
{
	entry *held = *link_to(handle);

	if (held == NULL || held->slot != s->slot)
		return CKR_OBJECT_HANDLE_INVALID;
	*found = &held->key;
	return CKR_OK;
}

CK_RV
store_open(const session *s, CK_OBJECT_HANDLE handle, key *view, key **found)
{
	if (store_owns(handle))
		return store_borrow(s, handle, found);
	*found = view;
	CK_TRY(key_read(view, s->handle, handle, false));
	persist_correct_view(s, view);
	return CKR_OK;
}

CK_RV
store_open_as(const session *s, CK_OBJECT_HANDLE handle, CK_RV invalid, key *view, key **found)
{
	const CK_RV rv = store_open(s, handle, view, found);

	return rv == CKR_OBJECT_HANDLE_INVALID ? invalid : rv;
}

CK_RV
store_add(const session *s, key *made, CK_OBJECT_HANDLE *handle)
{
	entry *added;

	if (handle == NULL)
		return CKR_ARGUMENTS_BAD;
	if (made->value.data != NULL)
		made->numbers[NUMBER_LENGTH] = made->value.len;
	if (key_has(made, KEY_PRIVATE))
		CK_TRY(session_check_user(s));
	if (key_has(made, KEY_TOKEN))
		return persist(s, made, handle);
	added = malloc(sizeof(*added));
	if (added == NULL)
		return CKR_HOST_MEMORY;
	/* Where a CK_ULONG has 32 bits, the count can come round. */
	do
		*handle = ++last_handle | OWN_HANDLES;
	while (*link_to(*handle) != NULL);
	*added = (entry){NULL, *handle, s->handle, s->slot, *made};
	*link_to(*handle) = added;
	*made = (key){0};
	return CKR_OK;
}

void
store_search(const session *s, attributes wanted, ks_buf *handles)
{
	for (size_t i = 0; i < BUCKETS; i++)
		for (const entry *held = buckets[i]; held != NULL; held = held->next)
			if (held->slot == s->slot && key_matches(&held->key, wanted))
				ks_buf_add(handles, &held->handle, sizeof(held->handle));
}

static void
drop(entry **link)
{
	entry *gone = *link;

	*link = gone->next;
	key_clear(&gone->key);
	free(gone);
}

void
store_drop(CK_OBJECT_HANDLE handle)
{
	entry **link = link_to(handle);

	if (*link != NULL)
		drop(link);
}

static void
drop_each(bool (*matches)(const entry *, CK_ULONG), CK_ULONG which)
{
	for (size_t i = 0; i < BUCKETS; i++) {
		for (entry **link = &buckets[i]; *link != NULL;) {
			if (matches(*link, which))
				drop(link);
			else
				link = &(*link)->next;
		}
	}
}

static bool
is_owned_by(const entry *held, CK_SESSION_HANDLE owner)
{
	return held->owner == owner;
}

static bool
is_private_in(const entry *held, CK_SLOT_ID slot)
{
	return held->slot == slot && key_has(&held->key, KEY_PRIVATE);
}

void
store_drop_session(CK_SESSION_HANDLE owner)
{
	drop_each(is_owned_by, owner);
}

void
store_drop_private(CK_SLOT_ID slot)
{
	drop_each(is_private_in, slot);
}
