#include "xml/writer.h"

#include "base/codec.h"
#include "xml/c14n.h"

#define OUTPUT_SIZE (64 * KS_KIB)

struct ks_xml_writer {
	ks_output *output;
	ks_xml_reader *reader; /* NULL once the content has ended */
	ks_buf text;           /* not yet written out */
	size_t checked;        /* how much of that was read back */
	ks_buf root_tag;
	bool in_trailer;
	size_t trailer_start; /* in `text` */
	ks_buf trailer;       /* held back, once the content has ended */
	const char *open[KS_XML_MAX_DEPTH];
	size_t depth;
	bool in_tag;    /* the start tag still lacks its ">" */
	bool same_line; /* the end tag follows without a line break */
	ks_error failure;
};

ks_status
ks_xml_writer_new(ks_output *output, const ks_xml_handler *check, ks_xml_writer **writer,
                  ks_error *err)
{
	KS_AUTO_PTR(ks_xml_writer) w = calloc(1, sizeof(*w));

	if (w == NULL)
		return ks_fail_memory(err);
	w->output = output;
	KS_TRY(ks_xml_reader_new(check, &w->reader, err));
	ks_buf_add_text(&w->text, "<?xml version=\"1.0\" encoding=\"UTF-8\"?>");
	*writer = KS_TAKE(w);
	return KS_OK;
}

void
ks_xml_writer_free(ks_xml_writer *writer)
{
	if (writer == NULL)
		return;
	ks_xml_reader_free(writer->reader);
	ks_buf_clear(&writer->text);
	ks_buf_clear(&writer->root_tag);
	ks_buf_clear(&writer->trailer);
	free(writer);
}

static void
end_start_tag(ks_xml_writer *w)
{
	if (!w->in_tag)
		return;
	ks_buf_add_byte(&w->text, '>');
	w->in_tag = false;
	if (w->depth == 1)
		ks_buf_add_bytes(&w->root_tag, ks_buf_bytes(&w->text));
}

/* White space around the signature would be content that its digest lacks. */
static void
new_line(ks_xml_writer *w)
{
	uint8_t *line = w->reader != NULL ? ks_buf_extend(&w->text, 1 + 2 * w->depth) : NULL;

	if (line != NULL) {
		memset(line, ' ', 1 + 2 * w->depth);
		line[0] = '\n';
	}
}

void
ks_xml_open(ks_xml_writer *writer, const char *name)
{
	end_start_tag(writer);
	new_line(writer);
	ks_buf_add_byte(&writer->text, '<');
	ks_buf_add_text(&writer->text, name);
	writer->open[writer->depth++ % KS_XML_MAX_DEPTH] = name;
	writer->in_tag = true;
	writer->same_line = false;
}

void
ks_xml_set(ks_xml_writer *writer, const char *name, const char *value)
{
	if (value == NULL)
		return;
	if (name[strcspn(name, " \t\r\n\"'<>/=")] != '\0')
		ks_error_set(&writer->failure, KS_ERR_INPUT, "\"%s\" is no name for an attribute",
		             name);
	ks_buf_add_byte(&writer->text, ' ');
	ks_buf_add_text(&writer->text, name);
	ks_buf_add(&writer->text, "=\"", 2);
	ks_xml_escape_attribute(&writer->text, value);
	ks_buf_add_byte(&writer->text, '"');
}

void
ks_xml_add_text(ks_xml_writer *writer, const char *text)
{
	end_start_tag(writer);
	ks_xml_escape_text(&writer->text, ks_text_bytes(text));
	writer->same_line = true;
}

static ks_status
check_fragment(const char *fragment, ks_error *err)
{
	static const ks_xml_handler only_parse = {.strict_root = true};
	KS_AUTO_PTR(ks_xml_reader) reader = NULL;

	KS_TRY(ks_xml_reader_new(&only_parse, &reader, err));
	KS_TRY(ks_xml_reader_feed(reader, ks_text_bytes("<x>"), err));
	KS_TRY_IN(ks_xml_reader_feed(reader, ks_text_bytes(fragment), err), err, "vendor data");
	KS_TRY_IN(ks_xml_reader_feed(reader, ks_text_bytes("</x>"), err), err, "vendor data");
	return ks_xml_reader_finish(reader, err);
}

