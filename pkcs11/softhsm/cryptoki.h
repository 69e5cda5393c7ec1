/* Cryptoki, with the standard names that p11-kit's header lacks. */
#ifndef KS_SOFTHSM_CRYPTOKI_H
#define KS_SOFTHSM_CRYPTOKI_H

#include <p11-kit/pkcs11.h>

#include "base/buf.h"

#ifndef CKM_AES_KEY_WRAP_KWP
#define CKM_AES_KEY_WRAP_KWP 0x210BUL
#endif

enum {
	PBKD2_SALT_SPECIFIED = 1,
	PBKD2_HMAC_SHA1 = 1,
	PBKD2_HMAC_SHA224 = 3,
	PBKD2_HMAC_SHA256 = 4,
	PBKD2_HMAC_SHA384 = 5,
	PBKD2_HMAC_SHA512 = 6
};

/* CK_PKCS5_PBKD2_PARAMS and CK_PKCS5_PBKD2_PARAMS2, which differ only in their last member. */
typedef struct {
	CK_ULONG salt_source;
	const void *salt;
	CK_ULONG salt_len;
	CK_ULONG iterations;
	CK_ULONG prf;
	const void *prf_data;
	CK_ULONG prf_data_len;
	const void *password;
	union {
		const CK_ULONG *pointer;
		CK_ULONG number;
	} password_len;
} pbkd2_params;

/* A template, borrowed. */
typedef struct {
	CK_ATTRIBUTE *items;
	CK_ULONG count;
} attributes;

#define ATTRIBUTE(type, variable) ((CK_ATTRIBUTE){type, (void *)&(variable), sizeof(variable)})

/* Returns from the calling function unless the expression gives CKR_OK. */
#define CK_TRY(expression) \
	do { \
		CK_RV try_rv = (expression); \
		if (try_rv != CKR_OK) \
			return try_rv; \
	} while (0)

/* The parameter of a mechanism, or NULL unless it has that size. */
static inline const void *
mechanism_parameter(const CK_MECHANISM *mechanism, size_t size)
{
	return mechanism->ulParameterLen == size ? mechanism->pParameter : NULL;
}

/*
 * The convention for output (PKCS#11 5.2): sets `*len`, and tells whether `out` can be filled. If
 * not, `*rv` is the answer to a length query or to a short buffer.
 */
static inline bool
output_fits(const void *out, CK_ULONG *len, size_t needed, CK_RV *rv)
{
	const bool fits = out != NULL && *len >= needed;

	*rv = fits || out == NULL ? CKR_OK : CKR_BUFFER_TOO_SMALL;
	*len = needed;
	return fits;
}

#endif
