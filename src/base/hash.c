#include "base/hash.h"

#include <pthread.h>

#include <openssl/evp.h>

#include "base/codec.h"

static const struct {
	const char *name;
	size_t size;
} hashes[KS_HASH_COUNT] = {
    [KS_HASH_NONE] = {"none", 0},      [KS_HASH_MD5] = {"md5", 16},
    [KS_HASH_SHA1] = {"sha1", 20},     [KS_HASH_SHA224] = {"sha224", 28},
    [KS_HASH_SHA256] = {"sha256", 32}, [KS_HASH_SHA384] = {"sha384", 48},
    [KS_HASH_SHA512] = {"sha512", 64},
};

/* Fetched once: OpenSSL 3 looks a digest up by name on every implicit use. */
static EVP_MD *fetched[KS_HASH_COUNT];
static pthread_once_t fetch_once = PTHREAD_ONCE_INIT;

static void
fetch_all(void)
{
	for (size_t i = KS_HASH_MD5; i < KS_HASH_COUNT; i++)
		fetched[i] = EVP_MD_fetch(NULL, hashes[i].name, NULL);
}

const char *
ks_hash_name(ks_hash hash)
{
	return hashes[hash].name;
}

ks_hash
ks_hash_by_name(const char *name)
{
	for (size_t i = 0; i < KS_HASH_COUNT; i++)
		if (ks_streq(name, hashes[i].name))
			return (ks_hash)i;
	return KS_HASH_NONE;
}

size_t
ks_hash_size(ks_hash hash)
{
	return hashes[hash].size;
}

const EVP_MD *
ks_hash_md(ks_hash hash)
{
	pthread_once(&fetch_once, fetch_all);
	return fetched[hash];
}

ks_status
ks_hash_bytes(ks_hash hash, ks_bytes bytes, ks_digest *digest, ks_error *err)
{
	const EVP_MD *md = ks_hash_md(hash);

	digest->len = ks_hash_size(hash);
	if (md == NULL || EVP_Digest(bytes.data, bytes.len, digest->data, NULL, md, NULL) != 1)
		return ks_fail(err, KS_ERR_UNSUPPORTED, "OpenSSL cannot compute %s",
		               ks_hash_name(hash));
	return KS_OK;
}

ks_status
ks_sha256_hex(ks_bytes bytes, char hex[KS_SHA256_HEX_SIZE], ks_error *err)
{
	ks_digest digest;

	KS_TRY(ks_hash_bytes(KS_HASH_SHA256, bytes, &digest, err));
	ks_hex_write(hex, ks_digest_bytes(&digest), KS_HEX_LOWER);
	return KS_OK;
}

void
ks_hasher_start(ks_hasher *hasher, ks_hash hash)
{
	const EVP_MD *md = ks_hash_md(hash);

	if (hasher->context == NULL)
		hasher->context = EVP_MD_CTX_new();
	hasher->failed = md == NULL || hasher->context == NULL ||
	                 EVP_DigestInit_ex(hasher->context, md, NULL) != 1;
}

void
ks_hasher_add(ks_hasher *hasher, ks_bytes bytes)
{
	if (!hasher->failed && EVP_DigestUpdate(hasher->context, bytes.data, bytes.len) != 1)
		hasher->failed = true;
}

ks_status
ks_hasher_digest(const ks_hasher *hasher, ks_digest *digest, ks_error *err)
{
	KS_AUTO(ks_hasher) copy = {.context = EVP_MD_CTX_new()};
	unsigned len = 0;

	if (hasher->failed || copy.context == NULL ||
	    EVP_MD_CTX_copy_ex(copy.context, hasher->context) != 1 ||
	    EVP_DigestFinal_ex(copy.context, digest->data, &len) != 1)
		return ks_fail(err, KS_ERR_MEMORY, "OpenSSL cannot compute a hash");
	digest->len = len;
	return KS_OK;
}

void
ks_hasher_clear(ks_hasher *hasher)
{
	EVP_MD_CTX_free(hasher->context);
	*hasher = (ks_hasher){0};
}
