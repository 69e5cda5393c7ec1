#include "vault/audit.h"

#include "base/codec.h"
#include "ops/party.h"
#include "ops/sweep.h"

typedef struct {
	const ks_request *request;
	ks_value *rows;
} listing;

static ks_status
list_entry(void *context, const ks_audit_entry *entry, ks_error *err)
{
	const listing *l = context;
	ks_value *item = ks_value_new_object();
	ks_value *detail;

	ks_value_set_int(item, "seq", entry->seq);
	ks_value_set_text(item, "time", entry->time);
	ks_value_set_text(item, "actor", entry->actor);
	ks_value_set_text(item, "action", entry->action);
	/* An entry that was tampered with is shown as it is. */
	if (ks_value_from_json(entry->detail, strlen(entry->detail), &detail, err) != KS_OK)
		detail = ks_value_new_text(entry->detail);
	ks_value_set(item, "detail", detail);
	ks_value_set(item, "hash", ks_value_new_hex(entry->hash));
	return ks_request_emit(l->request, l->rows, item, err);
}

ks_status
ks_audit_list(ks_vault *vault, const ks_request *request, ks_value **result, ks_error *err)
{
	KS_AUTO_PTR(ks_value) rows = ks_value_new_array();
	KS_AUTO_PTR(ks_value) id = ks_value_new_text(ks_request_text(request, KS_OPT_ID));
	KS_AUTO(ks_buf) quoted_id = {0};
	listing l = {request, rows};
	uint64_t after = 0, limit = 0;
	ks_audit_filter filter;

	*result = NULL;
	KS_TRY(ks_request_number(request, KS_OPT_AFTER, 0, INT64_MAX, &after, err));
	KS_TRY(ks_request_number(request, KS_OPT_LIMIT, 1, INT32_MAX, &limit, err));
	KS_TRY(ks_value_write(id, false, &quoted_id, err));
	filter = (ks_audit_filter){
	    (int64_t)after, (int64_t)limit, ks_request_text(request, KS_OPT_ACTION),
	    ks_request_has(request, KS_OPT_ID) ? ks_buf_text(&quoted_id) : NULL};
	KS_TRY(ks_vault_open(vault, err));
	KS_TRY(ks_audit_each(vault->store, &filter, list_entry, &l, err));
	return ks_result_finish(&rows, NULL, result, err);
}

typedef struct {
	ks_store *store;
	ks_shared_cache shared;
	uint64_t keys;
} tally;

static void
tally_clear(tally *t)
{
	ks_shared_cache_clear(&t->shared);
}

static ks_status
check_shared(void *context, ks_swept *item, ks_error *err)
{
	tally *t = context;
	const ks_value *attributes;

	t->keys += item->row.kind != KS_ENTRY_DEVICE;
	return ks_shared_load(t->store, item->row.shared, &t->shared, &attributes, err);
}

static ks_status
check_all(ks_vault *vault, const ks_request *request, ks_bytes known, ks_value *report,
          ks_error *err)
{
	static const ks_selection all = {0};
	KS_AUTO(ks_transaction) transaction = {0};
	KS_AUTO(tally) t = {.store = vault->store};
	const ks_sweep sweep = {"checking seals", NULL, false, check_shared, &t};
	ks_party **parties;
	int64_t entries;
	uint64_t total;
	ks_digest head;
	size_t count;

	KS_TRY(ks_vault_begin(vault, KS_READ, &transaction, err));
	KS_TRY(ks_audit_check(vault->store, known, &entries, &head, err));
	for (ks_party_kind kind = KS_PARTY_IDENTITY; kind <= KS_PARTY_KEK; kind++)
		KS_TRY(ks_party_all(vault, kind, &parties, &count, err));
	KS_TRY(ks_store_check(vault->store, err));
	KS_TRY(ks_keys_count(vault->store, &all, &total, err));
	KS_TRY(ks_sweep_run(vault, request, &all, total, &sweep, err));
	ks_value_set_bool(report, "valid", true);
	ks_value_set_int(report, "entries", entries);
	ks_value_set_count(report, "keys", t.keys);
	ks_value_set(report, "head", ks_value_new_hex(ks_digest_bytes(&head)));
	return KS_OK;
}

ks_status
ks_audit_verify(ks_vault *vault, const ks_request *request, ks_value **result, ks_error *err)
{
	const char *head = ks_request_text(request, KS_OPT_HEAD);
	KS_AUTO_PTR(ks_value) report = ks_value_new_object();
	KS_AUTO(ks_buf) known = {0};
	ks_status status;

	*result = NULL;
	if (head != NULL && (ks_hex_decode_typed(&known, ks_text_bytes(head), err) != KS_OK ||
	                     known.len != KS_SHA256_SIZE))
		return ks_fail(err, KS_ERR_USAGE,
		               "--head must be the 64 hex digits that `audit verify` printed");
	KS_TRY(ks_vault_login(vault, err));
	status = check_all(vault, request, ks_buf_bytes(&known), report, err);
	/* Here that is the answer to the question, and no trouble on the way to it. */
	if (status == KS_ERR_TAMPERED)
		return err->status = KS_ERR_INTEGRITY;
	KS_TRY(status);
	return ks_result_finish(&report, NULL, result, err);
}
