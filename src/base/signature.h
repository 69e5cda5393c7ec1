/* What a signed file says about its signature, in the terms that all formats share. */
#ifndef KS_BASE_SIGNATURE_H
#define KS_BASE_SIGNATURE_H

#include "base/pki.h"

enum {
	KS_SIGNATURE_READINGS = 3
};

/* One candidate for what was signed. A conforming signature has just one. */
typedef struct {
	ks_digest digest;
	const char *quirk; /* static text that says how this departs from the standard, or NULL */
	bool legacy;       /* accepted only with `allow legacy` */
} ks_signature_reading;

/* Zero it to start. It owns its members. Nothing in it is trusted. */
typedef struct {
	bool present;
	bool is_ecdsa;
	ks_hash hash;
	ks_hash content_hash; /* of the content, where the signature covers it through a digest */
	bool content_differs; /* that digest does not match the content */
	char flaw[256];       /* why it cannot vouch for the whole file whoever made it, or "" */
	ks_signature_reading readings[KS_SIGNATURE_READINGS];
	size_t reading_count;
	ks_buf value;      /* RSA's block, or ECDSA's r and s */
	bool value_is_der; /* ECDSA's r and s are in DER */
	EVP_PKEY *key;     /* the signer's key as the file gives it, or NULL */
	ks_certs *certs;   /* the certificates that the file carries, or NULL */
} ks_signature;

static inline void
ks_signature_clear(ks_signature *signature)
{
	ks_buf_clear(&signature->value);
	EVP_PKEY_free(signature->key);
	ks_certs_free(signature->certs);
	*signature = (ks_signature){0};
}

static inline bool
ks_signature_has_weak_hash(const ks_signature *signature)
{
	return signature->hash == KS_HASH_MD5 || signature->hash == KS_HASH_SHA1 ||
	       signature->content_hash == KS_HASH_MD5 || signature->content_hash == KS_HASH_SHA1;
}

#endif
