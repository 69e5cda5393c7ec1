/* Byte views and the one growable buffer that all parsing and writing goes through. */
#ifndef KS_BASE_BUF_H
#define KS_BASE_BUF_H

#include "base/error.h"

/* Borrowed bytes. */
typedef struct {
	const uint8_t *data;
	size_t len;
} ks_bytes;

/*
 * Owned bytes, always followed by a NUL. Zero it to start. A failed allocation sets `failed` and
 * makes later writes do nothing, so a run of writes needs one ks_buf_check() at its end.
 *
 * With `secret` set before the first write, the bytes live in locked pages that stay out of core
 * dumps and are wiped when they are given up.
 */
typedef struct {
	uint8_t *data;
	size_t len;
	size_t capacity;
	bool failed;
	bool secret;
} ks_buf;

#define KS_NO_BYTES ((ks_bytes){NULL, 0})
#define KS_BYTES_OF(array) ((ks_bytes){(const uint8_t *)(array), sizeof(array)})

/* Frees the memory. The buffer can be used again. */
void ks_buf_clear(ks_buf *buf);
/* Shortens the content and keeps the memory. */
void ks_buf_truncate(ks_buf *buf, size_t len);
ks_status ks_buf_check(const ks_buf *buf, ks_error *err);

/* Makes room for `more` bytes without changing the content. */
bool ks_buf_reserve(ks_buf *buf, size_t more);
/* Adds `len` bytes for the caller to fill, or returns NULL. */
uint8_t *ks_buf_extend(ks_buf *buf, size_t len);
void ks_buf_printf(ks_buf *buf, const char *format, ...) KS_PRINTF(2, 3);
/* Big-endian, in `width` bytes. */
void ks_buf_add_uint(ks_buf *buf, uint64_t number, size_t width);
/* A 32-bit length and then the bytes. */
void ks_buf_add_field(ks_buf *buf, ks_bytes field);
/* The text and its NUL. */
void ks_buf_add_string(ks_buf *buf, const char *text);
/* Hands the memory of a buffer that is not secret to the caller, or returns NULL if it failed. */
char *ks_buf_take_text(ks_buf *buf);

static inline void
ks_buf_add(ks_buf *buf, const void *data, size_t len)
{
	if (len == 0 || (len >= buf->capacity - buf->len && !ks_buf_reserve(buf, len)))
		return;
	memcpy(buf->data + buf->len, data, len);
	buf->len += len;
	buf->data[buf->len] = 0;
}

static inline void
ks_buf_add_byte(ks_buf *buf, uint8_t byte)
{
	ks_buf_add(buf, &byte, 1);
}

static inline void
ks_buf_add_text(ks_buf *buf, const char *text)
{
	ks_buf_add(buf, text, strlen(text));
}

static inline void
ks_buf_add_bytes(ks_buf *buf, ks_bytes bytes)
{
	ks_buf_add(buf, bytes.data, bytes.len);
}

static inline ks_bytes
ks_buf_bytes(const ks_buf *buf)
{
	return (ks_bytes){buf->data, buf->len};
}

/* Never NULL. */
static inline const char *
ks_buf_text(const ks_buf *buf)
{
	return buf->data != NULL ? (const char *)buf->data : "";
}

/* NULL gives no bytes. */
static inline ks_bytes
ks_text_bytes(const char *text)
{
	return (ks_bytes){(const uint8_t *)text, text != NULL ? strlen(text) : 0};
}

bool ks_bytes_equal(ks_bytes a, ks_bytes b);
bool ks_bytes_start_with(ks_bytes bytes, const char *prefix);
bool ks_bytes_contain(ks_bytes bytes, const char *text);

/* Each reads from the front of `from` and advances it, or returns false if too little is left. */
bool ks_bytes_take(ks_bytes *from, size_t len, ks_bytes *taken);
bool ks_bytes_take_uint(ks_bytes *from, size_t width, uint64_t *number);
bool ks_bytes_take_field(ks_bytes *from, ks_bytes *field);
bool ks_bytes_take_string(ks_bytes *from, const char **text);

#endif
