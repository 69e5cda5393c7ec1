/*
 * EC keys on named curves, as session objects. A signed message or a meter brings one each, so the
 * companion holds them for the same reason as it holds secret keys. Hold the module's lock.
 */
#ifndef KS_SOFTHSM_EC_H
#define KS_SOFTHSM_EC_H

#include <openssl/ec.h>
#include <openssl/evp.h>

#include "softhsm/key.h"
#include "softhsm/session.h"

KS_DEFINE_AUTO_PTR(EC_GROUP, EC_GROUP_free);
KS_DEFINE_AUTO_PTR(EVP_PKEY, EVP_PKEY_free);
KS_DEFINE_AUTO_PTR(EVP_PKEY_CTX, EVP_PKEY_CTX_free);

/* Whether the attributes describe a session key of that class which the companion can hold. */
bool ec_can_hold(const key *k, CK_OBJECT_CLASS class);
/* Completes a public key from its CKA_EC_POINT. */
CK_RV ec_load_public(key *k);
/* Completes both halves. The public one names the curve. */
CK_RV ec_generate(key *public_half, key *private_half);

/* The curve of any EC key, SoftHSM's too. The caller frees it. */
CK_RV ec_read_group(const session *s, const key *k, EC_GROUP **group);
/*
 * Takes a point that is raw or in an OCTET STRING, and gives `invalid` unless it is on the curve.
 * Appends it to `der`, uncompressed, and makes it a public key unless `point` is NULL.
 */
CK_RV ec_read_point(const EC_GROUP *group, ks_bytes in, CK_RV invalid, EVP_PKEY **point,
                    ks_buf *der);

/* A signature is r and s, each in half of its bytes. */
CK_RV ec_sign(EVP_PKEY *ec, ks_bytes digest, uint8_t *signature, size_t len);
CK_RV ec_verify(EVP_PKEY *ec, ks_bytes digest, ks_bytes signature);

#endif
