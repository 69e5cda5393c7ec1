/* Going over many stored keys: each row's seal is checked before anything is done with it. */
#ifndef KS_OPS_SWEEP_H
#define KS_OPS_SWEEP_H

#include "ops/stored.h"

typedef struct {
	ks_row row;
	ks_buf memory;  /* that `row` points into */
	ks_buf wrapped; /* these two are for `work` to fill */
	ks_buf mac;
} ks_swept;

typedef struct {
	const char *stage; /* for the progress report */
	/* On a worker, and may only read `context`. It may be NULL. */
	ks_status (*work)(void *context, ks_session *session, ks_swept *item, ks_error *err);
	bool reseal; /* `work` changes `row`, and `finish` gets it with its new seal */
	/* On the caller's thread, in the selection's order. It may be NULL. */
	ks_status (*finish)(void *context, ks_swept *item, ks_error *err);
	void *context;
} ks_sweep;

/* Needs an open transaction. `total` is for the progress report. Heeds --jobs. */
ks_status ks_sweep_run(ks_vault *vault, const ks_request *request, const ks_selection *selection,
                       uint64_t total, const ks_sweep *sweep, ks_error *err);

#endif
