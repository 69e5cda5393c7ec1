/*
 * A schema as a table. One table checks an element, turns it into a key's JSON attributes, and
 * turns those back into XML, so that reader and writer cannot drift apart.
 */
#ifndef KS_XML_SCHEMA_H
#define KS_XML_SCHEMA_H

#include "base/value.h"
#include "xml/writer.h"

typedef enum {
	KS_RULE_STRING,   /* without the white space around it */
	KS_RULE_TOKEN,    /* white space collapsed; at most `limit` characters */
	KS_RULE_WORD,     /* one of `words` */
	KS_RULE_PATTERN,  /* `words[0]`, in which 9 is a digit, F a hex digit and A a letter */
	KS_RULE_UNSIGNED, /* up to `limit` */
	KS_RULE_SIGNED,   /* from -`limit` - 1 to `limit` */
	KS_RULE_BOOLEAN,
	KS_RULE_TIME,
	KS_RULE_GROUP,  /* holds what `children` say */
	KS_RULE_VENDOR, /* holds any elements, kept as XML in one string */
	KS_RULE_OWN     /* the format reads and writes it by itself */
} ks_rule_type;

/*
 * `name` is an element's, or "@" and an attribute's. "@*" takes any other attributes, as an array;
 * "*" takes any other elements, as XML in one string. A list ends with a NULL name, and has its
 * attributes first.
 */
typedef struct ks_xml_rule ks_xml_rule;
struct ks_xml_rule {
	const char *name;
	const char *field; /* the JSON member; NULL lets a group's members stand in its parent */
	ks_rule_type type;
	unsigned min;
	unsigned max; /* above 1, the member is an array */
	const ks_xml_rule *children;
	uint64_t limit;
	const char *const *words; /* ends with NULL */
	const char *alias;        /* another spelling that is read */
	bool or_next;             /* exactly one of this element and the next */
};

enum {
	KS_RULE_MANY = 1 << 20
};

typedef struct {
	const char *uri;
	/*
	 * Order does not count, an empty value is no value, an element may lack its namespace, and
	 * what no rule knows is a warning.
	 */
	bool lenient;
	ks_warnings *warnings;
} ks_xml_schema;

/* Checks the attributes and content of `node`, and adds their members to `into` unless NULL. */
ks_status ks_schema_read(const ks_xml_schema *schema, const ks_xml_node *node,
                         const ks_xml_rule *rules, ks_value *into, ks_error *err);
/* Checks `node` itself against `rule`, likewise. */
ks_status ks_schema_read_element(const ks_xml_schema *schema, const ks_xml_node *node,
                                 const ks_xml_rule *rule, ks_value *into, ks_error *err);

typedef struct {
	ks_xml_writer *writer;
	/* Writes a KS_RULE_OWN element, or several, or none. */
	void (*own)(void *context, const ks_xml_rule *rule, const ks_value *from);
	void *context;
} ks_xml_emitter;

/* Writes the attributes and content of the element that was just opened. */
void ks_schema_write(const ks_xml_emitter *emitter, const ks_xml_rule *rules, const ks_value *from);

bool ks_schema_matches(const char *pattern, ks_bytes text);

#endif
