/* Making, finding and destroying secret keys. */
#include "token/cryptoki.h"

void
ks_object_clear(ks_object *object)
{
	/* If this fails, the object still ends with its session. */
	if (object->owner != NULL && object->handle != KS_NO_HANDLE)
		(void)KS_CALL(object->owner, C_DestroyObject, object->handle);
	*object = (ks_object){0};
}

ks_status
ks_token_read(ks_session *session, CK_OBJECT_HANDLE object, CK_ATTRIBUTE_TYPE type, ks_buf *out,
              ks_error *err)
{
	uint8_t value[1024];
	CK_ATTRIBUTE attribute = {type, value, sizeof(value)};

	KS_TRY(KS_CHECKED(session, NULL, err, C_GetAttributeValue, object, &attribute, 1));
	if (attribute.ulValueLen <= sizeof(value))
		ks_buf_add(out, value, attribute.ulValueLen);
	return ks_buf_check(out, err);
}

/* Appends the handles of the token objects that have this class and id, where those are given. */
static ks_status
search(ks_session *session, const CK_OBJECT_CLASS *key_class, ks_bytes id, ks_buf *handles,
       ks_error *err)
{
	ks_template t = {0};
	ks_status status;
	CK_ULONG count = 0;
	CK_RV rv;

	ks_template_flag(&t, CKA_TOKEN, true);
	if (key_class != NULL)
		ks_template_number(&t, CKA_CLASS, *key_class);
	if (id.len > 0)
		ks_template_bytes(&t, CKA_ID, id);
	KS_TRY(KS_CHECKED(session, NULL, err, C_FindObjectsInit, t.attributes, t.count));
	do {
		CK_OBJECT_HANDLE found[64];

		status =
		    KS_CHECKED(session, NULL, err, C_FindObjects, found, KS_COUNT(found), &count);
		if (status == KS_OK)
			ks_buf_add(handles, found, count * sizeof(found[0]));
	} while (status == KS_OK && count > 0);
	rv = ks_call_begin(session) ? session->token->p11->C_FindObjectsFinal(session->handle)
	                            : CKR_SESSION_CLOSED;
	/* A session that is stuck in a search is of no more use. */
	if (ks_call_end(session, rv) != CKR_OK)
		ks_session_abandon(session);
	KS_TRY(ks_rv_status(session->token, rv, "C_FindObjectsFinal", NULL, err));
	KS_TRY(status);
	return ks_buf_check(handles, err);
}

static bool
next_handle(ks_bytes *handles, CK_OBJECT_HANDLE *handle)
{
	ks_bytes taken;

	if (!ks_bytes_take(handles, sizeof(*handle), &taken))
		return false;
	memcpy(handle, taken.data, sizeof(*handle));
	return true;
}

ks_status
ks_token_find(ks_session *session, ks_bytes id, ks_key_type type, size_t length, ks_object *key,
              ks_error *err)
{
	const CK_OBJECT_CLASS key_class = type >= KS_KEY_RSA ? CKO_PRIVATE_KEY : CKO_SECRET_KEY;
	KS_AUTO(ks_buf) found = {0};
	CK_OBJECT_HANDLE handle;
	ks_bytes handles;

	KS_TRY(search(session, &key_class, id, &found, err));
	handles = ks_buf_bytes(&found);
	if (!next_handle(&handles, &handle) || handles.len > 0)
		return ks_fail(err, KS_ERR_TOKEN, "the token \"%s\" holds %s",
		               session->token->info.label,
		               found.len == 0 ? "no such key; is it the vault's token?"
		                              : "more than one key with its id");
	*key = (ks_object){NULL, handle, type, length};
	return KS_OK;
}

