#include "format/ocmf/scanner.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <strings.h>

#include "base/codec.h"
#include "base/text.h"
#include "format/ocmf/binary.h"
#include "format/ocmf/record.h"

/* One OCPP message may carry many records. */
#define MAX_PIECE (16 * KS_MIB)

enum {
	LOOKAHEAD = 10
};

ks_ocmf_piece_kind
ks_ocmf_record_start(ks_bytes text)
{
	/* The header and the binary form's first bytes, in hex and in base64. */
	static const char *const hex[] = {"4F434D467C", "C0ABBECE"};
	static const char *const base64[] = {"T0NNRn", "wKu+z"};

	if (ks_bytes_start_with(text, KS_OCMF_HEADER))
		return KS_OCMF_PLAIN;
	for (size_t i = 0; i < KS_COUNT(hex); i++)
		if (ks_bytes_start_with(text, base64[i]) ||
		    (text.len >= strlen(hex[i]) &&
		     strncasecmp((const char *)text.data, hex[i], strlen(hex[i])) == 0))
			return KS_OCMF_ENCODED;
	return KS_OCMF_END;
}

/* A block may end inside a character; the rest waits in `unconverted`. */
static ks_status
convert(ks_ocmf_scanner *s, ks_bytes block, ks_error *err)
{
	size_t left, room;
	char *from, *to;
	bool bad;

	ks_buf_add_bytes(&s->unconverted, block);
	left = s->unconverted.len;
	room = 2 * left;
	from = (char *)s->unconverted.data;
	to = (char *)ks_buf_extend(&s->window, room);
	if (to == NULL || s->unconverted.failed)
		return ks_fail_memory(err);
	if (left == 0)
		return KS_OK;
	bad = iconv(s->converter, &from, &left, &to, &room) == (size_t)-1 &&
	      (errno != EINVAL || block.len == 0);
	ks_buf_truncate(&s->window, s->window.len - room);
	memmove(s->unconverted.data, from, left);
	ks_buf_truncate(&s->unconverted, left);
	if (bad)
		return ks_fail(err, KS_ERR_INPUT, "the file starts as %s but is damaged or cut off",
		               s->encoding);
	return KS_OK;
}

static ks_status
read_block(ks_ocmf_scanner *s, ks_error *err)
{
	const size_t kept = s->window.len - s->start;
	ks_bytes block;

	if (kept > MAX_PIECE)
		return ks_fail(err, KS_ERR_LIMIT,
		               "line %" PRIu64
		               ": what starts here is larger than the limit of 1 MiB "
		               "for a record and 16 MiB for a message",
		               s->line);
	if (s->start > 0)
		memmove(s->window.data, s->window.data + s->start, kept);
	ks_buf_truncate(&s->window, kept);
	s->start = 0;
	KS_TRY(ks_source_next(s->source, &block, err));
	s->at_end = block.len == 0;
	if (s->encoding != NULL)
		return convert(s, block, err);
	ks_buf_add_bytes(&s->window, block);
	return ks_buf_check(&s->window, err);
}

/* Up to `len` bytes from `offset` in the piece at hand; fewer only at the end. */
static ks_bytes
look(ks_ocmf_scanner *s, size_t offset, size_t len)
{
	size_t left;

	while (s->start + offset + len > s->window.len && !s->at_end)
		if (read_block(s, &s->failure) != KS_OK)
			s->at_end = true;
	if (s->start + offset >= s->window.len)
		return KS_NO_BYTES;
	left = s->window.len - s->start - offset;
	return (ks_bytes){s->window.data + s->start + offset, left < len ? left : len};
}

static inline int
peek(ks_ocmf_scanner *s, size_t offset)
{
	if (s->start + offset >= s->window.len && look(s, offset, 1).len == 0)
		return EOF;
	return s->window.data[s->start + offset];
}

static bool
is_line_end(int c)
{
	return c == '\n' || c == '\r';
}

static ks_bytes
take(ks_ocmf_scanner *s, size_t len)
{
	/* One byte more shows whether a CR at the end is half of a CRLF. */
	ks_bytes bytes = look(s, 0, len + 1);
	const size_t seen = bytes.len;

	bytes.len = seen < len ? seen : len;
	if (bytes.len > 0 && !s->binary &&
	    (memchr(bytes.data, '\n', bytes.len) != NULL ||
	     memchr(bytes.data, '\r', bytes.len) != NULL))
		for (size_t i = 0; i < bytes.len; i++)
			if (is_line_end(bytes.data[i]))
				s->line += bytes.data[i] == '\n' || i + 1 == seen ||
				           bytes.data[i + 1] != '\n';
	s->start += bytes.len;
	return bytes;
}

static size_t
line_end(ks_ocmf_scanner *s, size_t at)
{
	while (peek(s, at) != EOF && !is_line_end(peek(s, at)))
		at++;
	return at;
}

/* Passes white space, byte-order marks (of joined files, too) and lines that start with "#". */
static void
skip_filler(ks_ocmf_scanner *s)
{
	for (;;) {
		const int c = peek(s, 0);
		const size_t len = c == 0xC2 ? 2 : c >= 0xE0 ? 3 : 1;

		if (c == '#')
			(void)take(s, line_end(s, 0));
		else if (c != EOF &&
		         ((c == ',' && s->in_list) || ks_text_trim(look(s, 0, len)).len == 0))
			(void)take(s, len);
		else
			return;
	}
}