void
ks_xml_add_fragment(ks_xml_writer *writer, const char *fragment)
{
	if (fragment == NULL || *fragment == '\0' || writer->failure.status != KS_OK ||
	    check_fragment(fragment, &writer->failure) != KS_OK)
		return;
	end_start_tag(writer);
	new_line(writer);
	ks_buf_add_text(&writer->text, fragment);
	writer->same_line = false;
}

void
ks_xml_close(ks_xml_writer *writer)
{
	const char *name = writer->open[--writer->depth % KS_XML_MAX_DEPTH];

	if (writer->in_tag) {
		ks_buf_add(&writer->text, "/>", 2);
	} else {
		if (!writer->same_line)
			new_line(writer);
		ks_buf_add(&writer->text, "</", 2);
		ks_buf_add_text(&writer->text, name);
		ks_buf_add_byte(&writer->text, '>');
	}
	writer->in_tag = writer->same_line = false;
}

void
ks_xml_leaf(ks_xml_writer *writer, const char *name, const char *text)
{
	if (text == NULL)
		return;
	ks_xml_open(writer, name);
	ks_xml_add_text(writer, text);
	ks_xml_close(writer);
}

void
ks_xml_leaf_base64(ks_xml_writer *writer, const char *name, ks_bytes bytes)
{
	ks_xml_open(writer, name);
	ks_xml_add_text(writer, "");
	ks_base64_encode(&writer->text, bytes);
	ks_xml_close(writer);
}

static ks_status
drain(ks_xml_writer *w, size_t at_least, ks_error *err)
{
	end_start_tag(w);
	if (w->failure.status != KS_OK) {
		*err = w->failure;
		return err->status;
	}
	KS_TRY(ks_buf_check(&w->text, err));
	if (w->reader != NULL && w->text.len > w->checked)
		KS_TRY_IN(ks_xml_reader_feed(
		              w->reader,
		              (ks_bytes){w->text.data + w->checked, w->text.len - w->checked}, err),
		          err, "the output would not be valid");
	if (w->text.len >= at_least && !w->in_trailer) {
		KS_TRY(ks_output_write(w->output, ks_buf_bytes(&w->text), err));
		ks_buf_truncate(&w->text, 0);
	}
	w->checked = w->text.len;
	return KS_OK;
}

ks_status
ks_xml_flush(ks_xml_writer *writer, ks_error *err)
{
	return drain(writer, OUTPUT_SIZE, err);
}

void
ks_xml_begin_trailer(ks_xml_writer *writer)
{
	end_start_tag(writer);
	writer->in_trailer = true;
	writer->trailer_start = writer->text.len;
}

/* Writes out what stands before the trailer. All of the text has been read back. */
static ks_status
hold_trailer(ks_xml_writer *w, ks_error *err)
{
	ks_buf_add(&w->trailer, w->text.data + w->trailer_start, w->text.len - w->trailer_start);
	KS_TRY(ks_buf_check(&w->trailer, err));
	ks_buf_truncate(&w->text, w->trailer_start);
	w->in_trailer = false;
	return drain(w, 0, err);
}

ks_status
ks_xml_end_content(ks_xml_writer *writer, ks_error *err)
{
	KS_AUTO(ks_buf) end_tag = {0};

	if (writer->reader == NULL)
		return KS_OK;
	end_start_tag(writer);
	ks_buf_add_byte(&writer->text, '\n');
	KS_TRY(drain(writer, 0, err));
	if (writer->in_trailer)
		KS_TRY(hold_trailer(writer, err));
	ks_buf_printf(&end_tag, "</%s>", writer->open[0]);
	KS_TRY(ks_xml_reader_feed(writer->reader, ks_buf_bytes(&end_tag), err));
	KS_TRY(ks_xml_reader_finish(writer->reader, err));
	ks_xml_reader_free(KS_TAKE(writer->reader));
	return KS_OK;
}

void
ks_xml_copy_tail(const ks_xml_writer *writer, ks_buf *out)
{
	ks_buf_add_bytes(out, ks_buf_bytes(&writer->root_tag));
	ks_buf_add_bytes(out, ks_buf_bytes(&writer->text));
	out->failed |= writer->root_tag.failed || writer->text.failed;
}

ks_status
ks_xml_finish(ks_xml_writer *writer, ks_error *err)
{
	KS_TRY(ks_xml_end_content(writer, err));
	ks_buf_add_bytes(&writer->text, ks_buf_bytes(&writer->trailer));
	ks_xml_close(writer);
	ks_buf_add_byte(&writer->text, '\n');
	return drain(writer, 0, err);
}
