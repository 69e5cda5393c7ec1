/* PKCS#11 calls in one line each. Output is asked for by length first, as clients do. */
#include "harness.h"

CK_ATTRIBUTE
bytes_item(CK_ATTRIBUTE_TYPE type, ks_bytes content)
{
	return (CK_ATTRIBUTE){type, (void *)content.data, content.len};
}

CK_MECHANISM
with_iv(CK_MECHANISM_TYPE type, ks_bytes iv)
{
	return (CK_MECHANISM){type, iv.len > 0 ? (void *)iv.data : NULL, iv.len};
}

template template_with(template base, const CK_ATTRIBUTE *items, size_t count)
{
	for (const CK_ATTRIBUTE *item = items; item < items + count; item++) {
		size_t at = 0;

		while (at < base.count && base.items[at].type != item->type)
			at++;
		if (at == KS_COUNT(base.items))
			abort();
		base.count += at == base.count;
		base.items[at] = *item;
		if (item->ulValueLen > 0)
			base.items[at].pValue =
			    memcpy(scratch(item->ulValueLen), item->pValue, item->ulValueLen);
	}
	return base;
}

template readable(CK_KEY_TYPE type)
{
	return ONLY(NUMBER(CKA_CLASS, CKO_SECRET_KEY), NUMBER(CKA_KEY_TYPE, type), NO(CKA_TOKEN),
	            NO(CKA_PRIVATE), NO(CKA_SENSITIVE), YES(CKA_EXTRACTABLE));
}

CK_OBJECT_HANDLE
create(template t)
{
	CK_OBJECT_HANDLE object = CK_INVALID_HANDLE;

	OK(p11->C_CreateObject(session, t.items, t.count, &object));
	return object;
}

CK_OBJECT_HANDLE
copy(CK_OBJECT_HANDLE object, template t)
{
	CK_OBJECT_HANDLE made = CK_INVALID_HANDLE;

	OK(p11->C_CopyObject(session, object, t.items, t.count, &made));
	return made;
}

CK_OBJECT_HANDLE
readable_key(CK_KEY_TYPE type, ks_bytes content)
{
	return create(WITH(readable(type), bytes_item(CKA_VALUE, content), YES(CKA_DERIVE)));
}

CK_OBJECT_HANDLE
guarded_key(key_home home, CK_KEY_TYPE type, ks_bytes content, template uses)
{
	template t = WITH(readable(type), bytes_item(CKA_VALUE, content), YES(CKA_SENSITIVE),
	                  NO(CKA_EXTRACTABLE), NO(CKA_ENCRYPT), NO(CKA_DECRYPT), NO(CKA_SIGN),
	                  NO(CKA_VERIFY), NO(CKA_WRAP), NO(CKA_UNWRAP));
	CK_OBJECT_HANDLE key;

	if (home != IN_SESSION)
		t = WITH(t, YES(CKA_TOKEN), YES(CKA_PRIVATE));
	key = create(template_with(t, uses.items, uses.count));
	return home == COPIED_FROM_TOKEN ? copy(key, ONLY(NO(CKA_TOKEN))) : key;
}

void
generate_pair(CK_MECHANISM_TYPE mechanism, template public_half, template private_half,
              CK_OBJECT_HANDLE pair[2])
{
	OK(p11->C_GenerateKeyPair(session, &PLAIN(mechanism), public_half.items, public_half.count,
	                          private_half.items, private_half.count, &pair[0], &pair[1]));
}

ks_bytes
attribute_of(CK_OBJECT_HANDLE object, CK_ATTRIBUTE_TYPE type)
{
	CK_ATTRIBUTE item = {type, NULL, 0};
	const CK_RV rv = p11->C_GetAttributeValue(session, object, &item, 1);

	OK(rv);
	if (rv != CKR_OK)
		return (ks_bytes){scratch(sizeof(CK_ULONG)), 0};
	item.pValue = scratch(item.ulValueLen + sizeof(CK_ULONG));
	OK(p11->C_GetAttributeValue(session, object, &item, 1));
	return (ks_bytes){item.pValue, item.ulValueLen};
}

CK_ULONG
length_of(CK_OBJECT_HANDLE object)
{
	CK_ULONG len;

	memcpy(&len, attribute_of(object, CKA_VALUE_LEN).data, sizeof(len));
	return len;
}

bool
flag_of(CK_OBJECT_HANDLE object, CK_ATTRIBUTE_TYPE type)
{
	return attribute_of(object, type).data[0] != CK_FALSE;
}

size_t count_objects(template t)
{
	CK_OBJECT_HANDLE found[64];
	CK_ULONG count = 0;

	OK(p11->C_FindObjectsInit(session, t.items, t.count));
	OK(p11->C_FindObjects(session, found, KS_COUNT(found), &count));
	OK(p11->C_FindObjectsFinal(session));
	return count;
}

