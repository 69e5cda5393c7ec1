/* OMS, PSKC and DSRC: both passes of the reader, with XML, canonicalisation and the signature. */
#include "ops/formats.h"
#include "ops/incoming.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static ks_status
take_record(void *context, ks_record *record, ks_error *err)
{
	const ks_keyfile_format *format = ks_format_by_name(record->format);
	KS_AUTO(ks_buf) json = {0};
	ks_key_policy policy = {0};

	(void)context;
	if (format == NULL || record->id.len == 0)
		abort();
	if (format->policy != NULL)
		format->policy(record->attributes, &policy);
	return ks_value_write(record->attributes, false, &json, err);
}

static ks_status
take_shared(void *context, const ks_value *attributes, ks_error *err)
{
	(void)context;
	return attributes != NULL ? ks_value_check(attributes, err) : KS_OK;
}

int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static const ks_record_sink sink = {take_record, take_shared, NULL};
	KS_AUTO(ks_incoming) incoming = {0};
	const ks_message_format *message;
	const ks_keyfile_format *format;
	ks_error err;

	if (ks_source_from_bytes((ks_bytes){data, size}, "input", &incoming.file, &err) == KS_OK &&
	    ks_format_detect(incoming.file, &format, &message, &err) == KS_OK && format != NULL &&
	    ks_incoming_survey(&incoming, format, &err) == KS_OK)
		(void)ks_incoming_read(&incoming, &sink, &err);
	return 0;
}
