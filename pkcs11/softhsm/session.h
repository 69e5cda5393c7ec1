/* The application's sessions. Each is a SoftHSM session, under the same handle. */
#ifndef KS_SOFTHSM_SESSION_H
#define KS_SOFTHSM_SESSION_H

#include "softhsm/module.h"

typedef enum {
	OP_ENCRYPT,
	OP_DECRYPT,
	OP_SIGN,
	OP_VERIFY,
	OP_KINDS
} op_kind;

typedef struct operation operation;

typedef struct session {
	struct session *next;
	CK_SESSION_HANDLE handle;
	CK_SLOT_ID slot;
	/* Operations that the companion runs. Those that SoftHSM runs leave no trace here. */
	operation *operations[OP_KINDS];
	bool searching;
	/* The handles that a search has yet to give. */
	ks_buf found;
} session;

/* All need the module's lock. */
CK_RV session_find(CK_SESSION_HANDLE handle, session **found);
CK_RV session_check_user(const session *s);
/* Closes the sessions of one slot, or with NULL of all. */
void sessions_close(const CK_SLOT_ID *slot);

/* Opens an entry point: takes the lock as `lock`, and finds the session as `s`. */
#define ENTER(handle) \
	KS_AUTO(guard) lock = guard_take(); \
	session *s; \
	CK_TRY(session_find(handle, &s))

#endif
