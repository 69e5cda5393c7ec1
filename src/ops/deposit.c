#include "ops/deposit.h"

#include "base/clock.h"
#include "ops/stored.h"

typedef struct {
	ks_intake *intake;
	ks_vault *vault;
	ks_deposit_kind kind;
	ks_warnings *warnings;
	bool replace;
	bool resident;
	bool dry_run;
	int64_t last_before; /* later rows are this deposit's own */
	ks_buf file;
	ks_buf family; /* what the ids of new resident objects start with */
	uint64_t done;
	uint64_t added;
	uint64_t skipped;
	uint64_t replaced;
	uint64_t made_resident;
	bool changed;
} deposit;

static void
deposit_clear(deposit *d)
{
	ks_buf_clear(&d->file);
	ks_buf_clear(&d->family);
}

static const char *
token_date(bool given, int64_t seconds, char date[9])
{
	char time[KS_TIME_SIZE];

	ks_time_format(seconds, time);
	if (!given || strlen(time) < 10)
		return NULL;
	snprintf(date, 9, "%.4s%.2s%.2s", time, time + 5, time + 8);
	return date;
}

/* With no policy a key may work on data. It wraps other keys only if its policy says so. */
static ks_status
create_resident(deposit *d, const ks_row *row, const ks_key_policy *policy, ks_error *err)
{
	const unsigned ciphering = KS_USE_ENCRYPT | KS_USE_DECRYPT | KS_USE_WRAP | KS_USE_UNWRAP;
	ks_key_spec spec = {.label = row->id, .id = row->object};
	char start[9], end[9];
	ks_object key;

	(void)ks_key_type_by_name(row->type, &spec.type);
	spec.usage = policy->restricts_usage
	                 ? policy->usage & ~(unsigned)KS_USE_EXPORT
	                 : KS_USE_ENCRYPT | KS_USE_DECRYPT | KS_USE_SIGN | KS_USE_VERIFY;
	if (spec.type == KS_KEY_GENERIC && !policy->restricts_usage)
		spec.usage &= ~ciphering;
	spec.start_date = token_date(policy->has_start, policy->start, start);
	spec.end_date = token_date(policy->has_expiry, policy->expiry, end);
	KS_TRY_IN(
	    ks_stored_unwrap(d->vault->session, &d->vault->storage_key, row, &spec, &key, err), err,
	    "key %s", row->id);
	return ks_stored_update(d->vault, row, err);
}

static ks_status
make_resident(deposit *d, const char *id, ks_error *err)
{
	KS_AUTO(ks_buf) memory = {0};
	KS_AUTO(ks_buf) object = {0};
	ks_key_policy policy;
	ks_row row;

	KS_TRY(ks_keys_get(d->vault->store, id, &row, &memory, err));
	if (row.id == NULL || row.kind != KS_ENTRY_KEY || row.object.len > 0 ||
	    ks_streq(row.state, KS_STATE_RETIRED))
		return KS_OK;
	KS_TRY(ks_row_check(ks_store_sealer(d->vault->store), &row, err));
	KS_TRY_IN(ks_stored_policy(&row, &policy, err), err, "--resident");
	ks_buf_add_bytes(&object, ks_buf_bytes(&d->family));
	ks_buf_add_uint(&object, ++d->made_resident, 4);
	KS_TRY(ks_buf_check(&object, err));
	row.object = ks_buf_bytes(&object);
	d->changed = true;
	return d->dry_run ? KS_OK : create_resident(d, &row, &policy, err);
}

/* The old value stays, retired, under the same id. */
static ks_status
replace(deposit *d, ks_row *old, const ks_row *row, ks_error *err)
{
	ks_store *store = d->vault->store;
	bool added;

	KS_TRY(ks_row_check(ks_store_sealer(store), old, err));
	KS_TRY(ks_keys_next_replaced(store, old->id, &old->replaced, err));
	if (old->object.len > 0)
		KS_TRY(ks_store_loosen(store, old->object, false, err));
	old->object = KS_NO_BYTES;
	old->state = KS_STATE_RETIRED;
	KS_TRY(ks_stored_update(d->vault, old, err));
	KS_TRY(ks_keys_add(store, row, &added, err));
	d->replaced++;
	return added ? KS_OK
	             : ks_fail(err, KS_ERR_VAULT, "the vault did not take the key %s", row->id);
}

static ks_status
refuse_conflict(const deposit *d, const ks_row *old, const ks_row *row, ks_error *err)
{
	if (old->seq > d->last_before)
		return ks_fail(err, KS_ERR_CONFLICT, "%s",
		               d->kind == KS_DEPOSIT_GENERATE
		                   ? "the device is in the list twice"
		                   : "conflict: this id comes twice, with different values");
	if (d->kind == KS_DEPOSIT_GENERATE)
		return ks_fail(err, KS_ERR_CONFLICT,
		               "conflict: the vault has this key already, in the batch %s; take "
		               "the device off the list",
		               old->batch);
	return ks_fail(err, KS_ERR_CONFLICT,
	               "conflict: the vault has another value under this id (check value %s, batch "
	               "%s; the file's "
	               "is %s); --replace takes the new one and keeps the old one retired",
	               *old->kcv ? old->kcv : "none", old->batch, *row->kcv ? row->kcv : "none");
}

static bool
have_same_attributes(const ks_row *a, const ks_row *b)
{
	KS_AUTO_PTR(ks_value) of_a = NULL;
	KS_AUTO_PTR(ks_value) of_b = NULL;
	ks_error ignored;

	return ks_streq(a->attributes, b->attributes) ||
	       (ks_stored_attributes(a, &of_a, &ignored) == KS_OK &&
	        ks_stored_attributes(b, &of_b, &ignored) == KS_OK && ks_value_equal(of_a, of_b));
}

