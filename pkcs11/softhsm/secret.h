/*
 * Key values, in locked pages that stay out of core dumps. A ks_buf maps and unmaps a page for each
 * secret; this pool hands out cells of such pages and uses them again. Hold the module's lock.
 */
#ifndef KS_SOFTHSM_SECRET_H
#define KS_SOFTHSM_SECRET_H

#include "softhsm/cryptoki.h"

/* The longest key, and what padding and wrapping may add to it. */
#define SECRET_MAX KS_MIB
#define SECRET_SLACK ((size_t)32)

/* Zero it to start. `len` may be lowered. */
typedef struct {
	uint8_t *data;
	size_t len;
	unsigned size_class;
} secret;

/* Replaces the content with `len` zeros. */
CK_RV secret_allocate(secret *out, size_t len);
CK_RV secret_set(secret *out, ks_bytes content);
/* Wipes the content. */
void secret_clear(secret *held);
/* Unmaps the pool. No secret may be left. */
void secret_pool_clear(void);

static inline ks_bytes
secret_bytes(const secret *held)
{
	return (ks_bytes){held->data, held->len};
}

#endif
