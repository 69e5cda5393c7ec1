/* Streaming canonicalisation against libxml2's xmlC14N, on generated documents. */
#include <libxml/c14n.h>
#include <libxml/parser.h>
#include <libxml/xpathInternals.h>

#include "unit.h"
#include "xml/c14n.h"

#define PICK(seed, array) ((array)[unit_random(seed, KS_COUNT(array))])

static const char *const prefixes[] = {"", "a:", "b:", "zz:"};
static const char *const uris[] = {"urn:one", "urn:two", "http://example.org/?x=1"};
static const char *const texts[] = {"plain",
                                    " \n\t ",
                                    "&amp;&lt;&gt;>\"'",
                                    "&#13;&#10;&#9;",
                                    "line\r\nend\r",
                                    "Z\xC3\xBC&#x1F511;",
                                    "<![CDATA[<&>\r\n]]>",
                                    "<!-- note -->",
                                    "<?target  data ?>",
                                    "<?bare?>"};
static const char *const values[] = {"", "x", " a\t b\n", "&quot;'&amp;&lt;>", "&#9;&#10;&#13;"};

/* The root declares every prefix, and any element may declare one again. */
static void
add_element(ks_buf *xml, uint64_t *seed, unsigned depth)
{
	const char *prefix = PICK(seed, prefixes);

	ks_buf_printf(xml, "<%se%u", prefix, depth);
	for (size_t i = KS_COUNT(prefixes); i-- > 1;) {
		if (unit_random(seed, 4) == 0)
			ks_buf_printf(xml, " %sn%zu=\"%s\"", prefixes[i], i, PICK(seed, values));
		if (depth == 0 || unit_random(seed, 4) == 0)
			ks_buf_printf(xml, " xmlns:%.*s='%s'", (int)strlen(prefixes[i]) - 1,
			              prefixes[i], PICK(seed, uris));
	}
	if (unit_random(seed, 3) == 0)
		ks_buf_printf(xml, " xmlns='%s'",
		              unit_random(seed, 3) == 0 ? "" : PICK(seed, uris));
	if (unit_random(seed, 3) == 0)
		ks_buf_printf(xml, " %s=\"%s\"", unit_random(seed, 2) == 0 ? "xml:lang" : "z",
		              PICK(seed, values));
	ks_buf_add_byte(xml, '>');
	for (uint32_t n = depth == 0 ? 4 : unit_random(seed, 4); n > 0; n--) {
		if (depth < 4 && (unit_random(seed, 2) == 0 || (depth == 0 && n == 1)))
			add_element(xml, seed, depth + 1);
		else
			ks_buf_add_text(xml, PICK(seed, texts));
	}
	ks_buf_printf(xml, "</%se%u>", prefix, depth);
}

/* Of the whole document, or of the nodes that `subset` selects. */
static void
canonicalise_with_libxml2(const ks_buf *xml, const ks_c14n_mode *mode, const char *subset,
                          ks_buf *out)
{
	xmlChar *listed[] = {(xmlChar *)"b", (xmlChar *)"#default", NULL};
	xmlDoc *document =
	    xmlReadMemory(ks_buf_text(xml), (int)xml->len, NULL, NULL, XML_PARSE_NOENT);
	xmlXPathContext *context = xmlXPathNewContext(document);
	xmlXPathObject *nodes =
	    subset != NULL ? xmlXPathEval((const xmlChar *)subset, context) : NULL;
	xmlChar *text = NULL;

	CU_ASSERT(xmlC14NDocDumpMemory(document, nodes != NULL ? nodes->nodesetval : NULL,
	                               mode->kind == KS_C14N_EXCLUSIVE ? XML_C14N_EXCLUSIVE_1_0
	                                                               : XML_C14N_1_0,
	                               mode->prefixes[0] != '\0' ? listed : NULL, 0, &text) > 0);
	ks_buf_add_bytes(out, ks_text_bytes((const char *)text));
	xmlFree(text);
	xmlXPathFreeObject(nodes);
	xmlXPathFreeContext(context);
	xmlFreeDoc(document);
}

typedef struct {
	const ks_c14n_mode *mode;
	ks_buf *out;
} last_child;

static ks_status
canonicalise_child(void *context, const ks_xml_node *child, ks_error *err)
{
	const last_child *last = context;

	ks_buf_truncate(last->out, 0);
	return ks_c14n_tree(last->mode, child, last->out, err);
}

static void
compare(const ks_buf *xml, const ks_c14n_mode *mode)
{
	KS_AUTO_PTR(ks_source) source = NULL;
	KS_AUTO_PTR(ks_c14n) stream = NULL;
	KS_AUTO(ks_buf) our_child = {0};
	KS_AUTO(ks_buf) their_child = {0};
	KS_AUTO(ks_buf) their_whole = {0};
	last_child last = {mode, &our_child};
	ks_xml_handler handler = {.child = canonicalise_child, .context = &last};
	ks_digest ours = {0}, theirs = {0};
	ks_error err;

	CU_ASSERT_EQUAL(ks_source_from_bytes(ks_buf_bytes(xml), "generated", &source, &err), KS_OK);
	CU_ASSERT_EQUAL(ks_c14n_new(mode, KS_HASH_SHA256, &stream, &err), KS_OK);
	handler.c14n = stream;
	CU_ASSERT_EQUAL(ks_xml_read(source, &handler, &err), KS_OK);
	CU_ASSERT_EQUAL(ks_c14n_digest(stream, &ours, &err), KS_OK);
	canonicalise_with_libxml2(xml, mode, NULL, &their_whole);
	CU_ASSERT_EQUAL(ks_hash_bytes(KS_HASH_SHA256, ks_buf_bytes(&their_whole), &theirs, &err),
	                KS_OK);
	CU_ASSERT(ks_bytes_equal(ks_digest_bytes(&ours), ks_digest_bytes(&theirs)));
	canonicalise_with_libxml2(
	    xml, mode,
	    "(//. | //@* | //namespace::*)[ancestor-or-self::*[parent::*[not(parent::*)]"
	    "[1] and not(following-sibling::*)]]",
	    &their_child);
	CU_ASSERT_STRING_EQUAL(ks_buf_text(&our_child), ks_buf_text(&their_child));
}

TEST(canonical_forms_match_libxml2s)
{
	static const ks_c14n_mode modes[] = {{.kind = KS_C14N_INCLUSIVE},
	                                     {.kind = KS_C14N_EXCLUSIVE},
	                                     {.kind = KS_C14N_EXCLUSIVE, .prefixes = "b #default"}};
	uint64_t seed = 6030;

	for (size_t round = 0; round < 900; round++) {
		KS_AUTO(ks_buf) xml = {0};

		ks_buf_add_text(&xml, round % 2 == 0 ? "<?before it?>\n<!-- c -->" : "");
		add_element(&xml, &seed, 0);
		ks_buf_add_text(&xml, round % 5 == 0 ? "\n<?after?>\n" : "");
		compare(&xml, &modes[round % KS_COUNT(modes)]);
	}
}
