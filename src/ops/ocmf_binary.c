/* ocmf encode and ocmf decode. Neither checks a signature, so neither needs a token. */
#include <keysluice/messages.h>

#include "format/ocmf/binary.h"
#include "format/ocmf/ocmf.h"
#include "ops/ocmf.h"

typedef struct {
	ks_bytes key; /* from --key */
	ks_output *output;
	uint64_t bytes;
	ks_warnings *warnings;
} encoder;

typedef struct {
	ks_value *records;
	ks_value *keys;
	ks_warnings *warnings;
} decoder;

static ks_status
read_input(const ks_request *request, ks_ocmf_reader *reader, ks_error *err)
{
	KS_AUTO_PTR(ks_source) source = NULL;

	if (ks_request_input_count(request) != 1)
		return ks_fail(err, KS_ERR_USAGE, "name one file with OCMF records");
	KS_TRY(ks_request_open_input(request, 0, &source, err));
	KS_TRY_IN(ks_ocmf_read(source, reader, err), err, "%s", ks_source_name(source));
	return KS_OK;
}

static ks_status
encode_record(void *context, const ks_ocmf_item *item, ks_error *err)
{
	encoder *e = context;
	KS_AUTO(ks_ocmf_record) record = {.warnings = e->warnings};
	KS_AUTO(ks_buf) binary = {0};
	ks_bytes text = e->key;
	ks_ocmf_key key;

	KS_TRY(ks_ocmf_parse_record(item->text, &record, err));
	if (text.len == 0)
		text = item->key.len > 0 ? item->key : record.key;
	if (text.len > 0)
		KS_TRY_IN(ks_ocmf_key_parse(text, record.method, &key, err), err,
		          "the record's key");
	KS_TRY(ks_ocmf_binary_write(&record, text.len > 0 ? &key : NULL, &binary, err));
	e->bytes += binary.len;
	return ks_output_write(e->output, ks_buf_bytes(&binary), err);
}

ks_status
ks_ocmf_encode(ks_vault *vault, const ks_request *request, ks_value **result, ks_error *err)
{
	KS_AUTO_PTR(ks_value) report = ks_value_new_object();
	KS_AUTO_PTR(ks_output) output = NULL;
	KS_AUTO(ks_warnings) warnings = {0};
	KS_AUTO(ks_ocmf_keys) keys = {0};
	encoder e = {.warnings = &warnings};
	ks_ocmf_reader reader = {.visit = encode_record, .context = &e, .warnings = &warnings};

	(void)vault;
	*result = NULL;
	if (ks_request_count(request, KS_OPT_KEY) > 1)
		return ks_fail(err, KS_ERR_USAGE, "a record carries one key; give --key once");
	KS_TRY(ks_ocmf_keys_from_options(request, &keys, err));
	KS_TRY(ks_request_open_output(request, &output, err));
	e.key = keys.count > 0 ? ks_buf_bytes(&keys.texts[0]) : KS_NO_BYTES;
	e.output = output;
	KS_TRY(read_input(request, &reader, err));
	KS_TRY(ks_output_commit(output, err));
	ks_value_set_count(report, "records", reader.count);
	ks_value_set_count(report, "bytes", e.bytes);
	return ks_result_finish(&report, &warnings, result, err);
}

static ks_status
decode_record(void *context, const ks_ocmf_item *item, ks_error *err)
{
	const decoder *d = context;
	KS_AUTO(ks_buf) spki = {0};
	ks_ocmf_key key;
	ks_error ignored;

	if (!item->was_binary)
		return ks_fail(
		    err, KS_ERR_INPUT,
		    "this record is text already, not the binary form; `ocmf verify` reads it");
	ks_value_push(d->records, ks_value_new_bytes(item->text));
	if (item->key.len == 0) {
		ks_value_push(d->keys, ks_value_new_null());
	} else if (ks_ocmf_key_parse(item->key, NULL, &key, &ignored) != KS_OK) {
		ks_value_push(d->keys, ks_value_new_null());
		ks_warn(d->warnings, "a record's public key is damaged and was left out");
	} else {
		KS_TRY(ks_ocmf_write_spki(key.method, ks_ocmf_key_point(&key), &spki, err));
		ks_value_push(d->keys, ks_value_new_hex(ks_buf_bytes(&spki)));
		ks_warn(d->warnings,
		        "the text form has no place for a record's public key; --json gives it");
	}
	return KS_OK;
}

ks_status
ks_ocmf_decode(ks_vault *vault, const ks_request *request, ks_value **result, ks_error *err)
{
	KS_AUTO_PTR(ks_value) report = ks_value_new_object();
	KS_AUTO(ks_warnings) warnings = {0};
	decoder d = {.warnings = &warnings};
	ks_ocmf_reader reader = {.visit = decode_record, .context = &d, .warnings = &warnings};

	(void)vault;
	*result = NULL;
	d.records = ks_value_set(report, "records", ks_value_new_array());
	d.keys = ks_value_set(report, "public_keys", ks_value_new_array());
	KS_TRY(read_input(request, &reader, err));
	return ks_result_finish(&report, &warnings, result, err);
}
