/*
 * A JSON value: what every operation returns. Objects keep their order and numbers keep their
 * text, so that 2935.60 stays 2935.60.
 *
 * Every reader accepts NULL and a value of the wrong type, so look-ups can be chained.
 */
#ifndef KEYSLUICE_VALUE_H
#define KEYSLUICE_VALUE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include <keysluice/error.h>

typedef struct ks_value ks_value;

typedef enum {
	KS_VALUE_NULL,
	KS_VALUE_BOOL,
	KS_VALUE_NUMBER,
	KS_VALUE_STRING,
	KS_VALUE_ARRAY,
	KS_VALUE_OBJECT
} ks_value_type;

KS_API void ks_value_free(ks_value *value);

KS_API ks_value_type ks_value_type_of(const ks_value *value);
/* The text of a string or a number, else NULL. */
KS_API const char *ks_value_text(const ks_value *value);
/* 0 unless the value is an integer that fits. */
KS_API int64_t ks_value_int(const ks_value *value);
KS_API bool ks_value_is_true(const ks_value *value);
/* Items of an array, or members of an object. */
KS_API size_t ks_value_count(const ks_value *value);
KS_API const ks_value *ks_value_at(const ks_value *value, size_t index);
KS_API const char *ks_value_name_at(const ks_value *object, size_t index);
/* The first member of that name, or NULL. */
KS_API const ks_value *ks_value_get(const ks_value *object, const char *name);
KS_API const char *ks_value_get_text(const ks_value *object, const char *name);

/* The caller frees `*json` with free(3). */
KS_API ks_status ks_value_to_json(const ks_value *value, bool indent, char **json, ks_error *err);
/* Keeps repeated members, in order. Refuses invalid UTF-8, \u0000 and more than 64 levels. */
KS_API ks_status ks_value_from_json(const char *json, size_t length, ks_value **value,
                                    ks_error *err);

#endif
