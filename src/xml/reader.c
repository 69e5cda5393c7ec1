/* From libxml2's SAX2 events to trees and to the canonicaliser, within the limits. */
#include <pthread.h>

#include <libxml/parser.h>
#include <libxml/parserInternals.h>

#include "base/codec.h"
#include "xml/arena.h"
#include "xml/c14n.h"

#define PIECE_SIZE (32 * KS_KIB)

struct ks_xml_reader {
	const ks_xml_handler *handler;
	xmlParserCtxt *parser;
	ks_status status;
	ks_error *err; /* of the call in progress */
	unsigned skipped_lines;
	ks_arena root_memory;
	ks_arena child_memory;
	ks_buf text; /* since the last tag */
	size_t depth;
	size_t namespaces; /* in scope */
	ks_xml_node *open[KS_XML_MAX_DEPTH];
	ks_xml_node *last[KS_XML_MAX_DEPTH]; /* child of each open element */
	bool has_words[KS_XML_MAX_DEPTH];    /* text that is more than white space */
	bool in_signature;
	bool saw_root;
};

static const char *
text_of(const xmlChar *text)
{
	return text != NULL ? (const char *)text : "";
}

static unsigned
line_now(const ks_xml_reader *r)
{
	return r->skipped_lines + (r->parser->input != NULL ? (unsigned)r->parser->input->line : 1);
}

static void
stop(ks_xml_reader *r, ks_status status)
{
	if (status != KS_OK) {
		r->status = status;
		xmlStopParser(r->parser);
	}
}

#define REFUSE(r, status, ...) \
	(ks_error_set((r)->err, status, __VA_ARGS__), \
	 ks_error_prefix((r)->err, "line %u", line_now(r)), (ks_status)(status))

static ks_c14n *
canonicaliser(const ks_xml_reader *r)
{
	return r->in_signature ? NULL : r->handler->c14n;
}

static ks_arena *
memory(ks_xml_reader *r)
{
	return r->depth == 0 ? &r->root_memory : &r->child_memory;
}

/* The root keeps no list of its children. */
static ks_status
add_node(ks_xml_reader *r, ks_xml_kind kind, const char *name, ks_bytes text, ks_xml_node **added)
{
	ks_xml_node *node = ks_arena_take(memory(r), sizeof(*node));
	const char *copy = ks_arena_text(memory(r), text);

	if (node == NULL || copy == NULL)
		return ks_fail_memory(r->err);
	if (r->child_memory.size > KS_XML_MAX_TREE && r->depth > 1)
		return REFUSE(
		    r, KS_ERR_LIMIT,
		    "<%s> is too large; the limit is 1 MiB for a vendor block, and 48 MiB of "
		    "memory for one such element",
		    r->open[1]->name);
	node->kind = kind;
	node->line = line_now(r);
	node->prefix = node->uri = "";
	node->name = name;
	node->text = copy;
	node->text_len = text.len;
	node->parent = r->depth > 0 ? r->open[r->depth - 1] : NULL;
	if (r->depth > 1) {
		ks_xml_node **last = &r->last[r->depth - 1];

		*(*last != NULL ? &(*last)->next : &node->parent->first) = node;
		*last = node;
	}
	*added = node;
	return KS_OK;
}

static bool
is_blank(const ks_buf *text)
{
	for (size_t i = 0; i < text->len; i++)
		if (!ks_is_space(text->data[i]))
			return false;
	return true;
}

/* The text before a tag. With `into`, it is all of that element's content and needs no node. */
static ks_status
flush_text(ks_xml_reader *r, ks_xml_node *into)
{
	const ks_bytes text = ks_buf_bytes(&r->text);
	ks_xml_node *node;

	if (text.len == 0)
		return KS_OK;
	if (canonicaliser(r) != NULL)
		ks_c14n_text(canonicaliser(r), text);
	if (into != NULL) {
		into->text = ks_arena_text(memory(r), text);
		into->text_len = text.len;
		if (into->text == NULL)
			return ks_fail_memory(r->err);
	} else if (r->depth > 0) {
		r->has_words[r->depth - 1] |= !is_blank(&r->text);
		if (r->depth > 1)
			KS_TRY(add_node(r, KS_XML_TEXT, "", text, &node));
	}
	ks_buf_truncate(&r->text, 0);
	return KS_OK;
}

