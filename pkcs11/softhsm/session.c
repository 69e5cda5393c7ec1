#include "softhsm/session.h"

#include "softhsm/operation.h"
#include "softhsm/store.h"
#include "softhsm/twin.h"

enum {
	BUCKETS = 256
};

static session *buckets[BUCKETS];

static session **
link_to(CK_SESSION_HANDLE handle)
{
	session **link = &buckets[handle % BUCKETS];

	while (*link != NULL && (*link)->handle != handle)
		link = &(*link)->next;
	return link;
}

CK_RV
session_find(CK_SESSION_HANDLE handle, session **found)
{
	if (softhsm == NULL)
		return CKR_CRYPTOKI_NOT_INITIALIZED;
	*found = *link_to(handle);
	return *found != NULL ? CKR_OK : CKR_SESSION_HANDLE_INVALID;
}

CK_RV
session_check_user(const session *s)
{
	CK_SESSION_INFO info;

	CK_TRY(softhsm->C_GetSessionInfo(s->handle, &info));
	if (info.state != CKS_RO_USER_FUNCTIONS && info.state != CKS_RW_USER_FUNCTIONS)
		return CKR_USER_NOT_LOGGED_IN;
	return CKR_OK;
}

static bool
slot_has_session(CK_SLOT_ID slot)
{
	for (size_t i = 0; i < BUCKETS; i++)
		for (const session *s = buckets[i]; s != NULL; s = s->next)
			if (s->slot == slot)
				return true;
	return false;
}

static CK_RV
close_session(session **link)
{
	session *s = *link;
	CK_RV rv;

	*link = s->next;
	for (op_kind kind = 0; kind < OP_KINDS; kind++)
		operation_end(s, kind);
	store_drop_session(s->handle);
	rv = softhsm->C_CloseSession(s->handle);
	/* Twins have sessions too, which would keep the user logged in. */
	if (slot_has_session(s->slot))
		twins_sweep();
	else
		twins_drop_slot(s->slot);
	ks_buf_clear(&s->found);
	free(s);
	return rv;
}

void
sessions_close(const CK_SLOT_ID *slot)
{
	for (size_t i = 0; i < BUCKETS; i++) {
		for (session **link = &buckets[i]; *link != NULL;) {
			if (slot == NULL || (*link)->slot == *slot)
				close_session(link);
			else
				link = &(*link)->next;
		}
	}
}

CK_RV
C_OpenSession(CK_SLOT_ID slot, CK_FLAGS flags, void *application, CK_NOTIFY notify,
              CK_SESSION_HANDLE *handle)
{
	KS_AUTO(guard) lock = guard_take();
	session *s;

	if (softhsm == NULL)
		return CKR_CRYPTOKI_NOT_INITIALIZED;
	CK_TRY(softhsm->C_OpenSession(slot, flags, application, notify, handle));
	s = malloc(sizeof(*s));
	if (s == NULL) {
		softhsm->C_CloseSession(*handle);
		return CKR_HOST_MEMORY;
	}
	*s = (session){.handle = *handle, .slot = slot, .next = buckets[*handle % BUCKETS]};
	buckets[*handle % BUCKETS] = s;
	return CKR_OK;
}

CK_RV
C_CloseSession(CK_SESSION_HANDLE handle)
{
	ENTER(handle);
	return close_session(link_to(handle));
}

CK_RV
C_CloseAllSessions(CK_SLOT_ID slot)
{
	KS_AUTO(guard) lock = guard_take();

	if (softhsm == NULL)
		return CKR_CRYPTOKI_NOT_INITIALIZED;
	sessions_close(&slot);
	return softhsm->C_CloseAllSessions(slot);
}

CK_RV
C_Logout(CK_SESSION_HANDLE handle)
{
	ENTER(handle);
	CK_TRY(softhsm->C_Logout(handle));
	store_drop_private(s->slot);
	twins_sweep();
	return CKR_OK;
}