/* Key wrap is deterministic, so the same key has the same ciphertext. */
static ks_status
meet_known_id(deposit *d, const ks_row *row, bool *added, ks_error *err)
{
	KS_AUTO(ks_buf) memory = {0};
	ks_row old;

	KS_TRY(ks_keys_get(d->vault->store, row->id, &old, &memory, err));
	if (old.id == NULL)
		return ks_fail(err, KS_ERR_VAULT, "the vault did not take it");
	if (row->kind != KS_ENTRY_KEY ||
	    (old.length == row->length && ks_bytes_equal(old.wrapped, row->wrapped))) {
		if (ks_streq(old.state, KS_STATE_RETIRED))
			ks_warn(d->warnings,
			        "the key %s is in the vault already, and stays retired", row->id);
		else if (!have_same_attributes(&old, row) || !ks_streq(old.type, row->type))
			ks_warn(
			    d->warnings,
			    "the key %s is in the vault already with other attributes, which stay",
			    row->id);
		return KS_OK;
	}
	if (!d->replace || old.seq > d->last_before)
		return refuse_conflict(d, &old, row, err);
	*added = true;
	return replace(d, &old, row, err);
}

static ks_status
put_row(deposit *d, const ks_row *row, ks_error *err)
{
	bool added;

	KS_TRY(ks_keys_add(d->vault->store, row, &added, err));
	if (!added)
		KS_TRY(meet_known_id(d, row, &added, err));
	d->changed |= added;
	if (row->kind != KS_ENTRY_DEVICE)
		++*(added ? &d->added : &d->skipped);
	if (++d->done % 4096 == 0 || d->resident)
		ks_request_progress(d->intake->request, "storing", d->done, d->intake->rows);
	return d->resident ? make_resident(d, row->id, err) : KS_OK;
}

static ks_status
replay(void *context, ks_bytes item, ks_error *err)
{
	deposit *d = context;
	ks_spooled head;
	ks_bytes taken;
	ks_status status;
	ks_row row;

	if (!ks_bytes_take(&item, sizeof(head), &taken))
		return ks_fail(err, KS_ERR_IO, "a work file was damaged");
	memcpy(&head, taken.data, sizeof(head));
	if (head.kind == KS_SPOOLED_FILE) {
		ks_buf_truncate(&d->file, 0);
		ks_buf_add_bytes(&d->file, item);
		return KS_OK;
	}
	if (head.kind == KS_SPOOLED_SHARED) {
		return ks_shared_put(d->vault->store, (const char *)item.data, err);
	}
	if (!ks_row_decode(item, &row))
		return ks_fail(err, KS_ERR_IO, "a work file was damaged");
	status = put_row(d, &row, err);
	if (status == KS_ERR_CONFLICT && head.line > 0)
		ks_error_prefix(err, "%s: line %u: key %s", ks_buf_text(&d->file), head.line,
		                row.id);
	else if (status == KS_ERR_CONFLICT)
		ks_error_prefix(err, "key %s", row.id);
	return status;
}

static void
add_counts(const deposit *d, ks_value *report)
{
	ks_value_set_text(report, "batch", ks_buf_text(&d->intake->batch));
	ks_value_set_count(report, d->kind == KS_DEPOSIT_GENERATE ? "generated" : "imported",
	                   d->added);
	if (d->kind == KS_DEPOSIT_IMPORT) {
		ks_value_set_count(report, "skipped", d->skipped);
		ks_value_set_count(report, "replaced", d->replaced);
	}
	if (d->resident)
		ks_value_set_count(report, "resident", d->made_resident);
	if (d->dry_run)
		ks_value_set_bool(report, "dry_run", true);
}

ks_status
ks_deposit(ks_intake *intake, ks_deposit_kind kind, ks_value *report, ks_warnings *warnings,
           ks_error *err)
{
	const ks_request *request = intake->request;
	ks_vault *vault = intake->vault;
	KS_AUTO(deposit) d = {intake,
	                      vault,
	                      kind,
	                      warnings,
	                      ks_request_has(request, KS_OPT_REPLACE),
	                      ks_request_has(request, KS_OPT_RESIDENT),
	                      .dry_run = ks_request_has(request, KS_OPT_DRY_RUN)};
	KS_AUTO(ks_transaction) transaction = {0};

	ks_intake_stop(intake);
	if (d.resident && !d.dry_run)
		KS_TRY(ks_vault_new_object_id(vault, true, &d.family, err));
	KS_TRY(ks_vault_begin(vault, KS_WRITE, &transaction, err));
	if (!ks_bytes_equal(ks_buf_bytes(&intake->storage_id), ks_buf_bytes(&vault->storage_id)))
		return ks_fail(err, KS_ERR_BUSY,
		               "the storage key was rotated meanwhile; run the command again");
	KS_TRY(ks_keys_last(vault->store, &d.last_before, err));
	KS_TRY(ks_spool_each(&intake->spool, replay, &d, err));
	add_counts(&d, report);
	if (d.dry_run || !d.changed)
		return KS_OK;
	if (d.resident)
		KS_TRY(ks_store_fasten(vault->store, ks_buf_bytes(&d.family), err));
	KS_TRY(ks_vault_audit(vault, request, kind == KS_DEPOSIT_GENERATE ? "generate" : "import",
	                      ks_value_copy(report), err));
	return ks_transaction_commit(&transaction, err);
}
