#include "softhsm/digest.h"

static const struct {
	const EVP_MD *(*get)(void);
	/* By digest_role; 0 where it has no such role. */
	CK_ULONG numbers[DIGEST_ROLES];
} digests[] = {
    {EVP_md5, {0, CKM_MD5_HMAC}},
    {EVP_sha1,
     {CKM_SHA_1, CKM_SHA_1_HMAC, CKM_ECDSA_SHA1, CKG_MGF1_SHA1, CKD_SHA1_KDF, PBKD2_HMAC_SHA1}},
    {EVP_sha224,
     {CKM_SHA224, CKM_SHA224_HMAC, CKM_ECDSA_SHA224, CKG_MGF1_SHA224, CKD_SHA224_KDF,
      PBKD2_HMAC_SHA224}},
    {EVP_sha256,
     {CKM_SHA256, CKM_SHA256_HMAC, CKM_ECDSA_SHA256, CKG_MGF1_SHA256, CKD_SHA256_KDF,
      PBKD2_HMAC_SHA256}},
    {EVP_sha384,
     {CKM_SHA384, CKM_SHA384_HMAC, CKM_ECDSA_SHA384, CKG_MGF1_SHA384, CKD_SHA384_KDF,
      PBKD2_HMAC_SHA384}},
    {EVP_sha512,
     {CKM_SHA512, CKM_SHA512_HMAC, CKM_ECDSA_SHA512, CKG_MGF1_SHA512, CKD_SHA512_KDF,
      PBKD2_HMAC_SHA512}},
};

const EVP_MD *
digest_find(digest_role role, CK_ULONG number)
{
	for (size_t i = 0; number != 0 && i < KS_COUNT(digests); i++)
		if (digests[i].numbers[role] == number)
			return digests[i].get();
	return NULL;
}
