/* Taking things out of the database for good. */
#ifndef KS_VAULT_ERASE_H
#define KS_VAULT_ERASE_H

#include "vault/store.h"

/* Deletes the audit entries after `seq`. The caller appends them again in the same transaction. */
ks_status ks_erase_audit_after(ks_store *store, int64_t seq, ks_error *err);
/* Leaves nothing of deleted rows in the database or its write-ahead log. Not in a transaction. */
ks_status ks_erase_remains(ks_store *store, ks_error *err);

#endif
