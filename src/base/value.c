#include "base/value.h"

#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

#include "base/codec.h"
#include "base/text.h"

typedef struct {
	char *name; /* NULL in an array */
	ks_value *value;
} member;

struct ks_value {
	ks_value_type type;
	bool truth;
	bool incomplete;
	size_t count;
	size_t capacity;
	member *members;
	char text[];
};

static ks_value *
make(ks_value_type type, ks_bytes text)
{
	ks_value *value = malloc(sizeof(*value) + text.len + 1);

	if (value == NULL)
		return NULL;
	*value = (ks_value){.type = type};
	if (text.len > 0)
		memcpy(value->text, text.data, text.len);
	value->text[text.len] = '\0';
	return value;
}

static ks_value *
string_of(const ks_buf *text)
{
	return text->failed ? NULL : make(KS_VALUE_STRING, ks_buf_bytes(text));
}

void
ks_value_free(ks_value *value)
{
	if (value == NULL)
		return;
	for (size_t i = 0; i < value->count; i++) {
		free(value->members[i].name);
		ks_value_free(value->members[i].value);
	}
	free(value->members);
	free(value);
}

ks_value *
ks_value_new_object(void)
{
	return make(KS_VALUE_OBJECT, KS_NO_BYTES);
}

ks_value *
ks_value_new_array(void)
{
	return make(KS_VALUE_ARRAY, KS_NO_BYTES);
}

ks_value *
ks_value_new_null(void)
{
	return make(KS_VALUE_NULL, KS_NO_BYTES);
}

ks_value *
ks_value_new_bool(bool truth)
{
	ks_value *value = make(KS_VALUE_BOOL, KS_NO_BYTES);

	if (value != NULL)
		value->truth = truth;
	return value;
}

ks_value *
ks_value_new_int(int64_t number)
{
	char text[24];

	snprintf(text, sizeof(text), "%" PRId64, number);
	return ks_value_new_number(ks_text_bytes(text));
}

ks_value *
ks_value_new_number(ks_bytes text)
{
	return make(KS_VALUE_NUMBER, text);
}

ks_value *
ks_value_new_bytes(ks_bytes text)
{
	KS_AUTO(ks_buf) repaired = {0};

	if (ks_text_is_utf8(text))
		return make(KS_VALUE_STRING, text);
	ks_text_add_repaired(&repaired, text);
	return string_of(&repaired);
}

ks_value *
ks_value_new_text(const char *text)
{
	return text != NULL ? ks_value_new_bytes(ks_text_bytes(text)) : ks_value_new_null();
}

ks_value *
ks_value_new_format(const char *format, ...)
{
	ks_value *value;
	va_list args;
	char *text;
	int len;

	va_start(args, format);
	len = vasprintf(&text, format, args);
	va_end(args);
	if (len < 0)
		return NULL;
	value = ks_value_new_text(text);
	free(text);
	return value;
}

ks_value *
ks_value_new_hex(ks_bytes bytes)
{
	KS_AUTO(ks_buf) text = {0};

	ks_hex_encode(&text, bytes, KS_HEX_LOWER);
	return string_of(&text);
}

ks_value *
ks_value_new_base64(ks_bytes bytes)
{
	KS_AUTO(ks_buf) text = {0};

	ks_base64_encode(&text, bytes);
	return string_of(&text);
}

static bool
make_room(ks_value *container)
{
	const size_t capacity = container->capacity > 0 ? 2 * container->capacity : 8;
	member *members;

	if (container->count < container->capacity)
		return true;
	members = reallocarray(container->members, capacity, sizeof(*members));
	if (members == NULL)
		return false;
	container->members = members;
	container->capacity = capacity;
	return true;
}

/* Takes `name` and `item`. */
static ks_value *
add(ks_value *container, ks_value_type type, char *name, ks_value *item)
{
	if (container != NULL && container->type == type && item != NULL &&
	    (name != NULL || type == KS_VALUE_ARRAY) && make_room(container)) {
		container->members[container->count++] = (member){name, item};
		return item;
	}
	if (container != NULL)
		container->incomplete = true;
	free(name);
	ks_value_free(item);
	return NULL;
}

ks_value *
ks_value_copy(const ks_value *value)
{
	ks_value *copy;

	if (value == NULL)
		return ks_value_new_null();
	copy = make(value->type, ks_text_bytes(value->text));
	if (copy == NULL)
		return NULL;
	copy->truth = value->truth;
	copy->incomplete = value->incomplete;
	for (size_t i = 0; i < value->count; i++) {
		const member *m = &value->members[i];

		add(copy, value->type, m->name ? strdup(m->name) : NULL, ks_value_copy(m->value));
	}
	return copy;
}

static member *
find(const ks_value *object, const char *name)
{
	if (ks_value_type_of(object) != KS_VALUE_OBJECT)
		return NULL;
	for (size_t i = 0; i < object->count; i++)
		if (object->members[i].name[0] == name[0] &&
		    strcmp(object->members[i].name, name) == 0)
			return &object->members[i];
	return NULL;
}

