/* Which token and which key check a record's signature. */
#include "ops/ocmf.h"

ks_status
ks_ocmf_checker_start(ks_ocmf_checker *c, ks_vault *vault, const ks_request *request,
                      ks_warnings *warnings, ks_error *err)
{
	c->vault = vault;
	c->request = request;
	c->from_peers = ks_request_has(request, KS_OPT_FROM);
	if (!c->from_peers)
		return ks_ocmf_keys_from_options(request, &c->keys, err);
	if (ks_request_has(request, KS_OPT_KEY))
		return ks_fail(err, KS_ERR_USAGE, "give either --key or --from, not both");
	if (vault == NULL)
		return ks_fail(err, KS_ERR_USAGE, "--from needs a vault; use --key without one");
	KS_TRY(ks_vault_login(vault, err));
	return ks_ocmf_keys_from_peers(vault, request, &c->keys, warnings, err);
}

void
ks_ocmf_checker_clear(ks_ocmf_checker *c)
{
	ks_ocmf_keyring_free(c->keyring);
	if (c->scratch_session != NULL)
		ks_session_return(c->scratch_session);
	if (c->scratch != NULL)
		ks_token_close(c->scratch);
	ks_ocmf_keys_clear(&c->keys);
}

/* Checking a signature needs no secret, so it never makes anyone type a PIN. */
ks_status
ks_ocmf_checker_prepare(ks_ocmf_checker *c, ks_bytes key_in_file, ks_error *err)
{
	if (c->keyring != NULL || (c->keys.count == 0 && key_in_file.len == 0))
		return KS_OK;
	if (c->from_peers || (c->vault != NULL && ks_vault_is_logged_in(c->vault))) {
		if (!c->from_peers)
			KS_TRY(ks_vault_login(c->vault, err));
		return ks_ocmf_keyring_new(ks_vault_session(c->vault), &c->keyring, err);
	}
	KS_TRY(ks_token_open_scratch(&c->scratch, err));
	KS_TRY(ks_session_take(c->scratch, &c->scratch_session, err));
	return ks_ocmf_keyring_new(c->scratch_session, &c->keyring, err);
}

static uint32_t *
hint_for(ks_ocmf_checker *c, const char *meter)
{
	uint32_t hash = 0;

	for (; meter != NULL && *meter != '\0'; meter++)
		hash = hash * 31 + (uint8_t)*meter;
	return &c->hints[hash % KS_COUNT(c->hints)];
}

/* Gives the index of the key that holds. */
static ks_status
try_given_keys(ks_ocmf_checker *c, ks_ocmf_record *record, ks_ocmf_verdict *verdict, size_t *index,
               ks_error *err)
{
	uint32_t *hint = hint_for(c, ks_ocmf_meter(record));

	for (size_t i = 0; i < c->keys.count && !verdict->valid; i++) {
		*index = (*hint + i) % c->keys.count;
		KS_TRY(ks_ocmf_keyring_check(c->keyring, record,
		                             ks_buf_bytes(&c->keys.texts[*index]), verdict, err));
	}
	if (verdict->valid)
		*hint = (uint32_t)*index;
	else if (c->keys.count > 1 && verdict->fingerprint[0] != '\0')
		*verdict = (ks_ocmf_verdict){
		    .reason = "the record was altered, or none of the keys is the meter's"};
	return KS_OK;
}

/* A key that the user names overrules the file's, which anyone could have put there. */
ks_status
ks_ocmf_checker_run(ks_ocmf_checker *c, ks_ocmf_record *record, ks_bytes key_in_file,
                    ks_ocmf_outcome *outcome, ks_error *err)
{
	size_t index = 0;

	*outcome = (ks_ocmf_outcome){0};
	if (c->keys.count > 0) {
		outcome->key_source = c->from_peers ? "peer" : "option";
		KS_TRY(try_given_keys(c, record, &outcome->verdict, &index, err));
		if (outcome->verdict.valid)
			outcome->peer = ks_request_get(c->request, KS_OPT_FROM, index);
	} else if (key_in_file.len > 0) {
		outcome->key_source = "file";
		c->used_file_key = true;
		KS_TRY(
		    ks_ocmf_keyring_check(c->keyring, record, key_in_file, &outcome->verdict, err));
	}
	return KS_OK;
}
