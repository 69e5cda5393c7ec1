/* The ASN.1 templates of the structures in asn1.h. */
#include <openssl/asn1t.h>

#include "format/cms/asn1.h"

/* clang-format off */

/* RFC 5652, 5: SignedData */

ASN1_SEQUENCE(cms_issuer_serial) = {
	ASN1_SIMPLE(cms_issuer_serial, issuer, X509_NAME),
	ASN1_SIMPLE(cms_issuer_serial, serialNumber, ASN1_INTEGER),
} static_ASN1_SEQUENCE_END(cms_issuer_serial)

ASN1_SEQUENCE(cms_encapsulated) = {
	ASN1_SIMPLE(cms_encapsulated, eContentType, ASN1_OBJECT),
	ASN1_EXP_OPT(cms_encapsulated, eContent, ASN1_OCTET_STRING, 0),
} static_ASN1_SEQUENCE_END(cms_encapsulated)

ASN1_CHOICE(cms_signer_id) = {
	ASN1_SIMPLE(cms_signer_id, issuerAndSerialNumber, cms_issuer_serial),
	ASN1_IMP(cms_signer_id, subjectKeyIdentifier, ASN1_OCTET_STRING, 0),
} static_ASN1_CHOICE_END(cms_signer_id)

ASN1_SEQUENCE(cms_signer_info) = {
	ASN1_EMBED(cms_signer_info, version, INT32),
	ASN1_SIMPLE(cms_signer_info, sid, cms_signer_id),
	ASN1_SIMPLE(cms_signer_info, digestAlgorithm, X509_ALGOR),
	ASN1_IMP_SET_OF_OPT(cms_signer_info, signedAttrs, X509_ATTRIBUTE, 0),
	ASN1_SIMPLE(cms_signer_info, signatureAlgorithm, X509_ALGOR),
	ASN1_SIMPLE(cms_signer_info, signature, ASN1_OCTET_STRING),
	ASN1_IMP_OPT(cms_signer_info, unsignedAttrs, ASN1_SEQUENCE, 1),
} ASN1_SEQUENCE_END(cms_signer_info)

ASN1_SEQUENCE(cms_signed_data) = {
	ASN1_EMBED(cms_signed_data, version, INT32),
	ASN1_SET_OF(cms_signed_data, digestAlgorithms, X509_ALGOR),
	ASN1_SIMPLE(cms_signed_data, encapContentInfo, cms_encapsulated),
	ASN1_IMP_SET_OF_OPT(cms_signed_data, certificates, ASN1_ANY, 0),
	ASN1_IMP_OPT(cms_signed_data, crls, ASN1_SEQUENCE, 1),
	ASN1_SET_OF(cms_signed_data, signerInfos, cms_signer_info),
} ASN1_SEQUENCE_END(cms_signed_data)

/* RFC 5652, 6.2: RecipientInfo */

ASN1_SEQUENCE(cms_public_key) = {
	ASN1_SIMPLE(cms_public_key, algorithm, X509_ALGOR),
	ASN1_SIMPLE(cms_public_key, publicKey, ASN1_BIT_STRING),
} ASN1_SEQUENCE_END(cms_public_key)

ASN1_SEQUENCE(cms_originator_key) = {
	ASN1_SIMPLE(cms_originator_key, algorithm, ASN1_SEQUENCE),
	ASN1_OPT(cms_originator_key, publicKey, ASN1_BIT_STRING),
} ASN1_SEQUENCE_END(cms_originator_key)

ASN1_CHOICE(cms_originator) = {
	ASN1_SIMPLE(cms_originator, issuerAndSerialNumber, ASN1_SEQUENCE),
	ASN1_IMP(cms_originator, subjectKeyIdentifier, ASN1_OCTET_STRING, 0),
	ASN1_IMP(cms_originator, originatorKey, cms_originator_key, 1),
} static_ASN1_CHOICE_END(cms_originator)

