/*
 * Key wrapping with a block cipher: RFC 3394, RFC 5649, and CBC with PKCS#7 padding. The cipher is
 * OpenSSL's if the companion has the KEK's value, and else the KEK's twin. Hold the module's lock.
 */
#ifndef KS_SOFTHSM_BLOCK_H
#define KS_SOFTHSM_BLOCK_H

#include <openssl/evp.h>

#include "softhsm/key.h"
#include "softhsm/session.h"

KS_DEFINE_AUTO_PTR(EVP_CIPHER_CTX, EVP_CIPHER_CTX_free);

/* OpenSSL's cipher for an AES, DES2 or DES3 key with a value, in "ECB", "CBC" or "GCM" mode. */
CK_RV block_cipher_start(const key *k, const char *mode, op_kind direction,
                         EVP_CIPHER_CTX **cipher);
/* The name of that cipher. */
void block_cipher_name(const key *k, const char *mode, char name[24]);

/* The caller has checked the KEK's type and flags. */
CK_RV block_wrap(const session *s, key *kek, const CK_MECHANISM *mechanism, ks_bytes in,
                 secret *out);
CK_RV block_unwrap(const session *s, key *kek, const CK_MECHANISM *mechanism, ks_bytes in,
                   secret *out);

#endif
