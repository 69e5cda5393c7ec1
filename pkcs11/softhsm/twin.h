/*
 * A twin is a hidden SoftHSM session object with the value of a key and every use allowed. The
 * companion checks the key's own flags and then has SoftHSM work under the twin: so a key that may
 * only wrap serves as a block cipher, and its value stays in SoftHSM. Hold the module's lock.
 */
#ifndef KS_SOFTHSM_TWIN_H
#define KS_SOFTHSM_TWIN_H

#include "softhsm/key.h"
#include "softhsm/session.h"

typedef struct twin {
	struct twin *next;
	CK_SLOT_ID slot;
	/* The object it was copied from, while that lasts. An unused twin is kept as long. */
	CK_OBJECT_HANDLE source;
	CK_OBJECT_HANDLE object;

	size_t users;
	/* One for each direction, with an ECB operation left open. The first owns the object. */
	CK_SESSION_HANDLE sessions[2];
	/* The bytes that each operation has taken; 0 if it is not open. */
	size_t taken[2];
} twin;

/* False for a SoftHSM key that forbids copies or changes, or that lists its mechanisms. */
bool twin_is_possible(const key *k);
/* Sets `k->twin`, if it is not set. */
CK_RV twin_attach(const session *s, key *k);
twin *twin_share(twin *t);
void twin_release(twin *t);
/* The handle under which SoftHSM knows the key, or else its twin. */
CK_RV twin_handle(const session *s, key *k, CK_OBJECT_HANDLE *handle);
bool twin_is_hidden(CK_OBJECT_HANDLE handle);

/* Whole blocks in ECB mode. `direction` is OP_ENCRYPT or OP_DECRYPT. */
CK_RV twin_run_blocks(const key *k, op_kind direction, ks_bytes in, uint8_t *out);

/* Drops the unused twins whose source is gone. */
void twins_sweep(void);
/* No key of the slot may be left. */
void twins_drop_slot(CK_SLOT_ID slot);

#endif
