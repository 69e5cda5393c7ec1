#include <keysluice/trust.h>

#include "ops/certify.h"
#include "ops/credentials.h"
#include "ops/party.h"
#include "ops/vault.h"

/* An identity on its way into the vault. */
typedef struct {
	const char *name;
	const char *use;
	uint64_t days;
	X509_NAME *subject;
	ks_buf id;
	ks_key_spec spec;
	ks_credentials credentials;
	ks_transaction transaction;
} newcomer;

static void
newcomer_clear(newcomer *n)
{
	ks_transaction_clear(&n->transaction);
	X509_NAME_free(n->subject);
	ks_buf_clear(&n->id);
	ks_credentials_clear(&n->credentials);
}

static ks_status
read_options(const ks_request *request, newcomer *n, ks_error *err)
{
	static const char *const uses[] = {"sign", "transport", NULL};
	size_t index;

	n->days = 3650;
	KS_TRY(ks_request_require(request, KS_OPT_NAME, &n->name, err));
	KS_TRY(ks_name_check("identity", n->name, err));
	KS_TRY(ks_request_require(request, KS_OPT_USE, &n->use, err));
	KS_TRY(ks_choose(KS_OPT_USE, n->use, uses, &index, err));
	KS_TRY(ks_request_number(request, KS_OPT_DAYS, 1, 36500, &n->days, err));
	return ks_subject_parse(ks_request_text(request, KS_OPT_SUBJECT), n->name, &n->subject,
	                        err);
}

/* A transport key signs too, but only its own certificate and requests. It never decrypts. */
static ks_status
begin(ks_vault *vault, const ks_request *request, bool is_rsa, newcomer *n, ks_error *err)
{
	KS_TRY(ks_vault_login(vault, err));
	KS_TRY(ks_party_new_name(vault, request, KS_PARTY_IDENTITY, &n->name, err));
	KS_TRY(ks_vault_new_object_id(vault, false, &n->id, err));
	KS_TRY(ks_vault_begin(vault, KS_WRITE, &n->transaction, err));
	n->spec = (ks_key_spec){.usage = KS_USE_SIGN, .label = n->name, .id = ks_buf_bytes(&n->id)};
	if (!ks_streq(n->use, "sign"))
		n->spec.usage |= is_rsa ? KS_USE_UNWRAP : KS_USE_DERIVE;
	return ks_party_new_name(vault, request, KS_PARTY_IDENTITY, &n->name, err);
}

static ks_status
set_cert(ks_value *fields, const X509 *cert, ks_error *err)
{
	KS_AUTO(ks_buf) der = {0};

	KS_TRY(ks_pki_write_cert(cert, &der, err));
	ks_value_set(fields, "cert", ks_value_new_base64(ks_buf_bytes(&der)));
	return KS_OK;
}

/* The self-signed certificate is made even where one is given: it shows that the key works. */
static ks_status
finish(ks_vault *vault, const ks_request *request, const char *action, newcomer *n,
       ks_value **result, ks_error *err)
{
	const ks_applicant applicant = {ks_session_token(vault->session), n->spec.id,
	                                n->credentials.key, ks_streq(n->use, "sign"), n->subject};
	KS_AUTO_PTR(ks_value) fields = ks_value_new_object();
	KS_AUTO_PTR(X509) self_signed = NULL;

	KS_TRY(ks_certify_self(&applicant, (unsigned)n->days, &self_signed, err));
	ks_value_set_text(fields, "use", n->use);
	ks_value_set(fields, "object", ks_value_new_hex(n->spec.id));
	KS_TRY(
	    set_cert(fields, n->credentials.cert != NULL ? n->credentials.cert : self_signed, err));
	return ks_party_save(vault, request, action, KS_PARTY_IDENTITY, n->name, fields,
	                     &n->transaction, result, err);
}

static ks_status
choose_type(const ks_request *request, const ks_pair_type **type, ks_error *err)
{
	const char *names[16] = {0};
	const char *name;
	size_t index;

	for (size_t i = 0; i + 1 < KS_COUNT(names) && ks_pair_type_at(i) != NULL; i++)
		names[i] = ks_pair_type_at(i)->name;
	KS_TRY(ks_request_require(request, KS_OPT_TYPE, &name, err));
	KS_TRY(ks_choose(KS_OPT_TYPE, name, names, &index, err));
	*type = ks_pair_type_at(index);
	return KS_OK;
}

static ks_status
create(ks_vault *vault, const ks_request *request, ks_value **result, ks_error *err)
{
	KS_AUTO(newcomer) n = {0};
	const ks_pair_type *type;
	ks_object key;

	KS_TRY(choose_type(request, &type, err));
	KS_TRY(read_options(request, &n, err));
	KS_TRY(begin(vault, request, type->curve == NID_undef, &n, err));
	KS_TRY(
	    ks_token_generate_pair(vault->session, type, &n.spec, &key, &n.credentials.key, err));
	return finish(vault, request, "identity create", &n, result, err);
}

ks_status
ks_identity_create(ks_vault *vault, const ks_request *request, ks_value **result, ks_error *err)
{
	*result = NULL;
	return ks_vault_tidy(vault, create(vault, request, result, err), result);
}

/* Nothing after the token's own copy needs the private half. */
static ks_status
forget_private_half(EVP_PKEY **key, ks_error *err)
{
	KS_AUTO(ks_buf) der = {0};

	KS_TRY(ks_pki_write_key(*key, &der, err));
	EVP_PKEY_free(*key);
	*key = ks_pki_read_key(ks_buf_bytes(&der));
	return *key != NULL ? KS_OK : ks_fail_memory(err);
}

