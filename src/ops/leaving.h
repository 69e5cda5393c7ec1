/* The audit entries for keys that leave the vault, or are changed, in their thousands. */
#ifndef KS_OPS_LEAVING_H
#define KS_OPS_LEAVING_H

#include "ops/spool.h"
#include "ops/vault.h"

/* Notes a key's id. */
ks_status ks_leaving_add(ks_spool *ids, const char *id, ks_error *err);
/*
 * Audits `detail` with the "ids" that were noted, in one transaction. An entry names 1000 keys at
 * most; further ones follow with a "part" number.
 */
ks_status ks_leaving_audit(ks_vault *vault, const ks_request *request, const char *action,
                           const ks_value *detail, ks_spool *ids, ks_error *err);

#endif
