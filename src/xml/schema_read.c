#include <inttypes.h>
#include <strings.h>

#include "base/clock.h"
#include "base/codec.h"
#include "base/text.h"
#include "xml/c14n.h"
#include "xml/schema.h"

enum {
	MAX_RULES = 24,
	SHORT_VALUE = 48
};

bool
ks_schema_matches(const char *pattern, ks_bytes text)
{
	if (strlen(pattern) != text.len)
		return false;
	for (size_t i = 0; i < text.len; i++) {
		const uint8_t c = text.data[i];
		const bool digit = c >= '0' && c <= '9';
		const bool letter = c >= 'A' && c <= (pattern[i] == 'F' ? 'F' : 'Z');

		if (!(pattern[i] == '9' ? digit : pattern[i] == 'A' ? letter : digit || letter))
			return false;
	}
	return true;
}

/* Adds `item` as the rule's member, or to the rule's array. */
static void
store(ks_value *into, const ks_xml_rule *rule, ks_value *item)
{
	if (rule->max > 1)
		ks_value_push(ks_value_ensure(into, rule->field, KS_VALUE_ARRAY), item);
	else
		ks_value_append(into, ks_text_bytes(rule->field), item);
}

static void
collapse(ks_bytes text, ks_buf *out)
{
	for (size_t i = 0; i < text.len; i++)
		if (!ks_is_space(text.data[i]))
			ks_buf_add_byte(out, text.data[i]);
		else if (!ks_is_space(
		             text.data[i + 1])) /* trimmed text does not end with a space */
			ks_buf_add_byte(out, ' ');
}

static bool
is_one_of(const char *const *words, ks_bytes text)
{
	for (; *words != NULL; words++)
		if (ks_bytes_equal(text, ks_text_bytes(*words)))
			return true;
	return false;
}

/* Leaves the number in JSON's form: no plus sign and no leading zeros. */
static bool
tidy_integer(const ks_xml_rule *rule, char text[SHORT_VALUE])
{
	const bool negative = text[0] == '-';
	uint64_t number;

	if (!ks_parse_uint(text + (negative || text[0] == '+'), rule->limit + negative, &number) ||
	    (negative && number > 0 && rule->type == KS_RULE_UNSIGNED))
		return false;
	if (negative || text[0] == '+' || (text[0] == '0' && text[1] != '\0'))
		snprintf(text, SHORT_VALUE, "%s%" PRIu64, negative && number > 0 ? "-" : "",
		         number);
	return true;
}

static void
describe(const ks_xml_rule *rule, ks_buf *out)
{
	if (rule->type == KS_RULE_WORD)
		for (const char *const *word = rule->words; *word != NULL; word++)
			ks_buf_printf(out, "%s%s", word == rule->words ? "one of " : ", ", *word);
	else if (rule->type == KS_RULE_PATTERN)
		ks_buf_add_text(out, rule->words[1]);
	else if (rule->type == KS_RULE_TOKEN)
		ks_buf_printf(out, "at most %" PRIu64 " characters long", rule->limit);
	else if (rule->type == KS_RULE_UNSIGNED)
		ks_buf_printf(out, "a whole number from 0 to %" PRIu64, rule->limit);
	else if (rule->type == KS_RULE_SIGNED)
		ks_buf_printf(out, "a whole number from -%" PRIu64 " to %" PRIu64, rule->limit + 1,
		              rule->limit);
	else
		ks_buf_add_text(out, rule->type == KS_RULE_BOOLEAN
		                         ? "true or false"
		                         : "a time such as 2026-05-01T00:00:00Z");
}

static ks_status
refuse_value(const ks_xml_node *node, const ks_xml_rule *rule, ks_bytes text, ks_error *err)
{
	KS_AUTO(ks_buf) wanted = {0};

	describe(rule, &wanted);
	return ks_xml_fail(err, KS_ERR_INPUT, node, "%s is \"%.*s%s\"; it must be %s",
	                   rule->name + (rule->name[0] == '@'), text.len < 64 ? (int)text.len : 64,
	                   text.len > 0 ? (const char *)text.data : "", text.len > 64 ? "..." : "",
	                   ks_buf_text(&wanted));
}

/* Whether the text is right. `*item` is made only if `item` is given. */
static bool
convert_short(const ks_xml_rule *rule, ks_bytes text, ks_value **item)
{
	char copy[SHORT_VALUE] = "";
	int64_t seconds;
	bool truth;

	if (text.len == 0 || text.len >= sizeof(copy))
		return false;
	memcpy(copy, text.data, text.len);
	if (rule->type == KS_RULE_TIME) {
		if (item != NULL)
			*item =
			    ks_value_new_format("%s%s", copy, text.len == 10 ? "T00:00:00Z" : "");
		return ks_time_parse(copy, &seconds, NULL);
	}
	if (rule->type == KS_RULE_BOOLEAN) {
		truth = strcasecmp(copy, "true") == 0 || ks_streq(copy, "1");
		if (item != NULL)
			*item = ks_value_new_bool(truth);
		return truth || strcasecmp(copy, "false") == 0 || ks_streq(copy, "0");
	}
	if (!tidy_integer(rule, copy))
		return false;
	if (item != NULL)
		*item = ks_value_new_number(ks_text_bytes(copy));
	return true;
}

