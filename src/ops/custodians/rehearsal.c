/*
 * A throw-away vault that looks like a real one. The real token stays closed, so the rows are
 * copied with their seals unchecked; nothing that is made from them outlives the rehearsal.
 */
#include <unistd.h>

#include <openssl/rand.h>

#include <keysluice/keysluice.h>

#include "base/codec.h"
#include "ops/party.h"
#include "ops/stored.h"
#include "vault/parties.h"

typedef struct {
	ks_vault *real;
	ks_vault *twin;
	ks_buf shared; /* the digest that was copied last */
} copying;

static void
copying_clear(copying *c)
{
	ks_vault_free(c->twin);
	ks_buf_clear(&c->shared);
}

/* From a file, which goes before $KEYSLUICE_PIN: a software token must not get the real PIN. */
static ks_status
init_with_random_pin(ks_vault *twin, ks_error *err)
{
	KS_AUTO_PTR(ks_value) ignored = NULL;
	KS_AUTO(ks_buf) path = {0};
	KS_AUTO(ks_buf) pin = {.secret = true};
	uint8_t random[16];
	ks_status status;

	if (RAND_bytes(random, sizeof(random)) != 1)
		return ks_fail(err, KS_ERR_IO, "the system gives no random numbers");
	ks_hex_encode(&pin, KS_BYTES_OF(random), KS_HEX_LOWER);
	ks_buf_printf(&path, "%s/pin", twin->folder);
	if (pin.failed || path.failed)
		return ks_fail_memory(err);
	KS_TRY(ks_file_write(ks_buf_text(&path), ks_buf_bytes(&pin), false, err));
	status = ks_vault_set_pin_file(twin, ks_buf_text(&path), err);
	if (status == KS_OK)
		status = ks_init(twin, NULL, &ignored, err);
	(void)unlink(ks_buf_text(&path));
	return status;
}

/* Makes a party of the same name and shape as one that `list` gave. */
static ks_status
stand_in(ks_vault *twin, ks_operation *create, const ks_value *party, ks_error *err)
{
	static const ks_option options[] = {KS_OPT_NAME, KS_OPT_TYPE, KS_OPT_USE, KS_OPT_BITS};
	KS_AUTO_PTR(ks_request) request = ks_request_new();
	KS_AUTO_PTR(ks_value) ignored = NULL;

	for (size_t i = 0; i < KS_COUNT(options); i++) {
		const char *value = ks_value_get_text(party, ks_option_name(options[i]));

		/* An imported key may be of a type that cannot be generated. */
		if (options[i] == KS_OPT_TYPE && create == ks_identity_create && value != NULL &&
		    ks_pair_type_by_name(value) == NULL)
			value = strncmp(value, "rsa", 3) == 0 ? "rsa2048" : "p256";
		if (value != NULL)
			KS_TRY(ks_request_add(request, options[i], value, err));
	}
	return create(twin, request, &ignored, err);
}

static ks_status
stand_ins(const copying *c, ks_operation *list, ks_operation *create, ks_error *err)
{
	KS_AUTO_PTR(ks_value) parties = NULL;

	KS_TRY(list(c->real, NULL, &parties, err));
	for (size_t i = 0; i < ks_value_count(parties); i++)
		KS_TRY(stand_in(c->twin, create, ks_value_at(parties, i), err));
	return KS_OK;
}

static ks_status
copy_peer(void *context, const ks_party_row *row, ks_error *err)
{
	const copying *c = context;

	return ks_parties_put(c->twin->store, row->kind, row->name, row->fields, err);
}

static ks_status
copy_shared(copying *c, ks_bytes digest, ks_error *err)
{
	KS_AUTO(ks_buf) json = {0};

	if (digest.len == 0 || ks_bytes_equal(digest, ks_buf_bytes(&c->shared)))
		return KS_OK;
	KS_TRY(ks_shared_get(c->real->store, digest, &json, err));
	ks_buf_truncate(&c->shared, 0);
	ks_buf_add_bytes(&c->shared, digest);
	return ks_shared_put(c->twin->store, ks_buf_text(&json), err);
}

static ks_status
new_secret(const ks_vault *twin, const ks_row *row, ks_buf *wrapped, char kcv[KS_KCV_SIZE],
           ks_error *err)
{
	ks_key_spec spec = {KS_KEY_GENERIC, (size_t)row->length, .usage = KS_USE_EXPORT};
	KS_AUTO(ks_object) key = {0};

	(void)ks_key_type_by_name(row->type, &spec.type);
	spec.usage |= ks_kcv_usage(spec.type);
	KS_TRY(ks_token_generate(twin->session, &spec, &key, err));
	KS_TRY(ks_token_kcv(twin->session, &key, kcv, err));
	return ks_token_wrap(twin->session, ks_wrapping_for_length(spec.length), &twin->storage_key,
	                     &key, wrapped, err);
}

static ks_status
copy_key(void *context, const ks_row *real, bool *stop, ks_error *err)
{
	copying *c = context;
	KS_AUTO(ks_buf) wrapped = {0};
	KS_AUTO(ks_buf) seal = {0};
	char kcv[KS_KCV_SIZE] = "";
	ks_row row = *real;
	bool added;

	(void)stop;
	if (real->wrapped.len > 0)
		KS_TRY_IN(new_secret(c->twin, real, &wrapped, kcv, err), err, "key %s", real->id);
	row.wrapped = ks_buf_bytes(&wrapped);
	row.kcv = kcv;
	row.object = KS_NO_BYTES;
	KS_TRY(copy_shared(c, row.shared, err));
	KS_TRY(ks_row_seal(ks_store_sealer(c->twin->store), &row, &seal, err));
	return ks_keys_add(c->twin->store, &row, &added, err);
}

static ks_status
fill(copying *c, ks_error *err)
{
	static const ks_selection all = {0};
	KS_AUTO(ks_transaction) reading = {0};
	KS_AUTO(ks_transaction) writing = {0};

	KS_TRY(stand_ins(c, ks_identity_list, ks_identity_create, err));
	KS_TRY(stand_ins(c, ks_kek_list, ks_kek_create, err));
	KS_TRY(ks_vault_login(c->twin, err));
	KS_TRY(ks_store_begin(c->real->store, KS_READ, &reading, err));
	KS_TRY(ks_vault_begin(c->twin, KS_WRITE, &writing, err));
	KS_TRY(
	    ks_parties_each(c->real->store, ks_party_kind_name(KS_PARTY_PEER), copy_peer, c, err));
	KS_TRY(ks_keys_each(c->real->store, &all, copy_key, c, err));
	return ks_transaction_commit(&writing, err);
}

ks_status
ks_rehearsal_new(ks_vault *real, const char *folder, ks_vault **rehearsal, ks_error *err)
{
	KS_AUTO(copying) c = {.real = real};

	/* That module may lead to the real HSM, where `init` would take a blank token. */
	if (ks_text_bytes(secure_getenv("KEYSLUICE_MODULE")).len > 0)
		return ks_fail(err, KS_ERR_USAGE,
		               "a rehearsal uses a software token; unset KEYSLUICE_MODULE");
	KS_TRY(ks_vault_new(folder, &c.twin, err));
	KS_TRY(init_with_random_pin(c.twin, err));
	if (ks_vault_exists(real))
		KS_TRY(fill(&c, err));
	*rehearsal = KS_TAKE(c.twin);
	return KS_OK;
}
