/* Opening a backup: who signed it, and the two keys that it carries. */
#ifndef KS_OPS_UPKEEP_UNSEAL_H
#define KS_OPS_UPKEEP_UNSEAL_H

#include "ops/upkeep/archive.h"
#include "ops/vault.h"

/* Zero it to start. */
typedef struct {
	ks_object backup_key; /* unwraps the secrets */
	ks_object data_key;   /* decrypts the chunks */
} ks_unsealed;

/* Checks the signature, and only then unwraps. Names the signer and the key used in `report`. */
ks_status ks_unseal(ks_vault *vault, const ks_request *request, const ks_archive *archive,
                    ks_unsealed *keys, ks_value *report, ks_warnings *warnings, ks_error *err);
void ks_unsealed_clear(ks_unsealed *keys);

/* Sets "left_behind" in `report` to a copy of a backup's last record, and warns of each kind. */
void ks_report_left_behind(const ks_value *left, ks_value *report, ks_warnings *warnings);

#endif
