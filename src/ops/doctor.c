/* What the token can do, and whether it and the database answer. */
#include "ops/vault.h"
#include "vault/audit.h"

/* The known-answer tests that each job needs to pass. */
static const struct {
	const char *name;
	const char *needs[6];
} jobs[] = {
    {"oms", {"aes-kw", "aes-kcv", "rsa-oaep-sha1", "rsa-sign"}},
    {"pskc", {"aes-kwp", "aes-cbc", "hmac-sha1", "hmac-sha256", "pbkdf2-sha1"}},
    {"dsrc", {"aes-kw", "rsa-oaep-sha256", "3des-kcv"}},
    {"cms", {"aes-kw", "ecdh-x963-sha256", "aes-gcm", "aes-cmac", "extract", "ecdsa-p256"}},
    {"ocmf", {"ecdsa-p256"}},
    {"components", {"xor", "aes-kcv"}},
};

static void
judge(const ks_value *tests, ks_value *report)
{
	ks_value *formats = ks_value_ensure(report, "formats", KS_VALUE_OBJECT);
	ks_value *algorithms = ks_value_ensure(report, "algorithms", KS_VALUE_OBJECT);
	ks_value *failures = ks_value_ensure(report, "failures", KS_VALUE_OBJECT);

	for (size_t i = 0; i < ks_value_count(tests); i++) {
		const char *reason = ks_value_text(ks_value_at(tests, i));

		ks_value_set_bool(algorithms, ks_value_name_at(tests, i), reason == NULL);
		if (reason != NULL)
			ks_value_set_text(failures, ks_value_name_at(tests, i), reason);
	}
	for (size_t i = 0; i < KS_COUNT(jobs); i++) {
		ks_value *job = ks_value_ensure(formats, jobs[i].name, KS_VALUE_OBJECT);
		ks_value *lacks = ks_value_ensure(job, "lacks", KS_VALUE_ARRAY);

		for (size_t n = 0; n < KS_COUNT(jobs[i].needs) && jobs[i].needs[n] != NULL; n++)
			if (!ks_value_is_true(ks_value_get(algorithms, jobs[i].needs[n])))
				ks_value_push(lacks, ks_value_new_text(jobs[i].needs[n]));
		ks_value_set_bool(job, "works", ks_value_count(lacks) == 0);
	}
}

static ks_status
examine(ks_vault *vault, ks_value **result, ks_error *err)
{
	KS_AUTO_PTR(ks_value) report = ks_value_new_object();
	KS_AUTO_PTR(ks_value) tests = ks_value_new_object();
	KS_AUTO(ks_settings) settings = {0};
	KS_AUTO(ks_warnings) warnings = {0};
	const ks_value *token;
	ks_quirks quirks;

	KS_TRY(ks_vault_login(vault, err));
	KS_TRY(ks_settings_read(vault->folder, &settings, err));
	KS_TRY(ks_token_find_quirks(vault->session, &quirks, err));
	KS_TRY(ks_token_test(vault->session, tests, err));
	KS_TRY(ks_value_check(tests, err));
	ks_value_set_text(report, "vault", vault->folder);
	token = ks_value_set(report, "token", ks_vault_describe_token(vault));
	ks_value_set(report, "quirks", ks_settings_quirks_value(&quirks));
	judge(tests, report);
	if (ks_value_is_true(ks_value_get(token, "software")))
		ks_warn(&warnings, "this is a software token: it gives no hardware protection");
	if (quirks.flags != settings.quirks.flags || quirks.aes_kw != settings.quirks.aes_kw ||
	    quirks.aes_kwp != settings.quirks.aes_kwp)
		ks_warn(&warnings,
		        "the token has quirks that %s/" KS_SETTINGS_FILE " lacks; copy them there",
		        vault->folder);
	return ks_result_finish(&report, &warnings, result, err);
}

ks_status
ks_doctor(ks_vault *vault, const ks_request *request, ks_value **result, ks_error *err)
{
	(void)request;
	*result = NULL;
	return ks_vault_tidy(vault, examine(vault, result, err), result);
}

/* The session's copy of the storage key outlives the token's own, so that is looked for. */
static ks_status
ask_token(ks_vault *vault, ks_error *err)
{
	KS_AUTO(ks_transaction) transaction = {0};
	ks_object key;

	KS_TRY(ks_session_ping(vault->session, err));
	KS_TRY(ks_vault_begin(vault, KS_READ, &transaction, err));
	return ks_token_find(vault->session, ks_buf_bytes(&vault->storage_id), KS_KEY_AES, 32, &key,
	                     err);
}

ks_status
ks_health(ks_vault *vault, const ks_request *request, ks_value **result, ks_error *err)
{
	KS_AUTO_PTR(ks_value) report = ks_value_new_object();
	ks_status status;
	int64_t entries;
	ks_digest head;

	(void)request;
	*result = NULL;
	KS_TRY(ks_vault_login(vault, err));
	status = ask_token(vault, err);
	if (status == KS_ERR_TOKEN)
		ks_session_abandon(vault->session);
	KS_TRY(status);
	KS_TRY(ks_audit_head(vault->store, &entries, &head, err));
	ks_value_set(report, "token", ks_vault_describe_token(vault));
	ks_value_set_int(report, "audit_entries", entries);
	ks_value_set(report, "audit_head", ks_value_new_hex(ks_digest_bytes(&head)));
	return ks_result_finish(&report, NULL, result, err);
}
