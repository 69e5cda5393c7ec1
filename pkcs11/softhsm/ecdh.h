/* CKM_ECDH1_DERIVE: SoftHSM agrees the secret, and the companion adds the KDF of ANSI X9.63. */
#ifndef KS_SOFTHSM_ECDH_H
#define KS_SOFTHSM_ECDH_H

#include <openssl/ec.h>

#include "softhsm/key.h"
#include "softhsm/session.h"

KS_DEFINE_AUTO_PTR(EC_GROUP, EC_GROUP_free);

/* The curve of an EC key. The caller frees it. */
CK_RV ec_read_group(const session *s, const key *own, EC_GROUP **group);
/* `len` 0 asks for the whole secret, which only CKD_NULL has. Hold the module's lock. */
CK_RV ecdh_derive(const session *s, const key *own, const CK_MECHANISM *mechanism, size_t len,
                  secret *out);

#endif
