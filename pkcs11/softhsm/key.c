#include "softhsm/key.h"

#include <openssl/evp.h>

#include "softhsm/twin.h"

key
key_new(void)
{
	return (key){
	    .flags = KEY_PRIVATE | (KEY_USES & ~KEY_DERIVE) | KEY_DESTROYABLE | KEY_COPYABLE |
	             KEY_MODIFIABLE,
	    .numbers = {[NUMBER_CLASS] = CKO_SECRET_KEY,
	                [NUMBER_TYPE] = CK_UNAVAILABLE_INFORMATION,
	                [NUMBER_GENERATOR] = CK_UNAVAILABLE_INFORMATION},
	};
}

void
key_clear(key *k)
{
	for (size_t i = 0; i < FIELD_COUNT; i++)
		ks_buf_clear(&k->fields[i]);
	secret_clear(&k->value);
	EVP_PKEY_free(k->ec);
	twin_release(k->twin);
	*k = (key){0};
}

CK_RV
key_copy_attributes(key *to, const key *from)
{
	to->flags = from->flags;
	memcpy(to->numbers, from->numbers, sizeof(to->numbers));
	for (size_t i = 0; i < FIELD_COUNT; i++) {
		ks_buf_add_bytes(&to->fields[i], ks_buf_bytes(&from->fields[i]));
		if (to->fields[i].failed)
			return CKR_HOST_MEMORY;
	}
	return CKR_OK;
}

CK_RV
key_start(key *k, attributes wanted, apply_mode mode, bool *foreign)
{
	const CK_RV rv = key_apply(k, wanted, mode);

	*foreign = rv == CKR_ATTRIBUTE_TYPE_INVALID || (rv == CKR_OK && !key_is_secret(k));
	return *foreign ? CKR_OK : rv;
}

CK_RV
key_permits(const key *k, key_flag use, CK_MECHANISM_TYPE mechanism)
{
	const ks_buf *allowed = &k->fields[FIELD_MECHANISMS];

	if (!key_has(k, use))
		return CKR_KEY_FUNCTION_NOT_PERMITTED;
	for (size_t at = 0; at < allowed->len; at += sizeof(mechanism))
		if (memcmp(allowed->data + at, &mechanism, sizeof(mechanism)) == 0)
			return CKR_OK;
	return allowed->len == 0 ? CKR_OK : CKR_MECHANISM_INVALID;
}

size_t
key_fixed_length(CK_KEY_TYPE type)
{
	return type == CKK_DES2 ? 16 : type == CKK_DES3 ? 24 : 0;
}

bool
key_length_fits(CK_KEY_TYPE type, size_t len)
{
	if (type == CKK_AES)
		return len == 16 || len == 24 || len == 32;
	if (key_fixed_length(type) != 0)
		return len == key_fixed_length(type);
	return len > 0 && len <= SECRET_MAX;
}
