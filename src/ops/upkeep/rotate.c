/*
 * A new storage key. One transaction rewraps every row and swaps which of the two keys is loose, so
 * after a crash at any point the rows are under the key that stays.
 */
#include <keysluice/upkeep.h>

#include "ops/sweep.h"

typedef struct {
	ks_vault *vault;
	ks_buf id;
	ks_object key;
	uint64_t keys;
} rotation;

static void
rotation_clear(rotation *r)
{
	ks_buf_clear(&r->id);
	ks_object_clear(&r->key);
}

/* It is looked up as later commands will, so a token that did not keep it is found out now. */
static ks_status
make_key(rotation *r, ks_error *err)
{
	ks_session *session = r->vault->session;
	ks_key_spec spec = ks_storage_key_spec;
	ks_object made;

	spec.id = ks_buf_bytes(&r->id);
	KS_TRY(ks_token_generate(session, &spec, &made, err));
	KS_TRY(ks_token_find(session, spec.id, spec.type, spec.length, &r->key, err));
	return ks_token_cache(session, &r->key, err);
}

static ks_status
rewrap(void *context, ks_session *session, ks_swept *item, ks_error *err)
{
	const rotation *r = context;

	if (item->row.kind != KS_ENTRY_KEY)
		return KS_OK;
	KS_TRY(ks_stored_rewrap(session, &r->vault->storage_key, &item->row, KS_AES_KW, &r->key,
	                        &item->wrapped, err));
	item->row.wrapped = ks_buf_bytes(&item->wrapped);
	return KS_OK;
}

/* The old key is about to go, so the new one must show that it gives a secret back. */
static ks_status
prove_key(const rotation *r, const ks_row *row, ks_error *err)
{
	static const ks_key_spec unusable = {.type = KS_KEY_GENERIC};
	KS_AUTO(ks_object) secret = {0};

	return ks_stored_unwrap(r->vault->session, &r->key, row, &unusable, &secret, err);
}

static ks_status
store(void *context, ks_swept *item, ks_error *err)
{
	rotation *r = context;

	if (item->row.kind != KS_ENTRY_KEY)
		return KS_OK;
	if (r->keys++ == 0)
		KS_TRY(prove_key(r, &item->row, err));
	return ks_keys_update(r->vault->store, &item->row, err);
}

static ks_status
rotate(ks_vault *vault, const ks_request *request, ks_value **result, ks_error *err)
{
	static const ks_selection all = {0};
	KS_AUTO(rotation) r = {.vault = vault};
	const ks_sweep sweep = {"rotating", rewrap, true, store, &r};
	KS_AUTO_PTR(ks_value) report = ks_value_new_object();
	KS_AUTO(ks_transaction) transaction = {0};
	const ks_warnings none = {0};
	uint64_t total;

	KS_TRY(ks_vault_new_object_id(vault, false, &r.id, err));
	KS_TRY(ks_vault_begin(vault, KS_WRITE, &transaction, err));
	KS_TRY(make_key(&r, err));
	KS_TRY(ks_keys_count(vault->store, &all, &total, err));
	KS_TRY(ks_sweep_run(vault, request, &all, total, &sweep, err));
	KS_TRY(ks_store_set_object(vault->store, KS_OBJECT_STORAGE_KEY, ks_buf_bytes(&r.id), err));
	KS_TRY(ks_store_fasten(vault->store, ks_buf_bytes(&r.id), err));
	KS_TRY(ks_store_loosen(vault->store, ks_buf_bytes(&vault->storage_id), false, err));
	ks_value_set_count(report, "rotated", r.keys);
	ks_value_set(report, "storage_key", ks_value_new_hex(ks_buf_bytes(&r.id)));
	ks_value_set(report, "old_storage_key", ks_value_new_hex(ks_buf_bytes(&vault->storage_id)));
	KS_TRY(ks_vault_audit(vault, request, "rotate", ks_value_copy(report), err));
	KS_TRY(ks_transaction_commit(&transaction, err));
	return ks_result_finish(&report, &none, result, err);
}

ks_status
ks_rotate(ks_vault *vault, const ks_request *request, ks_value **result, ks_error *err)
{
	*result = NULL;
	KS_TRY(ks_vault_login(vault, err));
	return ks_vault_tidy(vault, rotate(vault, request, result, err), result);
}
