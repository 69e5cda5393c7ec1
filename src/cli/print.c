#include "cli/print.h"

#include <stdarg.h>

#include "base/text.h"
#include "base/value.h"
#include "cli/terminal.h"

enum {
	ROWS_FOR_WIDTHS = 500,
	MAX_CELL = 160
};

static void KS_PRINTF(3, 0)
    print_safely(FILE *stream, const char *prefix, const char *format, va_list args)
{
	KS_AUTO(ks_buf) safe = {0};
	char *text;

	if (vasprintf(&text, format, args) < 0)
		return;
	ks_text_add_printable(&safe, text);
	free(text);
	cli_progress_end();
	fprintf(stream, "%s%s\n", prefix, ks_buf_text(&safe));
}

void
cli_print_line(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	print_safely(stdout, "", format, args);
	va_end(args);
}

void
cli_print_notice(const char *format, ...)
{
	va_list args;

	fflush(stdout);
	va_start(args, format);
	print_safely(stderr, "keysluice: ", format, args);
	va_end(args);
}

static bool
is_container(const ks_value *value)
{
	return ks_value_type_of(value) >= KS_VALUE_ARRAY;
}

/* Any value on one line. */
static void
add_inline(ks_buf *out, const ks_value *value, const char *nothing)
{
	if (ks_value_type_of(value) == KS_VALUE_BOOL)
		ks_buf_add_text(out, ks_value_is_true(value) ? "yes" : "no");
	else if (ks_value_count(value) == 0)
		ks_buf_add_text(out, ks_value_text(value) != NULL ? ks_value_text(value) : nothing);
	for (size_t i = 0; i < ks_value_count(value); i++) {
		const char *name = ks_value_name_at(value, i);

		ks_buf_add_text(out, i == 0 ? "" : name != NULL ? " " : ", ");
		if (name != NULL)
			ks_buf_printf(out, "%s=", name);
		add_inline(out, ks_value_at(value, i), nothing);
	}
}

static bool
fits_a_line(const ks_value *value)
{
	size_t len = 0;

	for (size_t i = 0; i < ks_value_count(value); i++) {
		if (is_container(ks_value_at(value, i)) || ks_value_name_at(value, i) != NULL)
			return false;
		len += ks_text_bytes(ks_value_text(ks_value_at(value, i))).len;
	}
	return len < 50;
}

static void
print_nested(const ks_value *container, int indent)
{
	for (size_t i = 0; i < ks_value_count(container); i++) {
		const char *name = ks_value_name_at(container, i);
		const ks_value *value = ks_value_at(container, i);
		KS_AUTO(ks_buf) text = {0};

		if (indent == 0 && ks_streq(name, "warnings"))
			continue;
		if (fits_a_line(value))
			add_inline(&text, value, "none");
		cli_print_line("%*s%s%s%s", indent, "", name != NULL ? name : "-",
		               name == NULL   ? " "
		               : text.len > 0 ? ": "
		                              : ":",
		               ks_buf_text(&text));
		if (!fits_a_line(value))
			print_nested(value, indent + 2);
	}
}

void
cli_print_members(const ks_value *object)
{
	print_nested(object, 0);
}

/* With no `row`, the heading. */
static void
make_cell(const cli_table *table, size_t column, const ks_value *row, ks_buf *out)
{
	const cli_column *c = &table->columns[column];
	const ks_value *value = ks_value_get(row, c->member);
	KS_AUTO(ks_buf) text = {0};

	if (row == NULL)
		ks_buf_add_text(&text, table->csv ? c->member : c->heading);
	else
		add_inline(&text, value, table->csv ? "" : "-");
	if (!table->csv && is_container(value) && text.len > MAX_CELL) {
		ks_buf_truncate(&text, MAX_CELL);
		while (!ks_text_is_utf8(ks_buf_bytes(&text)))
			ks_buf_truncate(&text, text.len - 1);
		ks_buf_add_text(&text, "...");
	}
	if (table->csv && ks_value_type_of(value) != KS_VALUE_NUMBER)
		ks_text_add_csv(out, ks_buf_text(&text));
	else
		ks_text_add_printable(out, ks_buf_text(&text));
}

static void
print_row(const cli_table *table, const ks_value *row)
{
	KS_AUTO(ks_buf) line = {0};

	for (size_t i = 0; table->columns[i].heading != NULL; i++) {
		const size_t start = line.len;
		size_t width;

		make_cell(table, i, row, &line);
		if (table->columns[i + 1].heading == NULL || line.failed)
			break;
		width = line.len > start
		            ? ks_text_length((ks_bytes){line.data + start, line.len - start})
		            : 0;
		if (table->csv)
			ks_buf_add_byte(&line, ',');
		else
			ks_buf_printf(
			    &line, "%*s",
			    (int)(table->widths[i] > width ? table->widths[i] - width : 0) + 2, "");
	}
	puts(ks_buf_text(&line));
}

void
cli_table_end(cli_table *table)
{
	if (table->started)
		return;
	table->started = true;
	cli_progress_end();
	for (size_t row = 0; row <= ks_value_count(table->held); row++) {
		for (size_t i = 0; i < KS_COUNT(table->widths) && table->columns[i].heading != NULL;
		     i++) {
			KS_AUTO(ks_buf) cell = {0};

			make_cell(table, i, ks_value_at(table->held, row), &cell);
			if (ks_text_length(ks_buf_bytes(&cell)) > table->widths[i])
				table->widths[i] = ks_text_length(ks_buf_bytes(&cell));
		}
	}
	print_row(table, NULL);
	for (size_t row = 0; row < ks_value_count(table->held); row++)
		print_row(table, ks_value_at(table->held, row));
	ks_value_free(KS_TAKE(table->held));
}

void
cli_table_add(cli_table *table, const ks_value *row)
{
	ks_value *shown;

	if (table->held == NULL && !table->started)
		table->held = ks_value_new_array();
	shown = table->started ? NULL : ks_value_push(table->held, ks_value_new_object());
	for (size_t i = 0; shown != NULL && table->columns[i].heading != NULL; i++)
		ks_value_set(shown, table->columns[i].member,
		             ks_value_copy(ks_value_get(row, table->columns[i].member)));
	if (shown == NULL || ks_value_count(table->held) == ROWS_FOR_WIDTHS ||
	    ks_value_weight(shown) > 16 * KS_KIB)
		cli_table_end(table);
	if (shown == NULL)
		print_row(table, row);
}

void
cli_print_table(const cli_column *columns, const ks_value *rows, bool csv)
{
	cli_table table = {.columns = columns, .csv = csv};

	for (size_t i = 0; i < ks_value_count(rows); i++)
		cli_table_add(&table, ks_value_at(rows, i));
	cli_table_end(&table);
}

void
cli_print_warnings(const ks_value *result)
{
	const ks_value *warnings = ks_value_get(result, "warnings");

	for (size_t i = 0; i < ks_value_count(warnings); i++)
		cli_print_notice("warning: %s", ks_value_text(ks_value_at(warnings, i)));
}

void
cli_print_result(const cli_command *command, const ks_request *request, const ks_value *result)
{
	cli_print_warnings(result);
	if (command->print != NULL)
		command->print(request, result);
	else if (command->columns != NULL)
		cli_print_table(command->columns, result,
		                ks_request_count(request, KS_OPT_CSV) > 0);
	else
		cli_print_members(result);
}

ks_status
cli_print_json(const ks_value *value, ks_error *err)
{
	KS_AUTO(ks_buf) json = {0};

	KS_TRY(ks_value_write(value, true, &json, err));
	cli_progress_end();
	puts(ks_buf_text(&json));
	return KS_OK;
}
