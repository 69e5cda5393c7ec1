#include "xml/c14n.h"

#include "base/codec.h"

#define FLUSH_SIZE (16 * KS_KIB)

enum {
	BUCKETS = 1024
};

/* A prefix as the output has it so far. Those of one bucket are chained, the innermost first. */
typedef struct {
	ks_xml_namespace name;
	size_t depth;
	uint32_t outer; /* an index into the bindings plus one, or 0 */
	uint32_t bucket;
} binding;

struct ks_c14n {
	const ks_c14n_mode *mode;
	ks_buf *out;
	size_t depth;
	bool after_root;
	bool failed;
	ks_buf bindings;     /* of binding */
	ks_buf declarations; /* of ks_xml_namespace, for the tag in hand */
	ks_buf attributes;   /* of ks_xml_attribute, likewise */
	uint32_t buckets[BUCKETS];
	/* For a stream: */
	ks_c14n_mode own_mode;
	ks_buf pending;
	ks_hasher hasher;
};

enum {
	IN_TEXT = 1,
	IN_ATTRIBUTE = 2,
	IN_CRLF_TEXT = 4
};

static const uint8_t escaped[256] = {
    ['&'] = IN_TEXT | IN_ATTRIBUTE,       ['<'] = IN_TEXT | IN_ATTRIBUTE, ['>'] = IN_TEXT,
    ['\r'] = IN_TEXT | IN_ATTRIBUTE,      ['"'] = IN_ATTRIBUTE,           ['\t'] = IN_ATTRIBUTE,
    ['\n'] = IN_ATTRIBUTE | IN_CRLF_TEXT,
};

static const char *const escapes['>' + 1] = {
    ['&'] = "&amp;",  ['<'] = "&lt;",   ['>'] = "&gt;",   ['"'] = "&quot;",
    ['\t'] = "&#x9;", ['\n'] = "&#xA;", ['\r'] = "&#xD;",
};

static void
escape(ks_buf *out, ks_bytes text, unsigned where)
{
	size_t start = 0;

	for (size_t i = 0; i < text.len; i++) {
		const uint8_t c = text.data[i];

		if ((escaped[c] & where) == 0)
			continue;
		ks_buf_add(out, text.data + start, i - start);
		ks_buf_add_text(out, c == '\n' && where != IN_ATTRIBUTE ? "&#xD;\n" : escapes[c]);
		start = i + 1;
	}
	if (start < text.len)
		ks_buf_add(out, text.data + start, text.len - start);
}

void
ks_xml_escape_text(ks_buf *out, ks_bytes text)
{
	escape(out, text, IN_TEXT);
}

void
ks_xml_escape_attribute(ks_buf *out, const char *value)
{
	escape(out, ks_text_bytes(value), IN_ATTRIBUTE);
}

static binding *
binding_at(const ks_c14n *c, size_t number)
{
	return number > 0 ? (binding *)c->bindings.data + number - 1 : NULL;
}

/* Declares a prefix on the tag in hand unless the output has it so already. The first offer wins.
 */
static void
offer(ks_c14n *c, const char *prefix, const char *uri)
{
	binding fresh = {{prefix, uri}, c->depth, 0, 0};
	const binding *known;

	for (const char *at = prefix; *at != '\0'; at++)
		fresh.bucket = (fresh.bucket * 31 + (uint8_t)*at) % BUCKETS;
	fresh.outer = c->buckets[fresh.bucket];
	known = binding_at(c, fresh.outer);
	while (known != NULL && !ks_streq(known->name.prefix, prefix))
		known = binding_at(c, known->outer);
	if ((known != NULL && known->depth == c->depth) || ks_streq(prefix, "xml"))
		return;
	/* Pasted XML cannot count on the default namespace being none. */
	if (known != NULL ? !ks_streq(known->name.uri, uri)
	                  : *uri != '\0' || c->mode->kind == KS_C14N_PORTABLE)
		ks_buf_add(&c->declarations, &fresh.name, sizeof(fresh.name));
	ks_buf_add(&c->bindings, &fresh, sizeof(fresh));
	if (!c->bindings.failed)
		c->buckets[fresh.bucket] = (uint32_t)(c->bindings.len / sizeof(fresh));
}

static bool
is_listed(const char *list, const char *prefix)
{
	const char *word = *prefix != '\0' ? prefix : "#default";
	const size_t len = strlen(word);

	for (const char *at = list; (at = strstr(at, word)) != NULL; at++)
		if ((at == list || ks_is_space(at[-1])) &&
		    (at[len] == '\0' || ks_is_space(at[len])))
			return true;
	return false;
}

static void
offer_declared(ks_c14n *c, const ks_xml_node *element)
{
	for (size_t i = 0; i < element->namespace_count; i++) {
		const ks_xml_namespace *n = &element->namespaces[i];

		if (c->mode->kind != KS_C14N_EXCLUSIVE || is_listed(c->mode->prefixes, n->prefix))
			offer(c, n->prefix, n->uri);
	}
}

