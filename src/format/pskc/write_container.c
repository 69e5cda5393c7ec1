/* How a file that we write is protected, and all of it but its packages. */
#include <inttypes.h>

#include "format/pskc/pskc.h"
#include "xml/keyinfo.h"

/* As in figure 7. The URI in the text of 6.2 differs, and no other software knows that one. */
#define NS_PKCS5 "http://www.rsasecurity.com/rsalabs/pkcs/schemas/pkcs-5v2-0#"
#define NAME_START "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz_"

static const ks_cipher *
default_cipher(const ks_export_plan *plan)
{
	if (plan->recipient == KS_FOR_KEK)
		return ks_cipher_for_kek(KS_WRAP_CBC_PAD, plan->kek);
	return ks_cipher_by_name(plan->recipient == KS_FOR_PEER ? "rsa-oaep-mgf1p" : "aes128-cbc");
}

static ks_status
check_cipher(const ks_export_plan *plan, ks_error *err)
{
	const ks_cipher *cipher = plan->cipher;

	if (cipher == NULL)
		return ks_fail(err, KS_ERR_UNSUPPORTED, "PSKC has no cipher for this KEK");
	if (plan->recipient == KS_FOR_PEER && cipher->kek_type != KS_KEY_RSA)
		return ks_fail(
		    err, KS_ERR_USAGE,
		    "--cipher %s needs --kek or --passphrase-file; --to takes rsa-oaep-mgf1p, "
		    "rsa-oaep or rsa-1_5",
		    cipher->name);
	if (plan->recipient != KS_FOR_PEER && cipher->kek_type == KS_KEY_RSA)
		return ks_fail(err, KS_ERR_USAGE, "--cipher %s needs --to", cipher->name);
	if (plan->recipient == KS_FOR_KEK &&
	    !ks_cipher_suits(cipher, plan->kek->type, plan->kek->length))
		return ks_fail(err, KS_ERR_USAGE,
		               "--cipher %s does not suit the KEK, which is %s with %zu bits",
		               cipher->name, ks_key_type_name(plan->kek->type),
		               8 * plan->kek->length);
	return KS_OK;
}

/* 6.1 and 6.1.1: AES-CBC with HMAC-SHA1 is the pair that every reader has, and CBC needs a MAC. */
ks_status
ks_pskc_plan(ks_export_plan *plan, ks_warnings *warnings, ks_error *err)
{
	if (plan->cipher == NULL)
		plan->cipher = default_cipher(plan);
	KS_TRY(check_cipher(plan, err));
	if (plan->cipher->algorithm == KS_WRAP_CBC_PAD && plan->mac == KS_HASH_NONE)
		plan->mac = KS_HASH_SHA1;
	plan->oaep_hash = ks_streq(plan->cipher->name, "rsa-oaep") ? KS_HASH_SHA256 : KS_HASH_SHA1;
	if (plan->cipher->legacy != NULL)
		ks_warn(warnings,
		        "%s is a legacy cipher; keysluice reads it only with --allow legacy",
		        plan->cipher->legacy);
	if (plan->mac == KS_HASH_MD5)
		ks_warn(warnings,
		        "HMAC-MD5 is a legacy MAC; keysluice reads it only with --allow legacy");
	return KS_OK;
}

void
ks_pskc_write_encrypted(ks_xml_writer *writer, const char *name, const ks_encrypted *value)
{
	ks_xml_open(writer, name);
	ks_xenc_write_method(writer, value, 0);
	ks_xenc_write_value(writer, value);
	ks_xml_close(writer);
}

static void
write_number(ks_xml_writer *w, const char *name, uint64_t number)
{
	char text[24];

	snprintf(text, sizeof(text), "%" PRIu64, number);
	ks_xml_leaf(w, name, text);
}

static void
write_pbkdf2(ks_xml_writer *w, const ks_keyfile_header *header)
{
	ks_xml_open(w, "pkcs5:PBKDF2-params");
	ks_xml_set(w, "xmlns:pkcs5", NS_PKCS5);
	ks_xml_set(w, "xmlns", "");
	ks_xml_open(w, "Salt");
	ks_xml_leaf_base64(w, "Specified", ks_buf_bytes(&header->pbkdf2.salt));
	ks_xml_close(w);
	write_number(w, "IterationCount", header->pbkdf2.rounds);
	write_number(w, "KeyLength", header->pbkdf2.length);
	ks_xml_open(w, "PRF");
	ks_xml_set(w, "Algorithm", ks_hmac_uri(header->pbkdf2.prf));
	ks_xml_close(w);
	ks_xml_close(w);
}

