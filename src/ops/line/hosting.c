/* What a server needs beside the operations: its key, its clients, and grouped commits. */
#include <keysluice/line.h>

#include "ops/party.h"
#include "ops/vault.h"
#include "vault/probe.h"

/* After a disk error SQLite may have rolled back all of the transaction, not just a savepoint. */
bool
ks_group_is_broken(ks_status status)
{
	return status >= KS_ERR_TOKEN && status != KS_ERR_TAMPERED;
}

ks_status
ks_group(ks_vault *vault, ks_group_work *work, void *context, ks_error *err)
{
	KS_AUTO(ks_transaction) transaction = {0};

	KS_TRY(ks_vault_login(vault, err));
	KS_TRY(ks_vault_begin(vault, KS_WRITE, &transaction, err));
	KS_TRY(work(context, vault, err));
	return ks_transaction_commit(&transaction, err);
}

ks_status
ks_health_writing(ks_vault *vault, const ks_request *request, ks_value **result, ks_error *err)
{
	KS_AUTO(ks_transaction) transaction = {0};
	KS_AUTO_PTR(ks_value) report = NULL;

	*result = NULL;
	KS_TRY(ks_health(vault, request, &report, err));
	KS_TRY(ks_store_begin(vault->store, KS_WRITE, &transaction, err));
	KS_TRY(ks_store_probe(vault->store, err));
	KS_TRY(ks_transaction_commit(&transaction, err));
	*result = KS_TAKE(report);
	return KS_OK;
}

static bool
is_current(const X509 *cert)
{
	return X509_cmp_current_time(X509_get0_notBefore(cert)) < 0 &&
	       X509_cmp_current_time(X509_get0_notAfter(cert)) > 0;
}

/* Comparing certificates is much quicker than comparing keys, and mostly enough. */
static const ks_party *
match_client(ks_party *const *peers, size_t count, const X509 *cert)
{
	const EVP_PKEY *key = X509_get0_pubkey(cert);

	for (size_t i = 0; i < count; i++)
		if (peers[i]->cert != NULL && X509_cmp(peers[i]->cert, cert) == 0 &&
		    ks_value_get(peers[i]->fields, "role") != NULL)
			return peers[i];
	for (size_t i = 0; key != NULL && i < count; i++)
		if (ks_value_get(peers[i]->fields, "role") != NULL &&
		    EVP_PKEY_eq(peers[i]->public_key, key) == 1)
			return peers[i];
	return NULL;
}

ks_status
ks_client_find(ks_vault *vault, const X509 *cert, ks_value **client, ks_error *err)
{
	KS_AUTO_PTR(ks_value) report = ks_value_new_object();
	const ks_party *peer;
	ks_party **peers;
	size_t count;

	*client = NULL;
	KS_TRY(ks_vault_login(vault, err));
	KS_TRY(ks_party_all(vault, KS_PARTY_PEER, &peers, &count, err));
	peer = match_client(peers, count, cert);
	if (peer == NULL)
		return ks_fail(err, KS_ERR_NOT_ALLOWED,
		               "the client's key is that of no peer with a role; add it with "
		               "`keysluice peer add --role`");
	/* Whoever has the key can write any dates, so those that the vault holds count too. */
	if (!is_current(cert) || (peer->cert != NULL && !is_current(peer->cert)))
		return ks_fail(
		    err, KS_ERR_NOT_ALLOWED,
		    "the certificate of the peer %s has expired or is not valid yet; give "
		    "the vault a new one with `keysluice peer add --replace`",
		    peer->name);
	ks_value_set_text(report, "name", peer->name);
	ks_value_set_text(report, "role", ks_value_get_text(peer->fields, "role"));
	return ks_result_finish(&report, NULL, client, err);
}

ks_status
ks_server_identity(ks_vault *vault, const char *name, X509 **cert, EVP_PKEY **key, ks_error *err)
{
	KS_AUTO(ks_buf) id = {0};
	const ks_object *in_token;
	ks_party *identity;

	KS_TRY(ks_vault_login(vault, err));
	KS_TRY(ks_party_identity(vault, name, true, &identity, err));
	KS_TRY(ks_party_key(vault, identity, &in_token, err));
	KS_TRY(ks_party_object_id(identity, &id, err));
	KS_TRY(ks_token_signing_key(ks_session_token(vault->session), ks_buf_bytes(&id),
	                            identity->public_key, key, err));
	*cert = X509_dup(identity->cert);
	if (*cert != NULL)
		return KS_OK;
	EVP_PKEY_free(KS_TAKE(*key));
	return ks_fail_memory(err);
}
