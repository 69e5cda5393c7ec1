/*
 * Key transport with CKM_RSA_PKCS and CKM_RSA_PKCS_OAEP. SoftHSM does the raw RSA and the companion
 * the padding. The caller has checked the key's type and flags. Hold the module's lock.
 */
#ifndef KS_SOFTHSM_RSA_H
#define KS_SOFTHSM_RSA_H

#include "softhsm/key.h"
#include "softhsm/session.h"

CK_RV rsa_wrap(const session *s, key *kek, const CK_MECHANISM *mechanism, ks_bytes in, secret *out);
CK_RV rsa_unwrap(const session *s, key *kek, const CK_MECHANISM *mechanism, ks_bytes in,
                 secret *out);

#endif
