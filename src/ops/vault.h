/* What every operation starts from: the open vault, its token, and the audit log. */
#ifndef KS_OPS_VAULT_H
#define KS_OPS_VAULT_H

#include <keysluice/vault.h>

#include "ops/request.h"
#include "token/token.h"

typedef struct ks_store ks_store;

KS_DEFINE_AUTO_PTR(ks_vault, ks_vault_free);

/* Opens the database. Needs no PIN, and so checks no seal. */
ks_status ks_vault_open(ks_vault *vault, ks_error *err);
/*
 * Starts an operation that uses the token: opens the vault, logs in (again, after a loss), and
 * drops the parties that an earlier operation loaded if they have changed since.
 */
ks_status ks_vault_login(ks_vault *vault, ks_error *err);

ks_store *ks_vault_store(const ks_vault *vault);
ks_session *ks_vault_session(const ks_vault *vault);

/*
 * Appends one entry to the audit log, in the open transaction or else in one of its own. Takes
 * `detail`, an object.
 */
ks_status ks_vault_audit(ks_vault *vault, const ks_request *request, const char *action,
                         ks_value *detail, ks_error *err);

#endif
