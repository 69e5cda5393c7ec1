#include "ops/certify.h"

#include <openssl/err.h>
#include <openssl/x509v3.h>

#include "base/text.h"

KS_DEFINE_AUTO_PTR(X509_EXTENSION, X509_EXTENSION_free);
KS_DEFINE_AUTO_PTR(X509_REQ, X509_REQ_free);

enum {
	CLOCK_SKEW = 24 * 3600 /* offline workstations keep poor time */
};

/* Takes text up to an unescaped `end`, and the `end`. */
static void
take_until(const char **at, char end, ks_buf *out)
{
	for (; **at != '\0' && **at != end; ++*at) {
		if (**at == '\\' && (*at)[1] != '\0')
			++*at;
		ks_buf_add_byte(out, (uint8_t) * *at);
	}
	*at += **at == end;
}

static ks_status
add_part(X509_NAME *name, const char *type, ks_bytes value, int place, ks_error *err)
{
	if (value.len > 0 && X509_NAME_add_entry_by_txt(name, type, MBSTRING_UTF8, value.data,
	                                                (int)value.len, place, 0) == 1)
		return KS_OK;
	ERR_clear_error();
	return ks_fail(
	    err, KS_ERR_USAGE,
	    "the subject's part \"%s\" is unknown, empty or too long; --subject looks like "
	    "\"CN=Key office,O=Acme,C=DE\"",
	    type);
}

ks_status
ks_subject_parse(const char *text, const char *name, X509_NAME **subject, ks_error *err)
{
	const bool slashes = text != NULL && *text == '/';

	*subject = X509_NAME_new();
	if (*subject == NULL)
		return ks_fail_memory(err);
	if (text == NULL)
		return add_part(*subject, "CN", ks_text_bytes(name), -1, err);
	text += slashes;
	do {
		KS_AUTO(ks_buf) type = {0};
		KS_AUTO(ks_buf) value = {0};

		text += strspn(text, " ");
		take_until(&text, '=', &type);
		take_until(&text, slashes ? '/' : ',', &value);
		ks_buf_truncate(&type, ks_text_trim(ks_buf_bytes(&type)).len);
		/* RFC 4514 writes the parts in reverse. */
		KS_TRY(add_part(*subject, ks_buf_text(&type), ks_text_trim(ks_buf_bytes(&value)),
		                slashes ? -1 : 0, err));
	} while (*text != '\0');
	return KS_OK;
}

static const char *
key_usage(const ks_applicant *applicant)
{
	if (applicant->signs)
		return "critical,digitalSignature,nonRepudiation";
	return ks_pki_is_rsa(applicant->public_key) ? "critical,keyEncipherment"
	                                            : "critical,keyAgreement";
}

static bool
extend(X509 *cert, int nid, const char *value)
{
	KS_AUTO_PTR(X509_EXTENSION) extension = NULL;
	X509V3_CTX context;

	X509V3_set_ctx(&context, cert, cert, NULL, NULL, 0);
	extension = X509V3_EXT_conf_nid(NULL, &context, nid, value);
	return extension != NULL && X509_add_ext(cert, extension, -1) == 1;
}

static bool
fill_cert(X509 *cert, const ks_applicant *applicant, unsigned days)
{
	KS_AUTO_PTR(BIGNUM) serial = BN_new();

	return serial != NULL && BN_rand(serial, 127, BN_RAND_TOP_ONE, BN_RAND_BOTTOM_ANY) &&
	       BN_to_ASN1_INTEGER(serial, X509_get_serialNumber(cert)) &&
	       X509_set_version(cert, X509_VERSION_3) &&
	       X509_set_subject_name(cert, applicant->subject) &&
	       X509_set_issuer_name(cert, applicant->subject) &&
	       X509_gmtime_adj(X509_getm_notBefore(cert), -CLOCK_SKEW) &&
	       X509_time_adj_ex(X509_getm_notAfter(cert), (int)days, 0, NULL) &&
	       X509_set_pubkey(cert, applicant->public_key) &&
	       extend(cert, NID_basic_constraints, "critical,CA:FALSE") &&
	       extend(cert, NID_key_usage, key_usage(applicant)) &&
	       extend(cert, NID_subject_key_identifier, "hash");
}

static ks_status
cannot_sign(const char *what, ks_error *err)
{
	const char *reason = ERR_reason_error_string(ERR_peek_error());

	ERR_clear_error();
	return ks_fail(err, KS_ERR_TOKEN, "the token could not sign the %s (%s)", what,
	               reason != NULL ? reason : "its signature does not verify");
}

static const EVP_MD *
digest_for(const ks_applicant *applicant)
{
	return ks_hash_md(ks_pki_default_hash(applicant->public_key));
}

ks_status
ks_certify_self(const ks_applicant *applicant, unsigned days, X509 **cert, ks_error *err)
{
	KS_AUTO_PTR(EVP_PKEY) key = NULL;
	KS_AUTO_PTR(X509) made = X509_new();

	if (made == NULL || !fill_cert(made, applicant, days))
		return ks_fail_memory(err);
	KS_TRY(ks_token_signing_key(applicant->token, applicant->id, applicant->public_key, &key,
	                            err));
	if (X509_sign(made, key, digest_for(applicant)) <= 0 ||
	    X509_verify(made, applicant->public_key) != 1)
		return cannot_sign("certificate", err);
	*cert = KS_TAKE(made);
	return KS_OK;
}

static bool
fill_request(X509_REQ *request, const ks_applicant *applicant)
{
	KS_AUTO_PTR(X509_EXTENSION) usage =
	    X509V3_EXT_conf_nid(NULL, NULL, NID_key_usage, key_usage(applicant));
	STACK_OF(X509_EXTENSION) *extensions = sk_X509_EXTENSION_new_null();
	const bool filled = usage != NULL && extensions != NULL &&
	                    sk_X509_EXTENSION_push(extensions, usage) &&
	                    X509_REQ_add_extensions(request, extensions) &&
	                    X509_REQ_set_subject_name(request, applicant->subject) &&
	                    X509_REQ_set_pubkey(request, applicant->public_key);

	sk_X509_EXTENSION_free(extensions);
	return filled;
}

ks_status
ks_certify_request(const ks_applicant *applicant, ks_buf *der, ks_error *err)
{
	KS_AUTO_PTR(X509_REQ) request = X509_REQ_new();
	KS_AUTO_PTR(EVP_PKEY) key = NULL;
	uint8_t *at;

	if (request == NULL || !fill_request(request, applicant))
		return ks_fail_memory(err);
	KS_TRY(ks_token_signing_key(applicant->token, applicant->id, applicant->public_key, &key,
	                            err));
	if (X509_REQ_sign(request, key, digest_for(applicant)) <= 0 ||
	    X509_REQ_verify(request, applicant->public_key) != 1)
		return cannot_sign("request", err);
	at = ks_buf_extend(der, (size_t)i2d_X509_REQ(request, NULL));
	return at != NULL && i2d_X509_REQ(request, &at) > 0 ? KS_OK : ks_fail_memory(err);
}
