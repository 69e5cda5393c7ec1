/* Keys for the stations of a production line, and what a server for them needs. */
#ifndef KEYSLUICE_LINE_H
#define KEYSLUICE_LINE_H

#include <keysluice/vault.h>

/* With KS_OPT_FORMAT, makes the device's keys if it has none. */
KS_API ks_operation ks_issue;
/* Each KS_OPT_KCV is "ID=KCV". A mismatch is audited, and fails with KS_ERR_INTEGRITY. */
KS_API ks_operation ks_confirm;
KS_API ks_operation ks_release;

/* As ks_health(), and also writes to the database, so that a full disk shows. */
KS_API ks_operation ks_health_writing;

/*
 * Calls `work`, and commits with one sync all that it did through ks_issue(), ks_confirm() and
 * ks_health_writing(). Their results count only if this gives KS_OK. When one of them fails with a
 * status for which ks_group_is_broken(), `work` must stop and return that status.
 */
typedef ks_status ks_group_work(void *context, ks_vault *vault, ks_error *err);
KS_API ks_status ks_group(ks_vault *vault, ks_group_work *work, void *context, ks_error *err);
KS_API bool ks_group_is_broken(ks_status status);

/* OpenSSL's X509 and EVP_PKEY. */
struct x509_st;
struct evp_pkey_st;

/*
 * {"name", "role"} of the peer that has a role and the key of `cert`. KS_ERR_NOT_ALLOWED if there
 * is none, or if `cert` or the peer's own certificate is out of date.
 */
KS_API ks_status ks_client_find(ks_vault *vault, const struct x509_st *cert, ks_value **client,
                                ks_error *err);
/* A signing identity for TLS. The key signs in the token. Free both before the vault. */
KS_API ks_status ks_server_identity(ks_vault *vault, const char *name, struct x509_st **cert,
                                    struct evp_pkey_st **key, ks_error *err);

#endif
