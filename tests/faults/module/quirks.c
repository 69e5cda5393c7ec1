/* The middle layer: acts as the vendors' documents say that their hardware does. */
#include <pthread.h>

#include <openssl/asn1.h>

#include "fault.h"
#include "functions.h"

enum {
	LUNA_WRAP = 1 << 0,
	CLOUDHSM_WRAP = 1 << 1,
	NO_AES_WRAP = 1 << 2,
	NO_WRAP = 1 << 3,
	NEEDS_VALUE_LEN = 1 << 4,
	NO_CREATE_SECRET = 1 << 5,
	OWN_GCM_IV = 1 << 6,
	FILLS_GCM_IV = 1 << 7,
	NULL_KDF = 1 << 8,
	DER_EC_POINT = 1 << 9,
	NO_COPY = 1 << 10,
	NO_STANDARD_AES_WRAP = LUNA_WRAP | CLOUDHSM_WRAP | NO_AES_WRAP | NO_WRAP
};

enum {
	OWN_IV_LEN = 16,
	FILLED_IV_LEN = 12
};

static const struct {
	const char *name;
	unsigned quirks;
	uint64_t max_objects;
} profiles[] = {
    {"vendor-wrap", LUNA_WRAP, 0},
    {"cloudhsm-wrap", CLOUDHSM_WRAP, 0},
    {"no-aes-wrap", NO_AES_WRAP, 0},
    {"no-wrap", NO_WRAP, 0},
    {"needs-value-len", NEEDS_VALUE_LEN, 0},
    {"no-create-secret", NO_CREATE_SECRET, 0},
    {"own-gcm-iv", OWN_GCM_IV, 0},
    {"fills-gcm-iv", FILLS_GCM_IV, 0},
    {"null-kdf", NULL_KDF, 0},
    {"der-ec-point", DER_EC_POINT, 0},
    {"no-copy", NO_COPY, 0},
    {"luna", LUNA_WRAP | NEEDS_VALUE_LEN | NO_CREATE_SECRET | OWN_GCM_IV, 0},
    {"cloudhsm", CLOUDHSM_WRAP | FILLS_GCM_IV, 3300},
    {"yubihsm", NO_AES_WRAP | NULL_KDF, 256},
    {"smartcard-hsm", NO_WRAP, 0},
};

static const struct {
	unsigned quirk;
	CK_MECHANISM_TYPE vendor, standard;
} vendor_wraps[] = {
    {LUNA_WRAP, 0x80000170, CKM_AES_KEY_WRAP},
    {LUNA_WRAP, 0x80000171, CKM_AES_KEY_WRAP_KWP},
    {CLOUDHSM_WRAP, 0x80002109, CKM_AES_KEY_WRAP},
};

/* The IV that a session's encryption will append. Session 0 marks a free place. */
typedef struct {
	CK_SESSION_HANDLE session;
	uint8_t iv[OWN_IV_LEN];
} own_iv;

static CK_FUNCTION_LIST below;
static unsigned quirks;
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static own_iv own_ivs[256];

/* Turns the client's number into the one that the module below knows. */
static CK_RV
translate(CK_MECHANISM_TYPE *type)
{
	const bool is_aes_wrap = *type >= CKM_AES_KEY_WRAP && *type <= CKM_AES_KEY_WRAP_KWP;

	for (size_t i = 0; i < KS_COUNT(vendor_wraps); i++)
		if ((quirks & vendor_wraps[i].quirk) && *type == vendor_wraps[i].vendor)
			*type = vendor_wraps[i].standard;
	return is_aes_wrap && (quirks & NO_STANDARD_AES_WRAP) ? CKR_MECHANISM_INVALID : CKR_OK;
}

static CK_RV
get_mechanism_list(NUM slot, NUMS list, NUMS count)
{
	CK_MECHANISM_TYPE all[1024 + KS_COUNT(vendor_wraps)];
	CK_ULONG native = 1024, total = 0;
	CK_RV rv;

	CK_TRY(below.C_GetMechanismList(slot, all, &native));
	for (size_t i = 0; i < native; i++)
		if (translate(&all[i]) == CKR_OK)
			all[total++] = all[i];
	for (size_t i = 0; i < KS_COUNT(vendor_wraps); i++)
		if (quirks & vendor_wraps[i].quirk)
			all[total++] = vendor_wraps[i].vendor;
	if (output_fits(list, count, total, &rv))
		memcpy(list, all, total * sizeof(all[0]));
	return rv;
}