ASN1_SEQUENCE(cms_key_id) = {
	ASN1_SIMPLE(cms_key_id, subjectKeyIdentifier, ASN1_OCTET_STRING),
	ASN1_OPT(cms_key_id, date, ASN1_GENERALIZEDTIME),
	ASN1_OPT(cms_key_id, other, ASN1_SEQUENCE),
} ASN1_SEQUENCE_END(cms_key_id)

ASN1_CHOICE(cms_recipient_id) = {
	ASN1_SIMPLE(cms_recipient_id, issuerAndSerialNumber, cms_issuer_serial),
	ASN1_IMP(cms_recipient_id, rKeyId, cms_key_id, 0),
} static_ASN1_CHOICE_END(cms_recipient_id)

ASN1_SEQUENCE(cms_encrypted_key) = {
	ASN1_SIMPLE(cms_encrypted_key, rid, cms_recipient_id),
	ASN1_SIMPLE(cms_encrypted_key, encryptedKey, ASN1_OCTET_STRING),
} ASN1_SEQUENCE_END(cms_encrypted_key)

ASN1_SEQUENCE(cms_key_agreement) = {
	ASN1_EMBED(cms_key_agreement, version, INT32),
	ASN1_EXP(cms_key_agreement, originator, cms_originator, 0),
	ASN1_EXP_OPT(cms_key_agreement, ukm, ASN1_OCTET_STRING, 1),
	ASN1_SIMPLE(cms_key_agreement, keyEncryptionAlgorithm, X509_ALGOR),
	ASN1_SEQUENCE_OF(cms_key_agreement, recipientEncryptedKeys, cms_encrypted_key),
} ASN1_SEQUENCE_END(cms_key_agreement)

ASN1_CHOICE(cms_recipient_info) = {
	ASN1_SIMPLE(cms_recipient_info, ktri, ASN1_SEQUENCE),
	ASN1_IMP(cms_recipient_info, kari, cms_key_agreement, 1),
	ASN1_IMP(cms_recipient_info, kekri, ASN1_SEQUENCE, 2),
	ASN1_IMP(cms_recipient_info, pwri, ASN1_SEQUENCE, 3),
	ASN1_IMP(cms_recipient_info, ori, ASN1_SEQUENCE, 4),
} ASN1_CHOICE_END(cms_recipient_info)

/* RFC 5753, 7.2, without entityUInfo, since the profile has no ukm */

ASN1_SEQUENCE(cms_shared_info) = {
	ASN1_SIMPLE(cms_shared_info, keyInfo, X509_ALGOR),
	ASN1_EXP(cms_shared_info, suppPubInfo, ASN1_OCTET_STRING, 2),
} ASN1_SEQUENCE_END(cms_shared_info)

/* RFC 5083, 2.1: AuthEnvelopedData */

ASN1_SEQUENCE(cms_encrypted_content) = {
	ASN1_SIMPLE(cms_encrypted_content, contentType, ASN1_OBJECT),
	ASN1_SIMPLE(cms_encrypted_content, contentEncryptionAlgorithm, X509_ALGOR),
	ASN1_IMP_OPT(cms_encrypted_content, encryptedContent, ASN1_OCTET_STRING, 0),
} static_ASN1_SEQUENCE_END(cms_encrypted_content)

ASN1_SEQUENCE(cms_enveloped_data) = {
	ASN1_EMBED(cms_enveloped_data, version, INT32),
	ASN1_IMP_OPT(cms_enveloped_data, originatorInfo, ASN1_SEQUENCE, 0),
	ASN1_SET_OF(cms_enveloped_data, recipientInfos, cms_recipient_info),
	ASN1_SIMPLE(cms_enveloped_data, authEncryptedContentInfo, cms_encrypted_content),
	ASN1_IMP_SET_OF_OPT(cms_enveloped_data, authAttrs, X509_ATTRIBUTE, 1),
	ASN1_SIMPLE(cms_enveloped_data, mac, ASN1_OCTET_STRING),
	ASN1_IMP_OPT(cms_enveloped_data, unauthAttrs, ASN1_SEQUENCE, 2),
} ASN1_SEQUENCE_END(cms_enveloped_data)

