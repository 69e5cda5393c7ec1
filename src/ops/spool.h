/*
 * A list of byte strings that is written once and then read, in bounded memory. It lets long work
 * go on without holding the vault's write lock. It holds nothing secret.
 */
#ifndef KS_OPS_SPOOL_H
#define KS_OPS_SPOOL_H

#include "base/buf.h"

/* Zero it to start, and set `folder`. */
typedef struct {
	const char *folder; /* borrowed; where what does not fit in memory goes */
	ks_buf tail;
	int fd;
	uint64_t blocks; /* in the file; with none, there is no file */
} ks_spool;

typedef ks_status ks_spool_visitor(void *context, ks_bytes item, ks_error *err);

/* The item is `head` and `body` in a row. */
ks_status ks_spool_add(ks_spool *spool, ks_bytes head, ks_bytes body, ks_error *err);
ks_status ks_spool_each(ks_spool *spool, ks_spool_visitor *visit, void *context, ks_error *err);
void ks_spool_clear(ks_spool *spool);

#endif
