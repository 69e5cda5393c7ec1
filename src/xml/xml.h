/*
 * The streaming XML reader. It hands over the root element's start tag, and then each child of the
 * root as a small tree, so memory does not grow with the file. It refuses DTDs, and so entities.
 */
#ifndef KS_XML_XML_H
#define KS_XML_XML_H

#include "base/source.h"

#define KS_NS_DSIG "http://www.w3.org/2000/09/xmldsig#"
#define KS_NS_XENC "http://www.w3.org/2001/04/xmlenc#"
#define KS_NS_XENC11 "http://www.w3.org/2009/xmlenc11#"
#define KS_NS_XSI "http://www.w3.org/2001/XMLSchema-instance"

#define KS_XML_MAX_DEPTH 64
#define KS_XML_MAX_TEXT KS_MIB        /* a text value, attribute value or vendor block */
#define KS_XML_MAX_NAMES 16384        /* attributes of one element; namespaces in scope */
#define KS_XML_MAX_TREE (48 * KS_MIB) /* memory for one child of the root */

typedef enum {
	KS_XML_ELEMENT,
	KS_XML_TEXT,
	KS_XML_PI,
	KS_XML_COMMENT /* kept only inside a Signature; elsewhere the text around it is joined */
} ks_xml_kind;

/* All strings are UTF-8. No prefix and no namespace are "". */
typedef struct {
	const char *prefix;
	const char *uri;
} ks_xml_namespace;

typedef struct {
	const char *prefix;
	const char *uri;
	const char *name;
	const char *value;
} ks_xml_attribute;

typedef struct ks_xml_node ks_xml_node;
struct ks_xml_node {
	ks_xml_kind kind;
	unsigned line;
	const char *prefix;
	const char *uri;
	const char *name;
	const char *text; /* an element's own text if it has no child element, else "" */
	size_t text_len;
	ks_xml_namespace *namespaces; /* those declared here */
	ks_xml_attribute *attributes;
	unsigned namespace_count;
	unsigned attribute_count;
	bool has_elements;
	bool has_stray_text; /* more than white space beside child elements */
	ks_xml_node *parent;
	ks_xml_node *first;
	ks_xml_node *next;
};

typedef struct ks_c14n ks_c14n;

typedef struct {
	/* A node is valid during the call; the root, as `parent`, until the end. NULL is allowed.
	 */
	ks_status (*root)(void *context, const ks_xml_node *root, ks_error *err);
	ks_status (*child)(void *context, const ks_xml_node *child, ks_error *err);
	void *context;
	/* Gets the whole document but the root's Signature children, or is NULL. */
	ks_c14n *c14n;
	/* Called after each block of the file, or NULL. */
	void (*progress)(void *context, uint64_t done, uint64_t total);
	void *progress_context;
	bool strict_root;         /* refuse text directly in the root */
	bool saw_carriage_return; /* set by ks_xml_read() */
} ks_xml_handler;

/* Reads `source` from its start. Errors name the line; the caller adds the file. */
ks_status ks_xml_read(ks_source *source, ks_xml_handler *handler, ks_error *err);

/* The same reader for a document in UTF-8 that arrives in pieces. It borrows `handler`. */
typedef struct ks_xml_reader ks_xml_reader;
ks_status ks_xml_reader_new(const ks_xml_handler *handler, ks_xml_reader **reader, ks_error *err);
ks_status ks_xml_reader_feed(ks_xml_reader *reader, ks_bytes bytes, ks_error *err);
ks_status ks_xml_reader_finish(ks_xml_reader *reader, ks_error *err);
/* Counts lines that were taken off the front of the document. */
void ks_xml_reader_skip_line(ks_xml_reader *reader);
void ks_xml_reader_free(ks_xml_reader *reader);
KS_DEFINE_AUTO_PTR(ks_xml_reader, ks_xml_reader_free);

/* Whether a child of the root is the document's enveloped signature. */
bool ks_xml_is_signature(const ks_xml_node *node);

/* Whether a file with these first bytes looks like XML, in any encoding. */
bool ks_xml_recognise(ks_bytes head);

typedef struct {
	char uri[256];
	char name[128];
} ks_xml_name;

/* Reads no further than the root's start tag. */
ks_status ks_xml_root_name(ks_source *source, ks_xml_name *root, ks_error *err);

/* Looking at trees. Each accepts a NULL node, and a NULL `uri` matches any namespace. */

bool ks_xml_is(const ks_xml_node *node, const char *uri, const char *name);
const ks_xml_node *ks_xml_first(const ks_xml_node *node);
const ks_xml_node *ks_xml_next(const ks_xml_node *node);
const ks_xml_node *ks_xml_child(const ks_xml_node *node, const char *uri, const char *name);
/* As ks_xml_child(), and refuses a second one. `node` may be NULL unless `required`. */
ks_status ks_xml_one(const ks_xml_node *node, const char *uri, const char *name, bool required,
                     const ks_xml_node **found, ks_error *err);
/* The value of an attribute that is in no namespace, or NULL. */
const char *ks_xml_attribute_value(const ks_xml_node *node, const char *name);
/* An element's text without the white space around it. */
ks_bytes ks_xml_text(const ks_xml_node *node);
ks_bytes ks_xml_trim(ks_bytes text);
/* Appends the bytes of an element's base64 text. */
ks_status ks_xml_base64(const ks_xml_node *node, ks_buf *out, ks_error *err);

#define KS_XML_EACH(child, node) \
	for (const ks_xml_node *(child) = ks_xml_first(node); (child) != NULL; \
	     (child) = ks_xml_next(child))

/* ks_fail() with "line N: " in front. */
#define ks_xml_fail(err, status, node, ...) \
	(ks_error_set(err, status, __VA_ARGS__), ks_error_prefix(err, "line %u", (node)->line), \
	 (ks_status)(status))

#endif
