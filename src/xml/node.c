/* Looking at trees. */
#include "base/codec.h"
#include "xml/xml.h"

bool
ks_xml_is(const ks_xml_node *node, const char *uri, const char *name)
{
	return node != NULL && strcmp(node->name, name) == 0 &&
	       (uri == NULL || strcmp(node->uri, uri) == 0);
}

/* RFC 6030 printed it in PSKC's own namespace, and writers followed. */
bool
ks_xml_is_signature(const ks_xml_node *node)
{
	return ks_xml_is(node, KS_NS_DSIG, "Signature") ||
	       ks_xml_is(node, node->parent->uri, "Signature");
}

static const ks_xml_node *
element_from(const ks_xml_node *node)
{
	while (node != NULL && node->kind != KS_XML_ELEMENT)
		node = node->next;
	return node;
}

const ks_xml_node *
ks_xml_first(const ks_xml_node *node)
{
	return node != NULL ? element_from(node->first) : NULL;
}

const ks_xml_node *
ks_xml_next(const ks_xml_node *node)
{
	return node != NULL ? element_from(node->next) : NULL;
}

const ks_xml_node *
ks_xml_child(const ks_xml_node *node, const char *uri, const char *name)
{
	KS_XML_EACH (child, node)
		if (ks_xml_is(child, uri, name))
			return child;
	return NULL;
}

const char *
ks_xml_attribute_value(const ks_xml_node *node, const char *name)
{
	for (size_t i = 0; node != NULL && i < node->attribute_count; i++)
		if (node->attributes[i].uri[0] == '\0' &&
		    strcmp(node->attributes[i].name, name) == 0)
			return node->attributes[i].value;
	return NULL;
}

ks_bytes
ks_xml_trim(ks_bytes text)
{
	while (text.len > 0 && ks_is_space(text.data[text.len - 1]))
		text.len--;
	while (text.len > 0 && ks_is_space(text.data[0]))
		text = (ks_bytes){text.data + 1, text.len - 1};
	return text;
}

ks_bytes
ks_xml_text(const ks_xml_node *node)
{
	return node != NULL ? ks_xml_trim((ks_bytes){(const uint8_t *)node->text, node->text_len})
	                    : KS_NO_BYTES;
}

ks_status
ks_xml_base64(const ks_xml_node *node, ks_buf *out, ks_error *err)
{
	if (node != NULL && (node->has_elements || !ks_base64_decode(out, ks_xml_text(node))))
		return ks_xml_fail(err, KS_ERR_INPUT, node, "<%s> is not base64", node->name);
	return ks_buf_check(out, err);
}

ks_status
ks_xml_one(const ks_xml_node *node, const char *uri, const char *name, bool required,
           const ks_xml_node **found, ks_error *err)
{
	*found = NULL;
	KS_XML_EACH (child, node) {
		if (!ks_xml_is(child, uri, name))
			continue;
		if (*found != NULL)
			return ks_xml_fail(err, KS_ERR_INPUT, child, "<%s> has a second <%s>",
			                   node->name, name);
		*found = child;
	}
	if (*found == NULL && required)
		return ks_xml_fail(err, KS_ERR_INPUT, node, "<%s> lacks <%s>", node->name, name);
	return KS_OK;
}