static ks_status
import(ks_vault *vault, const ks_request *request, ks_value **result, ks_error *err)
{
	const char *cert = ks_request_text(request, KS_OPT_CERT);
	KS_AUTO(newcomer) n = {0};
	const char *path;
	ks_object key;

	KS_TRY(read_options(request, &n, err));
	KS_TRY(ks_request_require(request, KS_OPT_FILE, &path, err));
	KS_TRY(ks_credentials_read_private(request, path, &n.credentials, err));
	if (cert != NULL)
		KS_TRY(ks_credentials_read_cert_for(cert, n.credentials.key, &n.credentials.cert,
		                                    err));
	KS_TRY(begin(vault, request, ks_pki_is_rsa(n.credentials.key), &n, err));
	KS_TRY(ks_token_create_pair(vault->session, n.credentials.key, &n.spec, &key, err));
	KS_TRY(forget_private_half(&n.credentials.key, err));
	return finish(vault, request, "identity import", &n, result, err);
}

ks_status
ks_identity_import(ks_vault *vault, const ks_request *request, ks_value **result, ks_error *err)
{
	*result = NULL;
	return ks_vault_tidy(vault, import(vault, request, result, err), result);
}

static ks_status
get_named(ks_vault *vault, const ks_request *request, ks_party **identity, ks_error *err)
{
	const char *name;

	KS_TRY(ks_request_require(request, KS_OPT_NAME, &name, err));
	KS_TRY(ks_vault_login(vault, err));
	return ks_party_get(vault, KS_PARTY_IDENTITY, name, identity, err);
}

/* The result has the PEM text, which -o also writes to a file. */
static ks_status
give_pem(const ks_request *request, const ks_party *identity, const char *label, const ks_buf *der,
         ks_value **result, ks_error *err)
{
	KS_AUTO_PTR(ks_value) report = ks_value_new_object();
	KS_AUTO_PTR(ks_output) output = NULL;
	KS_AUTO(ks_buf) pem = {0};

	KS_TRY(ks_pki_write_pem(label, ks_buf_bytes(der), &pem, err));
	ks_value_set_text(report, "name", identity->name);
	KS_TRY(ks_pki_describe(identity->public_key, NULL, report, err));
	ks_value_set_text(report, "pem", ks_buf_text(&pem));
	if (ks_request_has_output(request)) {
		KS_TRY(ks_request_open_output(request, &output, err));
		KS_TRY(ks_output_write(output, ks_buf_bytes(&pem), err));
		KS_TRY(ks_output_commit(output, err));
	}
	return ks_result_finish(&report, NULL, result, err);
}

/* It logs in to check the seal: partners will wrap keys to whatever this prints. */
ks_status
ks_identity_cert(ks_vault *vault, const ks_request *request, ks_value **result, ks_error *err)
{
	KS_AUTO(ks_buf) der = {0};
	ks_party *identity;

	*result = NULL;
	KS_TRY(get_named(vault, request, &identity, err));
	KS_TRY(ks_pki_write_cert(identity->cert, &der, err));
	return give_pem(request, identity, "CERTIFICATE", &der, result, err);
}

ks_status
ks_identity_csr(ks_vault *vault, const ks_request *request, ks_value **result, ks_error *err)
{
	KS_AUTO_PTR(X509_NAME) subject = NULL;
	KS_AUTO(ks_buf) der = {0};
	KS_AUTO(ks_buf) id = {0};
	ks_applicant applicant;
	ks_party *identity;

	*result = NULL;
	if (ks_request_has(request, KS_OPT_SUBJECT))
		KS_TRY(ks_subject_parse(ks_request_text(request, KS_OPT_SUBJECT), NULL, &subject,
		                        err));
	KS_TRY(get_named(vault, request, &identity, err));
	KS_TRY(ks_party_object_id(identity, &id, err));
	applicant = (ks_applicant){ks_session_token(vault->session), ks_buf_bytes(&id),
	                           identity->public_key, identity->signs,
	                           subject ? subject : X509_get_subject_name(identity->cert)};
	KS_TRY(ks_certify_request(&applicant, &der, err));
	return give_pem(request, identity, "CERTIFICATE REQUEST", &der, result, err);
}

ks_status
ks_identity_set_cert(ks_vault *vault, const ks_request *request, ks_value **result, ks_error *err)
{
	KS_AUTO(ks_transaction) transaction = {0};
	KS_AUTO_PTR(ks_value) fields = NULL;
	KS_AUTO_PTR(X509) cert = NULL;
	ks_party *identity;
	const char *path;

	*result = NULL;
	KS_TRY(ks_request_require(request, KS_OPT_FILE, &path, err));
	KS_TRY(ks_vault_login(vault, err));
	KS_TRY(ks_vault_begin(vault, KS_WRITE, &transaction, err));
	KS_TRY(get_named(vault, request, &identity, err));
	KS_TRY(ks_credentials_read_cert_for(path, identity->public_key, &cert, err));
	fields = ks_value_copy(identity->fields);
	KS_TRY(set_cert(fields, cert, err));
	return ks_party_save(vault, request, "identity set-cert", KS_PARTY_IDENTITY, identity->name,
	                     fields, &transaction, result, err);
}
