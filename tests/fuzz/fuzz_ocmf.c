/* Every OCMF container, the field rules, keys, sessions and the binary form. No token. */
#include "format/ocmf/binary.h"
#include "format/ocmf/ledger.h"
#include "format/ocmf/ocmf.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* What the encoder accepts must come back with the same payload. */
static void
round_trip(ks_ocmf_record *record, const ks_ocmf_key *key)
{
	KS_AUTO(ks_ocmf_record) back = {0};
	KS_AUTO(ks_buf) binary = {0};
	KS_AUTO(ks_buf) text = {0};
	KS_AUTO(ks_buf) spki = {0};
	ks_error err;
	ks_bytes rest;

	if (ks_ocmf_binary_write(record, key, &binary, &err) != KS_OK)
		return;
	rest = ks_buf_bytes(&binary);
	if (ks_ocmf_binary_read(&rest, &text, &spki, &err) != KS_OK || rest.len > 0 ||
	    ks_ocmf_parse_record(ks_buf_bytes(&text), &back, &err) != KS_OK ||
	    !ks_bytes_equal(record->payload, back.payload) || (key != NULL) != (spki.len > 0))
		abort();
}

static ks_status
on_record(void *ledger, const ks_ocmf_item *item, ks_error *err)
{
	KS_AUTO(ks_ocmf_record) record = {0};
	ks_ocmf_evidence evidence = {.signature = KS_OCMF_NO_KEY, .in_ocpp = item->in_ocpp};
	ks_ocmf_key key;

	KS_TRY(ks_ocmf_parse_record(item->text, &record, err));
	if (ks_ocmf_key_parse(item->key.len > 0 ? item->key : record.key, record.method, &key,
	                      err) == KS_OK) {
		evidence.signature = KS_OCMF_VALID;
		evidence.key = key.fingerprint;
	}
	round_trip(&record, evidence.key != NULL ? &key : NULL);
	return ks_ocmf_ledger_add(ledger, &record, &evidence, err);
}

/* Removing white space must not change what a payload says. */
static ks_status
on_payload(void *unused, const ks_ocmf_item *item, ks_error *err)
{
	KS_AUTO(ks_ocmf_record) record = {0};
	KS_AUTO(ks_ocmf_record) again = {0};
	KS_AUTO(ks_buf) compact = {0};

	(void)unused;
	KS_TRY(ks_ocmf_parse_payload(item->text, &record, err));
	if (record.fields == NULL)
		return KS_OK;
	ks_ocmf_compact(ks_ocmf_payload_text(&record), &compact);
	KS_TRY(ks_ocmf_parse_payload(ks_buf_bytes(&compact), &again, err));
	if (!ks_value_equal(record.fields, again.fields))
		abort();
	return KS_OK;
}

/* No record may drop out of the sessions or be in two. */
static void
judge(ks_ocmf_ledger *ledger, uint64_t records, ks_warnings *warnings)
{
	KS_AUTO_PTR(ks_value) sessions = ks_value_new_array();
	ks_error err;

	if (ks_ocmf_ledger_judge(ledger, sessions, warnings, &err) != KS_OK)
		return;
	for (size_t i = 0; i < ks_value_count(sessions); i++)
		records -= ks_value_count(ks_value_get(ks_value_at(sessions, i), "records"));
	if (records != 0)
		abort();
}

int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	const ks_bytes input = {data, size};
	KS_AUTO_PTR(ks_source) source = NULL;
	KS_AUTO_PTR(ks_value) report = ks_value_new_object();
	KS_AUTO(ks_warnings) warnings = {0};
	KS_AUTO(ks_ocmf_ledger) ledger = {0};
	ks_ocmf_reader records = {.visit = on_record, .context = &ledger, .warnings = &warnings};
	ks_ocmf_reader payloads = {.visit = on_payload};
	ks_error err;

	if (ks_source_from_bytes(input, "input", &source, &err) != KS_OK)
		return 0;
	if (ks_ocmf_recognise(input))
		(void)ks_ocmf_inspect(source, report, &warnings, &err);
	if (ks_ocmf_read(source, &records, &err) == KS_OK)
		judge(&ledger, records.count, &warnings);
	(void)ks_ocmf_read_payloads(source, &payloads, &err);
	return 0;
}
