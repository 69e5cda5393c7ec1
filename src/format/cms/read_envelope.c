/* The inner layer but for its recipients, held to the annex's chapters 3.1 and 3.2.3. */
#include "format/cms/message.h"

enum {
	GCM_DEFAULT_ICV_LENGTH = 12 /* RFC 5084, 3.2 */
};

static long
mac_length(const cms_cipher_parameters *parameters, long absent)
{
	return parameters->macLength != NULL ? ASN1_INTEGER_get(parameters->macLength) : absent;
}

static void
take_iv(ks_cms_message *message, ks_bytes iv, const char *field, size_t wanted,
        cms_findings *findings)
{
	if (iv.len == wanted)
		memcpy(message->iv, iv.data, iv.len);
	else
		cms_refuse(findings,
		           "contentEncryptionAlgorithm: %s has %zu bytes, but must have %zu", field,
		           iv.len, wanted);
}

static void
check_mac_length(long length, const char *field, cms_findings *findings)
{
	if (length != CMS_MAC_SIZE)
		cms_refuse(findings, "contentEncryptionAlgorithm: %s is %ld, but must be %d", field,
		           length, CMS_MAC_SIZE);
}

/* Appendix A: the CMAC does not cover the IV unless authAttrs repeats the parameters. */
static void
check_parameter_attribute(const cms_attributes *attributes, const cms_cipher_parameters *used,
                          cms_findings *findings)
{
	KS_AUTO_PTR(cms_cipher_parameters) copy = NULL;
	const ASN1_TYPE *printed, *full;
	const int count = cms_find_attribute(attributes, CMS_OID_CMAC_PARAMETERS, &printed) +
	                  cms_find_attribute(attributes, CMS_OID_CMAC_PARAMETERS_FULL, &full);

	if (used == NULL) {
		/* Else dropping the parameters would change the first block and keep the MAC. */
		if (count > 0)
			cms_refuse(findings, "authAttrs holds id-aes-CBC-CMAC-Param, but "
			                     "contentEncryptionAlgorithm has no parameters");
		return;
	}
	copy = cms_unpack(ASN1_ITEM_rptr(cms_cipher_parameters), printed != NULL ? printed : full);
	if (count != 1 || copy == NULL)
		cms_refuse(findings, "authAttrs must hold the parameters of "
		                     "contentEncryptionAlgorithm once, as id-aes-CBC-CMAC-Param");
	else if (!ks_bytes_equal(cms_bytes(copy->iv), cms_bytes(used->iv)) ||
	         mac_length(copy, CMS_MAC_SIZE) != mac_length(used, CMS_MAC_SIZE))
		cms_refuse(findings, "id-aes-CBC-CMAC-Param in authAttrs differs from the "
		                     "parameters of contentEncryptionAlgorithm");
}

static void
examine_parameters(ks_cms_message *message, const X509_ALGOR *algorithm, cms_findings *findings)
{
	KS_AUTO_PTR(cms_cipher_parameters) parameters =
	    cms_unpack(ASN1_ITEM_rptr(cms_cipher_parameters), algorithm->parameter);
	const bool gcm = message->cipher->is_gcm;

	if (parameters == NULL && (gcm || algorithm->parameter != NULL)) {
		cms_refuse(findings, "contentEncryptionAlgorithm: the parameters must be %s",
		           gcm ? "a nonce and an aes-ICVlen" : "absent, or a CBC-CMAC-Param");
		return;
	}
	if (gcm) {
		take_iv(message, cms_bytes(parameters->iv), "the nonce", CMS_NONCE_SIZE, findings);
		check_mac_length(mac_length(parameters, GCM_DEFAULT_ICV_LENGTH), "aes-ICVlen",
		                 findings);
		return;
	}
	if (parameters != NULL) {
		cms_tolerate(findings, "contentEncryptionAlgorithm has the CBC-CMAC parameters of "
		                       "appendix A, which chapter 3.2.3.2 leaves out");
		take_iv(message, cms_bytes(parameters->iv), "aes-iv", CMS_BLOCK_SIZE, findings);
		check_mac_length(mac_length(parameters, CMS_MAC_SIZE), "aes-MacLen", findings);
	}
	check_parameter_attribute(message->inner->authAttrs, parameters, findings);
}

