/* From an entry to a KeyPackage. */
#include "format/pskc/pskc.h"

/* The entry in hand. Each function below writes one of the tables' KS_RULE_OWN elements. */
typedef struct {
	ks_xml_emitter emitter;
	const ks_entry *entry;
	bool in_key;
	bool with_shared;
	ks_status status;
	ks_error *err;
} package;

static void
write_key(package *p, const ks_value *from)
{
	if (p->entry->kind == KS_ENTRY_DEVICE)
		return;
	p->in_key = true;
	ks_xml_open(p->emitter.writer, "Key");
	ks_schema_write(&p->emitter, ks_pskc_key, from);
	ks_xml_close(p->emitter.writer);
	p->in_key = false;
}

static void
write_friendly_name(package *p, const ks_value *from)
{
	const char *name = ks_value_get_text(from, "friendly_name");

	if (name == NULL)
		return;
	ks_xml_open(p->emitter.writer, "FriendlyName");
	ks_xml_set(p->emitter.writer, "xml:lang", ks_value_get_text(from, "friendly_name_lang"));
	ks_xml_add_text(p->emitter.writer, name);
	ks_xml_close(p->emitter.writer);
}

static void
write_data(package *p, const ks_value *from)
{
	ks_xml_open(p->emitter.writer, "Data");
	ks_schema_write(&p->emitter, ks_pskc_data, from);
	ks_xml_close(p->emitter.writer);
}

static void
write_secret(package *p, const ks_value *from)
{
	ks_xml_writer *w = p->emitter.writer;

	(void)from;
	if (p->entry->kind != KS_ENTRY_KEY)
		return;
	ks_xml_open(w, "Secret");
	ks_pskc_write_encrypted(w, "EncryptedValue", p->entry->secret);
	if (p->entry->mac.len > 0)
		ks_xml_leaf_base64(w, "ValueMAC", p->entry->mac);
	ks_xml_close(w);
}

/* Our own goes in the Key, or in the package if there is none. */
static void
write_extensions(package *p, const ks_value *from)
{
	ks_schema_write(&p->emitter,
	                p->in_key ? ks_pskc_key_extensions : ks_pskc_package_extensions, from);
	if (p->in_key || p->entry->kind == KS_ENTRY_DEVICE)
		p->status =
		    ks_pskc_write_origin(p->emitter.writer, p->entry, p->with_shared, p->err);
}

/* Integers go in clear, so their EncryptedValue and ValueMAC have no row. */
static void
write_own(void *context, const ks_xml_rule *rule, const ks_value *from)
{
	static const struct {
		const char *name;
		void (*write)(package *p, const ks_value *from);
	} elements[] = {
	    {"Key", write_key},       {"FriendlyName", write_friendly_name}, {"Data", write_data},
	    {"Secret", write_secret}, {"Extensions", write_extensions},
	};

	for (size_t i = 0; i < KS_COUNT(elements); i++)
		if (ks_streq(rule->name, elements[i].name))
			elements[i].write(context, from);
}

/* What other readers see of another format's entry. */
static ks_value *
describe_foreign(const ks_entry *entry)
{
	const ks_object key = {.type = entry->type, .length = entry->length};
	const ks_cipher *cipher = ks_cipher_for_kek(KS_WRAP_CBC_PAD, &key);
	ks_value *attributes = ks_value_new_object();

	ks_value_set_text(attributes, "serial_no", entry->device);
	ks_value_set_text(attributes, "key_id", entry->id);
	if (cipher != NULL)
		ks_value_set(attributes, "algorithm",
		             ks_value_new_format("%s%s", cipher->base, cipher->name));
	return attributes;
}

static ks_status
follow_shared(ks_pskc_writing *state, const ks_value *shared, bool *changed, ks_error *err)
{
	*changed = shared != state->latest && !ks_value_equal(shared, state->shared);
	state->latest = shared;
	if (!*changed)
		return KS_OK;
	ks_value_free(KS_TAKE(state->shared));
	if (shared == NULL)
		return KS_OK;
	state->shared = ks_value_copy(shared);
	return ks_value_check(state->shared, err);
}

ks_status
ks_pskc_write_entry(ks_writing *writing, const ks_entry *entry, ks_error *err)
{
	ks_pskc_writing *state = writing->state;
	package p = {{writing->writer, write_own, &p}, entry, .err = err};
	KS_AUTO_PTR(ks_value) foreign = NULL;

	if (!ks_streq(entry->format, ks_pskc_format.name)) {
		foreign = describe_foreign(entry);
		KS_TRY(ks_value_check(foreign, err));
	}
	KS_TRY(follow_shared(state, entry->shared, &p.with_shared, err));
	ks_xml_open(writing->writer, "KeyPackage");
	ks_schema_write(&p.emitter, ks_pskc_package, foreign != NULL ? foreign : entry->attributes);
	ks_xml_close(writing->writer);
	return p.status;
}