static void
offer_prefix_of_type(ks_c14n *c, const ks_xml_node *element, const char *type)
{
	const ks_bytes prefix = {(const uint8_t *)type, strcspn(type, ":")};

	for (; element != NULL; element = element->parent)
		for (size_t i = 0; i < element->namespace_count; i++)
			if (ks_bytes_equal(prefix, ks_text_bytes(element->namespaces[i].prefix)))
				offer(c, element->namespaces[i].prefix, element->namespaces[i].uri);
}

static void
choose_declarations(ks_c14n *c, const ks_xml_node *element)
{
	offer_declared(c, element);
	if (c->depth == 1 && c->mode->kind != KS_C14N_PORTABLE)
		for (const ks_xml_node *above = element->parent; above != NULL;
		     above = above->parent)
			offer_declared(c, above);
	if (c->mode->kind == KS_C14N_INCLUSIVE)
		return;
	offer(c, element->prefix, element->uri);
	for (size_t i = 0; i < element->attribute_count; i++) {
		const ks_xml_attribute *a = &element->attributes[i];

		if (*a->prefix != '\0')
			offer(c, a->prefix, a->uri);
		if (c->mode->kind == KS_C14N_PORTABLE && ks_streq(a->name, "type") &&
		    ks_streq(a->uri, KS_NS_XSI))
			offer_prefix_of_type(c, element, a->value);
	}
}

static int
by_prefix(const void *a, const void *b)
{
	return strcmp(((const ks_xml_namespace *)a)->prefix, ((const ks_xml_namespace *)b)->prefix);
}

static int
by_uri_and_name(const void *left, const void *right)
{
	const ks_xml_attribute *a = left, *b = right;
	const int order = strcmp(a->uri, b->uri);

	return order != 0 ? order : strcmp(a->name, b->name);
}

/* Canonical XML 1.0, 2.4: the top of a subtree inherits xml:lang and its kin. */
static void
inherit_xml_attributes(ks_c14n *c, const ks_xml_node *element)
{
	static const char *const names[] = {"base", "id", "lang", "space"};

	for (size_t n = 0; n < KS_COUNT(names); n++) {
		const ks_xml_attribute *found = NULL;
		const ks_xml_node *at = element;

		for (; at != NULL && found == NULL; at = found != NULL ? at : at->parent)
			for (size_t i = 0; i < at->attribute_count; i++)
				if (ks_streq(at->attributes[i].prefix, "xml") &&
				    ks_streq(at->attributes[i].name, names[n]))
					found = &at->attributes[i];
		if (found != NULL && at != element)
			ks_buf_add(&c->attributes, found, sizeof(*found));
	}
}

static void
add_name(ks_buf *out, const char *prefix, const char *name)
{
	if (*prefix != '\0') {
		ks_buf_add_text(out, prefix);
		ks_buf_add_byte(out, ':');
	}
	ks_buf_add_text(out, name);
}

static void
add_attribute(ks_buf *out, const char *prefix, const char *name, const char *value)
{
	ks_buf_add_byte(out, ' ');
	add_name(out, prefix, name);
	ks_buf_add(out, "=\"", 2);
	ks_xml_escape_attribute(out, value);
	ks_buf_add_byte(out, '"');
}

/* Sorts an array and empties its buffer; the items stay readable until the next addition. */
static size_t
drain_sorted(ks_c14n *c, ks_buf *items, size_t size, int (*compare)(const void *, const void *))
{
	const size_t count = items->len / size;

	if (count > 1)
		qsort(items->data, count, size, compare);
	c->failed |= items->failed;
	items->len = 0;
	return count;
}

static void
add_declarations_and_attributes(ks_c14n *c, const ks_xml_node *element)
{
	const ks_xml_namespace *n;
	const ks_xml_attribute *a;
	size_t count;

	choose_declarations(c, element);
	count = drain_sorted(c, &c->declarations, sizeof(*n), by_prefix);
	for (n = (const ks_xml_namespace *)c->declarations.data; count > 0; count--, n++)
		add_attribute(c->out, *n->prefix ? "xmlns" : "", *n->prefix ? n->prefix : "xmlns",
		              n->uri);
	ks_buf_add(&c->attributes, element->attributes, element->attribute_count * sizeof(*a));
	if (c->depth == 1 && c->mode->kind == KS_C14N_INCLUSIVE)
		inherit_xml_attributes(c, element);
	count = drain_sorted(c, &c->attributes, sizeof(*a), by_uri_and_name);
	for (a = (const ks_xml_attribute *)c->attributes.data; count > 0; count--, a++)
		add_attribute(c->out, a->prefix, a->name, a->value);
}

void
ks_c14n_start(ks_c14n *c14n, const ks_xml_node *element)
{
	c14n->depth++;
	ks_buf_add_byte(c14n->out, '<');
	add_name(c14n->out, element->prefix, element->name);
	if (c14n->mode->kind != KS_C14N_INCLUSIVE || c14n->depth == 1 ||
	    element->namespace_count + element->attribute_count > 0)
		add_declarations_and_attributes(c14n, element);
	ks_buf_add_byte(c14n->out, '>');
}

