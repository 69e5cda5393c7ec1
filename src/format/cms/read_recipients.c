/* RecipientInfos, held to the annex's chapters 3.1, 3.2.1 and 3.2.2. */
#include "base/codec.h"
#include "format/cms/message.h"

static void
examine_curve(const X509_ALGOR *algorithm, ks_cms_recipient *recipient, cms_findings *findings)
{
	const ASN1_TYPE *parameters = algorithm->parameter;

	if (!cms_oid_is(algorithm->algorithm, CMS_OID_EC_PUBLIC_KEY))
		cms_refuse(findings, "originatorKey.algorithm is %s, but must be id-ecPublicKey",
		           cms_oid(algorithm->algorithm).text);
	if (parameters == NULL)
		return;
	if (parameters->type == V_ASN1_NULL)
		/* RFC 3278, 3.1.1 had NULL, and RFC 5753, 7.1.2 still reads it. */
		cms_tolerate(findings,
		             "originatorKey has NULL parameters in place of a namedCurve");
	else if (parameters->type != V_ASN1_OBJECT)
		cms_refuse(findings, "the parameters of originatorKey must be a namedCurve");
	else if (!ks_cms_allows_curve(OBJ_obj2nid(parameters->value.object)))
		cms_refuse(findings,
		           "the namedCurve of originatorKey is %s, but must be " KS_CMS_CURVES,
		           cms_oid(parameters->value.object).text);
	else
		recipient->curve = OBJ_obj2nid(parameters->value.object);
}

static void
examine_point(const ASN1_BIT_STRING *bits, ks_cms_recipient *recipient, cms_findings *findings)
{
	const ks_bytes point = cms_bytes(bits);
	const long unused_bits = bits->flags & 7;

	if (point.len == 0 || point.len > sizeof(recipient->point) || unused_bits != 0) {
		cms_refuse(findings, "originatorKey.publicKey is not the encoding of a point");
		return;
	}
	memcpy(recipient->point, point.data, point.len);
	recipient->point_length = point.len;
}

/* The annex's table tags originatorKey EXPLICIT and RFC 5652 IMPLICIT, so neither departs. */
static void
examine_originator(const cms_originator *originator, ks_cms_recipient *recipient,
                   cms_findings *findings)
{
	KS_AUTO_PTR(cms_public_key) tagged = NULL;
	KS_AUTO_PTR(X509_ALGOR) algorithm = NULL;
	const cms_originator_key *key;
	ks_error why;

	if (originator->type != CMS_ORIGINATOR_KEY) {
		cms_refuse(findings,
		           "originator names a certificate, but must be an originatorKey");
		return;
	}
	key = originator->originatorKey;
	if (key->publicKey != NULL)
		(void)cms_decode(ASN1_ITEM_rptr(X509_ALGOR), cms_bytes(key->algorithm), &algorithm,
		                 &why);
	else
		(void)cms_decode(ASN1_ITEM_rptr(cms_public_key), cms_bytes(key->algorithm), &tagged,
		                 &why);
	if (algorithm == NULL && tagged == NULL) {
		cms_refuse(findings, "originatorKey: %s", why.message);
		return;
	}
	examine_curve(tagged != NULL ? tagged->algorithm : algorithm, recipient, findings);
	examine_point(tagged != NULL ? tagged->publicKey : key->publicKey, recipient, findings);
}

static void
examine_key_encryption(const X509_ALGOR *algorithm, ks_cms_recipient *recipient,
                       cms_findings *findings)
{
	KS_AUTO_PTR(X509_ALGOR) wrap = cms_unpack(ASN1_ITEM_rptr(X509_ALGOR), algorithm->parameter);

	recipient->kdf_hash = cms_hash_by_oid(CMS_ECKA_EG, algorithm->algorithm);
	if (recipient->kdf_hash == KS_HASH_NONE)
		cms_refuse(
		    findings,
		    "keyEncryptionAlgorithm is %s, but must be ecka-eg-X963KDF with SHA-256, "
		    "-384 or -512",
		    cms_oid(algorithm->algorithm).text);
	if (wrap == NULL) {
		cms_refuse(findings,
		           "the parameters of keyEncryptionAlgorithm must name a key wrap");
		return;
	}
	recipient->kek_length = cms_wrap_by_oid(wrap->algorithm);
	if (recipient->kek_length == 0)
		cms_refuse(findings,
		           "the key wrap of keyEncryptionAlgorithm is %s, but must be AES's",
		           cms_oid(wrap->algorithm).text);
	cms_check_no_parameters(findings, "the key wrap of keyEncryptionAlgorithm", wrap);
	recipient->wrap_has_null = wrap->parameter != NULL;
}

