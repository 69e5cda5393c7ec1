#include "format/cms/message.h"

ks_cms_message *
cms_message_new(void)
{
	return calloc(1, sizeof(ks_cms_message));
}

void
ks_cms_message_free(ks_cms_message *message)
{
	if (message == NULL)
		return;
	cms_content_info_free(message->outer);
	cms_enveloped_data_free(message->inner);
	free(message->recipients);
	ks_buf_clear(&message->sealed);
	free(message);
}

ks_status
cms_verdict(const cms_findings *findings, ks_error *err)
{
	if (findings->first.status == KS_OK)
		return KS_OK;
	return ks_fail(err, findings->first.status,
	               "%s; ask the sender for a message that follows BSI TR-03109-1, annex I",
	               findings->first.message);
}

ks_status
cms_too_large(size_t limit, ks_error *err)
{
	return ks_fail(err, KS_ERR_LIMIT,
	               "the content is larger than the limit of %zu MiB; split it into several "
	               "messages",
	               limit / KS_MIB);
}

void
cms_check_no_parameters(cms_findings *findings, const char *field, const X509_ALGOR *algorithm)
{
	if (algorithm->parameter == NULL)
		return;
	if (algorithm->parameter->type == V_ASN1_NULL)
		cms_tolerate(findings, "%s has NULL parameters, where the profile has none", field);
	else
		cms_refuse(findings, "%s must have no parameters", field);
}

void
cms_check_content_type(cms_findings *findings, const char *field, const cms_attributes *attributes,
                       const ASN1_OBJECT *type)
{
	const ASN1_TYPE *value;

	(void)cms_find_attribute(attributes, CMS_OID_CONTENT_TYPE, &value);
	if (value == NULL || value->type != V_ASN1_OBJECT)
		cms_refuse(findings, "%s must hold one contentType attribute with one OID", field);
	else if (OBJ_cmp(value->value.object, type) != 0)
		cms_refuse(findings, "the contentType attribute of %s is %s, but the content is %s",
		           field, cms_oid(value->value.object).text, cms_oid(type).text);
}