static void
flush(ks_c14n *c, size_t at_least)
{
	if (c->pending.len < at_least)
		return;
	ks_hasher_add(&c->hasher, ks_buf_bytes(&c->pending));
	ks_buf_truncate(&c->pending, 0);
}

void
ks_c14n_end(ks_c14n *c14n, const ks_xml_node *element)
{
	const binding *top;

	ks_buf_add(c14n->out, "</", 2);
	add_name(c14n->out, element->prefix, element->name);
	ks_buf_add_byte(c14n->out, '>');
	while ((top = binding_at(c14n, c14n->bindings.len / sizeof(*top))) != NULL &&
	       top->depth == c14n->depth) {
		c14n->buckets[top->bucket] = top->outer;
		c14n->bindings.len -= sizeof(*top);
	}
	c14n->after_root = --c14n->depth == 0;
	flush(c14n, FLUSH_SIZE);
}

void
ks_c14n_text(ks_c14n *c14n, ks_bytes text)
{
	if (c14n->depth > 0)
		escape(c14n->out, text, c14n->mode->crlf ? IN_TEXT | IN_CRLF_TEXT : IN_TEXT);
}

void
ks_c14n_aside(ks_c14n *c14n, const ks_xml_node *aside)
{
	if (aside->kind == KS_XML_COMMENT && !c14n->mode->comments)
		return;
	if (c14n->after_root)
		ks_buf_add_byte(c14n->out, '\n');
	if (aside->kind == KS_XML_COMMENT)
		ks_buf_printf(c14n->out, "<!--%s-->", aside->text);
	else
		ks_buf_printf(c14n->out, "<?%s%s%s?>", aside->name, *aside->text ? " " : "",
		              aside->text);
	if (c14n->depth == 0 && !c14n->after_root)
		ks_buf_add_byte(c14n->out, '\n');
	flush(c14n, FLUSH_SIZE);
}

static ks_status
check(const ks_c14n *c, ks_error *err)
{
	return c->failed || c->bindings.failed || c->out->failed ? ks_fail_memory(err) : KS_OK;
}

static void
ks_c14n_clear(ks_c14n *c14n)
{
	ks_buf_clear(&c14n->bindings);
	ks_buf_clear(&c14n->declarations);
	ks_buf_clear(&c14n->attributes);
	ks_buf_clear(&c14n->pending);
	ks_hasher_clear(&c14n->hasher);
}

ks_status
ks_c14n_new(const ks_c14n_mode *mode, ks_hash hash, ks_c14n **c14n, ks_error *err)
{
	ks_c14n *c = *c14n = calloc(1, sizeof(*c));

	if (c == NULL)
		return ks_fail_memory(err);
	c->own_mode = *mode;
	c->mode = &c->own_mode;
	c->pending.secret = true;
	c->out = &c->pending;
	ks_hasher_start(&c->hasher, hash);
	return KS_OK;
}

void
ks_c14n_free(ks_c14n *c14n)
{
	if (c14n != NULL)
		ks_c14n_clear(c14n);
	free(c14n);
}

ks_status
ks_c14n_digest(ks_c14n *c14n, ks_digest *digest, ks_error *err)
{
	KS_TRY(check(c14n, err));
	flush(c14n, 1);
	return ks_hasher_digest(&c14n->hasher, digest, err);
}

/* Repeating a long namespace can make the output far larger than the tree, so it is cut short. */
static void
walk(ks_c14n *c, const ks_xml_node *node)
{
	if (node->kind == KS_XML_PI || node->kind == KS_XML_COMMENT) {
		ks_c14n_aside(c, node);
		return;
	}
	if (node->kind == KS_XML_ELEMENT)
		ks_c14n_start(c, node);
	if (node->first == NULL)
		ks_c14n_text(c, (ks_bytes){(const uint8_t *)node->text, node->text_len});
	for (const ks_xml_node *child = node->first;
	     child != NULL && c->out->len <= KS_XML_MAX_TEXT; child = child->next)
		walk(c, child);
	if (node->kind == KS_XML_ELEMENT)
		ks_c14n_end(c, node);
}

ks_status
ks_c14n_tree(const ks_c14n_mode *mode, const ks_xml_node *element, ks_buf *out, ks_error *err)
{
	KS_AUTO(ks_c14n) c = {.mode = mode, .out = out};

	walk(&c, element);
	KS_TRY(check(&c, err));
	if (out->len > KS_XML_MAX_TEXT)
		return ks_xml_fail(err, KS_ERR_LIMIT, element,
		                   "the block that holds <%s> is larger than the limit of 1 MiB",
		                   element->name);
	return KS_OK;
}

ks_status
ks_c14n_fragment(const ks_xml_node *element, ks_buf *out, ks_error *err)
{
	static const ks_c14n_mode portable = {.kind = KS_C14N_PORTABLE};

	return ks_c14n_tree(&portable, element, out, err);
}
