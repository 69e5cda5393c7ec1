#include "ops/leaving.h"

enum {
	IDS_AN_ENTRY = 1000
};

typedef struct {
	ks_vault *vault;
	const ks_request *request;
	const char *action;
	const ks_value *detail;
	ks_value *ids;
	int64_t parts;
} entries;

static void
entries_clear(entries *e)
{
	ks_value_free(e->ids);
}

ks_status
ks_leaving_add(ks_spool *ids, const char *id, ks_error *err)
{
	return ks_spool_add(ids, KS_NO_BYTES, ks_text_bytes(id), err);
}

static ks_status
write_entry(entries *e, ks_error *err)
{
	ks_value *detail = ks_value_copy(e->detail);

	if (++e->parts > 1) {
		ks_value_set_int(detail, "part", e->parts);
		ks_value_free(ks_value_detach(detail, "select"));
	}
	ks_value_set(detail, "ids", e->ids);
	e->ids = ks_value_new_array();
	return ks_vault_audit(e->vault, e->request, e->action, detail, err);
}

static ks_status
add_id(void *context, ks_bytes id, ks_error *err)
{
	entries *e = context;

	if (ks_value_count(e->ids) == IDS_AN_ENTRY)
		KS_TRY(write_entry(e, err));
	ks_value_push(e->ids, ks_value_new_bytes(id));
	return KS_OK;
}

ks_status
ks_leaving_audit(ks_vault *vault, const ks_request *request, const char *action,
                 const ks_value *detail, ks_spool *ids, ks_error *err)
{
	KS_AUTO(entries) e = {vault, request, action, detail, ks_value_new_array(), 0};
	KS_AUTO(ks_transaction) transaction = {0};

	KS_TRY(ks_store_begin(vault->store, KS_WRITE, &transaction, err));
	KS_TRY(ks_spool_each(ids, add_id, &e, err));
	KS_TRY(write_entry(&e, err));
	return ks_transaction_commit(&transaction, err);
}
