#include "base/error.h"

#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

#include "base/value.h"

static const struct {
	ks_status status;
	const char *code;
} codes[] = {
    {KS_OK, "ok"},
    {KS_ERR_INPUT, "bad-input"},
    {KS_ERR_SIGNATURE, "bad-signature"},
    {KS_ERR_INTEGRITY, "integrity"},
    {KS_ERR_NOT_ALLOWED, "not-allowed"},
    {KS_ERR_CONFLICT, "conflict"},
    {KS_ERR_NOT_FOUND, "not-found"},
    {KS_ERR_LIMIT, "limit"},
    {KS_ERR_UNSUPPORTED, "unsupported"},
    {KS_ERR_MECHANISM, "token-lacks-mechanism"},
    {KS_ERR_USAGE, "usage"},
    {KS_ERR_TOKEN, "token"},
    {KS_ERR_TOKEN_LOST, "token-lost"},
    {KS_ERR_PIN, "pin"},
    {KS_ERR_VAULT, "vault"},
    {KS_ERR_BUSY, "busy"},
    {KS_ERR_TAMPERED, "tampered"},
    {KS_ERR_IO, "io"},
    {KS_ERR_MEMORY, "memory"},
};

const char *
ks_status_code(ks_status status)
{
	for (size_t i = 0; i < KS_COUNT(codes); i++)
		if (codes[i].status == status)
			return codes[i].code;
	return "unknown";
}

int
ks_status_exit_code(ks_status status)
{
	return (int)status / 100;
}

const char *
ks_version(void)
{
	return PACKAGE_VERSION;
}

static void
append(ks_error *err, const char *text)
{
	size_t used = strlen(err->message);

	snprintf(err->message + used, sizeof(err->message) - used, ": %.*s",
	         (int)(sizeof(err->message) - used), text);
}

void
ks_error_set(ks_error *err, ks_status status, const char *format, ...)
{
	ks_error fresh = {.status = status}; /* an argument may be the old message */
	va_list args;

	va_start(args, format);
	vsnprintf(fresh.message, sizeof(fresh.message), format, args);
	va_end(args);
	*err = fresh;
}

void
ks_error_set_errno(ks_error *err, ks_status status, const char *format, ...)
{
	char space[128];
	const char *cause = strerror_r(errno, space, sizeof(space));
	va_list args;

	err->status = status;
	va_start(args, format);
	vsnprintf(err->message, sizeof(err->message), format, args);
	va_end(args);
	append(err, cause);
}

void
ks_error_prefix(ks_error *err, const char *format, ...)
{
	const ks_error inner = *err;
	va_list args;

	/* However long the context is, the cause keeps most of the room. */
	va_start(args, format);
	vsnprintf(err->message, sizeof(err->message) / 3, format, args);
	va_end(args);
	append(err, inner.message);
}

void
ks_warn(ks_warnings *warnings, const char *format, ...)
{
	char text[512];
	size_t kind = 0;
	uint64_t seen;
	va_list args;

	if (warnings == NULL)
		return;
	while (kind < warnings->count && warnings->kinds[kind].format != format)
		kind++;
	if (kind == KS_WARNING_KINDS)
		kind--;
	if (kind == warnings->count)
		warnings->kinds[warnings->count++].format = format;
	seen = warnings->kinds[kind].count;
	if (seen < KS_WARNING_EXAMPLES) {
		va_start(args, format);
		vsnprintf(text, sizeof(text), format, args);
		va_end(args);
		for (size_t i = 0; i < seen; i++)
			if (ks_streq(warnings->kinds[kind].examples[i], text))
				return;
		warnings->kinds[kind].examples[seen] = strdup(text);
	}
	warnings->kinds[kind].count++;
}

void
ks_warnings_append(const ks_warnings *warnings, const char *prefix, ks_value *array)
{
	for (size_t kind = 0; kind < warnings->count; kind++) {
		const uint64_t count = warnings->kinds[kind].count;

		for (size_t i = 0; i < KS_WARNING_EXAMPLES && i < count; i++) {
			const char *text = warnings->kinds[kind].examples[i];
			char more[64] = "";

			if (i + 1 == KS_WARNING_EXAMPLES && count > KS_WARNING_EXAMPLES)
				snprintf(more, sizeof(more), " (and %" PRIu64 " more like it)",
				         count - KS_WARNING_EXAMPLES);
			ks_value_push(array, text == NULL ? NULL
			                                  : ks_value_new_format(
			                                        "%s%s%s%s", prefix ? prefix : "",
			                                        prefix ? ": " : "", text, more));
		}
	}
}

void
ks_warnings_clear(ks_warnings *warnings)
{
	for (size_t kind = 0; kind < warnings->count; kind++)
		for (size_t i = 0; i < KS_WARNING_EXAMPLES; i++)
			free(warnings->kinds[kind].examples[i]);
	memset(warnings, 0, sizeof(*warnings));
}
