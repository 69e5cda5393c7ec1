/* Values to and from JSON text, through yajl. */
#include <yajl/yajl_gen.h>
#include <yajl/yajl_parse.h>

#include "base/text.h"
#include "base/value.h"

enum {
	MAX_DEPTH = 64
};

static void
print_to_buf(void *buf, const char *text, size_t len)
{
	ks_buf_add(buf, text, len);
}

static bool
write_string(yajl_gen generator, const char *text)
{
	return yajl_gen_string(generator, (const unsigned char *)text, strlen(text)) ==
	       yajl_gen_status_ok;
}

static bool write_value(yajl_gen generator, const ks_value *value);

static bool
write_members(yajl_gen generator, const ks_value *container)
{
	for (size_t i = 0; i < ks_value_count(container); i++) {
		const char *name = ks_value_name_at(container, i);

		if ((name != NULL && !write_string(generator, name)) ||
		    !write_value(generator, ks_value_at(container, i)))
			return false;
	}
	return true;
}

static bool
write_value(yajl_gen generator, const ks_value *value)
{
	const yajl_gen_status ok = yajl_gen_status_ok;
	const char *text = ks_value_text(value);

	switch (ks_value_type_of(value)) {
	case KS_VALUE_BOOL:
		return yajl_gen_bool(generator, ks_value_is_true(value)) == ok;
	case KS_VALUE_NUMBER:
		return yajl_gen_number(generator, text, strlen(text)) == ok;
	case KS_VALUE_STRING:
		return write_string(generator, text);
	case KS_VALUE_ARRAY:
		return yajl_gen_array_open(generator) == ok && write_members(generator, value) &&
		       yajl_gen_array_close(generator) == ok;
	case KS_VALUE_OBJECT:
		return yajl_gen_map_open(generator) == ok && write_members(generator, value) &&
		       yajl_gen_map_close(generator) == ok;
	default:
		return yajl_gen_null(generator) == ok;
	}
}

ks_status
ks_value_write(const ks_value *value, bool indent, ks_buf *out, ks_error *err)
{
	yajl_gen generator;
	bool written;

	KS_TRY(ks_value_check(value, err));
	generator = yajl_gen_alloc(NULL);
	if (generator == NULL)
		return ks_fail_memory(err);
	yajl_gen_config(generator, yajl_gen_print_callback, print_to_buf, out);
	yajl_gen_config(generator, yajl_gen_beautify, (int)indent);
	yajl_gen_config(generator, yajl_gen_indent_string, "  ");
	written = write_value(generator, value);
	yajl_gen_free(generator);
	if (!written)
		return ks_fail(err, KS_ERR_LIMIT, "a JSON value is nested too deeply to write");
	KS_TRY(ks_buf_check(out, err));
	if (indent)
		ks_buf_truncate(out, out->len - 1);
	return KS_OK;
}

ks_status
ks_value_to_json(const ks_value *value, bool indent, char **json, ks_error *err)
{
	KS_AUTO(ks_buf) text = {0};

	KS_TRY(ks_value_write(value, indent, &text, err));
	*json = ks_buf_take_text(&text);
	return KS_OK;
}

typedef struct {
	ks_value *root;
	ks_value *open[MAX_DEPTH];
	size_t depth;
	ks_buf name;
	ks_status status;
	const char *problem;
} builder;

static int
stop(builder *b, ks_status status, const char *problem)
{
	b->status = status;
	b->problem = problem;
	return 0;
}

static int
place(builder *b, ks_value *item)
{
	ks_value *parent = b->depth > 0 ? b->open[b->depth - 1] : NULL;

	if (parent == NULL)
		b->root = item;
	else if (ks_value_type_of(parent) == KS_VALUE_ARRAY)
		item = ks_value_push(parent, item);
	else
		item = ks_value_append(parent, ks_buf_bytes(&b->name), item);
	return (item != NULL && !b->name.failed) || stop(b, KS_ERR_MEMORY, "out of memory");
}

static int
check_string(builder *b, ks_bytes text)
{
	if (text.len > 0 && memchr(text.data, 0, text.len) != NULL)
		return stop(b, KS_ERR_INPUT, "a string holds the character U+0000");
	return ks_text_is_utf8(text) || stop(b, KS_ERR_INPUT, "a string is not valid Unicode");
}

static int
on_null(void *b)
{
	return place(b, ks_value_new_null());
}

static int
on_bool(void *b, int truth)
{
	return place(b, ks_value_new_bool(truth != 0));
}

static int
on_number(void *b, const char *text, size_t len)
{
	return place(b, ks_value_new_number((ks_bytes){(const uint8_t *)text, len}));
}

static int
on_string(void *b, const unsigned char *data, size_t len)
{
	const ks_bytes text = {data, len};

	return check_string(b, text) && place(b, ks_value_new_bytes(text));
}

static int
on_name(void *context, const unsigned char *data, size_t len)
{
	builder *b = context;

	ks_buf_truncate(&b->name, 0);
	ks_buf_add(&b->name, data, len);
	return check_string(b, (ks_bytes){data, len});
}

static int
open_container(builder *b, ks_value *container)
{
	if (!place(b, container))
		return 0;
	if (b->depth == MAX_DEPTH)
		return stop(b, KS_ERR_LIMIT, "nested deeper than the limit of 64 levels");
	b->open[b->depth++] = container;
	return 1;
}

static int
on_object(void *b)
{
	return open_container(b, ks_value_new_object());
}

static int
on_array(void *b)
{
	return open_container(b, ks_value_new_array());
}

static int
on_close(void *b)
{
	((builder *)b)->depth--;
	return 1;
}

static ks_status
report(yajl_handle parser, const builder *b, ks_bytes before, ks_error *err)
{
	unsigned char *cause = yajl_get_error(parser, 0, NULL, 0);
	const char *problem = b->problem != NULL ? b->problem : (const char *)cause;
	size_t line = 1;
	size_t column = 1;

	for (size_t i = 0; i < before.len; i++) {
		line += before.data[i] == '\n';
		column = before.data[i] == '\n' ? 1 : column + 1;
	}
	if (problem == NULL)
		problem = "not JSON";
	ks_error_set(err, b->status, "JSON line %zu, column %zu: %.*s", line, column,
	             (int)strcspn(problem, "\n"), problem);
	yajl_free_error(parser, cause);
	return b->status;
}

ks_status
ks_value_from_json(const char *json, size_t length, ks_value **value, ks_error *err)
{
	static const yajl_callbacks callbacks = {
	    .yajl_null = on_null,
	    .yajl_boolean = on_bool,
	    .yajl_number = on_number,
	    .yajl_string = on_string,
	    .yajl_start_map = on_object,
	    .yajl_map_key = on_name,
	    .yajl_end_map = on_close,
	    .yajl_start_array = on_array,
	    .yajl_end_array = on_close,
	};
	const uint8_t *text = (const uint8_t *)(length > 0 ? json : "");
	builder b = {.status = KS_ERR_INPUT};
	yajl_handle parser = yajl_alloc(&callbacks, NULL, &b);
	ks_status status = KS_OK;

	*value = NULL;
	if (parser == NULL)
		return ks_fail_memory(err);
	if (yajl_parse(parser, text, length) != yajl_status_ok)
		status = report(parser, &b, (ks_bytes){text, yajl_get_bytes_consumed(parser)}, err);
	else if (yajl_complete_parse(parser) != yajl_status_ok)
		status = report(parser, &b, (ks_bytes){text, length}, err);
	else
		*value = KS_TAKE(b.root);
	yajl_free(parser);
	ks_value_free(b.root);
	ks_buf_clear(&b.name);
	return status;
}
