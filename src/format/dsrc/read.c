#include <inttypes.h>

#include "base/codec.h"
#include "format/dsrc/dsrc.h"

enum {
	KVC_SIZE = 3
};

static const ks_xml_schema schema = {.uri = ""};

static bool
read_hex(const ks_xml_node *node, ks_buf *bytes)
{
	return !node->has_elements && ks_hex_decode(bytes, ks_xml_text(node)) && bytes->len > 0;
}

static ks_status
read_id(const ks_reading *reading, const ks_xml_node *key, ks_record *record, ks_error *err)
{
	const ks_xml_node *node = ks_xml_child(key, NULL, "ContextMark");
	KS_AUTO(ks_buf) mark = {0};

	if (!read_hex(node, &mark))
		return ks_xml_fail(err, KS_ERR_INPUT, node,
		                   "<ContextMark> must be hex digits, such as 30C00B00010B");
	if (mark.len != KS_DSRC_MARK_SIZE)
		ks_warn(reading->warnings,
		        "line %u: the ContextMark has %zu bytes, not the usual %d", node->line,
		        mark.len, KS_DSRC_MARK_SIZE);
	ks_hex_encode(&record->device, ks_buf_bytes(&mark), KS_HEX_UPPER);
	ks_buf_printf(&record->id, "dsrc/%s/%s", ks_buf_text(&record->device),
	              ks_value_get_text(record->attributes, "reference"));
	ks_value_set_text(record->attributes, "context_mark", ks_buf_text(&record->device));
	return ks_value_check(record->attributes, err);
}

/* 2.2.1 and 2.2.3. */
static ks_status
check_reference(const ks_xml_node *key, const ks_value *attributes, ks_error *err)
{
	const int64_t keytype = ks_value_int(ks_value_get(attributes, "keytype"));
	const int64_t reference = ks_value_int(ks_value_get(attributes, "reference"));

	if (keytype == KS_DSRC_ACCESS && reference == KS_DSRC_ACCESS_KEY)
		return KS_OK;
	if (keytype == KS_DSRC_AUTHENTICATION && reference >= KS_DSRC_FIRST_AUTHENTICATION_KEY &&
	    reference <= KS_DSRC_LAST_AUTHENTICATION_KEY)
		return KS_OK;
	return ks_xml_fail(err, KS_ERR_INPUT, key,
	                   "keytype %" PRId64 " does not go with reference %" PRId64
	                   "; authentication keys (keytype 0) have the references 111 to 118, "
	                   "and the access key (keytype 1) has 120",
	                   keytype, reference);
}

/* With no algorithm, the KVC tells which it is. */
static ks_status
read_type(const ks_xml_node *key, ks_record *record, ks_error *err)
{
	const char *algorithm = ks_value_get_text(record->attributes, "algorithm");
	const ks_xml_node *node = ks_xml_child(key, NULL, "KVC");
	KS_AUTO(ks_buf) kvc = {0};

	if (!read_hex(node, &kvc) || kvc.len != KVC_SIZE)
		return ks_xml_fail(err, KS_ERR_INPUT, node, "<KVC> must be six hex digits");
	ks_hex_write(record->kcv, ks_buf_bytes(&kvc), KS_HEX_UPPER);
	record->length = KS_DSRC_KEY_SIZE;
	if (algorithm == NULL || *algorithm == '\0') {
		record->types[0] = KS_KEY_2TDES;
		record->types[1] = KS_KEY_AES;
		record->type_count = 2;
	} else if (!ks_dsrc_type_by_name(algorithm, &record->types[0])) {
		return ks_xml_fail(
		    err, KS_ERR_UNSUPPORTED, key,
		    "the algorithm \"%.64s\" is not supported; only 2TDES and AES are", algorithm);
	}
	return KS_OK;
}

