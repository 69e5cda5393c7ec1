/*
 * The audit log. Each entry's hash covers the hash before it, and the token seals that hash, so
 * the chain cannot be rebuilt without the token. Only a head noted elsewhere shows a cut-off tail.
 */
#ifndef KS_VAULT_AUDIT_H
#define KS_VAULT_AUDIT_H

#include "vault/store.h"

/* It borrows everything. */
typedef struct {
	int64_t seq; /* from 1 */
	const char *time;
	const char *actor;
	const char *action;
	const char *detail; /* a JSON object */
	ks_bytes hash;
	ks_bytes seal;
} ks_audit_entry;

/* Takes the entry's time, actor, action and detail. Needs a write transaction and the sealer. */
ks_status ks_audit_append(ks_store *store, const ks_audit_entry *entry, ks_error *err);
/* The last entry's number and hash; 0 and no bytes in an empty log. */
ks_status ks_audit_head(ks_store *store, int64_t *seq, ks_digest *hash, ks_error *err);
/* The hash that `entry` has after one whose hash is `previous`. */
ks_status ks_audit_hash(const ks_audit_entry *entry, ks_bytes previous, ks_digest *hash,
                        ks_error *err);

typedef struct {
	int64_t after;      /* only later entries */
	int64_t limit;      /* 0 for no limit */
	const char *action; /* or NULL */
	const char *text;   /* only entries whose detail holds this, or NULL */
} ks_audit_filter;

typedef ks_status ks_audit_visitor(void *context, const ks_audit_entry *entry, ks_error *err);

ks_status ks_audit_each(ks_store *store, const ks_audit_filter *filter, ks_audit_visitor *visit,
                        void *context, ks_error *err);
/*
 * Checks every hash and seal, and that the entry with the hash `known` (if any) is there. Fails
 * with KS_ERR_TAMPERED.
 */
ks_status ks_audit_check(ks_store *store, ks_bytes known, int64_t *count, ks_digest *head,
                         ks_error *err);

#endif
