/* Memory for one tree, given up all at once. It is wiped, since a key file may hold plaintext. */
#ifndef KS_XML_ARENA_H
#define KS_XML_ARENA_H

#include "base/buf.h"

typedef struct ks_arena_block ks_arena_block;

/* Zero it to start. */
typedef struct {
	ks_arena_block *newest;
	size_t size; /* of all that was handed out */
} ks_arena;

/* Zeroed and aligned for pointers, or NULL. */
void *ks_arena_take(ks_arena *arena, size_t size);
/* A copy with a final NUL, or NULL. */
const char *ks_arena_text(ks_arena *arena, ks_bytes text);
/* Keeps one block for the next tree. */
void ks_arena_reset(ks_arena *arena);
void ks_arena_clear(ks_arena *arena);

#endif
