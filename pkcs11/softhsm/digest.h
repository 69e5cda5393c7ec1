/* The hash functions, by each of the numbers under which PKCS#11 names them. */
#ifndef KS_SOFTHSM_DIGEST_H
#define KS_SOFTHSM_DIGEST_H

#include <openssl/evp.h>

#include "softhsm/cryptoki.h"

typedef enum {
	DIGEST_AS_HASH,
	DIGEST_AS_HMAC,
	DIGEST_AS_ECDSA,
	DIGEST_AS_MGF,
	DIGEST_AS_KDF,
	DIGEST_AS_PRF,
	DIGEST_ROLES
} digest_role;

/* NULL if there is none. */
const EVP_MD *digest_find(digest_role role, CK_ULONG number);

#endif
