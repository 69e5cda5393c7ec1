#include <unistd.h>

#include "format/ocmf/key.h"
#include "ops/ocmf.h"
#include "ops/party.h"

#define MAX_KEY_FILE (64 * KS_KIB)

void
ks_ocmf_keys_clear(ks_ocmf_keys *keys)
{
	for (size_t i = 0; i < keys->count; i++)
		ks_buf_clear(&keys->texts[i]);
	free(keys->texts);
	*keys = (ks_ocmf_keys){0};
}

static ks_status
make_room(const ks_request *request, ks_option option, ks_ocmf_keys *keys, ks_error *err)
{
	const size_t count = ks_request_count(request, option);

	keys->texts = calloc(count + 1, sizeof(*keys->texts));
	if (keys->texts == NULL)
		return ks_fail_memory(err);
	keys->count = count;
	return KS_OK;
}

/* The curve of a compressed point is known only with a record, so any will do here. */
static ks_status
check_key(const ks_buf *text, ks_error *err)
{
	const ks_ocmf_method *method;
	ks_status status = KS_ERR_INPUT;
	ks_ocmf_key key;

	KS_TRY(ks_buf_check(text, err));
	for (unsigned code = 1;
	     status == KS_ERR_INPUT && (method = ks_ocmf_method_by_code(code)) != NULL; code++)
		status = ks_ocmf_key_parse(ks_buf_bytes(text), method, &key, err);
	return status;
}

/* A request that came over the network has a descriptor for its input, and names no file here. */
static ks_status
read_option(const ks_request *request, const char *value, ks_buf *text, ks_error *err)
{
	const bool may_be_path = ks_request_has(request, KS_OPT_FILE);

	if (may_be_path && access(value, F_OK) == 0) {
		KS_TRY(ks_file_read(value, MAX_KEY_FILE, text, err));
		KS_TRY_IN(check_key(text, err), err, "--key %s", value);
		return KS_OK;
	}
	ks_buf_add_text(text, value);
	KS_TRY_IN(check_key(text, err), err, "--key %.60s%s%s", value, text->len > 60 ? "..." : "",
	          may_be_path ? " names no file, and as text" : "");
	return KS_OK;
}

ks_status
ks_ocmf_keys_from_options(const ks_request *request, ks_ocmf_keys *keys, ks_error *err)
{
	KS_TRY(make_room(request, KS_OPT_KEY, keys, err));
	for (size_t i = 0; i < keys->count; i++)
		KS_TRY(read_option(request, ks_request_get(request, KS_OPT_KEY, i), &keys->texts[i],
		                   err));
	return KS_OK;
}

ks_status
ks_ocmf_keys_from_peers(ks_vault *vault, const ks_request *request, ks_ocmf_keys *keys,
                        ks_warnings *warnings, ks_error *err)
{
	KS_TRY(make_room(request, KS_OPT_FROM, keys, err));
	for (size_t i = 0; i < keys->count; i++) {
		ks_party *peer;

		KS_TRY(ks_party_get(vault, KS_PARTY_PEER, ks_request_get(request, KS_OPT_FROM, i),
		                    &peer, err));
		if (peer->is_ca)
			return ks_fail(err, KS_ERR_INPUT,
			               "peer %s is a CA, and OCMF carries no certificates; add the "
			               "meter's own key as a peer",
			               peer->name);
		if (ks_ocmf_method_by_curve(ks_pki_curve(peer->public_key)) == NULL)
			return ks_fail(err, KS_ERR_INPUT,
			               "the key of peer %s is not on one of OCMF's seven curves",
			               peer->name);
		ks_party_warn_validity(peer, warnings);
		KS_TRY(ks_pki_write_key(peer->public_key, &keys->texts[i], err));
	}
	return KS_OK;
}
