#include "softhsm/courier.h"

#include <openssl/evp.h>
#include <openssl/rand.h>
#include <openssl/sha.h>

#include "softhsm/block.h"
#include "softhsm/twin.h"

/* SoftHSM's CKM_AES_KEY_WRAP_PAD is RFC 5649. */
static CK_MECHANISM padded_wrap = {CKM_AES_KEY_WRAP_PAD, NULL, 0};

/* A key for one journey, which both sides know. */
static CK_RV
make_carrier(const session *s, key *carrier)
{
	carrier->numbers[NUMBER_TYPE] = CKK_AES;
	CK_TRY(secret_allocate(&carrier->value, 32));
	if (RAND_priv_bytes(carrier->value.data, 32) != 1)
		return CKR_FUNCTION_FAILED;
	return twin_attach(s, carrier);
}

/*
 * SoftHSM appends up to seven zeros to what it wraps, and its CKA_VALUE_LEN is 0 for a key that it
 * unwrapped itself. The digest of the key tells where it ends.
 */
static CK_RV
trim(CK_SESSION_HANDLE in, CK_OBJECT_HANDLE object, secret *padded)
{
	CK_MECHANISM sha256 = {CKM_SHA256, NULL, 0};
	uint8_t expected[SHA256_DIGEST_LENGTH], digest[SHA256_DIGEST_LENGTH];
	CK_ULONG len = sizeof(expected);

	CK_TRY(softhsm->C_DigestInit(in, &sha256));
	CK_TRY(softhsm->C_DigestKey(in, object));
	CK_TRY(softhsm->C_DigestFinal(in, expected, &len));
	for (size_t zeros = 0; zeros < 8 && padded->len > 0; zeros++, padded->len--)
		if (SHA256(padded->data, padded->len, digest) != NULL &&
		    CRYPTO_memcmp(digest, expected, sizeof(digest)) == 0)
			return CKR_OK;
	return CKR_GENERAL_ERROR;
}

CK_RV
courier_fetch(const session *s, key *k)
{
	KS_AUTO(key) carrier = key_new();
	KS_AUTO(secret) wrapped = {0};
	KS_AUTO(secret) content = {0};
	CK_SESSION_HANDLE in;
	CK_ULONG len = 0;

	if (k->value.data != NULL)
		return CKR_OK;
	if (k->source == CK_INVALID_HANDLE || !key_has(k, KEY_EXTRACTABLE) ||
	    key_has(k, KEY_WRAP_WITH_TRUSTED))
		return CKR_KEY_UNEXTRACTABLE;
	CK_TRY(make_carrier(s, &carrier));
	in = carrier.twin->sessions[0];
	CK_TRY(softhsm->C_WrapKey(in, &padded_wrap, carrier.twin->object, k->source, NULL, &len));
	CK_TRY(secret_allocate(&wrapped, len));
	CK_TRY(softhsm->C_WrapKey(in, &padded_wrap, carrier.twin->object, k->source, wrapped.data,
	                          &len));
	CK_TRY(block_unwrap(s, &carrier, &padded_wrap, secret_bytes(&wrapped), &content));
	CK_TRY(trim(in, k->source, &content));
	k->numbers[NUMBER_LENGTH] = content.len;
	return secret_set(&k->value, secret_bytes(&content));
}

CK_RV
courier_deliver(const session *s, ks_bytes content, attributes wanted, CK_OBJECT_HANDLE *handle)
{
	KS_AUTO(key) carrier = key_new();
	KS_AUTO(secret) wrapped = {0};

	CK_TRY(make_carrier(s, &carrier));
	CK_TRY(block_wrap(s, &carrier, &padded_wrap, content, &wrapped));
	return softhsm->C_UnwrapKey(s->handle, &padded_wrap, carrier.twin->object, wrapped.data,
	                            wrapped.len, wanted.items, wanted.count, handle);
}

attributes
courier_readable_template(void)
{
	static CK_OBJECT_CLASS class = CKO_SECRET_KEY;
	static CK_KEY_TYPE type = CKK_GENERIC_SECRET;
	static CK_BBOOL yes = CK_TRUE, no = CK_FALSE;
	static CK_ATTRIBUTE items[] = {
	    {CKA_CLASS, &class, sizeof(class)}, {CKA_KEY_TYPE, &type, sizeof(type)},
	    {CKA_TOKEN, &no, sizeof(no)},       {CKA_PRIVATE, &no, sizeof(no)},
	    {CKA_SENSITIVE, &no, sizeof(no)},   {CKA_EXTRACTABLE, &yes, sizeof(yes)},
	};

	return (attributes){items, KS_COUNT(items)};
}

CK_RV
courier_collect(const session *s, CK_OBJECT_HANDLE handle, secret *content)
{
	CK_ATTRIBUTE item = {CKA_VALUE, NULL, 0};
	CK_RV rv = softhsm->C_GetAttributeValue(s->handle, handle, &item, 1);

	if (rv == CKR_OK)
		rv = secret_allocate(content, item.ulValueLen);
	item.pValue = content->data;
	if (rv == CKR_OK)
		rv = softhsm->C_GetAttributeValue(s->handle, handle, &item, 1);
	softhsm->C_DestroyObject(s->handle, handle);
	return rv;
}
