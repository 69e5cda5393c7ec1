#include "ops/upkeep/graft.h"

#include "ops/upkeep/archive.h"
#include "vault/erase.h"

ks_status
ks_graft_begin(ks_graft *graft, ks_store *store, const char *folder, ks_error *err)
{
	int64_t count;
	ks_digest head;

	graft->store = store;
	graft->own.folder = folder;
	return ks_audit_check(store, KS_NO_BYTES, &count, &head, err);
}

static ks_status
compare(void *context, const ks_audit_entry *own, ks_error *err)
{
	ks_graft *graft = context;

	(void)err;
	graft->parted = !ks_bytes_equal(own->hash, ks_digest_bytes(&graft->head));
	return KS_OK;
}

static ks_status
set_aside(void *context, const ks_audit_entry *own, ks_error *err)
{
	ks_graft *graft = context;
	KS_AUTO(ks_buf) encoded = {0};

	ks_archive_write_entry(own, &encoded);
	KS_TRY(ks_buf_check(&encoded, err));
	return ks_spool_add(&graft->own, KS_NO_BYTES, ks_buf_bytes(&encoded), err);
}

/* A vault that gets its own backup back has those entries already. */
static ks_status
part_if_different(ks_graft *graft, ks_error *err)
{
	const ks_audit_filter next = {graft->count - 1, .limit = 1};
	const ks_audit_filter rest = {.after = graft->count - 1};

	graft->parted = true;
	KS_TRY(ks_audit_each(graft->store, &next, compare, graft, err));
	if (!graft->parted)
		return KS_OK;
	KS_TRY(ks_audit_each(graft->store, &rest, set_aside, graft, err));
	return ks_erase_audit_after(graft->store, rest.after, err);
}

ks_status
ks_graft_add(ks_graft *graft, const ks_audit_entry *entry, ks_error *err)
{
	ks_digest hash;

	KS_TRY(ks_audit_hash(entry, ks_digest_bytes(&graft->head), &hash, err));
	if (entry->seq != ++graft->count || !ks_bytes_equal(entry->hash, ks_digest_bytes(&hash)))
		return ks_archive_damaged(err, "its audit log is no unbroken chain");
	graft->head = hash;
	if (!graft->parted)
		KS_TRY(part_if_different(graft, err));
	return graft->parted ? ks_audit_append(graft->store, entry, err) : KS_OK;
}

static ks_status
append_own(void *context, ks_bytes encoded, ks_error *err)
{
	const ks_graft *graft = context;
	KS_AUTO_PTR(ks_value) detail = NULL;
	KS_AUTO(ks_buf) json = {0};
	ks_audit_entry entry;
	ks_value *former;

	KS_TRY(ks_archive_read_entry(encoded, &entry, err));
	KS_TRY(ks_value_from_json(entry.detail, strlen(entry.detail), &detail, err));
	former = ks_value_push(ks_value_ensure(detail, "before_restore", KS_VALUE_ARRAY),
	                       ks_value_new_object());
	ks_value_set_int(former, "seq", entry.seq);
	ks_value_set(former, "hash", ks_value_new_hex(entry.hash));
	KS_TRY(ks_value_write(detail, false, &json, err));
	entry.detail = ks_buf_text(&json);
	return ks_audit_append(graft->store, &entry, err);
}

ks_status
ks_graft_end(ks_graft *graft, ks_error *err)
{
	return ks_spool_each(&graft->own, append_own, graft, err);
}

void
ks_graft_clear(ks_graft *graft)
{
	ks_spool_clear(&graft->own);
}