/* 2.2.4 names no encoding. The base64 of an RSA block is as good as never all hex digits. */
static ks_status
read_secret(const ks_reading *reading, const ks_xml_node *key, ks_record *record, ks_error *err)
{
	const ks_xml_node *node = ks_xml_child(key, NULL, "keyValue");
	ks_encrypted *secret = &record->secret.encrypted;

	if (!read_hex(node, &secret->value) && ks_xml_base64(node, &secret->value, err) != KS_OK)
		return ks_xml_fail(err, KS_ERR_INPUT, node, "<keyValue> is neither hex nor base64");
	if (secret->value.len < KS_DSRC_RSA_SIZE / 2)
		return ks_xml_fail(err, KS_ERR_INPUT, node,
		                   "a <keyValue> of %zu bytes is no key under RSA-2048; it is cut, "
		                   "or not encrypted",
		                   secret->value.len);
	if (secret->value.len != KS_DSRC_RSA_SIZE)
		ks_warn(reading->warnings, "line %u: the keyValue has %zu bytes; RSA-2048 gives %d",
		        node->line, secret->value.len, KS_DSRC_RSA_SIZE);
	secret->cipher = ks_cipher_by_name(KS_DSRC_CIPHER);
	secret->hash = secret->mgf_hash = KS_HASH_SHA256;
	record->fallbacks = KS_TRY_MGF1_SHA1;
	return KS_OK;
}

static ks_status
read_content(const ks_reading *reading, const ks_xml_node *key, ks_record *record, ks_error *err)
{
	KS_TRY(check_reference(key, record->attributes, err));
	KS_TRY(read_type(key, record, err));
	return read_secret(reading, key, record, err);
}

/* The checks need the attributes, so the first pass has them too, until it emits the record. */
ks_status
ks_dsrc_read_child(ks_reading *reading, const ks_xml_node *child, ks_error *err)
{
	KS_AUTO(ks_record) record = {0};

	if (!ks_xml_is(child, child->parent->uri, "key"))
		return ks_xml_fail(err, KS_ERR_INPUT, child,
		                   "<%s> does not belong in <keyFile>, which holds only <key>",
		                   child->name);
	((ks_dsrc_reading *)reading->state)->has_key = true;
	ks_record_init(&record, ks_dsrc_format.name, child->line, true);
	KS_TRY(ks_schema_read(&schema, child, ks_dsrc_key, record.attributes, err));
	KS_TRY(read_id(reading, child, &record, err));
	KS_TRY_IN(read_content(reading, child, &record, err), err, "key %s",
	          ks_buf_text(&record.id));
	if (reading->first_pass)
		ks_value_free(KS_TAKE(record.attributes));
	return ks_reading_emit(reading, &record, err);
}

ks_status
ks_dsrc_read_root(ks_reading *reading, const ks_xml_node *root, ks_error *err)
{
	static const ks_xml_rule rules[] = {{"@version", "version", KS_RULE_STRING, 1, .max = 1},
	                                    {0}};
	KS_AUTO_PTR(ks_value) attributes = ks_value_new_object();
	const char *version;

	KS_TRY(ks_schema_read(&schema, root, rules, attributes, err));
	KS_TRY(ks_value_check(attributes, err));
	version = ks_value_get_text(attributes, "version");
	if (version[0] != '1' ||
	    (version[1] != '\0' &&
	     (version[1] != '.' || version[2 + strspn(version + 2, "0123456789")] != '\0')))
		return ks_xml_fail(
		    err, KS_ERR_UNSUPPORTED, root,
		    "the DSRC keyfile version \"%.32s\" is not supported; only 1.x is", version);
	if (!ks_streq(version, KS_DSRC_VERSION))
		ks_warn(reading->warnings, "line %u: version %.32s is read as " KS_DSRC_VERSION,
		        root->line, version);
	return KS_OK;
}

ks_status
ks_dsrc_read_end(ks_reading *reading, ks_error *err)
{
	const ks_dsrc_reading *state = reading->state;

	return state->has_key ? KS_OK : ks_fail(err, KS_ERR_INPUT, "the file has no <key>");
}
