#include "ops/devices.h"

#include <strings.h>

#include "base/codec.h"
#include "base/text.h"

#define MAX_LIST_SIZE (256 * KS_MIB)
#define NO_COLUMN SIZE_MAX

enum {
	MAX_COLUMNS = 256,
	LINES_ABOVE = 20 /* a title and headings may take so many */
};

typedef struct {
	ks_bytes rest;
	unsigned next_line;
	char separator;
	/* The row in hand: */
	unsigned line;
	ks_buf text; /* its cells, each ended by a NUL */
	size_t starts[MAX_COLUMNS];
	size_t count;
	size_t filled;
	bool unclosed; /* a quote is never closed */
} table;

typedef struct {
	const ks_keyfile_format *format;
	size_t column;
	unsigned first_line; /* of the devices */
	bool has_headings;
	bool guessed_encoding;
} layout;

static void
table_clear(table *t)
{
	ks_buf_clear(&t->text);
}

static ks_bytes
cell(const table *t, size_t column)
{
	ks_bytes text = ks_text_trim(
	    ks_text_bytes(column < t->count ? ks_buf_text(&t->text) + t->starts[column] : ""));

	/* How people keep a spreadsheet from taking text for a number: ="0042" and '0042. */
	if (text.len > 3 && ks_bytes_start_with(text, "=\"") && text.data[text.len - 1] == '"')
		return (ks_bytes){text.data + 2, text.len - 3};
	return text.len > 1 && text.data[0] == '\'' ? (ks_bytes){text.data + 1, text.len - 1}
	                                            : text;
}

static int
peek(const table *t)
{
	return t->rest.len > 0 ? t->rest.data[0] : -1;
}

/* Gives a line feed for any line ending. */
static int
take(table *t)
{
	const int c = peek(t);
	ks_bytes taken;

	(void)ks_bytes_take(&t->rest, ks_bytes_start_with(t->rest, "\r\n") ? 2 : 1, &taken);
	t->next_line += c == '\r' || c == '\n';
	return c == '\r' ? '\n' : c;
}

/* RFC 4180. Gives the character that ended the cell. */
static int
read_cell(table *t)
{
	bool quoted;
	int c;

	while (peek(t) == ' ')
		(void)take(t);
	quoted = peek(t) == '"' && take(t) == '"';
	while ((c = take(t)) != -1 && (quoted || (c != '\n' && c != t->separator))) {
		if (quoted && c == '"' && peek(t) != '"')
			quoted = false;
		else
			ks_buf_add_byte(&t->text, (uint8_t)(quoted && c == '"' ? take(t)
			                                    : c == 0           ? ' '
			                                                       : c));
	}
	t->unclosed |= quoted;
	ks_buf_add_byte(&t->text, 0);
	return c;
}

/* Passes over empty rows and comments. */
static bool
next_row(table *t)
{
	while (t->rest.len > 0) {
		ks_bytes comment;
		int end;

		if (ks_bytes_start_with(t->rest, "# ") && ks_text_next_line(&t->rest, &comment)) {
			t->next_line++;
			continue;
		}
		t->line = t->next_line;
		t->count = t->filled = 0;
		ks_buf_truncate(&t->text, 0);
		do {
			const size_t start = t->text.len;

			end = read_cell(t);
			if (t->count < MAX_COLUMNS && !t->text.failed) {
				t->starts[t->count++] = start;
				t->filled += cell(t, t->count - 1).len > 0;
			}
		} while (end == t->separator);
		if (t->filled > 0)
			return true;
	}
	return false;
}

/* Excel's "sep=" line; else the separator that most lines have, where a comma is the least sure. */
static void
start_table(table *t, ks_bytes text)
{
	static const char separators[] = "\t;,|";
	size_t votes[sizeof(separators)] = {0}, best = 0;
	ks_bytes rest = text, line;

	*t = (table){.rest = text, .next_line = 1, .text = t->text};
	for (size_t n = 0; n < 100 && ks_text_next_line(&rest, &line); n++) {
		if (n == 0 && line.len == 5 && ks_bytes_start_with(line, "sep=")) {
			*t = (table){rest, 2, (char)line.data[4], .text = t->text};
			return;
		}
		for (size_t i = 0; separators[i] != '\0'; i++)
			votes[i] +=
			    line.len > 0 && memchr(line.data, separators[i], line.len) != NULL;
	}
	for (size_t i = 1; separators[i] != '\0'; i++)
		best = votes[i] > votes[best] ? i : best;
	t->separator = separators[best];
}

