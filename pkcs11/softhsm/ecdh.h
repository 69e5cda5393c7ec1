/* CKM_ECDH1_DERIVE: whoever holds the private key agrees the secret; then the KDF of ANSI X9.63. */
#ifndef KS_SOFTHSM_ECDH_H
#define KS_SOFTHSM_ECDH_H

#include "softhsm/key.h"
#include "softhsm/session.h"

/* `len` 0 asks for the whole secret, which only CKD_NULL has. Hold the module's lock. */
CK_RV ecdh_derive(const session *s, const key *own, const CK_MECHANISM *mechanism, size_t len,
                  secret *out);

#endif
