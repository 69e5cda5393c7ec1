/* A key as the vault stores it. */
#ifndef KS_VAULT_ROW_H
#define KS_VAULT_ROW_H

#include "vault/seal.h"

#define KS_STATE_STORED "stored"
#define KS_STATE_ISSUED "issued"
#define KS_STATE_CONFIRMED "confirmed"
#define KS_STATE_RETIRED "retired"

/* It borrows everything. No string is NULL; what is absent is empty. */
typedef struct {
	int64_t seq; /* its place in the order of arrival; not sealed */
	const char *id;
	int64_t replaced; /* 0 for the current value of an id; negative, and lowest for the latest,
	                     else */
	int64_t kind;     /* ks_entry_kind */
	const char *device;
	const char *format;
	const char *type;
	int64_t length; /* of the secret, in bytes */
	const char *kcv;
	const char *batch;
	const char *state;
	const char *station;    /* that it was issued to */
	const char *attributes; /* a JSON object */
	ks_bytes shared;        /* the SHA-256 of its file's attributes */
	ks_bytes object;        /* the id of its resident copy in the token */
	ks_bytes wrapped;       /* under the storage key, by ks_wrapping_for_length() */
	ks_bytes seal;
} ks_row;

/* Appends what the seal covers: all but `seq` and `seal`. */
void ks_row_encode(const ks_row *row, ks_buf *out);
/* Reads that form, and takes what follows it as the seal. */
bool ks_row_decode(ks_bytes encoded, ks_row *row);

/* Makes `row` point into `memory`, which then holds its encoding and its seal. */
ks_status ks_row_hold(ks_row *row, ks_buf *memory, ks_error *err);

/* Gives `row` a new seal, which `seal` holds. */
ks_status ks_row_seal(const ks_sealer *sealer, ks_row *row, ks_buf *seal, ks_error *err);
ks_status ks_row_check(const ks_sealer *sealer, const ks_row *row, ks_error *err);

/* Where each sealed member is, in the order of the encoding and of the table's columns. */
typedef struct {
	enum {
		KS_ROW_TEXT,
		KS_ROW_NUMBER,
		KS_ROW_BYTES
	} type;
	size_t offset;
} ks_row_member;

enum {
	KS_ROW_MEMBERS = 15
};

extern const ks_row_member ks_row_members[KS_ROW_MEMBERS];

#endif
