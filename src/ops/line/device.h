/* A device at a station: what `issue` and `confirm` both start from. */
#ifndef KS_OPS_LINE_DEVICE_H
#define KS_OPS_LINE_DEVICE_H

#include "ops/party.h"
#include "ops/stored.h"

enum {
	KS_MAX_DEVICE_KEYS = 4096
};

typedef struct {
	ks_row row;
	ks_buf memory; /* that `row` points into */
} ks_device_key;

/* Zero it to start. Clearing it undoes what was not committed. */
typedef struct {
	ks_vault *vault;
	const ks_request *request;
	ks_transaction transaction;
	ks_party *station;
	ks_buf name;         /* as the vault spells it */
	ks_device_key *keys; /* those that are not retired, with their seals checked */
	size_t count;
	size_t retired;
} ks_device;

/* Logs in, begins a write transaction, and loads the request's station and device. */
ks_status ks_device_open(ks_device *device, ks_vault *vault, const ks_request *request,
                         ks_error *err);
/* Adds the keys that the vault has under `name`. */
ks_status ks_device_load(ks_device *device, ks_error *err);
/* Refuses a device with no key, and one that another station has. */
ks_status ks_device_check(const ks_device *device, ks_error *err);
/* Gives a key this state, at the device's station. */
ks_status ks_device_mark(const ks_device *device, const ks_row *row, const char *state,
                         ks_error *err);
/* Audits `detail`, which it takes, with the device and the station, and commits. */
ks_status ks_device_commit(ks_device *device, const char *action, ks_value *detail, ks_error *err);
void ks_device_clear(ks_device *device);

#endif
