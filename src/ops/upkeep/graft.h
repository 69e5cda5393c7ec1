/*
 * Joining a backup's audit log to a vault's own. The backup's chain comes first and keeps its
 * hashes. The vault's entries that are not in it follow, each with a note of what it was before.
 */
#ifndef KS_OPS_UPKEEP_GRAFT_H
#define KS_OPS_UPKEEP_GRAFT_H

#include "ops/spool.h"
#include "vault/audit.h"

/* Zero it to start. All calls belong in one write transaction. */
typedef struct {
	ks_store *store;
	int64_t count; /* of the backup's entries so far */
	ks_digest head;
	bool parted; /* the two logs differ from here on, and `own` has the rest of the vault's */
	ks_spool own;
} ks_graft;

/* Checks the vault's log, since its entries will be sealed anew. Borrows `folder`. */
ks_status ks_graft_begin(ks_graft *graft, ks_store *store, const char *folder, ks_error *err);
ks_status ks_graft_add(ks_graft *graft, const ks_audit_entry *entry, ks_error *err);
ks_status ks_graft_end(ks_graft *graft, ks_error *err);
void ks_graft_clear(ks_graft *graft);

#endif