static ks_status
too_many_names(ks_xml_reader *r)
{
	return REFUSE(r, KS_ERR_LIMIT, "more than the limit of %d attributes or namespaces",
	              KS_XML_MAX_NAMES);
}

static ks_status
too_long(ks_xml_reader *r)
{
	return REFUSE(r, KS_ERR_LIMIT,
	              "a text value, tag or comment is longer than the limit of 1 MiB");
}

/* Names belong to the parser's dictionary and outlive the tree. Values must be copied. */
static ks_status
add_names(ks_xml_reader *r, ks_xml_node *node, const xmlChar **namespaces,
          const xmlChar **attributes)
{
	r->namespaces += node->namespace_count;
	if (r->namespaces > KS_XML_MAX_NAMES || node->attribute_count > KS_XML_MAX_NAMES)
		return too_many_names(r);
	node->namespaces =
	    ks_arena_take(memory(r), node->namespace_count * sizeof(ks_xml_namespace));
	node->attributes =
	    ks_arena_take(memory(r), node->attribute_count * sizeof(ks_xml_attribute));
	if (node->namespaces == NULL || node->attributes == NULL)
		return ks_fail_memory(r->err);
	for (size_t i = 0; i < node->namespace_count; i++, namespaces += 2)
		node->namespaces[i] =
		    (ks_xml_namespace){text_of(namespaces[0]), text_of(namespaces[1])};
	for (size_t i = 0; i < node->attribute_count; i++, attributes += 5) {
		const ks_bytes value = {attributes[3], (size_t)(attributes[4] - attributes[3])};

		if (value.len > KS_XML_MAX_TEXT)
			return too_long(r);
		node->attributes[i] =
		    (ks_xml_attribute){text_of(attributes[1]), text_of(attributes[2]),
		                       text_of(attributes[0]), ks_arena_text(memory(r), value)};
		if (node->attributes[i].value == NULL)
			return ks_fail_memory(r->err);
	}
	return KS_OK;
}

static ks_status
start_element(ks_xml_reader *r, const ks_xml_node *tag, const xmlChar **namespaces,
              const xmlChar **attributes)
{
	ks_xml_node *node;

	if (r->depth == KS_XML_MAX_DEPTH)
		return REFUSE(r, KS_ERR_LIMIT,
		              "elements are nested deeper than the limit of %d levels",
		              KS_XML_MAX_DEPTH);
	KS_TRY(flush_text(r, NULL));
	KS_TRY(add_node(r, KS_XML_ELEMENT, tag->name, KS_NO_BYTES, &node));
	node->prefix = tag->prefix;
	node->uri = tag->uri;
	node->namespace_count = tag->namespace_count;
	node->attribute_count = tag->attribute_count;
	if (node->namespace_count + node->attribute_count > 0)
		KS_TRY(add_names(r, node, namespaces, attributes));
	if (node->parent != NULL)
		node->parent->has_elements = true;
	if (r->depth == 1)
		r->in_signature = ks_xml_is_signature(node);
	if (canonicaliser(r) != NULL)
		ks_c14n_start(canonicaliser(r), node);
	r->open[r->depth] = node;
	r->last[r->depth] = NULL;
	r->has_words[r->depth++] = false;
	if (r->depth > 1)
		return KS_OK;
	r->saw_root = true;
	return r->handler->root != NULL ? r->handler->root(r->handler->context, node, r->err)
	                                : KS_OK;
}

/* For text that a processing instruction or a comment has cut in pieces. */
static ks_status
join_text(ks_xml_reader *r, ks_xml_node *node)
{
	for (const ks_xml_node *piece = node->first; piece != NULL; piece = piece->next)
		if (piece->kind == KS_XML_TEXT)
			ks_buf_add(&r->text, piece->text, piece->text_len);
	KS_TRY(ks_buf_check(&r->text, r->err));
	if (r->text.len > KS_XML_MAX_TEXT)
		return too_long(r);
	node->text = ks_arena_text(memory(r), ks_buf_bytes(&r->text));
	node->text_len = r->text.len;
	ks_buf_truncate(&r->text, 0);
	return node->text != NULL ? KS_OK : ks_fail_memory(r->err);
}