ks_status
ks_token_destroy(ks_session *session, ks_bytes id, ks_error *err)
{
	KS_AUTO(ks_buf) found = {0};
	CK_OBJECT_HANDLE handle;

	if (id.len == 0)
		return ks_fail(err, KS_ERR_VAULT, "a token object has no id");
	KS_TRY(search(session, NULL, id, &found, err));
	for (ks_bytes handles = ks_buf_bytes(&found); next_handle(&handles, &handle);)
		KS_TRY(KS_CHECKED(session, NULL, err, C_DestroyObject, handle));
	return KS_OK;
}

ks_status
ks_token_each_id(ks_session *session, ks_bytes prefix, ks_id_callback *callback, void *context,
                 ks_error *err)
{
	KS_AUTO(ks_buf) found = {0};
	CK_OBJECT_HANDLE handle;

	KS_TRY(search(session, NULL, KS_NO_BYTES, &found, err));
	for (ks_bytes handles = ks_buf_bytes(&found); next_handle(&handles, &handle);) {
		uint8_t id[256];
		CK_ATTRIBUTE attribute = {CKA_ID, id, sizeof(id)};
		const CK_RV rv = KS_CALL(session, C_GetAttributeValue, handle, &attribute, 1);

		/* Another application's object may have no id, a long one, or be gone by now. */
		if (rv == CKR_ATTRIBUTE_TYPE_INVALID || rv == CKR_BUFFER_TOO_SMALL ||
		    rv == CKR_OBJECT_HANDLE_INVALID)
			continue;
		KS_TRY(ks_rv_status(session->token, rv, "C_GetAttributeValue", NULL, err));
		if (attribute.ulValueLen >= prefix.len && memcmp(id, prefix.data, prefix.len) == 0)
			KS_TRY(
			    callback(context, (ks_bytes){id, attribute.ulValueLen}, handle, err));
	}
	return KS_OK;
}

static ks_status
destroy_one(void *context, ks_bytes id, ks_handle handle, ks_error *err)
{
	ks_session *session = context;

	(void)id;
	return KS_CHECKED(session, NULL, err, C_DestroyObject, handle);
}

ks_status
ks_token_destroy_family(ks_session *session, ks_bytes prefix, ks_error *err)
{
	if (prefix.len == 0)
		return ks_fail(err, KS_ERR_VAULT, "a token object has no id");
	return ks_token_each_id(session, prefix, destroy_one, session, err);
}

ks_status
ks_token_cache(ks_session *session, ks_object *key, ks_error *err)
{
	ks_template t = {0};
	CK_OBJECT_HANDLE copy = CK_INVALID_HANDLE;
	CK_RV rv;

	if (key->owner != NULL || ks_has_quirk(session, KS_QUIRK_NO_COPY))
		return KS_OK;
	ks_template_flag(&t, CKA_TOKEN, false);
	rv = KS_CALL(session, C_CopyObject, key->handle, t.attributes, t.count, &copy);
	if (rv == CKR_OK) {
		key->owner = session;
		key->handle = copy;
	}
	return ks_rv_is_loss(rv) ? ks_rv_status(session->token, rv, "C_CopyObject", NULL, err)
	                         : KS_OK;
}

ks_status
ks_token_random(ks_session *session, size_t length, ks_buf *out, ks_error *err)
{
	uint8_t *at = ks_buf_extend(out, length);

	if (at == NULL)
		return ks_fail_memory(err);
	return KS_CHECKED(session, "random numbers", err, C_GenerateRandom, at, length);
}

static ks_status
check_spec(const ks_key_spec *spec, char algorithm[64], ks_error *err)
{
	snprintf(algorithm, 64, "%zu-byte %s keys", spec->length, ks_key_type_name(spec->type));
	if (!ks_key_type_fits(spec->type, spec->length))
		return ks_fail(err, KS_ERR_INPUT, "there are no %s", algorithm);
	return KS_OK;
}

