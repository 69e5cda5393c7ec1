/* Raising errors, adding context as they rise, and collecting warnings. */
#ifndef KS_BASE_ERROR_H
#define KS_BASE_ERROR_H

#include <keysluice/value.h>

#include "base/base.h"

void ks_error_set(ks_error *err, ks_status status, const char *format, ...) KS_PRINTF(3, 4);
/* Appends ": " and the text of errno. */
void ks_error_set_errno(ks_error *err, ks_status status, const char *format, ...) KS_PRINTF(3, 4);
void ks_error_prefix(ks_error *err, const char *format, ...) KS_PRINTF(2, 3);

/*
 * Each fills in `err` and gives `status`, for `return ks_fail(...)`. They are macros so that the
 * compiler and the analyser see the status; it is evaluated twice.
 */
#define ks_fail(err, status, ...) (ks_error_set(err, status, __VA_ARGS__), (ks_status)(status))
#define ks_fail_errno(err, status, ...) \
	(ks_error_set_errno(err, status, __VA_ARGS__), (ks_status)(status))
#define ks_fail_memory(err) ks_fail(err, KS_ERR_MEMORY, "out of memory")

/* As KS_TRY, and puts "CONTEXT: " before the message. */
#define KS_TRY_IN(expression, err, ...) \
	do { \
		ks_status try_status = (expression); \
		if (try_status != KS_OK) { \
			ks_error_prefix(err, __VA_ARGS__); \
			return try_status; \
		} \
	} while (0)

enum {
	KS_WARNING_KINDS = 64,
	KS_WARNING_EXAMPLES = 3
};

/*
 * Warnings in bounded memory. Those raised with one format string are one kind: the first few are
 * kept and the rest counted. Zero it to start. For one thread at a time.
 */
typedef struct {
	struct {
		const char *format;
		char *examples[KS_WARNING_EXAMPLES];
		uint64_t count;
	} kinds[KS_WARNING_KINDS];
	size_t count;
} ks_warnings;

/* `warnings` may be NULL, which drops the warning. */
void ks_warn(ks_warnings *warnings, const char *format, ...) KS_PRINTF(2, 3);
/* Appends the warnings to an array, as strings, each after "PREFIX: " unless that is NULL. */
void ks_warnings_append(const ks_warnings *warnings, const char *prefix, ks_value *array);
void ks_warnings_clear(ks_warnings *warnings);

#endif