static void
write_derived_key(ks_xml_writer *w, const ks_keyfile_header *header)
{
	ks_xml_open(w, "xenc11:DerivedKey");
	ks_xml_set(w, "xmlns:xenc11", KS_NS_XENC11);
	ks_xml_open(w, "xenc11:KeyDerivationMethod");
	ks_xml_set(w, "Algorithm", NS_PKCS5 "pbkdf2");
	write_pbkdf2(w, header);
	ks_xml_close(w);
	ks_xml_close(w);
}

static ks_status
write_encryption_key(const ks_writing *writing, ks_error *err)
{
	const ks_keyfile_header *header = writing->header;
	ks_xml_writer *w = writing->writer;

	ks_xml_open(w, "EncryptionKey");
	if (writing->plan->recipient == KS_FOR_KEK)
		ks_xml_leaf(w, "ds:KeyName", ks_buf_text(&header->kek_name));
	else if (writing->plan->recipient == KS_FOR_PASSPHRASE)
		write_derived_key(w, header);
	else if (header->recipient_cert != NULL)
		KS_TRY(ks_keyinfo_write_cert(w, header->recipient_cert, err));
	else
		KS_TRY(ks_keyinfo_write_key(w, header->recipient, err));
	ks_xml_close(w);
	return KS_OK;
}

/* The schema wants an xs:ID, and files that we read may have had any text. */
static bool
is_xml_id(const char *id)
{
	return id != NULL && strspn(id, NAME_START) > 0 &&
	       id[strspn(id, NAME_START "0123456789.-")] == '\0';
}

static bool
holds(const ks_value *array, const ks_value *item)
{
	for (size_t i = 0; i < ks_value_count(array); i++)
		if (ks_value_equal(ks_value_at(array, i), item))
			return true;
	return false;
}

/* Keys of several containers get the Extensions of all, and the Id of none. */
static ks_value *
merge_containers(const ks_value *all)
{
	const char *field = ks_pskc_container_extensions->field;
	const char *id = ks_value_get_text(ks_value_at(all, 0), "container_id");
	ks_value *container = ks_value_new_object();

	if (ks_value_count(all) == 1 && is_xml_id(id))
		ks_value_set_text(container, "container_id", id);
	for (size_t i = 0; i < ks_value_count(all); i++) {
		const ks_value *blocks = ks_value_get(ks_value_at(all, i), field);

		for (size_t j = 0; j < ks_value_count(blocks); j++)
			if (i == 0 ||
			    !holds(ks_value_get(container, field), ks_value_at(blocks, j)))
				ks_value_push(ks_value_ensure(container, field, KS_VALUE_ARRAY),
				              ks_value_copy(ks_value_at(blocks, j)));
	}
	return container;
}

ks_status
ks_pskc_write_begin(ks_writing *writing, ks_error *err)
{
	ks_pskc_writing *state = writing->state;
	ks_xml_writer *w = writing->writer;

	state->container = merge_containers(writing->shared);
	KS_TRY(ks_value_check(state->container, err));
	if (ks_value_count(state->container) > 0) {
		state->shared = ks_value_copy(state->container);
		KS_TRY(ks_value_check(state->shared, err));
	}
	state->latest = state->shared;
	ks_xml_open(w, "KeyContainer");
	ks_xml_set(w, "xmlns", KS_PSKC_NAMESPACE);
	ks_xml_set(w, "xmlns:ds", KS_NS_DSIG);
	ks_xml_set(w, "xmlns:xenc", KS_NS_XENC);
	ks_xml_set(w, "Version", "1.0");
	ks_xml_set(w, "Id", ks_value_get_text(state->container, "container_id"));
	KS_TRY(write_encryption_key(writing, err));
	if (writing->header->mac != KS_HASH_NONE) {
		ks_xml_open(w, "MACMethod");
		ks_xml_set(w, "Algorithm", ks_hmac_uri(writing->header->mac));
		ks_pskc_write_encrypted(w, "MACKey", &writing->header->mac_key);
		ks_xml_close(w);
	}
	return KS_OK;
}

ks_status
ks_pskc_write_end(ks_writing *writing, ks_error *err)
{
	const ks_pskc_writing *state = writing->state;
	const ks_xml_emitter emitter = {.writer = writing->writer};

	(void)err;
	/* The schema has the container's Extensions after the Signature. */
	if (ks_value_get(state->container, ks_pskc_container_extensions->field) != NULL)
		ks_xml_begin_trailer(writing->writer);
	ks_schema_write(&emitter, ks_pskc_container_extensions, state->container);
	return KS_OK;
}

void
ks_pskc_write_clear(void *state)
{
	ks_pskc_writing *pskc = state;

	ks_value_free(pskc->container);
	ks_value_free(pskc->shared);
}
