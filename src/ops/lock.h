/* The keys that protect a file that we write: the reverse of unlock.h. */
#ifndef KS_OPS_LOCK_H
#define KS_OPS_LOCK_H

#include "ops/sweep.h"

/* Zero it to start. */
typedef struct {
	ks_export_plan plan;
	ks_keyfile_header header;
	ks_object key; /* that wraps each secret */
	ks_object mac_key;
	ks_wrapping wrapping;
} ks_lock;

/* From --to, --kek or a passphrase, --cipher and --mac. Says whom it is for in `report`. */
ks_status ks_lock_prepare(ks_vault *vault, const ks_request *request,
                          const ks_keyfile_format *format, ks_lock *lock, ks_value *report,
                          ks_warnings *warnings, ks_error *err);
void ks_lock_clear(ks_lock *lock);

/* Fills in the item's `wrapped` and `mac`. Any worker may call it. */
ks_status ks_lock_key(const ks_lock *lock, ks_session *session, const ks_object *storage_key,
                      ks_swept *item, ks_error *err);

#endif
