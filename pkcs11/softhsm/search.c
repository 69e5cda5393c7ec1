/* Finding objects: SoftHSM's but for the twins, and the companion's. */
#include "softhsm/store.h"
#include "softhsm/twin.h"

static CK_RV
search_softhsm(session *s, attributes wanted)
{
	CK_OBJECT_HANDLE batch[256];
	CK_ULONG count;
	CK_RV rv;

	CK_TRY(softhsm->C_FindObjectsInit(s->handle, wanted.items, wanted.count));
	while ((rv = softhsm->C_FindObjects(s->handle, batch, KS_COUNT(batch), &count)) == CKR_OK &&
	       count > 0)
		for (size_t i = 0; i < count; i++)
			if (!twin_is_hidden(batch[i]))
				ks_buf_add(&s->found, &batch[i], sizeof(batch[i]));
	softhsm->C_FindObjectsFinal(s->handle);
	return rv;
}

CK_RV
C_FindObjectsInit(CK_SESSION_HANDLE handle, CK_ATTRIBUTE *items, CK_ULONG count)
{
	ENTER(handle);

	if (items == NULL && count > 0)
		return CKR_ARGUMENTS_BAD;
	if (s->searching)
		return CKR_OPERATION_ACTIVE;
	ks_buf_clear(&s->found);
	CK_TRY(search_softhsm(s, (attributes){items, count}));
	store_search(s, (attributes){items, count}, &s->found);
	s->searching = !s->found.failed;
	return s->searching ? CKR_OK : CKR_HOST_MEMORY;
}

CK_RV
C_FindObjects(CK_SESSION_HANDLE handle, CK_OBJECT_HANDLE *objects, CK_ULONG room, CK_ULONG *count)
{
	ENTER(handle);

	if (objects == NULL || count == NULL)
		return CKR_ARGUMENTS_BAD;
	if (!s->searching)
		return CKR_OPERATION_NOT_INITIALIZED;
	for (*count = 0; *count < room && s->found.len > 0; ++*count) {
		const size_t last = s->found.len - sizeof(*objects);

		memcpy(&objects[*count], s->found.data + last, sizeof(*objects));
		ks_buf_truncate(&s->found, last);
	}
	return CKR_OK;
}

CK_RV
C_FindObjectsFinal(CK_SESSION_HANDLE handle)
{
	ENTER(handle);

	if (!s->searching)
		return CKR_OPERATION_NOT_INITIALIZED;
	s->searching = false;
	ks_buf_clear(&s->found);
	return CKR_OK;
}