static bool
is_device(const layout *l, ks_bytes text)
{
	KS_AUTO(ks_buf) device = {0};

	return text.len > 0 && l->format->tidy_device(text, &device);
}

/* A heading has no digit, which sets it apart from a serial number such as "SN-0042". */
static bool
is_heading(const layout *l, ks_bytes text)
{
	char copy[80];

	snprintf(copy, sizeof(copy), "%.*s", (int)text.len,
	         text.len > 0 ? (const char *)text.data : "");
	for (const char *const *word = l->format->device_headings; *word != NULL; word++)
		if (strcasestr(copy, *word) != NULL && strpbrk(copy, "0123456789") == NULL)
			return true;
	return false;
}

static bool
is_wanted(const layout *l, const table *t, size_t column, const char *name, bool by_heading)
{
	const ks_bytes text = cell(t, column);

	if (name != NULL)
		return text.len == strlen(name) &&
		       strncasecmp((const char *)text.data, name, text.len) == 0;
	return by_heading ? is_heading(l, text) : is_device(l, text);
}

/* Looks at the first rows for the one cell that has this name, is a heading, or is a device. */
static ks_status
find_cell(table *t, layout *l, const char *name, bool by_heading, ks_error *err)
{
	for (size_t row = 0; row < LINES_ABOVE && l->column == NO_COLUMN && next_row(t); row++) {
		for (size_t i = 0; i < t->count; i++) {
			if (!is_wanted(l, t, i, name, by_heading))
				continue;
			if (l->column != NO_COLUMN)
				return ks_fail(err, KS_ERR_INPUT,
				               "line %u: columns %zu and %zu could each hold the "
				               "%s; choose with --column",
				               t->line, l->column + 1, i + 1,
				               l->format->device_noun);
			l->column = i;
			l->has_headings = name != NULL || by_heading;
			l->first_line = l->has_headings ? t->next_line : t->line;
		}
	}
	return KS_OK;
}

static size_t
count_digits(ks_bytes text)
{
	size_t digits = 0;

	for (size_t i = 0; i < text.len; i++)
		digits += text.data[i] >= '0' && text.data[i] <= '9';
	return digits;
}

/* Below a heading that we know, every row must be a device. */
static void
find_heading_above(table *t, layout *l)
{
	const unsigned first_device = l->first_line;

	while (next_row(t) && t->line < first_device) {
		if (is_heading(l, cell(t, l->column))) {
			l->has_headings = true;
			l->first_line = t->next_line;
		}
	}
}

/* With no heading that we know, a list must be a single column. */
static ks_status
take_only_column(table *t, layout *l, ks_error *err)
{
	if (!next_row(t))
		return ks_fail(err, KS_ERR_INPUT, "the list is empty");
	if (t->filled > 1)
		return ks_fail(err, KS_ERR_INPUT,
		               "line %u: no column is known to hold the %s; name it with --column",
		               t->line, l->format->device_noun);
	for (l->column = 0; cell(t, l->column).len == 0;)
		l->column++;
	if (!l->format->device_has_pattern && count_digits(cell(t, l->column)) == 0)
		return ks_fail(err, KS_ERR_INPUT,
		               "line %u could be a heading or a %s; pass --column with that "
		               "heading, or --column %zu if it is none",
		               t->line, l->format->device_noun, l->column + 1);
	return KS_OK;
}

