#include "ops/line/device.h"

#include "base/text.h"
#include "ops/formats.h"

void
ks_device_clear(ks_device *device)
{
	while (device->count > 0)
		ks_buf_clear(&device->keys[--device->count].memory);
	free(KS_TAKE(device->keys));
	ks_buf_clear(&device->name);
	ks_transaction_clear(&device->transaction);
}

static ks_status
hold_key(void *context, const ks_row *row, bool *stop, ks_error *err)
{
	ks_device *device = context;
	ks_device_key *keys, *key;

	*stop = false;
	KS_TRY(ks_row_check(ks_store_sealer(device->vault->store), row, err));
	if (row->kind != KS_ENTRY_KEY)
		return KS_OK;
	if (ks_streq(row->state, KS_STATE_RETIRED)) {
		device->retired++;
		return KS_OK;
	}
	if (device->count == KS_MAX_DEVICE_KEYS)
		return ks_fail(err, KS_ERR_LIMIT,
		               "the device %s has more than the limit of %d keys", row->device,
		               KS_MAX_DEVICE_KEYS);
	keys = reallocarray(device->keys, device->count + 1, sizeof(*keys));
	if (keys == NULL)
		return ks_fail_memory(err);
	device->keys = keys;
	key = &keys[device->count++];
	*key = (ks_device_key){.row = *row};
	return ks_row_hold(&key->row, &key->memory, err);
}

ks_status
ks_device_load(ks_device *device, ks_error *err)
{
	KS_AUTO(ks_selection) selection = {0};

	KS_TRY(ks_buf_check(&device->name, err));
	KS_TRY(ks_selection_add(&selection, KS_BY_DEVICE, ks_buf_text(&device->name), err));
	return ks_keys_each(device->vault->store, &selection, hold_key, device, err);
}

/* A scanner gives an address as its label prints it, and that must not pass for a new device. */
static ks_status
find_device(ks_device *device, const char *given, ks_error *err)
{
	const ks_keyfile_format *format = &ks_oms_format;
	KS_AUTO(ks_buf) tidy = {0};

	if (ks_request_has(device->request, KS_OPT_FORMAT))
		KS_TRY(ks_format_requested(device->request, &format, err));
	ks_buf_add_text(&device->name, given);
	KS_TRY(ks_device_load(device, err));
	if (device->count + device->retired > 0 ||
	    !format->tidy_device(ks_text_bytes(given), &tidy) ||
	    ks_streq(ks_buf_text(&tidy), given))
		return KS_OK;
	KS_TRY(ks_buf_check(&tidy, err));
	ks_buf_truncate(&device->name, 0);
	ks_buf_add_text(&device->name, ks_buf_text(&tidy));
	return ks_device_load(device, err);
}

ks_status
ks_device_open(ks_device *device, ks_vault *vault, const ks_request *request, ks_error *err)
{
	const char *name, *station;

	device->vault = vault;
	device->request = request;
	KS_TRY(ks_request_require(request, KS_OPT_DEVICE, &name, err));
	KS_TRY(ks_request_require(request, KS_OPT_STATION, &station, err));
	if (*name == '\0' || !ks_text_is_utf8(ks_text_bytes(name)) || ks_text_has_control(name))
		return ks_fail(err, KS_ERR_USAGE, "the device must be one line of UTF-8 text");
	KS_TRY(ks_vault_login(vault, err));
	KS_TRY(ks_vault_begin(vault, KS_WRITE, &device->transaction, err));
	KS_TRY(ks_party_get(vault, KS_PARTY_PEER, station, &device->station, err));
	if (!ks_streq(ks_value_get_text(device->station->fields, "role"), "station"))
		return ks_fail(err, KS_ERR_NOT_ALLOWED,
		               "the peer %s is no station; add it with --role station", station);
	return find_device(device, name, err);
}

ks_status
ks_device_check(const ks_device *device, ks_error *err)
{
	const char *name = ks_buf_text(&device->name);

	if (device->count == 0 && device->retired > 0)
		return ks_fail(err, KS_ERR_CONFLICT, "the keys of the device %s are retired", name);
	if (device->count == 0)
		return ks_fail(
		    err, KS_ERR_NOT_FOUND,
		    "the vault has no key for the device %s; import or generate its keys", name);
	for (size_t i = 0; i < device->count; i++) {
		const ks_row *row = &device->keys[i].row;

		if (!ks_streq(row->state, KS_STATE_STORED) &&
		    !ks_streq(row->station, device->station->name))
			return ks_fail(err, KS_ERR_CONFLICT,
			               "the device %s was %s at the station %s; to rework it, an "
			               "operator runs `keysluice release`",
			               name, row->state, row->station);
	}
	return KS_OK;
}

ks_status
ks_device_mark(const ks_device *device, const ks_row *row, const char *state, ks_error *err)
{
	ks_row marked = *row;

	if (ks_streq(row->state, state))
		return KS_OK;
	marked.state = state;
	marked.station = device->station->name;
	return ks_stored_update(device->vault, &marked, err);
}

ks_status
ks_device_commit(ks_device *device, const char *action, ks_value *detail, ks_error *err)
{
	ks_value_set_text(detail, "device", ks_buf_text(&device->name));
	ks_value_set_text(detail, "station", device->station->name);
	KS_TRY(ks_vault_audit(device->vault, device->request, action, detail, err));
	return ks_transaction_commit(&device->transaction, err);
}
