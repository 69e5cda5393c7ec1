/* From a file as it was saved to what the parser gets: UTF-8, line feeds, nothing before the XML.
 */
#include <errno.h>
#include <iconv.h>
#include <strings.h>

#include "base/codec.h"
#include "base/text.h"
#include "xml/xml.h"

typedef struct {
	char encoding[48];
	iconv_t converter;
	bool converts;
	ks_buf raw; /* the bytes of a character that a block ended in, and the next block */
	ks_buf converted;
	ks_buf unixed;
	bool after_cr;
	bool started;
} decoder;

static void
decoder_clear(decoder *d)
{
	if (d->converts)
		iconv_close(d->converter);
	ks_buf_clear(&d->raw);
	ks_buf_clear(&d->converted);
	ks_buf_clear(&d->unixed);
}

/* Leaves `name` alone unless the XML declaration names an encoding. */
static void
find_declared_encoding(ks_bytes head, char *name, size_t size)
{
	char declaration[200] = "";
	const char *at;
	size_t len;

	head = ks_text_trim(head);
	if (!ks_bytes_start_with(head, "<?xml"))
		return;
	memcpy(declaration, head.data,
	       head.len < sizeof(declaration) ? head.len : sizeof(declaration) - 1);
	declaration[strcspn(declaration, ">")] = '\0';
	at = strstr(declaration, "encoding");
	at = at != NULL ? strpbrk(at, "\"'") : NULL;
	len = at != NULL ? strcspn(++at, "\"'/") : 0;
	/* .NET says "utf-16" in files that it saves as UTF-8. The bytes show that it is not. */
	if (len > 0 && strncasecmp(at, "utf", 3) != 0 && strncasecmp(at, "unicode", len) != 0)
		snprintf(name, size, "%.*s", (int)len, at);
}

/* A byte-order mark outranks the declaration, which editors leave as it was. */
static ks_status
choose_encoding(decoder *d, ks_bytes *head, ks_error *err)
{
	size_t mark_len;
	const char *marked = ks_text_sniff(*head, &mark_len);
	ks_bytes mark;

	(void)ks_bytes_take(head, mark_len, &mark);
	snprintf(d->encoding, sizeof(d->encoding), "%s", marked != NULL ? marked : "UTF-8");
	if (marked == NULL)
		find_declared_encoding(*head, d->encoding, sizeof(d->encoding));
	if (ks_streq(d->encoding, "UTF-8"))
		return KS_OK;
	d->converter = iconv_open("UTF-8", d->encoding);
	d->converts = (intptr_t)d->converter != -1;
	if (!d->converts)
		return ks_fail(err, KS_ERR_UNSUPPORTED,
		               "line 1: the encoding \"%s\" is unknown; save the file as UTF-8",
		               d->encoding);
	return KS_OK;
}

static ks_status
convert(decoder *d, ks_bytes *block, ks_error *err)
{
	size_t left, room;
	char *from, *to;

	ks_buf_add_bytes(&d->raw, *block);
	ks_buf_truncate(&d->converted, 0);
	left = d->raw.len;
	room = 4 * left;
	from = (char *)d->raw.data;
	to = (char *)ks_buf_extend(&d->converted, room);
	if (to == NULL || d->raw.failed)
		return ks_fail_memory(err);
	if (left > 0 && iconv(d->converter, &from, &left, &to, &room) == (size_t)-1 &&
	    errno != EINVAL)
		return ks_fail(err, KS_ERR_INPUT, "the file is not %s text throughout",
		               d->encoding);
	if (left > 0)
		memmove(d->raw.data, from, left);
	ks_buf_truncate(&d->raw, left);
	ks_buf_truncate(&d->converted, d->converted.len - room);
	*block = ks_buf_bytes(&d->converted);
	return KS_OK;
}

/* XML 1.0, 2.11. libxml2's push parser forgets to do this in CDATA sections. */
static ks_status
unix_line_ends(decoder *d, ks_bytes *block, bool *saw_cr, ks_error *err)
{
	uint8_t *to;
	size_t len = 0;

	if (block->len == 0 || (!d->after_cr && memchr(block->data, '\r', block->len) == NULL))
		return KS_OK;
	*saw_cr = true;
	ks_buf_truncate(&d->unixed, 0);
	to = ks_buf_extend(&d->unixed, block->len);
	if (to == NULL)
		return ks_fail_memory(err);
	for (size_t i = 0; i < block->len; i++) {
		const uint8_t c = block->data[i];

		if (c != '\n' || !d->after_cr)
			to[len++] = c == '\r' ? '\n' : c;
		d->after_cr = c == '\r';
	}
	*block = (ks_bytes){to, len};
	return KS_OK;
}

static void
skip_leading_blanks(decoder *d, ks_xml_reader *reader, ks_bytes *block)
{
	ks_bytes blank;

	while (!d->started && block->len > 0) {
		d->started = !ks_is_space(block->data[0]);
		if (!d->started && ks_bytes_take(block, 1, &blank) && blank.data[0] == '\n')
			ks_xml_reader_skip_line(reader);
	}
}

ks_status
ks_xml_read(ks_source *source, ks_xml_handler *handler, ks_error *err)
{
	KS_AUTO(decoder) d = {.raw.secret = true, .converted.secret = true, .unixed.secret = true};
	KS_AUTO_PTR(ks_xml_reader) reader = NULL;
	ks_bytes block;

	KS_TRY(ks_xml_reader_new(handler, &reader, err));
	ks_source_rewind(source);
	for (bool first = true; ks_source_position(source) < ks_source_size(source);
	     first = false) {
		KS_TRY(ks_source_next(source, &block, err));
		if (first)
			KS_TRY(choose_encoding(&d, &block, err));
		if (d.converts)
			KS_TRY(convert(&d, &block, err));
		KS_TRY(unix_line_ends(&d, &block, &handler->saw_carriage_return, err));
		skip_leading_blanks(&d, reader, &block);
		KS_TRY(ks_xml_reader_feed(reader, block, err));
		if (handler->progress != NULL)
			handler->progress(handler->progress_context, ks_source_position(source),
			                  ks_source_size(source));
	}
	KS_TRY(ks_xml_reader_finish(reader, err));
	if (d.raw.len > 0)
		return ks_fail(err, KS_ERR_INPUT,
		               "the file is truncated in the middle of a character");
	return KS_OK;
}

bool
ks_xml_recognise(ks_bytes head)
{
	size_t at;

	(void)ks_text_sniff(head, &at);
	while (at < head.len && (head.data[at] == 0 || ks_is_space(head.data[at])))
		at++;
	return at < head.len && head.data[at] == '<';
}

static ks_status
note_root(void *context, const ks_xml_node *root, ks_error *err)
{
	ks_xml_name *name = context;

	snprintf(name->uri, sizeof(name->uri), "%s", root->uri);
	snprintf(name->name, sizeof(name->name), "%s", root->name);
	return ks_fail(err, KS_ERR_LIMIT, "enough was read");
}

ks_status
ks_xml_root_name(ks_source *source, ks_xml_name *root, ks_error *err)
{
	ks_xml_handler handler = {.root = note_root, .context = root};
	ks_status status;

	*root = (ks_xml_name){0};
	status = ks_xml_read(source, &handler, err);
	return root->name[0] != '\0' ? KS_OK : status;
}
