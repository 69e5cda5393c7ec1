/* The keys of a message, from the agreement to the content keys. All of them stay in the token. */
#include "format/cms/message.h"

/* RFC 5753, 7.2: the wrap algorithm as the message states it, and the KEK's length in bits. */
static ks_status
write_shared_info(const ks_cms_recipient *recipient, ks_buf *out, ks_error *err)
{
	KS_AUTO_PTR(cms_shared_info) info = cms_shared_info_new();
	KS_AUTO(ks_buf) bits = {0};

	ks_buf_add_uint(&bits, 8 * recipient->kek_length, 4);
	if (info == NULL || bits.failed ||
	    (recipient->wrap_has_null &&
	     X509_ALGOR_set0(info->keyInfo, NULL, V_ASN1_NULL, NULL) != 1) ||
	    !cms_set_oid(&info->keyInfo->algorithm, cms_wrap_oid(recipient->kek_length)) ||
	    !cms_set_octets(&info->suppPubInfo, ks_buf_bytes(&bits)) ||
	    !cms_encode(ASN1_ITEM_rptr(cms_shared_info), info, out))
		return ks_fail_memory(err);
	return KS_OK;
}

ks_status
cms_agree(ks_session *session, const ks_object *private_key, ks_bytes point,
          const ks_cms_recipient *recipient, bool shared_info, ks_usage usage, ks_object *kek,
          ks_error *err)
{
	const ks_key_spec spec = {
	    .type = KS_KEY_AES, .length = recipient->kek_length, .usage = usage};
	KS_AUTO(ks_buf) info = {0};

	if (shared_info)
		KS_TRY(write_shared_info(recipient, &info, err));
	return ks_token_agree(session, private_key, point, recipient->kdf_hash, ks_buf_bytes(&info),
	                      &spec, kek, err);
}

ks_key_spec
cms_key_material_spec(const ks_cms_cipher *cipher, ks_usage direction)
{
	return (ks_key_spec){
	    .type = cipher->is_gcm ? KS_KEY_AES : KS_KEY_GENERIC,
	    .length = cms_key_material_length(cipher),
	    .usage = (cipher->is_gcm ? direction : KS_USE_DERIVE) |
	             (direction == KS_USE_ENCRYPT ? KS_USE_EXPORT : 0),
	};
}

/* 3.2.3.2: CBC-CMAC wraps Kenc and Kmac as one value. */
ks_status
cms_split_keys(ks_session *session, const ks_cms_cipher *cipher, ks_usage direction,
               ks_object *material, ks_cms_keys *keys, ks_error *err)
{
	ks_key_spec spec = {.type = KS_KEY_AES, .length = cipher->key_length, .usage = direction};

	if (cipher->is_gcm) {
		keys->cipher = *material;
		*material = (ks_object){0};
		return KS_OK;
	}
	KS_TRY(ks_token_extract(session, material, 0, &spec, &keys->cipher, err));
	spec.usage = KS_USE_SIGN;
	return ks_token_extract(session, material, cipher->key_length, &spec, &keys->mac, err);
}

void
ks_cms_keys_clear(ks_cms_keys *keys)
{
	ks_object_clear(&keys->cipher);
	ks_object_clear(&keys->mac);
}