ks_value *
ks_value_push(ks_value *array, ks_value *item)
{
	return add(array, KS_VALUE_ARRAY, NULL, item);
}

ks_value *
ks_value_append(ks_value *object, ks_bytes name, ks_value *item)
{
	return add(object, KS_VALUE_OBJECT,
	           strndup(name.len > 0 ? (const char *)name.data : "", name.len), item);
}

ks_value *
ks_value_set(ks_value *object, const char *name, ks_value *item)
{
	member *known = find(object, name);

	if (known == NULL || item == NULL)
		return ks_value_append(object, ks_text_bytes(name), item);
	ks_value_free(known->value);
	known->value = item;
	return item;
}

ks_value *
ks_value_ensure(ks_value *object, const char *name, ks_value_type type)
{
	const member *known = find(object, name);

	if (known != NULL)
		return known->value;
	return ks_value_append(object, ks_text_bytes(name), make(type, KS_NO_BYTES));
}

void
ks_value_set_text(ks_value *object, const char *name, const char *text)
{
	ks_value_set(object, name, ks_value_new_text(text));
}

void
ks_value_set_int(ks_value *object, const char *name, int64_t number)
{
	ks_value_set(object, name, ks_value_new_int(number));
}

void
ks_value_set_count(ks_value *object, const char *name, uint64_t count)
{
	ks_value_set_int(object, name, (int64_t)count);
}

void
ks_value_set_bool(ks_value *object, const char *name, bool truth)
{
	ks_value_set(object, name, ks_value_new_bool(truth));
}

void
ks_value_merge(ks_value *object, const ks_value *from)
{
	if (ks_value_type_of(from) != KS_VALUE_OBJECT)
		return;
	if (object != NULL)
		object->incomplete |= from->incomplete;
	for (size_t i = 0; i < from->count; i++)
		ks_value_set(object, from->members[i].name, ks_value_copy(from->members[i].value));
}

ks_value *
ks_value_detach(ks_value *object, const char *name)
{
	member *known = find(object, name);
	ks_value *item;

	if (known == NULL)
		return NULL;
	item = known->value;
	free(known->name);
	object->count--;
	memmove(known, known + 1,
	        (size_t)(object->members + object->count - known) * sizeof(*known));
	return item;
}

ks_value_type
ks_value_type_of(const ks_value *value)
{
	return value != NULL ? value->type : KS_VALUE_NULL;
}

const char *
ks_value_text(const ks_value *value)
{
	const ks_value_type type = ks_value_type_of(value);

	return type == KS_VALUE_STRING || type == KS_VALUE_NUMBER ? value->text : NULL;
}

int64_t
ks_value_int(const ks_value *value)
{
	long long number;
	char *end;

	if (ks_value_type_of(value) != KS_VALUE_NUMBER)
		return 0;
	errno = 0;
	number = strtoll(value->text, &end, 10);
	return errno == 0 && *end == '\0' ? number : 0;
}

bool
ks_value_is_true(const ks_value *value)
{
	return value != NULL && value->truth;
}

size_t
ks_value_count(const ks_value *value)
{
	return value != NULL ? value->count : 0;
}

const ks_value *
ks_value_at(const ks_value *value, size_t index)
{
	return index < ks_value_count(value) ? value->members[index].value : NULL;
}

const char *
ks_value_name_at(const ks_value *object, size_t index)
{
	return index < ks_value_count(object) ? object->members[index].name : NULL;
}

const ks_value *
ks_value_get(const ks_value *object, const char *name)
{
	const member *known = find(object, name);

	return known != NULL ? known->value : NULL;
}

const char *
ks_value_get_text(const ks_value *object, const char *name)
{
	return ks_value_text(ks_value_get(object, name));
}

bool
ks_value_equal(const ks_value *a, const ks_value *b)
{
	if (a == NULL || b == NULL)
		return a == b;
	if (a->type != b->type || a->truth != b->truth || a->count != b->count ||
	    strcmp(a->text, b->text) != 0)
		return false;
	for (size_t i = 0; i < a->count; i++) {
		const member *m = &a->members[i];
		const bool aligned = ks_streq(m->name, b->members[i].name);

		if (!ks_value_equal(m->value,
		                    aligned ? b->members[i].value : ks_value_get(b, m->name)))
			return false;
	}
	return true;
}

size_t
ks_value_weight(const ks_value *value)
{
	size_t weight = value != NULL ? 2 * sizeof(*value) + strlen(value->text) : 0;

	for (size_t i = 0; value != NULL && i < value->count; i++)
		weight += ks_value_weight(value->members[i].value);
	return weight;
}

ks_status
ks_value_check(const ks_value *value, ks_error *err)
{
	if (value == NULL || value->incomplete)
		return ks_fail_memory(err);
	for (size_t i = 0; i < value->count; i++)
		KS_TRY(ks_value_check(value->members[i].value, err));
	return KS_OK;
}
