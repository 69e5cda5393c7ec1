/* Enveloped XML Signatures: one signature, a child of the root, over the whole document. */
#ifndef KS_XML_DSIG_H
#define KS_XML_DSIG_H

#include "base/signature.h"
#include "token/token.h"
#include "xml/c14n.h"
#include "xml/writer.h"

#define KS_URI_C14N "http://www.w3.org/TR/2001/REC-xml-c14n-20010315"
#define KS_URI_ENVELOPED KS_NS_DSIG "enveloped-signature"

/* NULL, or KS_HASH_NONE, if there is none. */
const char *ks_dsig_digest_uri(ks_hash hash);
ks_hash ks_dsig_digest_by_uri(const char *uri);
const char *ks_dsig_method_uri(bool is_ecdsa, ks_hash hash);

typedef enum {
	KS_DSIG_STANDARD, /* most such files are unsigned, so only a signed one is canonicalised */
	KS_DSIG_OR_OMS_ANNEX /* also reads the signature as the OMS annex's program makes it */
} ks_dsig_dialect;

/*
 * Reads a document with `handler`, which sees the Signature element too, and says in `signature`
 * what must hold for the document to be signed. It checks no signature and trusts no key.
 */
ks_status ks_dsig_read(ks_source *source, const ks_xml_handler *handler, ks_dsig_dialect dialect,
                       ks_signature *signature, ks_warnings *warnings, ks_error *err);

typedef struct {
	ks_session *session;
	const ks_object *key;
	const X509 *cert;
	bool with_key_value; /* give an RSA key as RSAKeyValue too */
} ks_dsig_signer;

/* The canonicaliser for the writer's handler. */
ks_status ks_dsig_begin(const ks_dsig_signer *signer, ks_c14n **content, ks_error *err);
/* Ends the content and adds the signature. ks_xml_finish() comes next. */
ks_status ks_dsig_write(ks_xml_writer *writer, const ks_dsig_signer *signer, ks_c14n *content,
                        ks_error *err);

#endif