static ks_status
end_element(ks_xml_reader *r)
{
	ks_xml_node *node = r->open[r->depth - 1];
	ks_status status = KS_OK;

	KS_TRY(flush_text(r, node->first == NULL && r->depth > 1 ? node : NULL));
	if (node->first != NULL && !node->has_elements)
		KS_TRY(join_text(r, node));
	node->has_stray_text = node->has_elements && r->has_words[r->depth - 1];
	if (canonicaliser(r) != NULL)
		ks_c14n_end(canonicaliser(r), node);
	r->namespaces -= node->namespace_count;
	if (--r->depth != 1)
		return KS_OK;
	if (r->handler->child != NULL)
		status = r->handler->child(r->handler->context, node, r->err);
	ks_arena_reset(&r->child_memory);
	r->in_signature = false;
	return status;
}

static ks_status
add_aside(ks_xml_reader *r, ks_xml_kind kind, const char *name, const char *text)
{
	const ks_xml_node aside = {.kind = kind, .name = name, .text = text};
	ks_xml_node *node;

	KS_TRY(flush_text(r, NULL));
	if (canonicaliser(r) != NULL)
		ks_c14n_aside(canonicaliser(r), &aside);
	return r->depth > 1 ? add_node(r, kind, name, ks_text_bytes(text), &node) : KS_OK;
}

static void
on_start(void *context, const xmlChar *name, const xmlChar *prefix, const xmlChar *uri,
         int namespace_count, const xmlChar **namespaces, int attribute_count, int defaulted,
         const xmlChar **attributes)
{
	ks_xml_reader *r = context;
	ks_xml_node tag;

	(void)defaulted;
	tag.name = text_of(name);
	tag.prefix = text_of(prefix);
	tag.uri = text_of(uri);
	tag.namespace_count = (unsigned)namespace_count;
	tag.attribute_count = (unsigned)attribute_count;
	if (r->status == KS_OK)
		stop(r, start_element(r, &tag, namespaces, attributes));
}

static void
on_end(void *context, const xmlChar *name, const xmlChar *prefix, const xmlChar *uri)
{
	ks_xml_reader *r = context;

	(void)name;
	(void)prefix;
	(void)uri;
	if (r->status == KS_OK)
		stop(r, end_element(r));
}

/* Stopping the parser frees its input, which it still uses after this call; feeding stops it. */
static void
on_text(void *context, const xmlChar *text, int len)
{
	ks_xml_reader *r = context;

	if (r->status != KS_OK)
		return;
	ks_buf_add(&r->text, text, (size_t)len);
	if (r->text.len > KS_XML_MAX_TEXT)
		r->status = too_long(r);
	else if (r->text.failed)
		r->status = ks_fail_memory(r->err);
}

static void
on_instruction(void *context, const xmlChar *target, const xmlChar *data)
{
	ks_xml_reader *r = context;

	if (r->status == KS_OK)
		r->status = add_aside(r, KS_XML_PI, text_of(target), text_of(data));
}

/* No signature covers a comment, except one in its own SignedInfo. */
static void
on_comment(void *context, const xmlChar *text)
{
	ks_xml_reader *r = context;

	if (r->status == KS_OK && r->in_signature)
		r->status = add_aside(r, KS_XML_COMMENT, "", text_of(text));
}

static void
on_doctype(void *context, const xmlChar *name, const xmlChar *public_id, const xmlChar *system_id)
{
	ks_xml_reader *r = context;

	(void)name;
	(void)public_id;
	(void)system_id;
	stop(r,
	     REFUSE(r, KS_ERR_INPUT, "the file has a DTD (<!DOCTYPE>), which is never accepted"));
}

#if LIBXML_VERSION >= 21200
typedef const xmlError parser_error;
#else
typedef xmlError parser_error;
#endif

static void
on_error(void *context, parser_error *error)
{
	ks_xml_reader *r = context;
	const char *message = error->message != NULL ? error->message : "";

	if (r->status != KS_OK || error->level < XML_ERR_ERROR || error->code == XML_WAR_NS_URI)
		return;
	if (error->code == XML_ERR_NO_MEMORY)
		r->status = REFUSE(r, KS_ERR_LIMIT, "the file has more names than memory allows");
	else if (strstr(message, "proper UTF-8") != NULL)
		r->status =
		    REFUSE(r, KS_ERR_INPUT,
		           "the text is not UTF-8; save the file as UTF-8, or name its encoding "
		           "in the <?xml ...?> line");
	else /* The rest of the message may quote the file, and so a key. */
		r->status = REFUSE(r, KS_ERR_INPUT, "not well-formed XML: %.*s",
		                   (int)strcspn(message, "\n"), message);
}

