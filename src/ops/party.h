/* The vault's identities, peers and KEKs, loaded for use with their seals checked. */
#ifndef KS_OPS_PARTY_H
#define KS_OPS_PARTY_H

#include <keysluice/vault.h>

#include "token/token.h"

enum {
	KS_NAME_SIZE = 129
};

typedef enum {
	KS_PARTY_IDENTITY,
	KS_PARTY_PEER,
	KS_PARTY_KEK
} ks_party_kind;

/* It belongs to the vault's handle and stays valid until that handle's next operation. */
typedef struct {
	ks_party_kind kind;
	char name[KS_NAME_SIZE];
	/*
	 * As stored. An identity: "use", "object", "cert". A peer: "key", and if set "cert", "ca",
	 * "crl", "role", "kek". A KEK: "type", "bits", "kcv", "object". DER is in base64.
	 */
	ks_value *fields;
	EVP_PKEY *public_key; /* NULL for a KEK */
	X509 *cert;           /* NULL for a KEK, and for a peer added by its bare key */
	X509_CRL *crl;        /* a CA's, or NULL */
	bool is_ca;
	bool signs;    /* an identity's use: sign, or else transport */
	ks_object key; /* see ks_party_key() */
	ks_object wrapping_key;
} ks_party;

/* These need ks_vault_login(). The error for an unknown name says how to add one. */
ks_status ks_party_get(ks_vault *vault, ks_party_kind kind, const char *name, ks_party **party,
                       ks_error *err);
/* All of a kind, in order of name. */
ks_status ks_party_all(ks_vault *vault, ks_party_kind kind, ks_party ***parties, size_t *count,
                       ks_error *err);
/* An identity that must have the use `sign` (`signs`) or `transport`. */
ks_status ks_party_identity(ks_vault *vault, const char *name, bool signs, ks_party **identity,
                            ks_error *err);
/* An identity's private key, a KEK, or a peer's public key for verifying. Found once and kept. */
ks_status ks_party_key(ks_vault *vault, ks_party *party, const ks_object **key, ks_error *err);
/* A peer's RSA key for wrapping. */
ks_status ks_party_wrapping_key(ks_vault *vault, ks_party *peer, const ks_object **key,
                                ks_error *err);
/* Warns if the certificate has expired or is not valid yet. */
void ks_party_warn_validity(const ks_party *party, ks_warnings *warnings);

#endif
