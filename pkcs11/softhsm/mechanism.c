/* SoftHSM's list of mechanisms, with the companion's rows laid over it. */
#include "softhsm/module.h"
#include "softhsm/secret.h"

#define WRAPS (CKF_WRAP | CKF_UNWRAP)
#define CRYPTS (CKF_ENCRYPT | CKF_DECRYPT)
#define SIGNS (CKF_SIGN | CKF_VERIFY)
#define CURVES (CKF_EC_F_P | CKF_EC_NAMEDCURVE | CKF_EC_UNCOMPRESS)

typedef struct {
	CK_MECHANISM_TYPE type;
	CK_MECHANISM_INFO info;
} mechanism_row;

static const mechanism_row rows[] = {
    {CKM_AES_KEY_WRAP, {16, 32, WRAPS}},
    {CKM_AES_KEY_WRAP_PAD, {16, 32, WRAPS}},
    {CKM_AES_KEY_WRAP_KWP, {16, 32, WRAPS}},
    {CKM_AES_CBC_PAD, {16, 32, CRYPTS | WRAPS}},
    {CKM_DES3_CBC_PAD, {16, 24, CRYPTS | WRAPS}},
    {CKM_MD5_HMAC, {1, SECRET_MAX, SIGNS}},
    {CKM_SHA_1_HMAC, {1, SECRET_MAX, SIGNS}},
    {CKM_SHA224_HMAC, {1, SECRET_MAX, SIGNS}},
    {CKM_SHA256_HMAC, {1, SECRET_MAX, SIGNS}},
    {CKM_SHA384_HMAC, {1, SECRET_MAX, SIGNS}},
    {CKM_SHA512_HMAC, {1, SECRET_MAX, SIGNS}},
    {CKM_ECDSA_SHA1, {112, 521, SIGNS | CURVES}},
    {CKM_ECDSA_SHA224, {112, 521, SIGNS | CURVES}},
    {CKM_ECDSA_SHA256, {112, 521, SIGNS | CURVES}},
    {CKM_ECDSA_SHA384, {112, 521, SIGNS | CURVES}},
    {CKM_ECDSA_SHA512, {112, 521, SIGNS | CURVES}},
    {CKM_PKCS5_PBKD2, {1, SECRET_MAX, CKF_GENERATE}},
    {CKM_XOR_BASE_AND_DATA, {1, SECRET_MAX, CKF_DERIVE}},
    {CKM_CONCATENATE_BASE_AND_KEY, {1, SECRET_MAX, CKF_DERIVE}},
    {CKM_CONCATENATE_BASE_AND_DATA, {1, SECRET_MAX, CKF_DERIVE}},
    {CKM_CONCATENATE_DATA_AND_BASE, {1, SECRET_MAX, CKF_DERIVE}},
    {CKM_EXTRACT_KEY_FROM_KEY, {1, SECRET_MAX, CKF_DERIVE}},
};

static const mechanism_row *
find_row(CK_MECHANISM_TYPE type)
{
	for (size_t i = 0; i < KS_COUNT(rows); i++)
		if (rows[i].type == type)
			return &rows[i];
	return NULL;
}

CK_RV
C_GetMechanismList(CK_SLOT_ID slot, CK_MECHANISM_TYPE *list, CK_ULONG *count)
{
	KS_AUTO(guard) lock = guard_take();
	CK_MECHANISM_TYPE all[256 + KS_COUNT(rows)];
	CK_ULONG native = 256, total = 0;
	CK_RV rv;

	if (softhsm == NULL)
		return CKR_CRYPTOKI_NOT_INITIALIZED;
	if (count == NULL)
		return CKR_ARGUMENTS_BAD;
	CK_TRY(softhsm->C_GetMechanismList(slot, all, &native));
	for (size_t i = 0; i < native; i++)
		if (find_row(all[i]) == NULL)
			all[total++] = all[i];
	for (size_t i = 0; i < KS_COUNT(rows); i++)
		all[total++] = rows[i].type;
	if (output_fits(list, count, total, &rv))
		memcpy(list, all, total * sizeof(all[0]));
	return rv;
}

CK_RV
C_GetMechanismInfo(CK_SLOT_ID slot, CK_MECHANISM_TYPE type, CK_MECHANISM_INFO *info)
{
	KS_AUTO(guard) lock = guard_take();
	const mechanism_row *row = find_row(type);
	CK_RV rv;

	if (softhsm == NULL)
		return CKR_CRYPTOKI_NOT_INITIALIZED;
	rv = softhsm->C_GetMechanismInfo(slot, type, info);
	if (row == NULL || (rv != CKR_OK && rv != CKR_MECHANISM_INVALID))
		return rv;
	*info = row->info;
	return CKR_OK;
}
