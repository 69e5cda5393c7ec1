/* The format's table, its schema, and new key sets. */
#include <strings.h>

#include "base/codec.h"
#include "format/dsrc/dsrc.h"

const ks_xml_rule ks_dsrc_key[] = {
    {"@keytype", "keytype", KS_RULE_SIGNED, 1, 1, .limit = INT32_MAX},
    {"@name", "name", KS_RULE_STRING, 0, .max = 1},
    {"@reference", "reference", KS_RULE_SIGNED, 1, 1, .limit = INT32_MAX},
    {"@algorithm", "algorithm", KS_RULE_STRING, 0, .max = 1},
    {"keyValue", NULL, KS_RULE_OWN, 1, .max = 1},
    {"ContextMark", NULL, KS_RULE_OWN, 1, .max = 1},
    {"KVC", NULL, KS_RULE_OWN, 1, .max = 1},
    {0},
};

bool
ks_dsrc_type_by_name(const char *algorithm, ks_key_type *type)
{
	static const struct {
		const char *name;
		ks_key_type type;
	} names[] = {
	    {"2TDES", KS_KEY_2TDES}, {"2TDEA", KS_KEY_2TDES}, {"TDES", KS_KEY_2TDES},
	    {"3DES", KS_KEY_2TDES},  {"AES", KS_KEY_AES},     {"AES128", KS_KEY_AES},
	    {"AES-128", KS_KEY_AES},
	};

	for (size_t i = 0; i < KS_COUNT(names); i++) {
		if (strcasecmp(algorithm, names[i].name) == 0) {
			*type = names[i].type;
			return true;
		}
	}
	return false;
}

static bool
recognise(const ks_xml_name *root)
{
	return ks_streq(root->name, "keyFile");
}

static bool
tidy_mark(ks_bytes text, ks_buf *device)
{
	KS_AUTO(ks_buf) mark = {0};
	ks_error ignored;

	if (ks_hex_decode_typed(&mark, text, &ignored) != KS_OK || mark.len != KS_DSRC_MARK_SIZE)
		return false;
	ks_hex_encode(device, ks_buf_bytes(&mark), KS_HEX_UPPER);
	return true;
}

static ks_status
generate_key(ks_key_type type, const char *mark, int reference, unsigned line,
             const ks_record_sink *sink, ks_error *err)
{
	const bool is_access = reference == KS_DSRC_ACCESS_KEY;
	KS_AUTO(ks_record) record = {0};

	ks_record_init(&record, ks_dsrc_format.name, line, true);
	ks_buf_add_text(&record.device, mark);
	ks_buf_printf(&record.id, "dsrc/%s/%d", mark, reference);
	record.types[0] = type;
	record.length = KS_DSRC_KEY_SIZE;
	ks_value_set_int(record.attributes, "keytype",
	                 is_access ? KS_DSRC_ACCESS : KS_DSRC_AUTHENTICATION);
	ks_value_set(record.attributes, "name",
	             is_access ? ks_value_new_text("Access")
	                       : ks_value_new_format("Authentication%d", reference));
	ks_value_set_int(record.attributes, "reference", reference);
	ks_value_set_text(record.attributes, "algorithm", type == KS_KEY_AES ? "AES" : "2TDES");
	ks_value_set_text(record.attributes, "context_mark", mark);
	return sink->record(sink->context, &record, err);
}

static ks_status
generate(const ks_recipe *recipe, const char *mark, unsigned line, const ks_record_sink *sink,
         ks_error *err)
{
	ks_key_type type = KS_KEY_2TDES;

	if (recipe->profile != NULL || recipe->digits != NULL || recipe->manufacturer != NULL)
		return ks_fail(
		    err, KS_ERR_USAGE,
		    "DSRC keys take --algorithm, not --profile, --digits or --manufacturer");
	if (recipe->algorithm != NULL && !ks_dsrc_type_by_name(recipe->algorithm, &type))
		return ks_fail(err, KS_ERR_USAGE, "--algorithm is \"%s\"; it must be 2tdes or aes",
		               recipe->algorithm);
	for (int reference = KS_DSRC_FIRST_AUTHENTICATION_KEY;
	     reference <= KS_DSRC_LAST_AUTHENTICATION_KEY; reference++)
		KS_TRY(generate_key(type, mark, reference, line, sink, err));
	return generate_key(type, mark, KS_DSRC_ACCESS_KEY, line, sink, err);
}

static const char *const headings[] = {"context", "mark", NULL};

const ks_keyfile_format ks_dsrc_format = {
    .name = "dsrc",
    .signature = KS_SIGNATURE_NEVER,
    .lists_kcvs = true,

    .recognise = recognise,
    .reading_size = sizeof(ks_dsrc_reading),
    .read_root = ks_dsrc_read_root,
    .read_child = ks_dsrc_read_child,
    .read_end = ks_dsrc_read_end,

    .plan = ks_dsrc_plan,
    .admit = ks_dsrc_admit,
    .write_begin = ks_dsrc_write_begin,
    .write_entry = ks_dsrc_write_entry,

    .device_noun = "context mark of 12 hex digits",
    .device_headings = headings,
    .device_has_pattern = true,
    .tidy_device = tidy_mark,
    .generate = generate,
};
