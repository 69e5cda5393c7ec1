#include "xml/arena.h"

#define BLOCK_SIZE (128 * KS_KIB - 1)

struct ks_arena_block {
	ks_buf bytes; /* never grows, and is zero past its length */
	ks_arena_block *older;
};

static void
drop_newest(ks_arena *arena)
{
	ks_arena_block *block = arena->newest;

	arena->newest = block->older;
	ks_buf_clear(&block->bytes);
	free(block);
}

static ks_buf *
add_block(ks_arena *arena, size_t size)
{
	ks_arena_block *block = malloc(sizeof(*block));

	if (block == NULL)
		return NULL;
	*block = (ks_arena_block){.bytes.secret = true, .older = arena->newest};
	arena->newest = block;
	if (ks_buf_reserve(&block->bytes, size > BLOCK_SIZE ? size : BLOCK_SIZE))
		return &block->bytes;
	drop_newest(arena);
	return NULL;
}

void *
ks_arena_take(ks_arena *arena, size_t size)
{
	ks_buf *bytes = arena->newest != NULL ? &arena->newest->bytes : NULL;

	size = (size + sizeof(void *) - 1) & ~(sizeof(void *) - 1);
	if (bytes == NULL || size >= bytes->capacity - bytes->len)
		bytes = add_block(arena, size);
	if (bytes == NULL)
		return NULL;
	arena->size += size;
	bytes->len += size;
	return bytes->data + bytes->len - size;
}

const char *
ks_arena_text(ks_arena *arena, ks_bytes text)
{
	char *copy;

	if (text.len == 0)
		return "";
	copy = ks_arena_take(arena, text.len + 1);
	return copy != NULL ? memcpy(copy, text.data, text.len) : NULL;
}

void
ks_arena_reset(ks_arena *arena)
{
	while (arena->newest != NULL && arena->newest->older != NULL)
		drop_newest(arena);
	if (arena->newest != NULL)
		ks_buf_truncate(&arena->newest->bytes, 0);
	arena->size = 0;
}

void
ks_arena_clear(ks_arena *arena)
{
	while (arena->newest != NULL)
		drop_newest(arena);
	arena->size = 0;
}
