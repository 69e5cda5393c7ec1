/* Identities (our key pairs), peers (whom we trust) and KEKs (shared wrapping keys). */
#ifndef KEYSLUICE_TRUST_H
#define KEYSLUICE_TRUST_H

#include <keysluice/vault.h>

KS_API ks_operation ks_identity_create;
KS_API ks_operation ks_identity_import;
KS_API ks_operation ks_identity_cert;
KS_API ks_operation ks_identity_csr;
KS_API ks_operation ks_identity_set_cert;
KS_API ks_operation ks_identity_list;
KS_API ks_operation ks_identity_remove;

KS_API ks_operation ks_peer_add;
KS_API ks_operation ks_peer_list;
KS_API ks_operation ks_peer_remove;

KS_API ks_operation ks_kek_import;
KS_API ks_operation ks_kek_create;
KS_API ks_operation ks_kek_list;
KS_API ks_operation ks_kek_remove;

#endif
