/*
 * The structures of RFC 5652, 5083, 5084, 5753 and 3274, for OpenSSL's ASN.1 templates. They are
 * as wide as the RFCs, so that what the profile forbids is decoded and can be refused by name.
 * Members have their ASN.1 names, which OpenSSL repeats when it cannot decode one. An ASN1_STRING
 * holds a structure that is only looked for, never into.
 */
#ifndef KS_FORMAT_CMS_ASN1_H
#define KS_FORMAT_CMS_ASN1_H

#include <openssl/asn1.h>

#include "format/cms/cms.h"

typedef STACK_OF(X509_ATTRIBUTE) cms_attributes;

typedef struct {
	X509_NAME *issuer;
	ASN1_INTEGER *serialNumber;
} cms_issuer_serial;

typedef struct {
	ASN1_OBJECT *eContentType;
	ASN1_OCTET_STRING *eContent;
} cms_encapsulated;

/* The alternatives of a signer's or a recipient's identifier. */
enum {
	CMS_BY_ISSUER,
	CMS_BY_KEY_ID
};

typedef struct {
	int type;
	union {
		cms_issuer_serial *issuerAndSerialNumber;
		ASN1_OCTET_STRING *subjectKeyIdentifier;
	};
} cms_signer_id;

typedef struct {
	int32_t version;
	cms_signer_id *sid;
	X509_ALGOR *digestAlgorithm;
	cms_attributes *signedAttrs;
	X509_ALGOR *signatureAlgorithm;
	ASN1_OCTET_STRING *signature;
	ASN1_STRING *unsignedAttrs;
} cms_signer_info;
DEFINE_STACK_OF(cms_signer_info)

typedef struct {
	int32_t version;
	STACK_OF(X509_ALGOR) *digestAlgorithms;
	cms_encapsulated *encapContentInfo;
	STACK_OF(ASN1_TYPE) *certificates;
	ASN1_STRING *crls;
	STACK_OF(cms_signer_info) *signerInfos;
} cms_signed_data;

typedef struct {
	X509_ALGOR *algorithm;
	ASN1_BIT_STRING *publicKey;
} cms_public_key;

/* Tagged IMPLICIT, it has both members. Tagged EXPLICIT, the first is a whole cms_public_key. */
typedef struct {
	ASN1_STRING *algorithm;
	ASN1_BIT_STRING *publicKey;
} cms_originator_key;

enum {
	CMS_ORIGINATOR_KEY = 2
};

typedef struct {
	int type;
	union {
		ASN1_STRING *issuerAndSerialNumber;
		ASN1_OCTET_STRING *subjectKeyIdentifier;
		cms_originator_key *originatorKey;
	};
} cms_originator;

typedef struct {
	ASN1_OCTET_STRING *subjectKeyIdentifier;
	ASN1_GENERALIZEDTIME *date;
	ASN1_STRING *other;
} cms_key_id;

typedef struct {
	int type;
	union {
		cms_issuer_serial *issuerAndSerialNumber;
		cms_key_id *rKeyId;
	};
} cms_recipient_id;

typedef struct {
	cms_recipient_id *rid;
	ASN1_OCTET_STRING *encryptedKey;
} cms_encrypted_key;
DEFINE_STACK_OF(cms_encrypted_key)

typedef struct {
	int32_t version;
	cms_originator *originator;
	ASN1_OCTET_STRING *ukm;
	X509_ALGOR *keyEncryptionAlgorithm;
	STACK_OF(cms_encrypted_key) *recipientEncryptedKeys;
} cms_key_agreement;

enum {
	CMS_KARI = 1
};

typedef struct {
	int type;
	union {
		ASN1_STRING *ktri;
		cms_key_agreement *kari;
		ASN1_STRING *kekri;
		ASN1_STRING *pwri;
		ASN1_STRING *ori;
	};
} cms_recipient_info;
DEFINE_STACK_OF(cms_recipient_info)

typedef struct {
	ASN1_OBJECT *contentType;
	X509_ALGOR *contentEncryptionAlgorithm;
	ASN1_OCTET_STRING *encryptedContent;
} cms_encrypted_content;

typedef struct {
	int32_t version;
	ASN1_STRING *originatorInfo;
	STACK_OF(cms_recipient_info) *recipientInfos;
	cms_encrypted_content *authEncryptedContentInfo;
	cms_attributes *authAttrs;
	ASN1_OCTET_STRING *mac;
	ASN1_STRING *unauthAttrs;
} cms_enveloped_data;

