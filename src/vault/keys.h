/* The table of keys. Nothing here checks or makes a seal: see row.h. */
#ifndef KS_VAULT_KEYS_H
#define KS_VAULT_KEYS_H

#include "base/value.h"
#include "vault/row.h"
#include "vault/store.h"

typedef enum {
	KS_BY_BATCH,
	KS_BY_DEVICE,
	KS_BY_ID,
	KS_BY_STATE,
	KS_BY_COUNT
} ks_selector;

typedef enum {
	KS_ORDER_ARRIVAL,
	KS_ORDER_ID,    /* an id's replaced values, then its current one */
	KS_ORDER_DEVICE /* as they arrived, but with all of a device's rows at its first */
} ks_order;

/* A row must have one of the values of each selector that has any. Zeroed, it selects all. */
typedef struct {
	ks_value *values[KS_BY_COUNT]; /* arrays of strings, which it owns, or NULL */
	bool without_retired;
	bool without_keyless_devices;
	const char *after; /* only ids above this one, or NULL */
	ks_order order;
} ks_selection;

ks_status ks_selection_add(ks_selection *selection, ks_selector by, const char *value,
                           ks_error *err);
void ks_selection_clear(ks_selection *selection);

/* The row is valid during the call, or until that row is changed. Set `*stop` to end early. */
typedef ks_status ks_row_visitor(void *context, const ks_row *row, bool *stop, ks_error *err);

ks_status ks_keys_each(ks_store *store, const ks_selection *selection, ks_row_visitor *visit,
                       void *context, ks_error *err);
ks_status ks_keys_count(ks_store *store, const ks_selection *selection, uint64_t *count,
                        ks_error *err);
/* The current row of an id, held in `memory`. `row->id` is NULL if there is none. */
ks_status ks_keys_get(ks_store *store, const char *id, ks_row *row, ks_buf *memory, ks_error *err);
/* The highest `seq`, or 0. */
ks_status ks_keys_last(ks_store *store, int64_t *seq, ks_error *err);
/* The next value of `replaced` for an id. */
ks_status ks_keys_next_replaced(ks_store *store, const char *id, int64_t *replaced, ks_error *err);

/* Adds nothing, and clears `*added`, if there is a row with this `id` and `replaced`. */
ks_status ks_keys_add(ks_store *store, const ks_row *row, bool *added, ks_error *err);
/* Of the row with this `seq`, sets `replaced`, `state`, `station`, `object`, `wrapped`, `seal`. */
ks_status ks_keys_update(ks_store *store, const ks_row *row, ks_error *err);
ks_status ks_keys_delete(ks_store *store, int64_t seq, ks_error *err);

/* The attributes of a whole file, found by the SHA-256 of their JSON, which also guards them. */
ks_status ks_shared_put(ks_store *store, const char *json, ks_error *err);
ks_status ks_shared_get(ks_store *store, ks_bytes digest, ks_buf *json, ks_error *err);
/* Appends the distinct digests of the selected rows. */
ks_status ks_shared_list(ks_store *store, const ks_selection *selection, ks_buf *digests,
                         ks_error *err);
/* Deletes those that no key has. */
ks_status ks_shared_prune(ks_store *store, ks_error *err);

/* For each batch, appends {"batch", "keys", and a count for each state} to `rows`. */
ks_status ks_keys_batches(ks_store *store, ks_value *rows, ks_error *err);

#endif
