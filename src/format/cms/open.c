/* From a checked message to its content. */
#include "format/cms/message.h"

static ks_status
check_sender(const ks_cms_recipient *recipient, int curve, ks_buf *point, ks_error *err)
{
	if (recipient->curve != NID_undef && recipient->curve != curve)
		return ks_fail(
		    err, KS_ERR_INPUT,
		    "the namedCurve of originatorKey is %s, but the recipient's key is on "
		    "%s; send the sender the right certificate",
		    OBJ_nid2sn(recipient->curve), OBJ_nid2sn(curve));
	if (!cms_check_point(curve, (ks_bytes){recipient->point, recipient->point_length}, point))
		return ks_fail(
		    err, KS_ERR_INPUT,
		    "originatorKey.publicKey is not a point on the recipient's curve, %s; "
		    "tell the sender, since such a point can serve to attack a key",
		    OBJ_nid2sn(curve));
	return ks_buf_check(point, err);
}

ks_status
ks_cms_unlock(ks_session *session, const ks_cms_message *message, const ks_cms_recipient *recipient,
              const ks_object *private_key, int curve, ks_cms_keys *keys, ks_error *err)
{
	/* The annex states no SharedInfo. The key wrap's own check shows which the sender used. */
	static const bool shared_infos[] = {true, false};
	const ks_key_spec spec = cms_key_material_spec(message->cipher, KS_USE_DECRYPT);
	KS_AUTO(ks_buf) point = {0};

	KS_TRY(check_sender(recipient, curve, &point, err));
	for (size_t i = 0; i < KS_COUNT(shared_infos); i++) {
		KS_AUTO(ks_object) kek = {0};
		KS_AUTO(ks_object) material = {0};
		ks_status status;

		KS_TRY(cms_agree(session, private_key, ks_buf_bytes(&point), recipient,
		                 shared_infos[i], KS_USE_UNWRAP, &kek, err));
		status = ks_token_unwrap(session, KS_AES_KW, &kek, recipient->encrypted_key, &spec,
		                         &material, err);
		if (status == KS_OK)
			return cms_split_keys(session, message->cipher, KS_USE_DECRYPT, &material,
			                      keys, err);
		if (status != KS_ERR_INTEGRITY)
			return status;
	}
	return ks_fail(err, KS_ERR_INTEGRITY,
	               "encryptedKey does not unwrap with this key; check that the sender has its "
	               "certificate");
}

static ks_status
wrong_mac(ks_status status, ks_error *err)
{
	if (status != KS_ERR_INTEGRITY)
		return status;
	return ks_fail(
	    err, KS_ERR_INTEGRITY,
	    "the mac does not match the content, so none of it was released; ask for the "
	    "message again");
}

static ks_status
decrypt(ks_session *session, const ks_cms_message *message, const ks_cms_keys *keys, ks_buf *out,
        ks_error *err)
{
	const cms_attributes *attributes = message->inner->authAttrs;
	KS_AUTO(ks_buf) aad = {0};
	ks_bytes covered[2];

	if (attributes != NULL &&
	    !cms_encode(ASN1_ITEM_rptr(cms_attributes_as_sent), attributes, &aad))
		return ks_fail_memory(err);
	covered[0] = ks_buf_bytes(&aad);
	covered[1] = (ks_bytes){message->sealed.data, message->sealed.len - CMS_MAC_SIZE};
	if (message->cipher->is_gcm)
		return wrong_mac(ks_token_gcm_open(session, &keys->cipher,
		                                   (ks_bytes){message->iv, CMS_NONCE_SIZE},
		                                   covered[0], ks_buf_bytes(&message->sealed),
		                                   CMS_MAC_SIZE, out, err),
		                 err);
	KS_TRY(wrong_mac(ks_token_check_mac(session, &keys->mac, KS_HASH_NONE, covered,
	                                    KS_COUNT(covered), cms_bytes(message->inner->mac), err),
	                 err));
	KS_TRY_IN(ks_token_decrypt(session, &keys->cipher, KS_MODE_CBC_PAD,
	                           KS_BYTES_OF(message->iv), covered[1], out, err),
	          err, "encryptedContent");
	return KS_OK;
}

ks_status
ks_cms_decrypt(ks_session *session, const ks_cms_message *message, const ks_cms_keys *keys,
               ks_buf *content, ks_cms_summary *summary, ks_error *err)
{
	KS_AUTO(ks_buf) packed = {.secret = true};
	const size_t start = content->len;

	summary->cipher = message->cipher;
	summary->content_type = cms_oid(message->inner->authEncryptedContentInfo->contentType);
	summary->compressed = ks_streq(summary->content_type.text, CMS_OID_COMPRESSED_DATA);
	if (summary->compressed) {
		KS_TRY(decrypt(session, message, keys, &packed, err));
		KS_TRY_IN(cms_decompress(ks_buf_bytes(&packed), KS_CMS_MAX_CONTENT, content,
		                         &summary->content_type, err),
		          err, "CompressedData");
		return KS_OK;
	}
	if (message->sealed.len > KS_CMS_MAX_CONTENT + CMS_BLOCK_SIZE + CMS_MAC_SIZE)
		return cms_too_large(KS_CMS_MAX_CONTENT, err);
	KS_TRY(decrypt(session, message, keys, content, err));
	if (content->len - start <= KS_CMS_MAX_CONTENT)
		return KS_OK;
	ks_buf_truncate(content, start);
	return cms_too_large(KS_CMS_MAX_CONTENT, err);
}
