/* Backup, rotation, and the end of a key's life. */
#ifndef KEYSLUICE_UPKEEP_H
#define KEYSLUICE_UPKEEP_H

#include <keysluice/vault.h>

KS_API ks_operation ks_backup;
KS_API ks_operation ks_restore;
KS_API ks_operation ks_rotate;

/*
 * These two need KS_OPT_YES. With KS_OPT_DRY_RUN they only count, and need no PIN. With
 * KS_OPT_LIMIT they refuse more keys than that, such as the number that a person agreed to.
 */
KS_API ks_operation ks_retire;
KS_API ks_operation ks_destroy;

#endif
