/* A device's keys, wrapped for one station. The result exists only once the vault records it. */
#include <keysluice/line.h>

#include "base/clock.h"
#include "ops/formats.h"
#include "ops/intake.h"
#include "ops/line/device.h"

#define DEFAULT_BATCH "line"

typedef struct {
	ks_device device;
	const ks_wrapping *how;
	const ks_object *kek;
	ks_value *report;
	ks_value *detail; /* for the audit log */
	ks_warnings warnings;
	ks_error refusal; /* why the last key was left out */
} issuing;

static void
issuing_clear(issuing *is)
{
	ks_device_clear(&is->device);
	ks_value_free(is->report);
	ks_value_free(is->detail);
	ks_warnings_clear(&is->warnings);
}

static ks_status
choose_wrapping(issuing *is, ks_error *err)
{
	static const ks_wrapping oaep = {KS_WRAP_RSA_OAEP, KS_HASH_SHA256,
	                                 .mgf_hash = KS_HASH_SHA256};
	ks_party *station = is->device.station, *kek;
	const char *kek_name = ks_value_get_text(station->fields, "kek");
	ks_vault *vault = is->device.vault;

	if (kek_name != NULL) {
		is->how = ks_wrapping_for_length(16);
		ks_value_set_text(is->detail, "kek", kek_name);
		KS_TRY(ks_party_get(vault, KS_PARTY_KEK, kek_name, &kek, err));
		return ks_party_key(vault, kek, &is->kek, err);
	}
	if (!ks_pki_is_rsa(station->public_key) || ks_pki_is_weak(station->public_key))
		return ks_fail(
		    err, KS_ERR_UNSUPPORTED,
		    "the station %s has no KEK and no RSA key of at least 2048 bits; add "
		    "it again with --replace and --kek",
		    station->name);
	is->how = &oaep;
	return ks_party_wrapping_key(vault, station, &is->kek, err);
}

static ks_status
store_new_key(void *context, ks_record *record, ks_error *err)
{
	const ks_device *device = context;
	const char *batch = ks_request_text(device->request, KS_OPT_BATCH);
	ks_store *store = device->vault->store;
	KS_AUTO(ks_buf) encoded = {0};
	KS_AUTO(ks_buf) seal = {0};
	ks_row row;
	bool added;

	if (batch != NULL)
		KS_TRY(ks_name_check("batch", batch, err));
	KS_TRY(ks_intake_generate(device->vault, record, batch != NULL ? batch : DEFAULT_BATCH,
	                          &encoded, err));
	if (!ks_row_decode(ks_buf_bytes(&encoded), &row))
		return ks_fail_memory(err);
	KS_TRY(ks_row_seal(ks_store_sealer(store), &row, &seal, err));
	KS_TRY(ks_keys_add(store, &row, &added, err));
	return added ? KS_OK
	             : ks_fail(err, KS_ERR_CONFLICT, "the vault has an entry %s already", row.id);
}

static ks_status
generate(issuing *is, ks_error *err)
{
	ks_device *device = &is->device;
	const ks_record_sink sink = {store_new_key, NULL, device};
	const ks_recipe recipe = ks_recipe_requested(device->request);
	const ks_keyfile_format *format;
	KS_AUTO(ks_buf) tidy = {0};

	KS_TRY(ks_format_requested(device->request, &format, err));
	if (!format->tidy_device(ks_buf_bytes(&device->name), &tidy))
		return ks_fail(err, KS_ERR_INPUT, "\"%s\" is no %s", ks_buf_text(&device->name),
		               format->device_noun);
	KS_TRY(format->generate(&recipe, ks_buf_text(&device->name), 0, &sink, err));
	ks_value_set_text(is->detail, "generated", format->name);
	return ks_device_load(device, err);
}