static bool
starts_record(ks_ocmf_scanner *s, size_t at)
{
	while (peek(s, at) == ' ' || peek(s, at) == '\t')
		at++;
	return ks_ocmf_record_start(look(s, at, LOOKAHEAD)) != KS_OCMF_END;
}

/* A damaged record ends where a line starts the next one, and so hides no other. */
static size_t
plain_length(ks_ocmf_scanner *s)
{
	ks_ocmf_nesting nesting = {0};
	bool in_signature = false;
	size_t at = strlen(KS_OCMF_HEADER);

	for (int c; (c = peek(s, at)) != EOF; at++) {
		if (is_line_end(c) && starts_record(s, at + 1))
			break;
		if (!ks_ocmf_step(&nesting, c) || nesting.depth > 0)
			continue;
		if (c == '}' && in_signature)
			return peek(s, at + 1) == '|' ? line_end(s, at) : at + 1;
		in_signature |= c == '|';
	}
	return at;
}

/* Hex and base64 may be wrapped over lines. */
static size_t
encoded_length(ks_ocmf_scanner *s)
{
	size_t at = line_end(s, 0);

	while (peek(s, at) != EOF && !starts_record(s, at + 1) && peek(s, at + 1) != '#')
		at = line_end(s, at + 1);
	return at;
}

static size_t
json_length(ks_ocmf_scanner *s)
{
	ks_ocmf_nesting nesting = {0};
	size_t at = 0;

	for (int c; (c = peek(s, at)) != EOF;) {
		at++;
		(void)ks_ocmf_step(&nesting, c);
		if (nesting.in_string ? is_line_end(c) : nesting.depth == 0)
			break;
	}
	return at;
}

static bool
starts_json(int c)
{
	return c == '{' || c == '[' || c == '"';
}

/* An OCPP frame is an array too, but starts with a number. */
static bool
starts_list(ks_ocmf_scanner *s)
{
	size_t at = 1;

	if (s->in_list || peek(s, 0) != '[')
		return false;
	while (ks_is_space(peek(s, at)))
		at++;
	return starts_json(peek(s, at));
}

static ks_status
next_text(ks_ocmf_scanner *s, ks_ocmf_piece *piece, ks_error *err)
{
	for (skip_filler(s); starts_list(s) || (s->in_list && peek(s, 0) == ']'); skip_filler(s)) {
		s->in_list = !s->in_list;
		(void)take(s, 1);
	}
	piece->line = s->line;
	if (peek(s, 0) == EOF && s->in_list)
		return ks_fail(err, KS_ERR_INPUT,
		               "the file ends inside a JSON array; it is cut off");
	if (peek(s, 0) == EOF)
		return KS_OK;
	piece->kind = ks_ocmf_record_start(look(s, 0, LOOKAHEAD));
	if (piece->kind != KS_OCMF_END) {
		piece->bytes =
		    take(s, piece->kind == KS_OCMF_PLAIN ? plain_length(s) : encoded_length(s));
	} else if (starts_json(peek(s, 0))) {
		piece->kind = KS_OCMF_JSON;
		piece->bytes = take(s, json_length(s));
	} else {
		return ks_fail(err, KS_ERR_INPUT,
		               "line %" PRIu64
		               ": this is neither an OCMF record, which starts with "
		               "\"OCMF|\", nor JSON; remove it, or put \"#\" in front of it",
		               s->line);
	}
	return KS_OK;
}

/* What is no binary record is handed on all the same, for the decoder to say what is wrong. */
static void
next_binary(ks_ocmf_scanner *s, ks_ocmf_piece *piece)
{
	while (is_line_end(peek(s, 0)))
		(void)take(s, 1);
	if (peek(s, 0) == EOF)
		return;
	piece->kind = KS_OCMF_BINARY;
	piece->bytes = take(s, ks_ocmf_binary_length(look(s, 0, KS_OCMF_BINARY_HEAD)));
}

ks_status
ks_ocmf_scanner_next(ks_ocmf_scanner *scanner, ks_ocmf_piece *piece, ks_error *err)
{
	ks_status status = KS_OK;

	*piece = (ks_ocmf_piece){.kind = KS_OCMF_END};
	if (scanner->binary)
		next_binary(scanner, piece);
	else
		status = next_text(scanner, piece, err);
	if (scanner->failure.status == KS_OK)
		return status;
	*err = scanner->failure;
	return err->status;
}

ks_status
ks_ocmf_scanner_start(ks_ocmf_scanner *scanner, ks_source *source, ks_error *err)
{
	const char *encoding;
	ks_bytes head;
	size_t mark;

	KS_TRY(ks_source_head(source, &head, err));
	*scanner = (ks_ocmf_scanner){.source = source, .line = 1};
	scanner->binary = ks_bytes_start_with(head, KS_OCMF_MAGIC);
	encoding = ks_text_sniff(head, &mark);
	if (encoding == NULL || ks_streq(encoding, "UTF-8"))
		return KS_OK;
	scanner->converter = iconv_open("UTF-8", encoding);
	if ((intptr_t)scanner->converter == -1)
		return ks_fail_errno(err, KS_ERR_UNSUPPORTED, "cannot read %s text", encoding);
	scanner->encoding = encoding;
	return KS_OK;
}

void
ks_ocmf_scanner_clear(ks_ocmf_scanner *scanner)
{
	if (scanner->encoding != NULL)
		iconv_close(scanner->converter);
	ks_buf_clear(&scanner->unconverted);
	ks_buf_clear(&scanner->window);
	*scanner = (ks_ocmf_scanner){0};
}
