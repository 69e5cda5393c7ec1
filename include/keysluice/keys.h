/* Key files, and the keys of a vault. */
#ifndef KEYSLUICE_KEYS_H
#define KEYSLUICE_KEYS_H

#include <keysluice/vault.h>

/* Needs no vault: `vault` may be NULL. */
KS_API ks_operation ks_inspect;
KS_API ks_operation ks_verify;
KS_API ks_operation ks_import;
KS_API ks_operation ks_export;
KS_API ks_operation ks_generate;
KS_API ks_operation ks_list;
KS_API ks_operation ks_show;
KS_API ks_operation ks_batch_list;

#endif
