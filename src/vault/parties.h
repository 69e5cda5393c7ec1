/* The table of identities, peers and KEKs. A row is a kind, a name and a JSON object. */
#ifndef KS_VAULT_PARTIES_H
#define KS_VAULT_PARTIES_H

#include "vault/store.h"

/* It borrows everything. */
typedef struct {
	const char *kind;
	const char *name;
	const char *fields;
	ks_bytes seal;
} ks_party_row;

typedef ks_status ks_party_visitor(void *context, const ks_party_row *row, ks_error *err);

/* In the order of strcmp(). It does not check the seals. */
ks_status ks_parties_each(ks_store *store, const char *kind, ks_party_visitor *visit, void *context,
                          ks_error *err);
ks_status ks_parties_check(const ks_store *store, const ks_party_row *row, ks_error *err);

/* Seals the row, and replaces one of that name. */
ks_status ks_parties_put(ks_store *store, const char *kind, const char *name, const char *fields,
                         ks_error *err);
ks_status ks_parties_delete(ks_store *store, const char *kind, const char *name, ks_error *err);
/* A number that those two change. */
ks_status ks_parties_version(ks_store *store, int64_t *version, ks_error *err);

#endif
