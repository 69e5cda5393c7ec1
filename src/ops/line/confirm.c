/* Comparing what a device reports after injection with the keys that were issued for it. */
#include <strings.h>

#include <keysluice/line.h>

#include "ops/line/device.h"

static bool
has_left(const ks_row *row)
{
	return !ks_streq(row->state, KS_STATE_STORED);
}

/* The check value in "ID=KCV", if that is about `row`. An id may itself hold a "=". */
static const char *
claim_about(const char *claim, const ks_row *row)
{
	const size_t length = strlen(row->id);

	return has_left(row) && strrchr(claim, '=') == claim + length &&
	               strncmp(claim, row->id, length) == 0
	           ? claim + length + 1
	           : NULL;
}

static ks_status
check_claim(const ks_device *device, const char *claim, ks_error *err)
{
	if (strchr(claim, '=') == NULL)
		return ks_fail(err, KS_ERR_USAGE, "--kcv is \"%s\"; it must be ID=KCV", claim);
	for (size_t i = 0; i < device->count; i++) {
		const ks_row *row = &device->keys[i].row;
		const char *kcv = claim_about(claim, row);

		if (kcv != NULL && strcasecmp(kcv, row->kcv) == 0)
			return KS_OK;
		if (kcv != NULL)
			return ks_fail(
			    err, KS_ERR_INTEGRITY,
			    "the key %s does not have the check value \"%.16s\"; inject it "
			    "again",
			    row->id, kcv);
	}
	return ks_fail(err, KS_ERR_INTEGRITY, "%.*s is no key that was issued for the device %s",
	               (int)(strrchr(claim, '=') - claim), claim, ks_buf_text(&device->name));
}

static ks_status
check_reported(const ks_device *device, const ks_row *row, ks_error *err)
{
	const char *claim;

	if (!has_left(row) || *row->kcv == '\0')
		return KS_OK;
	for (size_t i = 0; (claim = ks_request_get(device->request, KS_OPT_KCV, i)) != NULL; i++)
		if (claim_about(claim, row) != NULL)
			return KS_OK;
	return ks_fail(err, KS_ERR_INTEGRITY,
	               "the check value of the key %s is missing; report every key that was issued",
	               row->id);
}

static ks_status
compare(const ks_device *device, ks_error *err)
{
	const char *claim;

	for (size_t i = 0; (claim = ks_request_get(device->request, KS_OPT_KCV, i)) != NULL; i++)
		KS_TRY(check_claim(device, claim, err));
	for (size_t i = 0; i < device->count; i++)
		KS_TRY(check_reported(device, &device->keys[i].row, err));
	return KS_OK;
}

/* Keeps the message in `err`, unless the entry cannot be written. */
static ks_status
audit_mismatch(ks_device *device, const ks_value *ids, ks_error *err)
{
	const ks_error mismatch = *err;
	ks_value *detail = ks_value_new_object();

	ks_value_set(detail, "ids", ks_value_copy(ids));
	ks_value_set_text(detail, "mismatch", mismatch.message);
	KS_TRY(ks_device_commit(device, "confirm refused", detail, err));
	*err = mismatch;
	return KS_ERR_INTEGRITY;
}

static ks_status
mark_confirmed(ks_device *device, const ks_value *ids, ks_error *err)
{
	ks_value *detail;
	bool changed = false;

	for (size_t i = 0; i < device->count; i++) {
		if (!ks_streq(device->keys[i].row.state, KS_STATE_ISSUED))
			continue;
		KS_TRY(ks_device_mark(device, &device->keys[i].row, KS_STATE_CONFIRMED, err));
		changed = true;
	}
	if (!changed)
		return KS_OK;
	detail = ks_value_new_object();
	ks_value_set(detail, "ids", ks_value_copy(ids));
	return ks_device_commit(device, "confirm", detail, err);
}

ks_status
ks_confirm(ks_vault *vault, const ks_request *request, ks_value **result, ks_error *err)
{
	KS_AUTO_PTR(ks_value) report = ks_value_new_object();
	KS_AUTO_PTR(ks_value) ids = ks_value_new_array();
	KS_AUTO(ks_device) device = {0};
	ks_status status;

	*result = NULL;
	KS_TRY(ks_device_open(&device, vault, request, err));
	KS_TRY(ks_device_check(&device, err));
	for (size_t i = 0; i < device.count; i++)
		if (has_left(&device.keys[i].row))
			ks_value_push(ids, ks_value_new_text(device.keys[i].row.id));
	KS_TRY(ks_value_check(ids, err));
	if (ks_value_count(ids) == 0)
		return ks_fail(err, KS_ERR_CONFLICT,
		               "the device %s is not issued; ask for its keys first",
		               ks_buf_text(&device.name));
	status = compare(&device, err);
	if (status == KS_ERR_INTEGRITY)
		return audit_mismatch(&device, ids, err);
	KS_TRY(status);
	KS_TRY(mark_confirmed(&device, ids, err));
	ks_value_set_text(report, "device", ks_buf_text(&device.name));
	ks_value_set_text(report, "state", KS_STATE_CONFIRMED);
	ks_value_set_count(report, "confirmed", ks_value_count(ids));
	return ks_result_finish(&report, NULL, result, err);
}
