/* What the ways of making a KEK have in common. */
#ifndef KS_OPS_KEK_H
#define KS_OPS_KEK_H

#include "ops/vault.h"

/* A session key on its way to becoming a KEK: it gives its check value, and can be copied once. */
#define KS_NEW_KEK_USAGE (KS_USE_ENCRYPT | KS_USE_EXPORT)

/*
 * The type and length of a new KEK, from --type and from `length`. A `length` of 0 takes --bits or
 * the default.
 */
ks_status ks_kek_spec(const ks_request *request, size_t length, ks_key_spec *spec, ks_error *err);
/* Compares a check value as a person typed it: 4 hex digits or more, of which 6 count. */
ks_status ks_kcv_compare(const char *typed, const char *actual, ks_error *err);
/*
 * Checks `key` against --kcv, makes it the KEK named by the request, and audits that as `action`.
 * The caller has logged in, and calls ks_vault_tidy() after it.
 */
ks_status ks_kek_store(ks_vault *vault, const ks_request *request, const char *action,
                       const ks_object *key, ks_value **result, ks_error *err);

#endif
