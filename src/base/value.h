/*
 * Building values. A constructor returns NULL when memory runs out. Adding NULL to a container
 * marks it as incomplete, and an incomplete value cannot be written as JSON, so a run of additions
 * needs no check of its own. A container owns what is added to it, even when adding fails.
 */
#ifndef KS_BASE_VALUE_H
#define KS_BASE_VALUE_H

#include <keysluice/value.h>

#include "base/buf.h"

KS_DEFINE_AUTO_PTR(ks_value, ks_value_free);

ks_value *ks_value_new_object(void);
ks_value *ks_value_new_array(void);
ks_value *ks_value_new_null(void);
ks_value *ks_value_new_bool(bool truth);
ks_value *ks_value_new_int(int64_t number);
/* `text` is a JSON number. */
ks_value *ks_value_new_number(ks_bytes text);
/* Bytes that are not UTF-8 become U+FFFD. */
ks_value *ks_value_new_bytes(ks_bytes text);
/* NULL gives JSON's null. */
ks_value *ks_value_new_text(const char *text);
ks_value *ks_value_new_format(const char *format, ...) KS_PRINTF(1, 2);
/* In lower case. */
ks_value *ks_value_new_hex(ks_bytes bytes);
ks_value *ks_value_new_base64(ks_bytes bytes);
ks_value *ks_value_copy(const ks_value *value);

/* Each returns the item, still owned by its container, or NULL. */
ks_value *ks_value_push(ks_value *array, ks_value *item);
/* Replaces a member of that name, else appends one. */
ks_value *ks_value_set(ks_value *object, const char *name, ks_value *item);
/* Appends without looking for the name. */
ks_value *ks_value_append(ks_value *object, ks_bytes name, ks_value *item);
/* The member of that name; if there is none, a new empty array or object. */
ks_value *ks_value_ensure(ks_value *object, const char *name, ks_value_type type);

void ks_value_set_text(ks_value *object, const char *name, const char *text);
void ks_value_set_int(ks_value *object, const char *name, int64_t number);
void ks_value_set_count(ks_value *object, const char *name, uint64_t count);
void ks_value_set_bool(ks_value *object, const char *name, bool truth);
/* Sets a copy of each member of `from`. */
void ks_value_merge(ks_value *object, const ks_value *from);
/* Removes a member and gives it to the caller, or returns NULL. */
ks_value *ks_value_detach(ks_value *object, const char *name);

/* Numbers compare by their text; the order of members does not count. */
bool ks_value_equal(const ks_value *a, const ks_value *b);
/* About how much memory it holds. */
size_t ks_value_weight(const ks_value *value);
/* Fails if `value` is NULL or anything in it is incomplete. */
ks_status ks_value_check(const ks_value *value, ks_error *err);
/* Appends JSON to `out`, with no final line feed. */
ks_status ks_value_write(const ks_value *value, bool indent, ks_buf *out, ks_error *err);

#endif
