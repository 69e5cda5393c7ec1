/* Hashes of public data, on the host. */
#ifndef KS_BASE_HASH_H
#define KS_BASE_HASH_H

#include <openssl/types.h>

#include "base/buf.h"

typedef enum {
	KS_HASH_NONE,
	KS_HASH_MD5,
	KS_HASH_SHA1,
	KS_HASH_SHA224,
	KS_HASH_SHA256,
	KS_HASH_SHA384,
	KS_HASH_SHA512,
	KS_HASH_COUNT
} ks_hash;

enum {
	KS_SHA256_SIZE = 32,
	KS_SHA256_HEX_SIZE = 2 * KS_SHA256_SIZE + 1
};

typedef struct {
	uint8_t data[64];
	size_t len;
} ks_digest;

/* A running hash. A failure is kept and reported by ks_hasher_digest(). Zero it to start. */
typedef struct {
	EVP_MD_CTX *context;
	bool failed;
} ks_hasher;

/* In lower case: "sha256". */
const char *ks_hash_name(ks_hash hash);
/* KS_HASH_NONE for an unknown name. */
ks_hash ks_hash_by_name(const char *name);
size_t ks_hash_size(ks_hash hash);
const EVP_MD *ks_hash_md(ks_hash hash);

ks_status ks_hash_bytes(ks_hash hash, ks_bytes bytes, ks_digest *digest, ks_error *err);
ks_status ks_sha256_hex(ks_bytes bytes, char hex[KS_SHA256_HEX_SIZE], ks_error *err);

void ks_hasher_start(ks_hasher *hasher, ks_hash hash);
void ks_hasher_add(ks_hasher *hasher, ks_bytes bytes);
/* The digest of what was added so far; more may be added afterwards. */
ks_status ks_hasher_digest(const ks_hasher *hasher, ks_digest *digest, ks_error *err);
void ks_hasher_clear(ks_hasher *hasher);

static inline ks_bytes
ks_digest_bytes(const ks_digest *digest)
{
	return (ks_bytes){digest->data, digest->len};
}

#endif