ks_status
ks_token_generate(ks_session *session, const ks_key_spec *spec, ks_object *key, ks_error *err)
{
	CK_MECHANISM mechanism = {ks_type_rows[spec->type].generate, NULL, 0};
	ks_template t = {0};
	CK_OBJECT_HANDLE handle = CK_INVALID_HANDLE;
	char algorithm[64];

	KS_TRY(check_spec(spec, algorithm, err));
	ks_template_key(&t, CKO_SECRET_KEY, spec);
	ks_template_length(&t, spec->type, spec->length);
	KS_TRY(KS_CHECKED(session, algorithm, err, C_GenerateKey, &mechanism, t.attributes, t.count,
	                  &handle));
	*key = ks_object_made(session, handle, spec);
	return KS_OK;
}

/* For a token that creates no secret: the value goes in under a one-use RSA key. */
static ks_status
create_by_courier(ks_session *session, const ks_key_spec *spec, ks_bytes value, ks_object *key,
                  ks_error *err)
{
	static const ks_wrapping oaep = {KS_WRAP_RSA_OAEP, KS_HASH_SHA1, KS_HASH_SHA1, {NULL, 0}};
	static const ks_key_spec unwraps = {.usage = KS_USE_UNWRAP};
	KS_AUTO(ks_buf) wrapped = {0};

	if (session->courier.handle == KS_NO_HANDLE) {
		EVP_PKEY_free(KS_TAKE(session->courier_public));
		KS_TRY(ks_token_generate_pair(session, ks_pair_type_by_name("rsa2048"), &unwraps,
		                              &session->courier, &session->courier_public, err));
	}
	KS_TRY(ks_host_rsa_encrypt(session->courier_public, &oaep, value, &wrapped, err));
	return ks_token_unwrap(session, &oaep, &session->courier, ks_buf_bytes(&wrapped), spec, key,
	                       err);
}

ks_status
ks_token_create(ks_session *session, const ks_key_spec *spec, ks_bytes value, ks_object *key,
                ks_error *err)
{
	ks_key_spec exact = *spec;
	ks_template t = {0};
	CK_OBJECT_HANDLE handle = CK_INVALID_HANDLE;
	char algorithm[64];
	CK_RV rv;

	exact.length = value.len;
	KS_TRY(check_spec(&exact, algorithm, err));
	if (ks_has_quirk(session, KS_QUIRK_NO_CREATE_SECRET))
		return create_by_courier(session, &exact, value, key, err);
	ks_template_key(&t, CKO_SECRET_KEY, &exact);
	ks_template_bytes(&t, CKA_VALUE, value);
	rv = KS_CALL(session, C_CreateObject, t.attributes, t.count, &handle);
	if (rv == CKR_ACTION_PROHIBITED || rv == CKR_TEMPLATE_INCONSISTENT ||
	    rv == CKR_FUNCTION_NOT_SUPPORTED) {
		KS_TRY(create_by_courier(session, &exact, value, key, err));
		session->token->quirks |= KS_QUIRK_NO_CREATE_SECRET;
		return KS_OK;
	}
	KS_TRY(ks_rv_status(session->token, rv, "C_CreateObject", algorithm, err));
	*key = ks_object_made(session, handle, &exact);
	return KS_OK;
}

ks_status
ks_token_retype(ks_session *session, const ks_object *key, const ks_key_spec *spec, ks_object *copy,
                ks_error *err)
{
	static const ks_key_spec one_use = {KS_KEY_AES, 32, .usage = KS_USE_WRAP | KS_USE_UNWRAP};
	const ks_wrapping *how = ks_wrapping_for_length(key->length);
	KS_AUTO(ks_object) kek = {0};
	KS_AUTO(ks_buf) wrapped = {0};
	ks_key_spec exact = *spec;

	exact.length = key->length;
	KS_TRY(ks_token_generate(session, &one_use, &kek, err));
	KS_TRY(ks_token_wrap(session, how, &kek, key, &wrapped, err));
	return ks_token_unwrap(session, how, &kek, ks_buf_bytes(&wrapped), &exact, copy, err);
}
