/* The tables of key types and hashes, and templates built from a ks_key_spec. */
#include "token/cryptoki.h"

const ks_type_row ks_type_rows[] = {
    [KS_KEY_GENERIC] = {"generic", CKK_GENERIC_SECRET, CKM_GENERIC_SECRET_KEY_GEN, 0, 0, "", 0},
    [KS_KEY_AES] = {"aes", CKK_AES, CKM_AES_KEY_GEN, CKM_AES_ECB, CKM_AES_CBC_PAD, "AES", 16},
    [KS_KEY_2TDES] = {"2tdes", CKK_DES2, CKM_DES2_KEY_GEN, CKM_DES3_ECB, CKM_DES3_CBC_PAD, "DES3",
                      8},
    [KS_KEY_3TDES] = {"3tdes", CKK_DES3, CKM_DES3_KEY_GEN, CKM_DES3_ECB, CKM_DES3_CBC_PAD, "DES3",
                      8},
    [KS_KEY_CAMELLIA] = {"camellia", CKK_CAMELLIA, CKM_CAMELLIA_KEY_GEN, CKM_CAMELLIA_ECB,
                         CKM_CAMELLIA_CBC_PAD, "CAMELLIA", 16},
    [KS_KEY_RSA] = {"rsa", CKK_RSA, CKM_RSA_PKCS_KEY_PAIR_GEN, 0, 0, "", 0},
    [KS_KEY_EC] = {"ec", CKK_EC, CKM_EC_KEY_PAIR_GEN, 0, 0, "", 0},
};

/* The last column is CKP_PKCS5_PBKD2_HMAC_*. */
const ks_hash_row ks_hash_rows[KS_HASH_COUNT] = {
    [KS_HASH_MD5] = {CKM_MD5, CKM_MD5_HMAC, 0, 0, 0},
    [KS_HASH_SHA1] = {CKM_SHA_1, CKM_SHA_1_HMAC, CKG_MGF1_SHA1, CKD_SHA1_KDF, 1},
    [KS_HASH_SHA224] = {CKM_SHA224, CKM_SHA224_HMAC, CKG_MGF1_SHA224, CKD_SHA224_KDF, 3},
    [KS_HASH_SHA256] = {CKM_SHA256, CKM_SHA256_HMAC, CKG_MGF1_SHA256, CKD_SHA256_KDF, 4},
    [KS_HASH_SHA384] = {CKM_SHA384, CKM_SHA384_HMAC, CKG_MGF1_SHA384, CKD_SHA384_KDF, 5},
    [KS_HASH_SHA512] = {CKM_SHA512, CKM_SHA512_HMAC, CKG_MGF1_SHA512, CKD_SHA512_KDF, 6},
};

const char *
ks_key_type_name(ks_key_type type)
{
	return ks_type_rows[type].name;
}

bool
ks_key_type_by_name(const char *name, ks_key_type *type)
{
	for (ks_key_type t = KS_KEY_GENERIC; t <= KS_KEY_CAMELLIA; t++) {
		if (ks_streq(name, ks_type_rows[t].name)) {
			*type = t;
			return true;
		}
	}
	return false;
}

bool
ks_key_type_fits(ks_key_type type, size_t length)
{
	switch (type) {
	case KS_KEY_AES:
	case KS_KEY_CAMELLIA:
		return length == 16 || length == 24 || length == 32;
	case KS_KEY_2TDES:
		return length == 16;
	case KS_KEY_3TDES:
		return length == 24;
	default:
		return length > 0;
	}
}

void
ks_template_bytes(ks_template *t, CK_ATTRIBUTE_TYPE type, ks_bytes bytes)
{
	if (t->count < KS_TEMPLATE_SIZE)
		t->attributes[t->count++] = (CK_ATTRIBUTE){type, ks_in(bytes), bytes.len};
}

void
ks_template_number(ks_template *t, CK_ATTRIBUTE_TYPE type, CK_ULONG number)
{
	CK_ULONG *place = &t->numbers[t->count % KS_TEMPLATE_SIZE];

	*place = number;
	ks_template_bytes(t, type, (ks_bytes){(const uint8_t *)place, sizeof(*place)});
}

void
ks_template_flag(ks_template *t, CK_ATTRIBUTE_TYPE type, bool flag)
{
	static const CK_BBOOL flags[] = {CK_FALSE, CK_TRUE};

	ks_template_bytes(t, type, (ks_bytes){&flags[flag], sizeof(CK_BBOOL)});
}

/* Tokens differ in their defaults, so every usage is stated, also those that are off. */
static void
add_usage(ks_template *t, CK_OBJECT_CLASS key_class, const ks_key_spec *spec)
{
	static const struct {
		CK_ATTRIBUTE_TYPE type;
		ks_usage usage;
		CK_OBJECT_CLASS half; /* of a key pair that has this attribute */
	} usages[] = {
	    {CKA_WRAP, KS_USE_WRAP, CKO_PUBLIC_KEY},
	    {CKA_UNWRAP, KS_USE_UNWRAP, CKO_PRIVATE_KEY},
	    {CKA_ENCRYPT, KS_USE_ENCRYPT, CKO_PUBLIC_KEY},
	    {CKA_DECRYPT, KS_USE_DECRYPT, CKO_PRIVATE_KEY},
	    {CKA_VERIFY, KS_USE_VERIFY, CKO_PUBLIC_KEY},
	    {CKA_SIGN, KS_USE_SIGN, CKO_PRIVATE_KEY},
	    {CKA_DERIVE, KS_USE_DERIVE, CKO_PRIVATE_KEY},
	    {CKA_EXTRACTABLE, KS_USE_EXPORT, CKO_PRIVATE_KEY},
	};

	for (size_t i = 0; i < KS_COUNT(usages); i++) {
		/* NSS cannot generate an RSA key whose template mentions CKA_DERIVE. */
		if (spec->type == KS_KEY_RSA && usages[i].type == CKA_DERIVE)
			continue;
		if (key_class == CKO_SECRET_KEY || key_class == usages[i].half)
			ks_template_flag(t, usages[i].type, (spec->usage & usages[i].usage) != 0);
	}
}

void
ks_template_key(ks_template *t, CK_OBJECT_CLASS key_class, const ks_key_spec *spec)
{
	const bool stored = spec->label != NULL;

	ks_template_number(t, CKA_CLASS, key_class);
	ks_template_number(t, CKA_KEY_TYPE, ks_type_rows[spec->type].type);
	ks_template_flag(t, CKA_TOKEN, stored);
	/* A session object is this process's alone, and SoftHSM pays for privacy on each access. */
	ks_template_flag(t, CKA_PRIVATE, stored && key_class != CKO_PUBLIC_KEY);
	if (key_class != CKO_PUBLIC_KEY)
		ks_template_flag(t, CKA_SENSITIVE, true);
	add_usage(t, key_class, spec);
	if (stored) {
		ks_template_bytes(t, CKA_LABEL, ks_text_bytes(spec->label));
		ks_template_bytes(t, CKA_ID, spec->id);
	}
	if (spec->start_date != NULL)
		ks_template_bytes(t, CKA_START_DATE, ks_text_bytes(spec->start_date));
	if (spec->end_date != NULL)
		ks_template_bytes(t, CKA_END_DATE, ks_text_bytes(spec->end_date));
}

void
ks_template_length(ks_template *t, ks_key_type type, size_t length)
{
	if (type != KS_KEY_2TDES && type != KS_KEY_3TDES)
		ks_template_number(t, CKA_VALUE_LEN, length);
}