static CK_RV
get_mechanism_info(NUM slot, NUM type, CK_MECHANISM_INFO *info)
{
	CK_TRY(translate(&type));
	CK_TRY(below.C_GetMechanismInfo(slot, type, info));
	if (quirks & NO_WRAP)
		info->flags &= ~(CKF_WRAP | CKF_UNWRAP);
	return CKR_OK;
}

/* CK_UNAVAILABLE_INFORMATION if the template has none. */
static CK_ULONG
number_in(const CK_ATTRIBUTE *items, NUM count, CK_ATTRIBUTE_TYPE type)
{
	CK_ULONG number = CK_UNAVAILABLE_INFORMATION;

	for (size_t i = 0; i < count; i++)
		if (items[i].type == type && items[i].ulValueLen == sizeof(number))
			memcpy(&number, items[i].pValue, sizeof(number));
	return number;
}

static CK_RV
wrap_key(NUM session, MECH mechanism, NUM kek, NUM key, BYTES out, NUMS out_len)
{
	CK_MECHANISM known = *mechanism;

	if (quirks & NO_WRAP)
		return CKR_FUNCTION_NOT_SUPPORTED;
	CK_TRY(translate(&known.mechanism));
	return below.C_WrapKey(session, &known, kek, key, out, out_len);
}

static CK_RV
unwrap_key(NUM session, MECH mechanism, NUM kek, BYTES in, NUM in_len, ITEMS items, NUM count,
           NUMS key)
{
	const CK_KEY_TYPE type = number_in(items, count, CKA_KEY_TYPE);
	CK_MECHANISM known = *mechanism;

	if (quirks & NO_WRAP)
		return CKR_FUNCTION_NOT_SUPPORTED;
	CK_TRY(translate(&known.mechanism));
	if ((quirks & NEEDS_VALUE_LEN) && (type == CKK_AES || type == CKK_GENERIC_SECRET) &&
	    number_in(items, count, CKA_VALUE_LEN) == CK_UNAVAILABLE_INFORMATION)
		return CKR_TEMPLATE_INCOMPLETE;
	return below.C_UnwrapKey(session, &known, kek, in, in_len, items, count, key);
}

static CK_RV
create_object(NUM session, ITEMS items, NUM count, NUMS object)
{
	const CK_OBJECT_CLASS class = number_in(items, count, CKA_CLASS);

	if ((quirks & NO_CREATE_SECRET) && (class == CKO_SECRET_KEY || class == CKO_PRIVATE_KEY))
		return CKR_TEMPLATE_INCONSISTENT;
	return below.C_CreateObject(session, items, count, object);
}

static CK_RV
copy_object(NUM session, NUM original, ITEMS items, NUM count, NUMS object)
{
	if (quirks & NO_COPY)
		return CKR_FUNCTION_NOT_SUPPORTED;
	return below.C_CopyObject(session, original, items, count, object);
}

/* A raw point may parse by chance, but what is then inside is two bytes short of a point. */
static bool
is_der_point(const uint8_t *point, size_t len)
{
	const uint8_t *at = point;
	ASN1_OCTET_STRING *inner = d2i_ASN1_OCTET_STRING(NULL, &at, (long)len);
	const bool is_der = inner != NULL && at == point + len && inner->length % 4 == 1;

	ASN1_OCTET_STRING_free(inner);
	return is_der;
}

static CK_RV
derive_key(NUM session, MECH mechanism, NUM base, ITEMS items, NUM count, NUMS key)
{
	const CK_ECDH1_DERIVE_PARAMS *ecdh = mechanism_parameter(mechanism, sizeof(*ecdh));

	if (mechanism->mechanism == CKM_ECDH1_DERIVE && ecdh != NULL &&
	    (((quirks & NULL_KDF) && ecdh->kdf != CKD_NULL) ||
	     ((quirks & DER_EC_POINT) && !is_der_point(ecdh->pPublicData, ecdh->ulPublicDataLen))))
		return CKR_MECHANISM_PARAM_INVALID;
	return below.C_DeriveKey(session, mechanism, base, items, count, key);
}

/* Swaps the session's entry for `next`, and gives the old one. */
static own_iv
exchange_iv(CK_SESSION_HANDLE session, own_iv next)
{
	own_iv *place = NULL, old;

	pthread_mutex_lock(&mutex);
	for (own_iv *at = own_ivs; at < own_ivs + KS_COUNT(own_ivs); at++)
		if (at->session == session || (place == NULL && at->session == 0))
			place = at;
	if (place == NULL)
		abort();
	old = *place;
	*place = next;
	pthread_mutex_unlock(&mutex);
	return old;
}

