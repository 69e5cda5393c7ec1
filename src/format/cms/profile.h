/* The algorithms of the annex's chapters 3.2, 4.2 and 5, and the identifiers of keys. */
#ifndef KS_FORMAT_CMS_PROFILE_H
#define KS_FORMAT_CMS_PROFILE_H

#include "format/cms/asn1.h"

#define CMS_OID_DATA "1.2.840.113549.1.7.1"
#define CMS_OID_SIGNED_DATA "1.2.840.113549.1.7.2"
#define CMS_OID_COMPRESSED_DATA "1.2.840.113549.1.9.16.1.9"
#define CMS_OID_AUTH_ENVELOPED_DATA "1.2.840.113549.1.9.16.1.23"
#define CMS_OID_CONTENT_TYPE "1.2.840.113549.1.9.3"
#define CMS_OID_MESSAGE_DIGEST "1.2.840.113549.1.9.4"
#define CMS_OID_ZLIB "1.2.840.113549.1.9.16.3.8"
#define CMS_OID_EC_PUBLIC_KEY "1.2.840.10045.2.1"
/* id-aes-CBC-CMAC-Param as appendix A prints it, and with the arc that its neighbours have. */
#define CMS_OID_CMAC_PARAMETERS "0.4.0.127.0.7.3.1.1.1"
#define CMS_OID_CMAC_PARAMETERS_FULL "0.4.0.127.0.7.1.3.1.1.1"

enum {
	CMS_SIGNED_VERSION = 3, /* of SignedData and of SignerInfo */
	CMS_ENVELOPED_VERSION = 0,
	CMS_KARI_VERSION = 3,
	CMS_MAC_SIZE = 16,
	CMS_BLOCK_SIZE = 16,
	CMS_NONCE_SIZE = 12,
	CMS_WRAP_OVERHEAD = 8
};

/* The three places where an OID stands for a hash. */
typedef enum {
	CMS_DIGEST,
	CMS_ECDSA,
	CMS_ECKA_EG,
	CMS_HASH_USES
} cms_hash_use;

/* Each gives NULL, KS_HASH_NONE or 0 for what the profile does not have. */
const char *cms_hash_oid(cms_hash_use use, ks_hash hash);
ks_hash cms_hash_by_oid(cms_hash_use use, const ASN1_OBJECT *oid);
const char *cms_wrap_oid(size_t kek_length);
size_t cms_wrap_by_oid(const ASN1_OBJECT *oid);
const ks_cms_cipher *cms_cipher_by_oid(const ASN1_OBJECT *oid);

/* The length of what encryptedKey wraps: K, or Kenc and Kmac. */
size_t cms_key_material_length(const ks_cms_cipher *cipher);
/* The hash that matches a curve's strength. */
ks_hash cms_curve_hash(int curve);

/* Appends `point` uncompressed, or returns false unless it is a finite point of the curve. */
bool cms_check_point(int curve, ks_bytes point, ks_buf *out);

/* Appends the point of a party, uncompressed. */
ks_status cms_point_of(const ks_cms_party *party, ks_buf *point, ks_error *err);
/* Appends the identifier under which a message names this party. */
ks_status cms_key_id_of(const ks_cms_party *party, ks_buf *id, ks_error *err);

#endif