static ks_status
read_value(const ks_xml_schema *schema, const ks_xml_node *node, const ks_xml_rule *rule,
           ks_bytes text, ks_value *into, ks_error *err)
{
	const bool keep = into != NULL && rule->field != NULL;
	KS_AUTO_PTR(ks_value) item = NULL;
	KS_AUTO(ks_buf) token = {0};
	bool right = true;

	text = ks_xml_trim(text);
	if (text.len == 0 && schema->lenient)
		return KS_OK;
	if (rule->type == KS_RULE_TOKEN) {
		collapse(text, &token);
		KS_TRY(ks_buf_check(&token, err));
		text = ks_buf_bytes(&token);
		right = ks_text_length(text) <= rule->limit;
	} else if (rule->type == KS_RULE_WORD) {
		right = is_one_of(rule->words, text);
	} else if (rule->type == KS_RULE_PATTERN) {
		right = ks_schema_matches(rule->words[0], text);
	} else if (rule->type != KS_RULE_STRING) {
		right = convert_short(rule, text, keep ? &item : NULL);
	}
	if (!right)
		return refuse_value(node, rule, text, err);
	if (keep)
		store(into, rule,
		      rule->type > KS_RULE_PATTERN ? KS_TAKE(item) : ks_value_new_bytes(text));
	return KS_OK;
}

static const ks_xml_rule *
find_rule(const ks_xml_rule *rules, bool attribute, const char *name)
{
	for (; rules != NULL && rules->name != NULL; rules++)
		if ((rules->name[0] == '@') == attribute && rules->name[attribute] == name[0] &&
		    (strcmp(rules->name + attribute, name) == 0 || ks_streq(rules->alias, name)))
			return rules;
	return NULL;
}

static ks_status
not_expected(const ks_xml_schema *schema, const ks_xml_node *node, const char *kind,
             const char *name, const char *parent, ks_error *err)
{
	if (!schema->lenient)
		return ks_xml_fail(err, KS_ERR_INPUT, node, "the %s %s does not belong in <%s>",
		                   kind, name, parent);
	ks_warn(schema->warnings, "line %u: the %s %s does not belong in <%s> and is left out",
	        node->line, kind, name, parent);
	return KS_OK;
}

static void
keep_attribute(const ks_xml_attribute *a, const ks_xml_rule *rule, ks_value *into)
{
	ks_value *item = ks_value_push(ks_value_ensure(into, rule->field, KS_VALUE_ARRAY),
	                               ks_value_new_object());

	ks_value_set_text(item, "name", a->name);
	if (*a->uri != '\0') {
		ks_value_set_text(item, "prefix", a->prefix);
		ks_value_set_text(item, "namespace", a->uri);
	}
	ks_value_set_text(item, "value", a->value);
}

static ks_status
read_attributes(const ks_xml_schema *schema, const ks_xml_node *node, const ks_xml_rule *rules,
                ks_value *into, ks_error *err)
{
	const ks_xml_rule *any = node->attribute_count > 0 ? find_rule(rules, true, "*") : NULL;

	for (size_t i = 0; i < node->attribute_count; i++) {
		const ks_xml_attribute *a = &node->attributes[i];
		const ks_xml_rule *rule = *a->uri == '\0' ? find_rule(rules, true, a->name) : NULL;

		if (rule != NULL && ks_streq(rule->alias, a->name) &&
		    ks_xml_attribute_value(node, rule->name + 1) != NULL)
			continue;
		if (rule != NULL)
			KS_TRY(read_value(schema, node, rule, ks_text_bytes(a->value), into, err));
		else if (ks_streq(a->uri, KS_NS_XSI))
			continue;
		else if (any == NULL)
			KS_TRY(not_expected(schema, node, "attribute", a->name, node->name, err));
		else if (into != NULL)
			keep_attribute(a, any, into);
	}
	for (; rules != NULL && rules->name != NULL && rules->name[0] == '@'; rules++)
		if (rules->min > 0 && !schema->lenient &&
		    !ks_xml_attribute_value(node, rules->name + 1))
			return ks_xml_fail(err, KS_ERR_INPUT, node, "<%s> lacks the attribute %s",
			                   node->name, rules->name + 1);
	return KS_OK;
}

static ks_status
refuse_text(const ks_xml_node *node, ks_error *err)
{
	if (node->has_stray_text || (!node->has_elements && ks_xml_text(node).len > 0))
		return ks_xml_fail(err, KS_ERR_INPUT, node, "<%s> may hold elements, but no text",
		                   node->name);
	return KS_OK;
}