ks_status
ks_xml_reader_new(const ks_xml_handler *handler, ks_xml_reader **reader, ks_error *err)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;
	xmlSAXHandler events = {
	    .initialized = XML_SAX2_MAGIC,
	    .startElementNs = on_start,
	    .endElementNs = on_end,
	    .characters = on_text,
	    .ignorableWhitespace = on_text,
	    .cdataBlock = on_text,
	    .processingInstruction = on_instruction,
	    .comment = on_comment,
	    .internalSubset = on_doctype,
	    .serror = on_error,
	};
	KS_AUTO_PTR(ks_xml_reader) r = calloc(1, sizeof(*r));

	pthread_once(&once, xmlInitParser);
	if (r == NULL)
		return ks_fail_memory(err);
	r->handler = handler;
	r->text.secret = true;
	r->parser = xmlCreatePushParserCtxt(&events, r, NULL, 0, NULL);
	if (r->parser == NULL)
		return ks_fail_memory(err);
	/* With no DTD there is no entity to expand; NOENT only resolves &amp; in attributes. */
	xmlCtxtUseOptions(r->parser, XML_PARSE_NONET | XML_PARSE_NOENT | XML_PARSE_IGNORE_ENC);
	*reader = KS_TAKE(r);
	return KS_OK;
}

void
ks_xml_reader_skip_line(ks_xml_reader *reader)
{
	reader->skipped_lines++;
}

/* The parser holds a tag back until it is whole, and then takes time quadratic in its attributes.
 */
static ks_status
check_backlog(ks_xml_reader *r)
{
	const xmlParserInput *input = r->parser->input;
	const size_t held = input != NULL ? (size_t)(input->end - input->cur) : 0;
	size_t names = 0;

	if (held > 2 * KS_XML_MAX_TEXT)
		return too_long(r);
	if (held < PIECE_SIZE || r->parser->instate != XML_PARSER_START_TAG)
		return KS_OK;
	for (size_t i = 0; i < held; i++)
		names += input->cur[i] == '"' || input->cur[i] == '\'';
	return names / 2 > 2 * KS_XML_MAX_NAMES ? too_many_names(r) : KS_OK;
}

static void
parse(ks_xml_reader *r, ks_bytes piece, bool is_last)
{
	(void)xmlParseChunk(r->parser, (const char *)piece.data, (int)piece.len, is_last);
	if (r->status == KS_OK && !r->parser->wellFormed)
		r->status = REFUSE(r, KS_ERR_INPUT, "not well-formed XML");
}

ks_status
ks_xml_reader_feed(ks_xml_reader *reader, ks_bytes bytes, ks_error *err)
{
	ks_bytes piece;

	reader->err = err;
	while (reader->status == KS_OK && bytes.len > 0 &&
	       ks_bytes_take(&bytes, bytes.len < PIECE_SIZE ? bytes.len : PIECE_SIZE, &piece)) {
		parse(reader, piece, false);
		if (reader->status == KS_OK)
			reader->status = check_backlog(reader);
	}
	return reader->status;
}

ks_status
ks_xml_reader_finish(ks_xml_reader *reader, ks_error *err)
{
	reader->err = err;
	parse(reader, KS_NO_BYTES, true);
	if (reader->depth > 0 && (reader->status == KS_OK || reader->status == KS_ERR_INPUT) &&
	    !reader->parser->wellFormed)
		return REFUSE(
		    reader, KS_ERR_INPUT,
		    "not well-formed XML: the file is truncated, or <%s> of line %u is never "
		    "closed",
		    reader->open[reader->depth - 1]->name, reader->open[reader->depth - 1]->line);
	if (!reader->saw_root)
		return REFUSE(reader, KS_ERR_INPUT,
		              "not well-formed XML: the file is empty or truncated");
	KS_TRY(reader->status);
	if (reader->handler->strict_root && reader->has_words[0])
		return REFUSE(reader, KS_ERR_INPUT, "<%s> holds text between its elements",
		              reader->open[0]->name);
	return KS_OK;
}

void
ks_xml_reader_free(ks_xml_reader *reader)
{
	if (reader == NULL)
		return;
	if (reader->parser != NULL) {
		xmlFreeDoc(reader->parser->myDoc);
		xmlFreeParserCtxt(reader->parser);
	}
	ks_arena_clear(&reader->root_memory);
	ks_arena_clear(&reader->child_memory);
	ks_buf_clear(&reader->text);
	free(reader);
}
