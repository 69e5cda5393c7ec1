/* Canonical XML 1.0 and Exclusive XML Canonicalization, for a stream of events or for a tree. */
#ifndef KS_XML_C14N_H
#define KS_XML_C14N_H

#include "xml/xml.h"

typedef enum {
	KS_C14N_INCLUSIVE,
	KS_C14N_EXCLUSIVE,
	/*
	 * Not for signatures: XML that means the same wherever it is pasted. It is the exclusive
	 * form, with the declarations made inside it and those that an xsi:type needs.
	 */
	KS_C14N_PORTABLE
} ks_c14n_kind;

typedef struct {
	ks_c14n_kind kind;
	bool comments;
	bool crlf; /* writes each line end as "&#xD;\n", as .NET does for a file with CRLF */
	char prefixes[1024]; /* the exclusive form's InclusiveNamespaces PrefixList */
} ks_c14n_mode;

/* Hashes the canonical form of the events that follow. */
ks_status ks_c14n_new(const ks_c14n_mode *mode, ks_hash hash, ks_c14n **c14n, ks_error *err);
void ks_c14n_free(ks_c14n *c14n);
KS_DEFINE_AUTO_PTR(ks_c14n, ks_c14n_free);

void ks_c14n_start(ks_c14n *c14n, const ks_xml_node *element);
void ks_c14n_end(ks_c14n *c14n, const ks_xml_node *element);
void ks_c14n_text(ks_c14n *c14n, ks_bytes text);
/* A processing instruction or a comment. */
void ks_c14n_aside(ks_c14n *c14n, const ks_xml_node *aside);
ks_status ks_c14n_digest(ks_c14n *c14n, ks_digest *digest, ks_error *err);

/* Appends the canonical form of an element amid its ancestors. `out` may grow to 1 MiB. */
ks_status ks_c14n_tree(const ks_c14n_mode *mode, const ks_xml_node *element, ks_buf *out,
                       ks_error *err);
/* The same in the portable form. */
ks_status ks_c14n_fragment(const ks_xml_node *element, ks_buf *out, ks_error *err);

/* Append text escaped as the canonical form has it, which is also how it is best written. */
void ks_xml_escape_text(ks_buf *out, ks_bytes text);
void ks_xml_escape_attribute(ks_buf *out, const char *value);

#endif