static CK_RV
encrypt_init(NUM session, MECH mechanism, NUM key)
{
	static const uint8_t zeros[FILLED_IV_LEN];
	const CK_GCM_PARAMS *given = mechanism_parameter(mechanism, sizeof(*given));
	CK_MECHANISM known = *mechanism;
	own_iv own = {0};
	CK_GCM_PARAMS gcm;

	CK_TRY(translate(&known.mechanism));
	if (known.mechanism == CKM_AES_GCM && (quirks & OWN_GCM_IV)) {
		if (given == NULL || given->ulIvLen != 0)
			return CKR_MECHANISM_PARAM_INVALID;
		own.session = session;
		CK_TRY(below.C_GenerateRandom(session, own.iv, OWN_IV_LEN));
		gcm = (CK_GCM_PARAMS){own.iv,      OWN_IV_LEN,      OWN_IV_LEN * 8,
		                      given->pAAD, given->ulAADLen, given->ulTagBits};
		known.pParameter = &gcm;
	} else if (known.mechanism == CKM_AES_GCM && (quirks & FILLS_GCM_IV)) {
		if (given == NULL ||
		    !ks_bytes_equal((ks_bytes){given->pIv, given->ulIvLen}, KS_BYTES_OF(zeros)))
			return CKR_MECHANISM_PARAM_INVALID;
		CK_TRY(below.C_GenerateRandom(session, given->pIv, FILLED_IV_LEN));
	}
	CK_TRY(below.C_EncryptInit(session, &known, key));
	exchange_iv(session, own);
	return CKR_OK;
}

/* C_Encrypt, or C_EncryptFinal if `in` is NULL. */
static CK_RV
finish_encryption(NUM session, const ks_bytes *in, BYTES out, NUMS out_len)
{
	const own_iv own = exchange_iv(session, (own_iv){0});
	const CK_ULONG extra = own.session != 0 ? OWN_IV_LEN : 0;
	CK_RV rv;

	*out_len = out != NULL && *out_len > extra ? *out_len - extra : 0;
	rv = in != NULL ? below.C_Encrypt(session, (BYTES)in->data, in->len, out, out_len)
	                : below.C_EncryptFinal(session, out, out_len);
	if (rv == CKR_OK && out != NULL)
		memcpy(out + *out_len, own.iv, extra);
	else if (rv == CKR_OK || rv == CKR_BUFFER_TOO_SMALL)
		exchange_iv(session, own);
	*out_len += extra;
	return rv;
}

static CK_RV
encrypt_whole(NUM session, BYTES in, NUM in_len, BYTES out, NUMS out_len)
{
	return finish_encryption(session, &(ks_bytes){in, in_len}, out, out_len);
}

static CK_RV
encrypt_final(NUM session, BYTES out, NUMS out_len)
{
	return finish_encryption(session, NULL, out, out_len);
}

static bool
select_profile(ks_bytes name, uint64_t *max_objects)
{
	for (size_t i = 0; i < KS_COUNT(profiles); i++) {
		if (!ks_bytes_equal(name, ks_text_bytes(profiles[i].name)))
			continue;
		quirks |= profiles[i].quirks;
		if (profiles[i].max_objects != 0)
			*max_objects = profiles[i].max_objects;
		return true;
	}
	return false;
}

bool
quirks_install(CK_FUNCTION_LIST *functions, const char *names, uint64_t *max_objects)
{
	if (names == NULL)
		return true;
	for (size_t len; *names != '\0'; names += len + (names[len] == ',')) {
		len = strcspn(names, ",");
		if (!select_profile((ks_bytes){(const uint8_t *)names, len}, max_objects))
			return false;
	}
	below = *functions;
	functions->C_GetMechanismList = get_mechanism_list;
	functions->C_GetMechanismInfo = get_mechanism_info;
	functions->C_WrapKey = wrap_key;
	functions->C_UnwrapKey = unwrap_key;
	functions->C_CreateObject = create_object;
	functions->C_CopyObject = copy_object;
	functions->C_DeriveKey = derive_key;
	functions->C_EncryptInit = encrypt_init;
	functions->C_Encrypt = encrypt_whole;
	functions->C_EncryptFinal = encrypt_final;
	return true;
}
