/* Keys made from other keys and from passphrases. */
#include "token/cryptoki.h"

/* CK_PKCS5_PBKD2_PARAMS, and PKCS#11 3.0's PARAMS2, which has the length in place of its address.
 */
typedef struct {
	CK_ULONG salt_source;
	void *salt;
	CK_ULONG salt_len;
	CK_ULONG iterations;
	CK_ULONG prf;
	void *prf_data;
	CK_ULONG prf_data_len;
	CK_UTF8CHAR *password;
	union {
		CK_ULONG *address;
		CK_ULONG value;
	} password_len;
} pbkdf2_params;

enum {
	SALT_SPECIFIED = 1
};

/* With no `base`, the mechanism generates. */
static ks_status
derive(ks_session *session, CK_MECHANISM *mechanism, const char *name, const ks_object *base,
       const ks_key_spec *spec, ks_object *key, ks_error *err)
{
	ks_template t = {0};
	CK_OBJECT_HANDLE handle = CK_INVALID_HANDLE;

	if (!ks_key_type_fits(spec->type, spec->length))
		return ks_fail(err, KS_ERR_INPUT, "there are no %zu-byte %s keys", spec->length,
		               ks_key_type_name(spec->type));
	ks_template_key(&t, CKO_SECRET_KEY, spec);
	ks_template_length(&t, spec->type, spec->length);
	if (base != NULL)
		KS_TRY(KS_CHECKED(session, name, err, C_DeriveKey, mechanism, base->handle,
		                  t.attributes, t.count, &handle));
	else
		KS_TRY(KS_CHECKED(session, name, err, C_GenerateKey, mechanism, t.attributes,
		                  t.count, &handle));
	*key = ks_object_made(session, handle, spec);
	return KS_OK;
}

ks_status
ks_token_agree(ks_session *session, const ks_object *private_key, ks_bytes point, ks_hash kdf_hash,
               ks_bytes shared_info, const ks_key_spec *spec, ks_object *key, ks_error *err)
{
	KS_AUTO(ks_buf) der = {0};
	CK_ECDH1_DERIVE_PARAMS params;
	CK_MECHANISM mechanism = {CKM_ECDH1_DERIVE, &params, sizeof(params)};
	char name[80];

	snprintf(name, sizeof(name), "ECDH with the X9.63 KDF over %s (CKM_ECDH1_DERIVE)",
	         ks_hash_name(kdf_hash));
	if (ks_hash_rows[kdf_hash].kdf == 0)
		return ks_token_lacks(session->token, name, err);
	if (ks_has_quirk(session, KS_QUIRK_DER_EC_POINT)) {
		ks_point_to_der(point, &der);
		KS_TRY(ks_buf_check(&der, err));
		point = ks_buf_bytes(&der);
	}
	params = (CK_ECDH1_DERIVE_PARAMS){ks_hash_rows[kdf_hash].kdf, shared_info.len,
	                                  shared_info.len > 0 ? ks_in(shared_info) : NULL,
	                                  point.len, ks_in(point)};
	return derive(session, &mechanism, name, private_key, spec, key, err);
}

ks_status
ks_token_extract(ks_session *session, const ks_object *base, size_t offset, const ks_key_spec *spec,
                 ks_object *key, ks_error *err)
{
	CK_ULONG bit = 8 * offset;
	CK_MECHANISM mechanism = {CKM_EXTRACT_KEY_FROM_KEY, &bit, sizeof(bit)};

	/* The mechanism would wrap around to the start. */
	if (offset + spec->length > base->length)
		return ks_fail(err, KS_ERR_INPUT, "a key of %zu bytes is too short to be split",
		               base->length);
	return derive(session, &mechanism, "splitting a key (CKM_EXTRACT_KEY_FROM_KEY)", base, spec,
	              key, err);
}

ks_status
ks_token_xor(ks_session *session, const ks_object *base, ks_bytes data, const ks_key_spec *spec,
             ks_object *key, ks_error *err)
{
	CK_KEY_DERIVATION_STRING_DATA params = {ks_in(data), data.len};
	CK_MECHANISM mechanism = {CKM_XOR_BASE_AND_DATA, &params, sizeof(params)};

	if (data.len != base->length || data.len != spec->length)
		return ks_fail(err, KS_ERR_INPUT, "the components differ in length");
	return derive(session, &mechanism, "combining components (CKM_XOR_BASE_AND_DATA)", base,
	              spec, key, err);
}

ks_status
ks_token_pbkdf2(ks_session *session, ks_hash prf, ks_bytes passphrase, ks_bytes salt,
                uint32_t rounds, const ks_key_spec *spec, ks_object *key, ks_error *err)
{
	const ks_key_spec untyped = {KS_KEY_GENERIC, spec->length, .usage = KS_USE_EXPORT};
	KS_AUTO(ks_object) derived = {0};
	CK_ULONG password_len = passphrase.len;
	pbkdf2_params params = {SALT_SPECIFIED,        ks_in(salt), salt.len, rounds,
	                        ks_hash_rows[prf].prf, NULL,        0,        ks_in(passphrase),
	                        {&password_len}};
	CK_MECHANISM mechanism = {CKM_PKCS5_PBKD2, &params, sizeof(params)};
	char name[64];

	snprintf(name, sizeof(name), "PBKDF2 with HMAC-%s (CKM_PKCS5_PBKD2)", ks_hash_name(prf));
	if (params.prf == 0)
		return ks_token_lacks(session->token, name, err);
	if (ks_has_quirk(session, KS_QUIRK_PBKDF2_PARAMS2))
		params.password_len.value = password_len;
	if (spec->type != KS_KEY_2TDES && spec->type != KS_KEY_3TDES)
		return derive(session, &mechanism, name, NULL, spec, key, err);
	/* A DES template has no CKA_VALUE_LEN to tell PBKDF2 how much to derive. */
	KS_TRY(derive(session, &mechanism, name, NULL, &untyped, &derived, err));
	return ks_token_retype(session, &derived, spec, key, err);
}
