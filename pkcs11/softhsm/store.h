/*
 * Where keys live. Session keys stay in the companion's own table, because SoftHSM keeps the shell
 * of every session object until C_Finalize. Token keys go to SoftHSM. Hold the module's lock.
 */
#ifndef KS_SOFTHSM_STORE_H
#define KS_SOFTHSM_STORE_H

#include "softhsm/key.h"
#include "softhsm/session.h"

/* Whether the handle is of the companion's range; it may be stale. */
bool store_owns(CK_OBJECT_HANDLE handle);
CK_RV store_borrow(const session *s, CK_OBJECT_HANDLE handle, key **found);
/* Borrows a session key, or reads a SoftHSM object into the cleared `view` and gives that. */
CK_RV store_open(const session *s, CK_OBJECT_HANDLE handle, key *view, key **found);
/* As store_open, but a stale handle gives `invalid`. */
CK_RV store_open_as(const session *s, CK_OBJECT_HANDLE handle, CK_RV invalid, key *view,
                    key **found);
/* Makes an object of a key with a value or a twin. The caller still clears `made`. */
CK_RV store_add(const session *s, key *made, CK_OBJECT_HANDLE *handle);
/* Appends the handles of the session keys that match. */
void store_search(const session *s, attributes wanted, ks_buf *handles);

void store_drop(CK_OBJECT_HANDLE handle);
void store_drop_session(CK_SESSION_HANDLE owner);
void store_drop_private(CK_SLOT_ID slot);

#endif
