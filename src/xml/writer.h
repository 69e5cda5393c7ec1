/*
 * The streaming XML writer. All that it writes is read back on the spot, by the handler that it is
 * given. That gives the digest to sign, and no file leaves that our own reader would refuse.
 *
 * The writing calls keep a failure for the next ks_xml_flush().
 */
#ifndef KS_XML_WRITER_H
#define KS_XML_WRITER_H

#include "base/output.h"
#include "xml/xml.h"

typedef struct ks_xml_writer ks_xml_writer;

/* Borrows both. */
ks_status ks_xml_writer_new(ks_output *output, const ks_xml_handler *check, ks_xml_writer **writer,
                            ks_error *err);
void ks_xml_writer_free(ks_xml_writer *writer);
KS_DEFINE_AUTO_PTR(ks_xml_writer, ks_xml_writer_free);

/* Borrows `name` until the element is closed. */
void ks_xml_open(ks_xml_writer *writer, const char *name);
/* A NULL `value` writes nothing. */
void ks_xml_set(ks_xml_writer *writer, const char *name, const char *value);
void ks_xml_add_text(ks_xml_writer *writer, const char *text);
/* XML as ks_c14n_fragment() gave it. Anything that is not well-formed on its own is refused. */
void ks_xml_add_fragment(ks_xml_writer *writer, const char *fragment);
void ks_xml_close(ks_xml_writer *writer);

/* A whole element. A NULL `text` writes nothing. */
void ks_xml_leaf(ks_xml_writer *writer, const char *name, const char *text);
void ks_xml_leaf_base64(ks_xml_writer *writer, const char *name, ks_bytes bytes);

ks_status ks_xml_flush(ks_xml_writer *writer, ks_error *err);

/* The root's children from here on are signed like the rest, but stand after the signature. */
void ks_xml_begin_trailer(ks_xml_writer *writer);
/* Ends the reading back as if the root were closed here. Its only child to come is a signature. */
ks_status ks_xml_end_content(ks_xml_writer *writer, ks_error *err);
/* After that: the document's start tag and what was written since, for reading apart. */
void ks_xml_copy_tail(const ks_xml_writer *writer, ks_buf *out);
/* Closes the root, and writes out the rest. */
ks_status ks_xml_finish(ks_xml_writer *writer, ks_error *err);

#endif