static void
examine_cipher(ks_cms_message *message, cms_findings *findings)
{
	const cms_encrypted_content *content = message->inner->authEncryptedContentInfo;
	const X509_ALGOR *algorithm = content->contentEncryptionAlgorithm;
	const size_t length = cms_bytes(content->encryptedContent).len;

	message->cipher = cms_cipher_by_oid(algorithm->algorithm);
	if (message->cipher == NULL) {
		cms_refuse(findings,
		           "contentEncryptionAlgorithm is %s, but must be AES-GCM or AES-CBC-CMAC",
		           cms_oid(algorithm->algorithm).text);
		return;
	}
	examine_parameters(message, algorithm, findings);
	if (!message->cipher->is_gcm && content->encryptedContent != NULL &&
	    (length == 0 || length % CMS_BLOCK_SIZE != 0))
		cms_refuse(findings,
		           "encryptedContent has %zu bytes, which are not whole CBC blocks",
		           length);
}

/* Only the attribute puts the type under the MAC, and so binds any type but the default. */
static void
check_attributes(const cms_enveloped_data *data, cms_findings *findings)
{
	const ASN1_OBJECT *type = data->authEncryptedContentInfo->contentType;
	const bool is_data = cms_oid_is(type, CMS_OID_DATA);
	const ASN1_TYPE *stated;

	if (data->authAttrs == NULL && !is_data)
		cms_refuse(findings, "authAttrs is missing, but contentType is %s and not id-data",
		           cms_oid(type).text);
	else if (sk_X509_ATTRIBUTE_num(data->authAttrs) == 0)
		cms_refuse(findings, "authAttrs is present, but empty");
	else if (!is_data || cms_find_attribute(data->authAttrs, CMS_OID_CONTENT_TYPE, &stated) > 0)
		cms_check_content_type(findings, "authAttrs", data->authAttrs, type);
}

/* Each step frees what it has copied, so a large content is never held more than twice. */
static void
decode_inner(ks_cms_message *message, cms_findings *findings)
{
	cms_encapsulated *content;
	bool in_content_info;
	ks_error why;

	if (message->signed_data == NULL) {
		message->inner = KS_TAKE(message->outer->authEnvelopedData);
		return;
	}
	content = message->signed_data->encapContentInfo;
	if (cms_decode_nested(ASN1_ITEM_rptr(cms_enveloped_data), NID_id_smime_ct_authEnvelopedData,
	                      cms_bytes(content->eContent), &message->inner, &in_content_info,
	                      &why) != KS_OK)
		cms_refuse(findings, "eContent: %s", why.message);
	else if (in_content_info)
		cms_tolerate(findings, "eContent has a ContentInfo around its AuthEnvelopedData");
	ASN1_OCTET_STRING_free(KS_TAKE(content->eContent));
}

static ks_status
move_ciphertext(ks_cms_message *message, ks_error *err)
{
	cms_encrypted_content *content = message->inner->authEncryptedContentInfo;
	const ks_bytes ciphertext = cms_bytes(content->encryptedContent);
	const ks_bytes mac = cms_bytes(message->inner->mac);

	if (content->encryptedContent == NULL)
		return KS_OK;
	(void)ks_buf_reserve(&message->sealed, ciphertext.len + mac.len);
	ks_buf_add_bytes(&message->sealed, ciphertext);
	ks_buf_add_bytes(&message->sealed, mac);
	ASN1_OCTET_STRING_free(KS_TAKE(content->encryptedContent));
	return ks_buf_check(&message->sealed, err);
}

ks_status
cms_examine_inner(ks_cms_message *message, cms_findings *findings, ks_error *err)
{
	const cms_enveloped_data *data;

	decode_inner(message, findings);
	data = message->inner;
	if (data == NULL)
		return KS_OK;
	cms_check_version(findings, "AuthEnvelopedData.version", data->version,
	                  CMS_ENVELOPED_VERSION);
	cms_check_absent(findings, "originatorInfo", data->originatorInfo);
	examine_cipher(message, findings);
	KS_TRY(cms_examine_recipients(message, findings, err));
	check_attributes(data, findings);
	if (cms_bytes(data->mac).len != CMS_MAC_SIZE)
		cms_refuse(findings, "mac has %zu bytes, but must have %d",
		           cms_bytes(data->mac).len, CMS_MAC_SIZE);
	cms_check_absent(findings, "unauthAttrs", data->unauthAttrs);
	return move_ciphertext(message, err);
}

ks_status
ks_cms_read_envelope(ks_cms_message *message, ks_warnings *warnings, ks_error *err)
{
	cms_findings findings = {.tolerated = warnings};

	KS_TRY(cms_examine_inner(message, &findings, err));
	KS_TRY(cms_verdict(&findings, err));
	if (message->sealed.len == 0)
		return ks_fail(
		    err, KS_ERR_UNSUPPORTED,
		    "encryptedContent is absent; ask the sender to put the content inside "
		    "the message");
	return KS_OK;
}
