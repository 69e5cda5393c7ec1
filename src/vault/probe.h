/* Finding out whether the disk still takes writes. */
#ifndef KS_VAULT_PROBE_H
#define KS_VAULT_PROBE_H

#include "vault/store.h"

/* In a write transaction: changes nothing, but gives its commit some pages to write. */
ks_status ks_store_probe(ks_store *store, ks_error *err);

#endif
