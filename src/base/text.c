#include "base/text.h"

#include <iconv.h>

#include <openssl/asn1.h>

#include "base/codec.h"

/* Takes one code point, or one byte as -1 where the text is not UTF-8. */
static long
take_code_point(ks_bytes *text, ks_bytes *taken)
{
	unsigned long code = text->data[0];
	int len = 1;

	if (code >= 0x80)
		len = UTF8_getc(text->data, text->len < 4 ? (int)text->len : 4, &code);
	if (len > 0 && (code > 0x10FFFF || (code >= 0xD800 && code < 0xE000)))
		len = -1;
	(void)ks_bytes_take(text, len > 0 ? (size_t)len : 1, taken);
	return len > 0 ? (long)code : -1;
}

const char *
ks_text_sniff(ks_bytes head, size_t *mark)
{
	static const struct {
		const char *bytes;
		size_t len;
		const char *encoding;
	} marks[] = {
	    {"\xEF\xBB\xBF", 3, "UTF-8"},    {"\xFF\xFE\0\0", 4, "UTF-32LE"},
	    {"\0\0\xFE\xFF", 4, "UTF-32BE"}, {"\xFF\xFE", 2, "UTF-16LE"},
	    {"\xFE\xFF", 2, "UTF-16BE"},
	};
	const uint8_t *b = head.data;

	for (size_t i = 0; i < KS_COUNT(marks); i++) {
		*mark = marks[i].len;
		if (head.len >= *mark && memcmp(b, marks[i].bytes, *mark) == 0)
			return marks[i].encoding;
	}
	*mark = 0;
	if (head.len >= 4 && b[0] != 0 && b[1] == 0 && b[2] != 0 && b[3] == 0)
		return "UTF-16LE";
	if (head.len >= 4 && b[0] == 0 && b[1] != 0 && b[2] == 0 && b[3] != 0)
		return "UTF-16BE";
	return NULL;
}

static ks_status
convert(ks_buf *out, ks_bytes raw, const char *encoding, ks_error *err)
{
	const size_t start = out->len;
	size_t room = 3 * raw.len;
	char *to = (char *)ks_buf_extend(out, room);
	char *from = (char *)raw.data;
	size_t left = raw.len;
	iconv_t converter;

	if (to == NULL)
		return ks_fail_memory(err);
	converter = iconv_open("UTF-8", encoding);
	if ((intptr_t)converter == -1)
		return ks_fail_errno(err, KS_ERR_UNSUPPORTED, "cannot read %s text", encoding);
	(void)iconv(converter, &from, &left, &to, &room);
	iconv_close(converter);
	ks_buf_truncate(out, start + 3 * raw.len - room);
	if (left > 0)
		return ks_fail(err, KS_ERR_INPUT, "byte %zu is not %s text; save the file as UTF-8",
		               raw.len - left + 1, encoding);
	return KS_OK;
}

ks_status
ks_text_decode(ks_buf *out, ks_bytes raw, bool *guessed, ks_error *err)
{
	size_t mark_len;
	const char *encoding = ks_text_sniff(raw, &mark_len);
	const bool narrow = encoding == NULL || ks_streq(encoding, "UTF-8");
	ks_bytes mark;

	(void)ks_bytes_take(&raw, mark_len, &mark);
	if (guessed != NULL)
		*guessed = false;
	if (narrow && ks_text_is_utf8(raw)) {
		ks_buf_add_bytes(out, raw);
		return ks_buf_check(out, err);
	}
	if (guessed != NULL)
		*guessed = encoding == NULL;
	return convert(out, raw, encoding != NULL ? encoding : "WINDOWS-1252", err);
}

