/* What a key ceremony needs: KEKs in components, signed transcripts, and a vault to rehearse in. */
#ifndef KEYSLUICE_CUSTODIANS_H
#define KEYSLUICE_CUSTODIANS_H

#include <keysluice/vault.h>

/* Whose turn it is. */
typedef struct {
	const char *kek;
	size_t number; /* from 1 */
	size_t count;
	const char *kcv; /* of the component, once that is known */
	const char
	    *problem; /* why the last attempt was refused, or NULL; it never holds a secret */
} ks_custodian;

/* How to reach the people. `hex` is locked memory that the library wipes; make no copy of it. */
typedef struct {
	/* Shows a new component to its custodian alone, and hides it again. */
	ks_status (*show)(void *context, const ks_custodian *who, const char *hex, ks_error *err);
	/* Reads a component without echo. After show() that checks the copy, and "" declines to. */
	ks_status (*ask)(void *context, const ks_custodian *who, char *hex, size_t size,
	                 ks_error *err);
	/* Asks whether `who->kcv` is the check value on the custodian's form. */
	ks_status (*confirm)(void *context, const ks_custodian *who, bool *right, ks_error *err);
	/* The custodian's turn is over, however it went. */
	void (*dismiss)(void *context);
	void *context;
} ks_custodians;

/* `kek combine`. With KS_OPT_COMPONENT_FILE, `custodians` may be NULL. */
KS_API ks_status ks_kek_combine(ks_vault *vault, const ks_request *request,
                                const ks_custodians *custodians, ks_value **result, ks_error *err);
/* `kek create --components`. */
KS_API ks_status ks_kek_create_split(ks_vault *vault, const ks_request *request,
                                     const ks_custodians *custodians, ks_value **result,
                                     ks_error *err);

/* The audit log's actions for a ceremony. */
#define KS_CEREMONY_PROGRESS "ceremony progress"
#define KS_CEREMONY_TRANSCRIPT "ceremony transcript"

/* Appends the object `detail` to the audit log, as KS_CEREMONY_PROGRESS. */
KS_API ks_status ks_ceremony_note(ks_vault *vault, const ks_request *request,
                                  const ks_value *detail, ks_error *err);

/*
 * Adds the token, the audit head and the signer to the object `record`, signs it with KS_OPT_SIGN,
 * writes it to KS_OPT_OUTPUT and audits that. The result is what was signed, and the file's
 * "sha256".
 */
KS_API ks_status ks_transcript_sign(ks_vault *vault, const ks_request *request,
                                    const ks_value *record, ks_value **result, ks_error *err);
/* Checks KS_OPT_FILE against KS_OPT_CERT in a throw-away token. `vault` may be NULL. */
KS_API ks_operation ks_transcript_verify;

/*
 * Makes a vault in the empty `folder`, on a software token. It has the peers of `real`, and random
 * stand-ins for its identities, KEKs and keys. `real` is only read, needs no PIN and need not
 * exist. The caller frees `*rehearsal` and removes the folder.
 */
KS_API ks_status ks_rehearsal_new(ks_vault *real, const char *folder, ks_vault **rehearsal,
                                  ks_error *err);

#endif
