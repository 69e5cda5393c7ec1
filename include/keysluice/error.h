/* Statuses and errors. The library never prints and never exits. */
#ifndef KEYSLUICE_ERROR_H
#define KEYSLUICE_ERROR_H

#ifdef __cplusplus
#define KS_API extern "C" __attribute__((visibility("default")))
#else
#define KS_API extern __attribute__((visibility("default")))
#endif

/* The numbers are part of the ABI. The hundreds give the command's exit status. */
typedef enum {
	KS_OK = 0,

	KS_ERR_INPUT = 100, /* malformed, or against its specification */
	KS_ERR_SIGNATURE,   /* a signature fails, or its signer is not trusted */
	KS_ERR_INTEGRITY,   /* a wrong key or damaged ciphertext, MAC or check value */
	KS_ERR_NOT_ALLOWED, /* needs an `allow` word, or a policy forbids it */
	KS_ERR_CONFLICT,    /* clashes with what the vault or the disk holds */
	KS_ERR_NOT_FOUND,   /* no such file, key, peer, identity or KEK */
	KS_ERR_LIMIT,       /* beyond a documented limit */
	KS_ERR_UNSUPPORTED, /* an algorithm or a feature that keysluice does not have */
	KS_ERR_MECHANISM,   /* an algorithm that this token does not have */

	KS_ERR_USAGE = 200, /* the request itself is wrong */

	KS_ERR_TOKEN = 300,
	KS_ERR_TOKEN_LOST, /* the next operation connects and logs in again */
	KS_ERR_PIN,
	KS_ERR_VAULT,
	KS_ERR_BUSY,     /* another writer held the vault for too long */
	KS_ERR_TAMPERED, /* a row of the vault does not match its seal */
	KS_ERR_IO,
	KS_ERR_MEMORY
} ks_status;

/* The caller owns it, usually on the stack. A call fills it in only when it fails. */
typedef struct {
	ks_status status;
	char message[1024]; /* UTF-8: where, what is wrong, and what to do next */
} ks_error;

/* A stable word for scripts, such as "bad-signature". */
KS_API const char *ks_status_code(ks_status status);

/* 0 done, 1 input refused, 2 wrong usage, 3 token, vault or disk trouble. */
KS_API int ks_status_exit_code(ks_status status);

KS_API const char *ks_version(void);

#endif