static ks_status
read_vendor(const ks_xml_schema *schema, const ks_xml_node *node, const ks_xml_rule *rule,
            ks_value *into, ks_error *err)
{
	KS_AUTO(ks_buf) xml = {0};

	KS_TRY(read_attributes(schema, node, NULL, NULL, err));
	KS_TRY(refuse_text(node, err));
	KS_XML_EACH (child, node)
		KS_TRY_IN(ks_c14n_fragment(child, &xml, err), err, "vendor block <%s>", node->name);
	if (into != NULL)
		store(into, rule, ks_value_new_bytes(ks_buf_bytes(&xml)));
	return KS_OK;
}

static ks_status
read_group(const ks_xml_schema *schema, const ks_xml_node *node, const ks_xml_rule *rule,
           ks_value *into, ks_error *err)
{
	KS_AUTO_PTR(ks_value) group = NULL;

	if (into == NULL || rule->field == NULL)
		return ks_schema_read(schema, node, rule->children, into, err);
	group = ks_value_new_object();
	if (group == NULL)
		return ks_fail_memory(err);
	KS_TRY(ks_schema_read(schema, node, rule->children, group, err));
	if (ks_value_count(group) > 0)
		store(into, rule, KS_TAKE(group));
	return KS_OK;
}

ks_status
ks_schema_read_element(const ks_xml_schema *schema, const ks_xml_node *node,
                       const ks_xml_rule *rule, ks_value *into, ks_error *err)
{
	if (rule->type == KS_RULE_OWN)
		return KS_OK;
	if (rule->type == KS_RULE_VENDOR)
		return read_vendor(schema, node, rule, into, err);
	if (rule->type == KS_RULE_GROUP)
		return read_group(schema, node, rule, into, err);
	if (node->has_elements)
		return ks_xml_fail(err, KS_ERR_INPUT, node, "<%s> may hold text, but no elements",
		                   node->name);
	if (node->attribute_count > 0)
		KS_TRY(read_attributes(schema, node, NULL, NULL, err));
	return read_value(schema, node, rule,
	                  (ks_bytes){(const uint8_t *)node->text, node->text_len}, into, err);
}

static ks_status
check_counts(const ks_xml_node *node, const ks_xml_rule *rules, const unsigned *counts,
             ks_error *err)
{
	for (size_t i = 0; rules[i].name != NULL; i++) {
		if (rules[i].or_next && counts[i] + counts[i + 1] != 1)
			return ks_xml_fail(err, KS_ERR_INPUT, node,
			                   "<%s> must hold either <%s> or <%s>", node->name,
			                   rules[i].name, rules[i + 1].name);
		if (rules[i].name[0] != '@' && counts[i] < rules[i].min)
			return ks_xml_fail(err, KS_ERR_INPUT, node, "<%s> lacks <%s>", node->name,
			                   rules[i].name);
	}
	return KS_OK;
}

/* The parser keeps one copy of each name, so the first test mostly settles it. */
static bool
is_in_schema(const ks_xml_schema *schema, const ks_xml_node *child)
{
	return child->uri == child->parent->uri || strcmp(child->uri, schema->uri) == 0 ||
	       (schema->lenient && *child->uri == '\0');
}

ks_status
ks_schema_read(const ks_xml_schema *schema, const ks_xml_node *node, const ks_xml_rule *rules,
               ks_value *into, ks_error *err)
{
	const ks_xml_rule *latest = rules, *any = NULL;
	unsigned counts[MAX_RULES] = {0};
	KS_AUTO(ks_buf) others = {0};

	KS_TRY(read_attributes(schema, node, rules, into, err));
	KS_TRY(refuse_text(node, err));
	KS_XML_EACH (child, node) {
		const ks_xml_rule *rule =
		    is_in_schema(schema, child) ? find_rule(rules, false, child->name) : NULL;

		if (rule == NULL) {
			any = find_rule(rules, false, "*");
			KS_TRY(any != NULL ? ks_c14n_fragment(child, &others, err)
			                   : not_expected(schema, child, "element", child->name,
			                                  node->name, err));
			continue;
		}
		if (rule < latest && !schema->lenient)
			return ks_xml_fail(err, KS_ERR_INPUT, child, "<%s> must come before <%s>",
			                   rule->name, latest->name);
		latest = rule;
		if (++counts[rule - rules] > rule->max)
			return ks_xml_fail(err, KS_ERR_INPUT, child,
			                   "<%s> may hold at most %u <%s>", node->name, rule->max,
			                   rule->name);
		KS_TRY(ks_schema_read_element(schema, child, rule, into, err));
	}
	if (any != NULL && into != NULL)
		store(into, any, ks_value_new_bytes(ks_buf_bytes(&others)));
	return check_counts(node, rules, counts, err);
}
