/* Takes its input as a message, and as the CompressedData that a message may hold. No token. */
#include "format/cms/message.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void
inspect(ks_source *source)
{
	KS_AUTO_PTR(ks_value) report = ks_value_new_object();
	KS_AUTO(ks_warnings) deviations = {0};
	ks_error err;

	(void)ks_cms_inspect(source, report, &deviations, &err);
}

/* Every step of opening that comes before the token, as if the signature held. */
static ks_status
read_layers(ks_source *source, ks_error *err)
{
	KS_AUTO_PTR(ks_cms_message) message = NULL;
	KS_AUTO(ks_signature) signature = {0};
	KS_AUTO(ks_buf) names = {0};
	const ks_cms_recipient *recipient;

	KS_TRY(ks_cms_read(source, &message, NULL, err));
	KS_TRY(ks_cms_signature(message, &signature, err));
	KS_TRY(ks_cms_read_envelope(message, NULL, err));
	if (message->cipher == NULL || message->recipient_count == 0)
		abort();
	for (size_t i = 0; (recipient = ks_cms_recipient_at(message, i)) != NULL; i++) {
		if (recipient->kdf_hash == KS_HASH_NONE || recipient->kek_length == 0)
			abort();
		ks_cms_recipient_name(recipient, &names);
	}
	return KS_OK;
}

static void
decompress(ks_bytes input)
{
	KS_AUTO(ks_buf) content = {0};
	ks_cms_oid type;
	ks_error err;
	const ks_status status = cms_decompress(input, KS_MIB, &content, &type, &err);

	if (content.len > (status == KS_OK ? KS_MIB : 0))
		abort();
}

int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	const ks_bytes input = {data, size};
	KS_AUTO_PTR(ks_source) source = NULL;
	ks_error err;

	if (ks_source_from_bytes(input, "input", &source, &err) != KS_OK)
		return 0;
	inspect(source);
	if (read_layers(source, &err) == KS_OK && !ks_cms_recognise(input))
		abort();
	decompress(input);
	return 0;
}
