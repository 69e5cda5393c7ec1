/* Secrets that a person supplies, from a file or a prompt. */
#include "base/codec.h"
#include "base/text.h"
#include "ops/request.h"

#define SECRET_SIZE KS_KIB

static ks_status
read_secret_text(const char *path, ks_buf *text, ks_error *err)
{
	KS_AUTO(ks_buf) raw = {.secret = true};

	KS_TRY(ks_file_read(path, 16 * KS_KIB, &raw, err));
	KS_TRY_IN(ks_text_decode(text, ks_buf_bytes(&raw), NULL, err), err, "%s", path);
	return KS_OK;
}

/* Spaces may be part of a secret, so only the line ending and empty lines are left out. */
ks_status
ks_read_secret_line(const char *path, ks_buf *line, ks_error *err)
{
	KS_AUTO(ks_buf) text = {.secret = true};
	ks_bytes rest, first;

	KS_TRY(read_secret_text(path, &text, err));
	for (rest = ks_buf_bytes(&text); ks_text_next_line(&rest, &first);) {
		if (ks_text_trim(first).len > 0) {
			ks_buf_add_bytes(line, first);
			return ks_buf_check(line, err);
		}
	}
	return ks_fail(err, KS_ERR_INPUT, "%s is empty", path);
}

ks_status
ks_read_hex_file(const char *path, ks_buf *key, ks_error *err)
{
	KS_AUTO(ks_buf) text = {.secret = true};

	KS_TRY(read_secret_text(path, &text, err));
	KS_TRY_IN(ks_hex_decode_typed(key, ks_text_trim(ks_buf_bytes(&text)), err), err, "%s",
	          path);
	return KS_OK;
}

ks_status
ks_ask_secret(ks_secret_callback *callback, void *context, const char *prompt, bool is_new,
              ks_buf *secret, ks_error *err)
{
	const size_t start = secret->len;
	char *room = (char *)ks_buf_extend(secret, SECRET_SIZE);
	ks_status status;

	if (room == NULL)
		return ks_fail_memory(err);
	room[0] = '\0';
	status = callback(context, prompt, is_new, room, SECRET_SIZE, err);
	ks_buf_truncate(secret, start + (status == KS_OK ? strlen(room) : 0));
	if (status == KS_OK && secret->len == start)
		return ks_fail(err, KS_ERR_USAGE, "nothing was typed");
	return status;
}
