/* XML Signature's KeyInfo, and the RSAKeyValue files that .NET saves. */
#ifndef KS_XML_KEYINFO_H
#define KS_XML_KEYINFO_H

#include "base/pki.h"
#include "xml/writer.h"

/*
 * The certificates in a KeyInfo (or NULL), and its RSAKeyValue or else the key of the certificate
 * that issued no other. Each stays NULL if there is none that can be read. The caller frees both.
 */
ks_status ks_keyinfo_read(const ks_xml_node *info, EVP_PKEY **key, ks_certs **certs, ks_error *err);

/* Elements with the prefix "ds", which the caller has declared. */
ks_status ks_keyinfo_write_cert(ks_xml_writer *writer, const X509 *cert, ks_error *err);
/* Writes nothing for a key that is not RSA. */
ks_status ks_keyinfo_write_key(ks_xml_writer *writer, const EVP_PKEY *key, ks_error *err);

/* A document whose root is RSAKeyValue. Its private numbers are read only if `want_private`. */
ks_status ks_keyinfo_read_file(ks_bytes file, bool want_private, EVP_PKEY **key, ks_error *err);

#endif