/* GCMParameters and CBC-CMAC-Param, which differ only in the default of their second member. */
typedef struct {
	ASN1_OCTET_STRING *iv;
	ASN1_INTEGER *macLength;
} cms_cipher_parameters;

typedef struct {
	X509_ALGOR *keyInfo;
	ASN1_OCTET_STRING *suppPubInfo;
} cms_shared_info;

typedef struct {
	int32_t version;
	X509_ALGOR *compressionAlgorithm;
	cms_encapsulated *encapContentInfo;
} cms_compressed_data;

typedef struct {
	ASN1_OBJECT *contentType;
	union {
		cms_signed_data *signedData;
		cms_enveloped_data *authEnvelopedData;
		cms_compressed_data *compressedData;
		ASN1_TYPE *content;
	};
} cms_content_info;

/* Declares a type's template, TYPE_new() and TYPE_free(), and lets KS_AUTO_PTR hold it. */
#define CMS_DECLARE(type) \
	DECLARE_ASN1_ITEM(type) \
	DECLARE_ASN1_ALLOC_FUNCTIONS(type) \
	KS_DEFINE_AUTO_PTR(type, type##_free)

CMS_DECLARE(cms_cipher_parameters);
CMS_DECLARE(cms_compressed_data);
CMS_DECLARE(cms_content_info);
CMS_DECLARE(cms_encrypted_key);
CMS_DECLARE(cms_enveloped_data);
CMS_DECLARE(cms_key_agreement);
CMS_DECLARE(cms_key_id);
CMS_DECLARE(cms_originator_key);
CMS_DECLARE(cms_public_key);
CMS_DECLARE(cms_recipient_info);
CMS_DECLARE(cms_shared_info);
CMS_DECLARE(cms_signed_data);
CMS_DECLARE(cms_signer_info);
KS_DEFINE_AUTO_PTR(ASN1_OBJECT, ASN1_OBJECT_free);
KS_DEFINE_AUTO_PTR(X509_ALGOR, X509_ALGOR_free);

/* Attributes under the SET tag, as they are signed or authenticated: in DER's order, or as sent. */
DECLARE_ASN1_ITEM(cms_attributes_sorted)
DECLARE_ASN1_ITEM(cms_attributes_as_sent)

/* Reading */

/* Decodes all of `ber` into `*value`, a pointer of the item's type. The error names the field. */
ks_status cms_decode(const ASN1_ITEM *item, ks_bytes ber, void *value, ks_error *err);
/* As above for a structure of type `nid` that is either bare or inside a ContentInfo. */
ks_status cms_decode_nested(const ASN1_ITEM *item, int nid, ks_bytes ber, void *value,
                            bool *in_content_info, ks_error *err);
/* The value of a SEQUENCE in an ANY, or NULL. `any` may be NULL. The caller frees the value. */
void *cms_unpack(const ASN1_ITEM *item, const ASN1_TYPE *any);
/* The type of a ContentInfo, of which `ber` need only be the start. Empty for anything else. */
ks_cms_oid cms_leading_oid(ks_bytes ber);

/* NULL gives no bytes. */
ks_bytes cms_bytes(const ASN1_STRING *string);
ks_cms_oid cms_oid(const ASN1_OBJECT *object);
bool cms_oid_is(const ASN1_OBJECT *object, const char *dotted);
/* Counts the attributes of a type. `*value` is NULL unless there is one, with one value. */
int cms_find_attribute(const cms_attributes *attributes, const char *oid, const ASN1_TYPE **value);

/* Writing. Those that return bool fail only when memory runs out. */

/* Appends DER to `out`. */
bool cms_encode(const ASN1_ITEM *item, const void *value, ks_buf *out);
/* Each makes the member if it is NULL. */
bool cms_set_octets(ASN1_OCTET_STRING **member, ks_bytes bytes);
bool cms_set_oid(ASN1_OBJECT **member, const char *dotted);
/* `parameters` is the DER of a SEQUENCE, or empty to leave them out. */
bool cms_set_algorithm(X509_ALGOR *algorithm, const char *oid, ks_bytes parameters);
/* Adds an attribute whose one value is an OCTET STRING's content or a SEQUENCE's DER. */
bool cms_add_attribute(cms_attributes **attributes, const char *oid, int tag, ks_bytes value);
bool cms_add_content_type(cms_attributes **attributes, const ASN1_OBJECT *type);

#endif
