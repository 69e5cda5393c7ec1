/* Certificates and requests, signed by a token key. */
#ifndef KS_OPS_CERTIFY_H
#define KS_OPS_CERTIFY_H

#include "token/token.h"

KS_DEFINE_AUTO_PTR(X509_NAME, X509_NAME_free);

typedef struct {
	ks_token *token;
	ks_bytes id; /* of the private key */
	EVP_PKEY *public_key;
	bool signs; /* or else it is for transport */
	const X509_NAME *subject;
} ks_applicant;

/* "CN=Meter Maker,O=Acme" as in RFC 4514, or "/O=Acme/CN=Meter Maker"; NULL gives CN=`name`. */
ks_status ks_subject_parse(const char *text, const char *name, X509_NAME **subject, ks_error *err);

ks_status ks_certify_self(const ks_applicant *applicant, unsigned days, X509 **cert, ks_error *err);
/* Appends a PKCS#10 request in DER. */
ks_status ks_certify_request(const ks_applicant *applicant, ks_buf *der, ks_error *err);

#endif
