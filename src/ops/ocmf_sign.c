/* ocmf sign: every payload is checked before the first one is signed. */
#include <keysluice/messages.h>

#include "format/ocmf/ocmf.h"
#include "format/ocmf/record.h"
#include "ops/party.h"
#include "ops/vault.h"

enum {
	SIGNATURE_ROOM = 512, /* for the header and the longest signature section */
	PROGRESS_EVERY = 256
};

typedef struct {
	ks_buf payloads; /* as fields, without white space */
	uint64_t count;
	char sha256[KS_SHA256_HEX_SIZE];
	ks_warnings warnings;
} batch;

typedef struct {
	ks_session *session;
	const ks_party *identity;
	const ks_object *key;
	const ks_ocmf_method *method;
	bool base64;
} signer;

static void
batch_clear(batch *b)
{
	ks_buf_clear(&b->payloads);
	ks_warnings_clear(&b->warnings);
}

static ks_status
add_payload(void *context, const ks_ocmf_item *item, ks_error *err)
{
	batch *b = context;
	KS_AUTO(ks_ocmf_record) record = {.warnings = &b->warnings};
	KS_AUTO(ks_buf) compact = {0};
	const char *wrong;

	KS_TRY(ks_ocmf_parse_payload(item->text, &record, err));
	wrong = ks_ocmf_finding(&record, KS_OCMF_FAULT);
	if (wrong == NULL)
		wrong = ks_ocmf_finding(&record, KS_OCMF_DEVIATION);
	if (wrong != NULL)
		return ks_fail(err, KS_ERR_INPUT, "%s; nothing was signed", wrong);
	ks_ocmf_compact(ks_ocmf_payload_text(&record), &compact);
	KS_TRY(ks_buf_check(&compact, err));
	if (compact.len > KS_OCMF_MAX_RECORD - SIGNATURE_ROOM)
		return ks_fail(err, KS_ERR_LIMIT,
		               "the record would be larger than the limit of 1 MiB");
	ks_buf_add_field(&b->payloads, ks_buf_bytes(&compact));
	b->count++;
	return ks_buf_check(&b->payloads, err);
}

static ks_status
read_batch(const ks_request *request, batch *b, ks_error *err)
{
	KS_AUTO_PTR(ks_source) source = NULL;
	ks_ocmf_reader reader = {.visit = add_payload, .context = b, .warnings = &b->warnings};

	if (ks_request_input_count(request) != 1)
		return ks_fail(err, KS_ERR_USAGE, "name one file with the payloads to sign");
	KS_TRY(ks_request_open_input(request, 0, &source, err));
	KS_TRY_IN(ks_ocmf_read_payloads(source, &reader, err), err, "%s", ks_source_name(source));
	return ks_source_sha256(source, b->sha256, err);
}

static ks_status
find_signer(ks_vault *vault, const char *name, signer *s, ks_error *err)
{
	ks_party *identity;

	if (vault == NULL)
		return ks_fail(err, KS_ERR_USAGE, "signing needs a vault");
	KS_TRY(ks_vault_login(vault, err));
	KS_TRY(ks_party_identity(vault, name, true, &identity, err));
	s->session = ks_vault_session(vault);
	s->identity = identity;
	s->method = ks_ocmf_method_by_curve(ks_pki_curve(identity->public_key));
	if (s->method == NULL)
		return ks_fail(
		    err, KS_ERR_INPUT,
		    "identity %s cannot sign OCMF; use one of the type p192, p256, p384, "
		    "k192, k256, bp256 or bp384",
		    name);
	return ks_party_key(vault, identity, &s->key, err);
}

static ks_status
sign_payload(const signer *s, ks_bytes payload, ks_value *records, ks_error *err)
{
	KS_AUTO(ks_buf) signature = {0};
	KS_AUTO(ks_buf) text = {0};
	ks_digest digest;

	KS_TRY(ks_hash_bytes(KS_HASH_SHA256, payload, &digest, err));
	KS_TRY(ks_token_sign(s->session, s->key, KS_HASH_SHA256, &digest, &signature, err));
	KS_TRY(ks_ocmf_write_record(payload, s->method, ks_buf_bytes(&signature), s->base64, &text,
	                            err));
	ks_value_push(records, ks_value_new_bytes(ks_buf_bytes(&text)));
	return KS_OK;
}

static ks_status
sign_batch(const ks_request *request, const signer *s, const batch *b, ks_value *report,
           ks_error *err)
{
	KS_AUTO(ks_buf) spki = {0};
	ks_value *records = ks_value_set(report, "records", ks_value_new_array());
	ks_bytes rest = ks_buf_bytes(&b->payloads);
	ks_bytes payload;

	while (ks_bytes_take_field(&rest, &payload)) {
		KS_TRY(sign_payload(s, payload, records, err));
		if (ks_value_count(records) % PROGRESS_EVERY == 0)
			ks_request_progress(request, "signing", ks_value_count(records), b->count);
	}
	KS_TRY(ks_pki_write_key(s->identity->public_key, &spki, err));
	ks_value_set_text(report, "identity", s->identity->name);
	ks_value_set_text(report, "method", s->method->name);
	ks_value_set(report, "public_key", ks_value_new_hex(ks_buf_bytes(&spki)));
	return ks_value_check(report, err);
}

static ks_value *
audit_detail(const signer *s, const batch *b)
{
	ks_value *detail = ks_value_new_object();

	ks_value_set_text(detail, "identity", s->identity->name);
	ks_value_set_count(detail, "records", b->count);
	ks_value_set_text(detail, "sha256", b->sha256);
	return detail;
}

ks_status
ks_ocmf_sign(ks_vault *vault, const ks_request *request, ks_value **result, ks_error *err)
{
	static const char *const encodings[] = {"hex", "base64", NULL};
	KS_AUTO_PTR(ks_value) report = ks_value_new_object();
	KS_AUTO(batch) b = {0};
	signer s = {0};
	size_t encoding = 0;
	const char *name;

	*result = NULL;
	KS_TRY(ks_request_require(request, KS_OPT_SIGN, &name, err));
	KS_TRY(ks_request_choice(request, KS_OPT_ENCODING, encodings, &encoding, err));
	s.base64 = encoding == 1;
	KS_TRY(read_batch(request, &b, err));
	KS_TRY(find_signer(vault, name, &s, err));
	ks_party_warn_validity(s.identity, &b.warnings);
	KS_TRY(sign_batch(request, &s, &b, report, err));
	KS_TRY(ks_vault_audit(vault, request, "ocmf-sign", audit_detail(&s, &b), err));
	return ks_result_finish(&report, &b.warnings, result, err);
}
