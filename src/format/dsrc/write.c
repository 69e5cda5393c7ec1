#include <inttypes.h>

#include "base/codec.h"
#include "format/dsrc/dsrc.h"

typedef struct {
	ks_xml_writer *writer;
	const ks_entry *entry;
	ks_buf value;
} key_writing;

/* 2.2.4 leaves no choice. */
ks_status
ks_dsrc_plan(ks_export_plan *plan, ks_warnings *warnings, ks_error *err)
{
	const ks_cipher *oaep = ks_cipher_by_name(KS_DSRC_CIPHER);

	(void)warnings;
	if (plan->recipient != KS_FOR_PEER || plan->mac != KS_HASH_NONE ||
	    (plan->cipher != NULL && plan->cipher != oaep))
		return ks_fail(
		    err, KS_ERR_USAGE,
		    "a DSRC keyfile is always under RSA-OAEP with SHA-256; use --to with no "
		    "--cipher or --mac, or --format pskc");
	if (plan->kek->type != KS_KEY_RSA || plan->kek->length != KS_DSRC_RSA_SIZE)
		return ks_fail(
		    err, KS_ERR_UNSUPPORTED,
		    "a DSRC keyfile is encrypted with RSA-2048, and the peer's key is of "
		    "another kind or size; ask for such a key, or use --format pskc");
	plan->cipher = oaep;
	plan->oaep_hash = KS_HASH_SHA256;
	return KS_OK;
}

ks_status
ks_dsrc_admit(const ks_entry *entry, ks_error *err)
{
	const char *algorithm = ks_value_get_text(entry->attributes, "algorithm");
	ks_key_type named = entry->type;
	KS_AUTO(ks_buf) id = {0};

	if (!ks_streq(entry->format, ks_dsrc_format.name) || entry->kind != KS_ENTRY_KEY)
		return ks_fail(
		    err, KS_ERR_UNSUPPORTED,
		    "it came as %s and has no context mark or key reference; select other "
		    "keys, or use --format pskc",
		    entry->format);
	/* A PSKC file can carry any key and any attributes under any id. */
	if ((entry->type != KS_KEY_2TDES && entry->type != KS_KEY_AES) ||
	    entry->length != KS_DSRC_KEY_SIZE)
		return ks_fail(err, KS_ERR_UNSUPPORTED,
		               "a DSRC keyfile carries only 2TDES and AES-128 keys");
	if (algorithm != NULL)
		(void)ks_dsrc_type_by_name(algorithm, &named);
	ks_buf_printf(&id, "dsrc/%s/%" PRId64, entry->device,
	              ks_value_int(ks_value_get(entry->attributes, "reference")));
	if (!ks_streq(ks_buf_text(&id), entry->id) || named != entry->type)
		return ks_fail(err, KS_ERR_INPUT,
		               "its attributes name another reference or algorithm than it has");
	return KS_OK;
}

ks_status
ks_dsrc_write_begin(ks_writing *writing, ks_error *err)
{
	(void)err;
	ks_xml_open(writing->writer, "keyFile");
	ks_xml_set(writing->writer, "version", KS_DSRC_VERSION);
	return KS_OK;
}

static void
key_writing_clear(key_writing *key)
{
	ks_buf_clear(&key->value);
}

static void
write_own(void *context, const ks_xml_rule *rule, const ks_value *from)
{
	const key_writing *key = context;

	(void)from;
	if (ks_streq(rule->name, "keyValue"))
		ks_xml_leaf(key->writer, rule->name, ks_buf_text(&key->value));
	else if (ks_streq(rule->name, "ContextMark"))
		ks_xml_leaf(key->writer, rule->name, key->entry->device);
	else
		ks_xml_leaf(key->writer, rule->name, key->entry->kcv);
}

ks_status
ks_dsrc_write_entry(ks_writing *writing, const ks_entry *entry, ks_error *err)
{
	KS_AUTO(key_writing) key = {.writer = writing->writer, .entry = entry};
	const ks_xml_emitter emitter = {writing->writer, write_own, &key};

	ks_hex_encode(&key.value, ks_buf_bytes(&entry->secret->value), KS_HEX_UPPER);
	KS_TRY(ks_buf_check(&key.value, err));
	ks_xml_open(writing->writer, "key");
	ks_schema_write(&emitter, ks_dsrc_key, entry->attributes);
	ks_xml_close(writing->writer);
	return KS_OK;
}
