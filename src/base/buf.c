#include "base/buf.h"

#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

/* Wiped pages that are still locked. Mapping and locking one costs as much as a token call. */
static _Atomic(uint8_t *) spare_pages[8];

static bool
keep_page(uint8_t *page)
{
	for (size_t i = 0; i < KS_COUNT(spare_pages); i++) {
		uint8_t *none = NULL;

		if (atomic_compare_exchange_strong(&spare_pages[i], &none, page))
			return true;
	}
	return false;
}

static uint8_t *
take_page(void)
{
	uint8_t *page = NULL;

	for (size_t i = 0; i < KS_COUNT(spare_pages) && page == NULL; i++)
		page = atomic_exchange(&spare_pages[i], NULL);
	return page;
}

static void
release(const ks_buf *buf)
{
	if (!buf->secret) {
		free(buf->data);
	} else if (buf->data != NULL) {
		explicit_bzero(buf->data, buf->capacity);
		if (buf->capacity != (size_t)sysconf(_SC_PAGESIZE) || !keep_page(buf->data))
			munmap(buf->data, buf->capacity);
	}
}

/* Locking can fail under a small RLIMIT_MEMLOCK; the pages are then still wiped and not dumped. */
static uint8_t *
grow_secret(const ks_buf *buf, size_t *capacity)
{
	const size_t page = (size_t)sysconf(_SC_PAGESIZE);
	uint8_t *data;

	*capacity = (*capacity + page - 1) / page * page;
	data = *capacity == page ? take_page() : NULL;
	if (data == NULL) {
		data = mmap(NULL, *capacity, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS,
		            -1, 0);
		if (data == MAP_FAILED)
			return NULL;
		(void)mlock(data, *capacity);
		(void)madvise(data, *capacity, MADV_DONTDUMP);
	}
	if (buf->len > 0)
		memcpy(data, buf->data, buf->len);
	release(buf);
	return data;
}

bool
ks_buf_reserve(ks_buf *buf, size_t more)
{
	size_t capacity;
	uint8_t *data;

	if (buf->failed || more > SIZE_MAX / 4 - buf->len) {
		buf->failed = true;
		return false;
	}
	if (more < buf->capacity - buf->len)
		return true;
	capacity = buf->capacity + buf->capacity / 2 + 64;
	if (capacity <= buf->len + more)
		capacity = buf->len + more + 1;
	data = buf->secret ? grow_secret(buf, &capacity) : realloc(buf->data, capacity);
	if (data == NULL) {
		buf->failed = true;
		return false;
	}
	data[buf->len] = 0;
	buf->data = data;
	buf->capacity = capacity;
	return true;
}

void
ks_buf_clear(ks_buf *buf)
{
	release(buf);
	*buf = (ks_buf){.secret = buf->secret};
}

void
ks_buf_truncate(ks_buf *buf, size_t len)
{
	if (len >= buf->len)
		return;
	if (buf->secret)
		explicit_bzero(buf->data + len, buf->len - len);
	buf->len = len;
	buf->data[len] = 0;
}

ks_status
ks_buf_check(const ks_buf *buf, ks_error *err)
{
	return buf->failed ? ks_fail_memory(err) : KS_OK;
}

uint8_t *
ks_buf_extend(ks_buf *buf, size_t len)
{
	if (!ks_buf_reserve(buf, len))
		return NULL;
	buf->len += len;
	buf->data[buf->len] = 0;
	return buf->data + buf->len - len;
}

void
ks_buf_printf(ks_buf *buf, const char *format, ...)
{
	size_t wanted = 64;

	while (ks_buf_reserve(buf, wanted)) {
		const size_t room = buf->capacity - buf->len;
		va_list args;
		int len;

		va_start(args, format);
		len = vsnprintf((char *)buf->data + buf->len, room, format, args);
		va_end(args);
		if (len >= 0 && (size_t)len < room) {
			buf->len += (size_t)len;
			return;
		}
		buf->data[buf->len] = 0;
		wanted = len < 0 ? SIZE_MAX : (size_t)len;
	}
}

void
ks_buf_add_uint(ks_buf *buf, uint64_t number, size_t width)
{
	uint8_t *at = ks_buf_extend(buf, width);

	for (size_t i = width; at != NULL && i > 0; i--, number >>= 8)
		at[i - 1] = (uint8_t)number;
}

void
ks_buf_add_field(ks_buf *buf, ks_bytes field)
{
	if (field.len > UINT32_MAX)
		buf->failed = true;
	ks_buf_add_uint(buf, field.len, 4);
	ks_buf_add_bytes(buf, field);
}

void
ks_buf_add_string(ks_buf *buf, const char *text)
{
	ks_buf_add(buf, text, strlen(text) + 1);
}

char *
ks_buf_take_text(ks_buf *buf)
{
	char *text = NULL;

	if (!buf->secret && ks_buf_reserve(buf, 0))
		text = KS_TAKE(buf->data);
	ks_buf_clear(buf);
	return text;
}

bool
ks_bytes_equal(ks_bytes a, ks_bytes b)
{
	return a.len == b.len && (a.len == 0 || memcmp(a.data, b.data, a.len) == 0);
}

bool
ks_bytes_start_with(ks_bytes bytes, const char *prefix)
{
	ks_bytes head;

	return ks_bytes_take(&bytes, strlen(prefix), &head) &&
	       ks_bytes_equal(head, ks_text_bytes(prefix));
}

bool
ks_bytes_contain(ks_bytes bytes, const char *text)
{
	return bytes.len > 0 && memmem(bytes.data, bytes.len, text, strlen(text)) != NULL;
}

bool
ks_bytes_take(ks_bytes *from, size_t len, ks_bytes *taken)
{
	if (len > from->len)
		return false;
	*taken = (ks_bytes){from->data, len};
	if (len > 0)
		*from = (ks_bytes){from->data + len, from->len - len};
	return true;
}

bool
ks_bytes_take_uint(ks_bytes *from, size_t width, uint64_t *number)
{
	ks_bytes digits;

	if (width > sizeof(*number) || !ks_bytes_take(from, width, &digits))
		return false;
	*number = 0;
	for (size_t i = 0; i < width; i++)
		*number = *number << 8 | digits.data[i];
	return true;
}

bool
ks_bytes_take_field(ks_bytes *from, ks_bytes *field)
{
	uint64_t len;

	return ks_bytes_take_uint(from, 4, &len) && ks_bytes_take(from, (size_t)len, field);
}

bool
ks_bytes_take_string(ks_bytes *from, const char **text)
{
	const uint8_t *end = from->len > 0 ? memchr(from->data, 0, from->len) : NULL;
	ks_bytes taken;

	*text = (const char *)from->data;
	return end != NULL && ks_bytes_take(from, (size_t)(end - from->data) + 1, &taken);
}