static ks_status
check_policy(const ks_row *row, ks_error *err)
{
	const int64_t now = ks_time_now();
	char time[KS_TIME_SIZE];
	ks_key_policy policy;
	bool early;

	KS_TRY(ks_stored_policy(row, &policy, err));
	early = policy.has_start && now < policy.start;
	if (!early && !(policy.has_expiry && now > policy.expiry))
		return KS_OK;
	ks_time_format(early ? policy.start : policy.expiry, time);
	return ks_fail(err, KS_ERR_NOT_ALLOWED, "the key %s may not be used: its policy %s at %s",
	               row->id, early ? "starts" : "expired", time);
}

static const char *
wrapping_name(const ks_wrapping *how, const ks_row *row)
{
	if (how->algorithm == KS_WRAP_RSA_OAEP)
		return "rsa-oaep-sha256";
	return ks_wrapping_for_length((size_t)row->length)->algorithm == KS_WRAP_AES_KW ? "aes-kw"
	                                                                                : "aes-kwp";
}

static ks_status
issue_key(issuing *is, const ks_row *row, ks_error *err)
{
	ks_vault *vault = is->device.vault;
	const ks_status status = check_policy(row, err);
	KS_AUTO(ks_buf) wrapped = {0};
	ks_value *key;

	if (ks_streq(row->state, KS_STATE_CONFIRMED))
		return ks_fail(err, KS_ERR_CONFLICT,
		               "the device %s is confirmed; to rework it, an operator runs "
		               "`keysluice release`",
		               row->device);
	/* A device may have a key for each period, and gets those for today. */
	if (status == KS_ERR_NOT_ALLOWED) {
		ks_warn(&is->warnings, "left out: %s", err->message);
		is->refusal = *err;
		return KS_OK;
	}
	KS_TRY(status);
	KS_TRY(ks_stored_rewrap(vault->session, &vault->storage_key, row, is->how, is->kek,
	                        &wrapped, err));
	key = ks_value_push(ks_value_ensure(is->report, "keys", KS_VALUE_ARRAY),
	                    ks_value_new_object());
	ks_value_set_text(key, "id", row->id);
	ks_value_set_text(key, "type", row->type);
	ks_value_set_int(key, "bits", 8 * row->length);
	ks_value_set_text(key, "kcv", *row->kcv != '\0' ? row->kcv : NULL);
	ks_value_set_text(key, "wrapping", wrapping_name(is->how, row));
	ks_value_set(key, "wrapped", ks_value_new_base64(ks_buf_bytes(&wrapped)));
	ks_value_push(ks_value_ensure(is->detail, "ids", KS_VALUE_ARRAY),
	              ks_value_new_text(row->id));
	if (ks_streq(row->state, KS_STATE_ISSUED))
		ks_value_set_bool(is->detail, "again", true);
	return ks_device_mark(&is->device, row, KS_STATE_ISSUED, err);
}

ks_status
ks_issue(ks_vault *vault, const ks_request *request, ks_value **result, ks_error *err)
{
	KS_AUTO(issuing) is = {.report = ks_value_new_object(), .detail = ks_value_new_object()};
	ks_device *device = &is.device;

	*result = NULL;
	KS_TRY(ks_device_open(device, vault, request, err));
	KS_TRY(choose_wrapping(&is, err));
	if (device->count + device->retired == 0 && ks_request_has(request, KS_OPT_FORMAT))
		KS_TRY(generate(&is, err));
	KS_TRY(ks_device_check(device, err));
	ks_value_set_text(is.report, "device", ks_buf_text(&device->name));
	for (size_t i = 0; i < device->count; i++)
		KS_TRY(issue_key(&is, &device->keys[i].row, err));
	KS_TRY(ks_value_check(is.report, err));
	if (ks_value_get(is.report, "keys") == NULL)
		return ks_fail(err, KS_ERR_NOT_ALLOWED, "%s", is.refusal.message);
	KS_TRY(ks_device_commit(device, "issue", KS_TAKE(is.detail), err));
	return ks_result_finish(&is.report, is.warnings.count > 0 ? &is.warnings : NULL, result,
	                        err);
}