CK_RV
try_wrap(CK_MECHANISM mechanism, CK_OBJECT_HANDLE kek, CK_OBJECT_HANDLE key, ks_bytes *wrapped)
{
	CK_ULONG len = 0;
	uint8_t *out;

	*wrapped = KS_NO_BYTES;
	CK_TRY(p11->C_WrapKey(session, &mechanism, kek, key, NULL, &len));
	/* NSS gives too short a length for RFC 5649. */
	len += on_nss() ? 16 : 0;
	out = scratch(len);
	CK_TRY(p11->C_WrapKey(session, &mechanism, kek, key, out, &len));
	*wrapped = (ks_bytes){out, len};
	return CKR_OK;
}

CK_RV
try_unwrap(CK_MECHANISM mechanism, CK_OBJECT_HANDLE kek, ks_bytes wrapped, template t,
           CK_OBJECT_HANDLE *key)
{
	*key = CK_INVALID_HANDLE;
	return p11->C_UnwrapKey(session, &mechanism, kek, (CK_BYTE *)wrapped.data, wrapped.len,
	                        t.items, t.count, key);
}

CK_RV
try_derive(CK_MECHANISM mechanism, CK_OBJECT_HANDLE base, template t, CK_OBJECT_HANDLE *key)
{
	*key = CK_INVALID_HANDLE;
	return p11->C_DeriveKey(session, &mechanism, base, t.items, t.count, key);
}

ks_bytes
wrapped_value(CK_MECHANISM mechanism, CK_OBJECT_HANDLE kek, ks_bytes content)
{
	ks_bytes wrapped;

	OK(try_wrap(mechanism, kek, readable_key(CKK_GENERIC_SECRET, content), &wrapped));
	return wrapped;
}

ks_bytes
unwrapped_value(CK_MECHANISM mechanism, CK_OBJECT_HANDLE kek, ks_bytes wrapped)
{
	CK_OBJECT_HANDLE key;
	ks_bytes content;

	OK(try_unwrap(mechanism, kek, wrapped, readable(CKK_GENERIC_SECRET), &key));
	content = attribute_of(key, CKA_VALUE);
	CU_ASSERT_EQUAL(length_of(key), content.len);
	return content;
}

ks_bytes
derived_value(CK_MECHANISM mechanism, CK_OBJECT_HANDLE base, CK_ULONG len)
{
	CK_OBJECT_HANDLE key;

	OK(try_derive(mechanism, base,
	              WITH(readable(CKK_GENERIC_SECRET), NUMBER(CKA_VALUE_LEN, len)), &key));
	return attribute_of(key, CKA_VALUE);
}

static CK_RV
transform(CK_C_Encrypt call, ks_bytes in, ks_bytes *out)
{
	CK_ULONG len = 0;
	uint8_t *data;

	CK_TRY(call(session, (CK_BYTE *)in.data, in.len, NULL, &len));
	/* NSS leaves the tag out of the length of a GCM encryption. */
	len += on_nss() ? 16 : 0;
	data = scratch(len);
	CK_TRY(call(session, (CK_BYTE *)in.data, in.len, data, &len));
	*out = (ks_bytes){data, len};
	return CKR_OK;
}

ks_bytes
encrypted(CK_MECHANISM mechanism, CK_OBJECT_HANDLE key, ks_bytes in)
{
	ks_bytes out = KS_NO_BYTES;

	OK(p11->C_EncryptInit(session, &mechanism, key));
	OK(transform(p11->C_Encrypt, in, &out));
	return out;
}

CK_RV
try_decrypt(CK_MECHANISM mechanism, CK_OBJECT_HANDLE key, ks_bytes in, ks_bytes *out)
{
	*out = KS_NO_BYTES;
	CK_TRY(p11->C_DecryptInit(session, &mechanism, key));
	return transform(p11->C_Decrypt, in, out);
}

ks_bytes
signature_of(CK_MECHANISM mechanism, CK_OBJECT_HANDLE key, ks_bytes in)
{
	ks_bytes out = KS_NO_BYTES;

	OK(p11->C_SignInit(session, &mechanism, key));
	OK(transform(p11->C_Sign, in, &out));
	return out;
}

CK_RV
try_verify(CK_MECHANISM mechanism, CK_OBJECT_HANDLE key, ks_bytes in, ks_bytes signature)
{
	CK_TRY(p11->C_VerifyInit(session, &mechanism, key));
	return p11->C_Verify(session, (CK_BYTE *)in.data, in.len, (CK_BYTE *)signature.data,
	                     signature.len);
}
