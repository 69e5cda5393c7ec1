/* The vault's database: opening it, transactions, and which token objects are the vault's. */
#ifndef KS_VAULT_STORE_H
#define KS_VAULT_STORE_H

#include "vault/seal.h"

#define KS_DATABASE_FILE "vault.db"

typedef struct ks_store ks_store;

ks_status ks_store_create(const char *folder, ks_store **store, ks_error *err);
ks_status ks_store_open(const char *folder, ks_store **store, ks_error *err);
void ks_store_close(ks_store *store);

/* For the rows that this folder seals and checks by itself. Borrows the sealer's members. */
void ks_store_set_sealer(ks_store *store, ks_sealer sealer);
const ks_sealer *ks_store_sealer(const ks_store *store);
/* How long to wait for another writer before KS_ERR_BUSY. */
void ks_store_set_patience(ks_store *store, int milliseconds);

/* With KS_AUTO(ks_transaction), leaving the scope rolls back what was not committed. */
typedef struct {
	ks_store *store;
	bool nested;
} ks_transaction;

typedef enum {
	KS_READ,
	KS_WRITE
} ks_access;

/* Inside another transaction it is a savepoint: it can be undone alone, and commits with that. */
ks_status ks_store_begin(ks_store *store, ks_access access, ks_transaction *transaction,
                         ks_error *err);
/* Returns once the changes are on the disk. */
ks_status ks_transaction_commit(ks_transaction *transaction, ks_error *err);
void ks_transaction_clear(ks_transaction *transaction);

/* The token objects of a vault that no party and no key names. */
typedef enum {
	KS_OBJECT_PREFIX, /* what the id of each of the vault's objects starts with */
	KS_OBJECT_STORAGE_KEY,
	KS_OBJECT_SEAL_KEY
} ks_object_role;

ks_status ks_store_get_object(ks_store *store, ks_object_role role, ks_buf *id, ks_error *err);
ks_status ks_store_set_object(ks_store *store, ks_object_role role, ks_bytes id, ks_error *err);

/*
 * A token has no transactions. So an object is noted as loose before it is made and as it is given
 * up, and whatever is still loose later is destroyed. A `family` is every id with that start.
 */
ks_status ks_store_loosen(ks_store *store, ks_bytes id, bool family, ks_error *err);
ks_status ks_store_fasten(ks_store *store, ks_bytes id, ks_error *err);
ks_status ks_store_has_loose(ks_store *store, bool *any, ks_error *err);
/* Needs a write transaction and the sealer. */
ks_status ks_store_destroy_loose(ks_store *store, ks_error *err);

/* SQLite's own check of its file. */
ks_status ks_store_check(ks_store *store, ks_error *err);

#endif