static void
examine_encrypted_key(const cms_encrypted_key *key, const ks_cms_cipher *cipher,
                      ks_cms_recipient *recipient, cms_findings *findings)
{
	if (key->rid->type == CMS_BY_KEY_ID) {
		recipient->key_id = cms_bytes(key->rid->rKeyId->subjectKeyIdentifier);
		cms_check_absent(findings, "rKeyId.date", key->rid->rKeyId->date);
	} else {
		recipient->issuer = key->rid->issuerAndSerialNumber->issuer;
		recipient->serial = key->rid->issuerAndSerialNumber->serialNumber;
		cms_refuse(findings,
		           "rid is an issuerAndSerialNumber, where the profile has rKeyId");
	}
	recipient->encrypted_key = cms_bytes(key->encryptedKey);
	if (cipher != NULL &&
	    recipient->encrypted_key.len != cms_key_material_length(cipher) + CMS_WRAP_OVERHEAD)
		cms_refuse(findings, "encryptedKey has %zu bytes, but %s needs %zu",
		           recipient->encrypted_key.len, cipher->name,
		           cms_key_material_length(cipher) + CMS_WRAP_OVERHEAD);
}

static ks_status
examine_agreement(ks_cms_message *message, const cms_key_agreement *agreement,
                  cms_findings *findings, ks_error *err)
{
	const int count = sk_cms_encrypted_key_num(agreement->recipientEncryptedKeys);
	ks_cms_recipient common = {.curve = NID_undef};
	ks_cms_recipient *grown;

	cms_check_version(findings, "KeyAgreeRecipientInfo.version", agreement->version,
	                  CMS_KARI_VERSION);
	examine_originator(agreement->originator, &common, findings);
	cms_check_absent(findings, "ukm", agreement->ukm);
	examine_key_encryption(agreement->keyEncryptionAlgorithm, &common, findings);
	if (count <= 0) {
		cms_refuse(findings, "recipientEncryptedKeys is empty");
		return KS_OK;
	}
	if (message->recipient_count + (size_t)count > KS_CMS_MAX_RECIPIENTS)
		return ks_fail(err, KS_ERR_LIMIT,
		               "recipientInfos holds more than the limit of %d recipients",
		               KS_CMS_MAX_RECIPIENTS);
	grown = reallocarray(message->recipients, message->recipient_count + (size_t)count,
	                     sizeof(*grown));
	if (grown == NULL)
		return ks_fail_memory(err);
	message->recipients = grown;
	for (int i = 0; i < count; i++) {
		ks_cms_recipient *recipient = &grown[message->recipient_count++];

		*recipient = common;
		examine_encrypted_key(
		    sk_cms_encrypted_key_value(agreement->recipientEncryptedKeys, i),
		    message->cipher, recipient, findings);
	}
	return KS_OK;
}

ks_status
cms_examine_recipients(ks_cms_message *message, cms_findings *findings, ks_error *err)
{
	static const char *const kinds[] = {"ktri", "kari", "kekri", "pwri", "ori"};
	const STACK_OF(cms_recipient_info) *infos = message->inner->recipientInfos;

	if (sk_cms_recipient_info_num(infos) <= 0)
		cms_refuse(findings, "recipientInfos is empty");
	for (int i = 0; i < sk_cms_recipient_info_num(infos); i++) {
		const cms_recipient_info *info = sk_cms_recipient_info_value(infos, i);

		if (info->type == CMS_KARI)
			KS_TRY(examine_agreement(message, info->kari, findings, err));
		else
			cms_refuse(findings, "recipientInfos holds a %s, but must hold only kari",
			           kinds[info->type]);
	}
	return KS_OK;
}

const ks_cms_recipient *
ks_cms_recipient_at(const ks_cms_message *message, size_t index)
{
	return index < message->recipient_count ? &message->recipients[index] : NULL;
}

bool
ks_cms_recipient_is(const ks_cms_recipient *recipient, const ks_cms_party *party)
{
	return recipient->issuer == NULL && ks_cms_has_key_id(party, recipient->key_id);
}

void
ks_cms_recipient_name(const ks_cms_recipient *recipient, ks_buf *out)
{
	KS_AUTO_PTR(ks_value) issuer = NULL;

	if (recipient->issuer == NULL) {
		ks_buf_add_text(out, "key ");
		ks_hex_encode(out, recipient->key_id, KS_HEX_LOWER);
		return;
	}
	issuer = ks_pki_name_value(recipient->issuer);
	ks_buf_add_text(out, "certificate ");
	ks_hex_encode(out, cms_bytes(recipient->serial), KS_HEX_LOWER);
	if (ks_value_text(issuer) != NULL)
		ks_buf_printf(out, " of %s", ks_value_text(issuer));
}