ASN1_SEQUENCE(cms_cipher_parameters) = {
	ASN1_SIMPLE(cms_cipher_parameters, iv, ASN1_OCTET_STRING),
	ASN1_OPT(cms_cipher_parameters, macLength, ASN1_INTEGER),
} ASN1_SEQUENCE_END(cms_cipher_parameters)

/* RFC 3274, 1.1: CompressedData */

ASN1_SEQUENCE(cms_compressed_data) = {
	ASN1_EMBED(cms_compressed_data, version, INT32),
	ASN1_SIMPLE(cms_compressed_data, compressionAlgorithm, X509_ALGOR),
	ASN1_SIMPLE(cms_compressed_data, encapContentInfo, cms_encapsulated),
} ASN1_SEQUENCE_END(cms_compressed_data)

/* RFC 5652, 3: ContentInfo */

ASN1_ADB_TEMPLATE(cms_other_content) = ASN1_EXP(cms_content_info, content, ASN1_ANY, 0);

ASN1_ADB(cms_content_info) = {
	ADB_ENTRY(NID_pkcs7_signed, ASN1_EXP(cms_content_info, signedData, cms_signed_data, 0)),
	ADB_ENTRY(NID_id_smime_ct_authEnvelopedData,
	    ASN1_EXP(cms_content_info, authEnvelopedData, cms_enveloped_data, 0)),
	ADB_ENTRY(NID_id_smime_ct_compressedData,
	    ASN1_EXP(cms_content_info, compressedData, cms_compressed_data, 0)),
} ASN1_ADB_END(cms_content_info, 0, contentType, 0, &cms_other_content_tt, NULL);

ASN1_SEQUENCE(cms_content_info) = {
	ASN1_SIMPLE(cms_content_info, contentType, ASN1_OBJECT),
	ASN1_ADB_OBJECT(cms_content_info),
} ASN1_SEQUENCE_END(cms_content_info)

/* RFC 5652, 5.4 and RFC 5083, 2.2: the IMPLICIT tag gives way to that of a SET */

ASN1_ITEM_TEMPLATE(cms_attributes_sorted) =
	ASN1_EX_TEMPLATE_TYPE(ASN1_TFLG_SET_OF, 0, attributes, X509_ATTRIBUTE)
ASN1_ITEM_TEMPLATE_END(cms_attributes_sorted)

ASN1_ITEM_TEMPLATE(cms_attributes_as_sent) =
	ASN1_EX_TEMPLATE_TYPE(ASN1_TFLG_SEQUENCE_OF | ASN1_TFLG_IMPTAG | ASN1_TFLG_UNIVERSAL,
	    V_ASN1_SET, attributes, X509_ATTRIBUTE)
ASN1_ITEM_TEMPLATE_END(cms_attributes_as_sent)

IMPLEMENT_ASN1_ALLOC_FUNCTIONS(cms_cipher_parameters)
IMPLEMENT_ASN1_ALLOC_FUNCTIONS(cms_compressed_data)
IMPLEMENT_ASN1_ALLOC_FUNCTIONS(cms_content_info)
IMPLEMENT_ASN1_ALLOC_FUNCTIONS(cms_encrypted_key)
IMPLEMENT_ASN1_ALLOC_FUNCTIONS(cms_enveloped_data)
IMPLEMENT_ASN1_ALLOC_FUNCTIONS(cms_key_agreement)
IMPLEMENT_ASN1_ALLOC_FUNCTIONS(cms_key_id)
IMPLEMENT_ASN1_ALLOC_FUNCTIONS(cms_originator_key)
IMPLEMENT_ASN1_ALLOC_FUNCTIONS(cms_public_key)
IMPLEMENT_ASN1_ALLOC_FUNCTIONS(cms_recipient_info)
IMPLEMENT_ASN1_ALLOC_FUNCTIONS(cms_shared_info)
IMPLEMENT_ASN1_ALLOC_FUNCTIONS(cms_signed_data)
IMPLEMENT_ASN1_ALLOC_FUNCTIONS(cms_signer_info)

    /* clang-format on */