static ks_status
find_layout(ks_bytes text, const char *column, layout *l, ks_error *err)
{
	KS_AUTO(table) t = {0};
	uint64_t number;

	start_table(&t, text);
	if (column != NULL && ks_parse_uint(column, MAX_COLUMNS, &number) && number > 0) {
		l->column = (size_t)number - 1;
		l->has_headings = next_row(&t) && (!is_device(l, cell(&t, l->column)) ||
		                                   is_heading(l, cell(&t, l->column)));
		l->first_line = l->has_headings ? t.next_line : 1;
		return KS_OK;
	}
	KS_TRY(find_cell(&t, l, column, !l->format->device_has_pattern, err));
	if (l->column == NO_COLUMN && column != NULL)
		return ks_fail(err, KS_ERR_INPUT, "no column has the heading \"%s\"", column);
	start_table(&t, text);
	if (l->column == NO_COLUMN)
		return take_only_column(&t, l, err);
	if (!l->has_headings)
		find_heading_above(&t, l);
	return KS_OK;
}

/* Above the devices, what is not a title or a heading is a device that was mistyped. */
static bool
may_pass_over(const layout *l, const table *t, ks_warnings *warnings)
{
	const ks_bytes text = cell(t, l->column);

	if (t->line >= l->first_line)
		return false;
	if (l->has_headings || text.len == 0)
		return true;
	if (2 * count_digits(text) >= text.len)
		return false;
	ks_warn(warnings, "line %u is taken for a title or a heading: %.*s", t->line, (int)text.len,
	        (const char *)text.data);
	return true;
}

static ks_status
visit_rows(ks_bytes text, const layout *l, ks_device_visitor *visit, void *context,
           ks_warnings *warnings, ks_error *err)
{
	KS_AUTO(ks_buf) device = {0};
	KS_AUTO(table) t = {0};
	bool any = false;

	for (start_table(&t, text); next_row(&t);) {
		const ks_bytes value = cell(&t, l->column);

		if (t.unclosed)
			return ks_fail(err, KS_ERR_INPUT,
			               "line %u: a quotation mark is never closed", t.line);
		if (may_pass_over(l, &t, warnings))
			continue;
		if (value.len == 0)
			return ks_fail(
			    err, KS_ERR_INPUT,
			    "line %u: column %zu has no %s; fill it in or delete the line", t.line,
			    l->column + 1, l->format->device_noun);
		ks_buf_truncate(&device, 0);
		if (l->guessed_encoding && ks_text_length(value) != value.len &&
		    !l->format->device_has_pattern)
			return ks_fail(err, KS_ERR_INPUT,
			               "line %u: the list is not UTF-8, so this %s is in doubt; "
			               "save it as UTF-8",
			               t.line, l->format->device_noun);
		if (ks_bytes_start_with(value, "```") || !l->format->tidy_device(value, &device))
			return ks_fail(err, KS_ERR_INPUT,
			               "line %u: \"%.*s\" is no %s; correct it or delete the line",
			               t.line, value.len < 80 ? (int)value.len : 80,
			               (const char *)value.data, l->format->device_noun);
		KS_TRY(ks_buf_check(&device, err));
		KS_TRY(visit(context, ks_buf_text(&device), t.line, err));
		any = true;
	}
	KS_TRY(ks_buf_check(&t.text, err));
	return any ? KS_OK
	           : ks_fail(err, KS_ERR_INPUT, "the list has no %s", l->format->device_noun);
}

ks_status
ks_devices_each(ks_source *source, const ks_keyfile_format *format, const char *column,
                ks_device_visitor *visit, void *context, ks_warnings *warnings, ks_error *err)
{
	layout l = {.format = format, .column = NO_COLUMN};
	KS_AUTO(ks_buf) text = {0};
	KS_AUTO(ks_buf) raw = {0};

	KS_TRY(ks_source_read_all(source, MAX_LIST_SIZE, &raw, err));
	if (ks_bytes_start_with(ks_buf_bytes(&raw), "PK\x03\x04") ||
	    ks_bytes_start_with(ks_buf_bytes(&raw), "\xD0\xCF\x11\xE0"))
		return ks_fail(err, KS_ERR_INPUT,
		               "this is a spreadsheet's own file; save it as CSV");
	KS_TRY(ks_text_decode(&text, ks_buf_bytes(&raw), &l.guessed_encoding, err));
	ks_buf_clear(&raw);
	KS_TRY(find_layout(ks_buf_bytes(&text), column, &l, err));
	return visit_rows(ks_buf_bytes(&text), &l, visit, context, warnings, err);
}