bool
ks_text_is_utf8(ks_bytes text)
{
	ks_bytes taken;
	size_t ascii = 0;

	for (uint64_t word; ascii + sizeof(word) <= text.len; ascii += sizeof(word)) {
		memcpy(&word, text.data + ascii, sizeof(word));
		if ((word & UINT64_C(0x8080808080808080)) != 0)
			break;
	}
	while (ascii < text.len && text.data[ascii] < 0x80)
		ascii++;
	if (ascii == text.len)
		return true;
	while (text.len > 0)
		if (take_code_point(&text, &taken) < 0)
			return false;
	return true;
}

void
ks_text_add_repaired(ks_buf *out, ks_bytes text)
{
	ks_bytes taken;

	while (text.len > 0) {
		if (take_code_point(&text, &taken) < 0)
			taken = ks_text_bytes("\xEF\xBF\xBD");
		ks_buf_add_bytes(out, taken);
	}
}

size_t
ks_text_length(ks_bytes text)
{
	size_t length = 0;

	for (size_t i = 0; i < text.len; i++)
		length += (text.data[i] & 0xC0) != 0x80;
	return length;
}

static bool
is_control(long code)
{
	return code < 0x20 || (code >= 0x7F && code < 0xA0) || (code >= 0x2028 && code <= 0x202E) ||
	       (code >= 0x2066 && code <= 0x2069);
}

bool
ks_text_has_control(const char *text)
{
	ks_bytes rest = ks_text_bytes(text);
	ks_bytes taken;

	while (rest.len > 0)
		if (is_control(take_code_point(&rest, &taken)))
			return true;
	return false;
}

ks_bytes
ks_text_trim(ks_bytes text)
{
	static const char *const blanks[] = {" ",    "\t",       "\r",           "\n",
	                                     "\x1A", "\xC2\xA0", "\xE2\x80\x8B", "\xEF\xBB\xBF"};
	size_t before;

	do {
		before = text.len;
		for (size_t i = 0; i < KS_COUNT(blanks); i++) {
			const size_t len = strlen(blanks[i]);

			if (text.len >= len &&
			    memcmp(text.data + text.len - len, blanks[i], len) == 0)
				text.len -= len;
			if (text.len >= len && memcmp(text.data, blanks[i], len) == 0)
				text = (ks_bytes){text.data + len, text.len - len};
		}
	} while (text.len != before);
	return text;
}

bool
ks_text_next_line(ks_bytes *rest, ks_bytes *line)
{
	size_t len = 0;
	ks_bytes ending;

	if (rest->len == 0)
		return false;
	while (len < rest->len && rest->data[len] != '\n' && rest->data[len] != '\r')
		len++;
	(void)ks_bytes_take(rest, len, line);
	(void)ks_bytes_take(rest, ks_bytes_start_with(*rest, "\r\n") ? 2 : 1, &ending);
	return true;
}

void
ks_text_add_printable(ks_buf *out, const char *text)
{
	ks_bytes rest = ks_text_bytes(text);
	ks_bytes taken;

	while (rest.len > 0) {
		const long code = take_code_point(&rest, &taken);

		if (!is_control(code))
			ks_buf_add_bytes(out, taken);
		else if (taken.len == 1)
			ks_buf_printf(out, "\\x%02X", taken.data[0]);
		else
			ks_buf_printf(out, "\\u%04lX", (unsigned long)code);
	}
}

void
ks_text_add_csv(ks_buf *out, const char *text)
{
	KS_AUTO(ks_buf) field = {0};
	bool quote;

	if (text == NULL || *text == '\0')
		return;
	if (strchr("=+-@", text[strspn(text, " ")]) != NULL)
		ks_buf_add_byte(&field, '\'');
	ks_text_add_printable(&field, text);
	out->failed |= field.failed;
	quote = strpbrk(ks_buf_text(&field), ",;\"") != NULL;
	if (quote)
		ks_buf_add_byte(out, '"');
	for (size_t i = 0; i < field.len; i++) {
		if (field.data[i] == '"')
			ks_buf_add_byte(out, '"');
		ks_buf_add_byte(out, field.data[i]);
	}
	if (quote)
		ks_buf_add_byte(out, '"');
}
