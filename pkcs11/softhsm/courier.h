/*
 * Moving values between SoftHSM and the companion, where SoftHSM's own rules allow it: by its wrap
 * and unwrap. Hold the module's lock.
 */
#ifndef KS_SOFTHSM_COURIER_H
#define KS_SOFTHSM_COURIER_H

#include "softhsm/key.h"
#include "softhsm/session.h"

/* Sets `k->value`, if it is not set. Gives CKR_KEY_UNEXTRACTABLE if SoftHSM must keep it. */
CK_RV courier_fetch(const session *s, key *k);
/* Has SoftHSM make an object of a value that only it can hold, such as a PKCS#8 private key. */
CK_RV courier_deliver(const session *s, ks_bytes content, attributes wanted,
                      CK_OBJECT_HANDLE *handle);

/* The template of a session key whose value courier_collect() can read. */
attributes courier_readable_template(void);
/* Reads the value of such a key, and destroys it. */
CK_RV courier_collect(const session *s, CK_OBJECT_HANDLE handle, secret *content);

#endif
