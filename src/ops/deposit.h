/* Writing what an intake has spooled: all of it, with its audit entry, or none. */
#ifndef KS_OPS_DEPOSIT_H
#define KS_OPS_DEPOSIT_H

#include "ops/intake.h"

typedef enum {
	KS_DEPOSIT_IMPORT,
	KS_DEPOSIT_GENERATE
} ks_deposit_kind;

/*
 * Heeds --replace, --resident and --dry-run. Adds "batch" and the counts to `report`, which is then
 * the detail of the audit entry. The caller calls ks_vault_tidy() afterwards.
 */
ks_status ks_deposit(ks_intake *intake, ks_deposit_kind kind, ks_value *report,
                     ks_warnings *warnings, ks_error *err);

#endif
