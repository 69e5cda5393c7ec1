/* From the binary form to the JSON that was signed: fields in the draft's order, no white space. */
#include <inttypes.h>

#include "format/ocmf/binary.h"

/* After a failure every read gives zero or nothing, so a chunk needs no checks of its own. */
typedef struct {
	ks_bytes rest;
	size_t length;
	ks_status status;
	ks_error *err;
} decoder;

static void
refuse(decoder *d, const char *what, const char *problem)
{
	if (d->status == KS_OK)
		d->status = ks_fail(d->err, KS_ERR_INPUT,
		                    "the binary record is damaged near byte %zu: %s %s",
		                    d->length - d->rest.len, what, problem);
	d->rest = KS_NO_BYTES;
}

static uint64_t
number(decoder *d, const char *what, size_t width)
{
	uint64_t value = 0;

	if (!ks_bytes_take_uint(&d->rest, width, &value))
		refuse(d, what, "is cut off");
	return value;
}

static bool
enter(decoder *d, ks_ocmf_chunk chunk)
{
	return d->rest.len > 0 && d->rest.data[0] == chunk && number(d, "a section", 1) == chunk;
}

static void
require(decoder *d, ks_ocmf_chunk chunk, const char *what)
{
	if (!enter(d, chunk))
		refuse(d, what, "should start here");
}

/* Latin-1 up to a zero byte. */
static ks_value *
string(decoder *d, const char *what)
{
	KS_AUTO(ks_buf) text = {0};

	for (uint64_t c; (c = number(d, what, 1)) != 0;) {
		if (c >= 0x80)
			ks_buf_add_byte(&text, (uint8_t)(0xC0 | c >> 6));
		ks_buf_add_byte(&text, (uint8_t)(c >= 0x80 ? 0x80 | (c & 0x3F) : c));
	}
	return text.failed ? NULL : ks_value_new_bytes(ks_buf_bytes(&text));
}

/* An empty string stands for an absent field. */
static void
optional_string(decoder *d, ks_value *object, const char *field)
{
	KS_AUTO_PTR(ks_value) value = string(d, field);

	if (!ks_streq(ks_value_text(value), ""))
		ks_value_set(object, field, KS_TAKE(value));
}

static const char *
name_of(decoder *d, const char *field, const ks_ocmf_code *table, uint64_t code)
{
	const char *name = ks_ocmf_name_of(table, code);

	if (name == NULL)
		refuse(d, field, "has a code that is not in its table");
	return name != NULL ? name : "";
}

static void
enumeration(decoder *d, ks_value *object, const char *field, const ks_ocmf_code *table)
{
	ks_value_set_text(object, field, name_of(d, field, table, number(d, field, 1)));
}

/* No code starts with "Z", so a writer that takes it for a letter is understood. */
static bool
at_string(const decoder *d)
{
	return d->rest.len > 0 &&
	       (ks_ocmf_starts_string(d->rest.data[0]) || d->rest.data[0] == 'Z');
}

/* Code 0 stands for an absent field, in a table that does not use it. */
static void
string_or_code(decoder *d, ks_value *object, const char *field, const ks_ocmf_code *table,
               size_t width)
{
	uint64_t code;

	if (at_string(d)) {
		optional_string(d, object, field);
		return;
	}
	code = number(d, field, width);
	if (code != 0 || ks_ocmf_name_of(table, 0) != NULL)
		ks_value_set_text(object, field, name_of(d, field, table, code));
}

static void
read_identity(decoder *d, ks_value *payload)
{
	const uint64_t version = number(d, "FV", 2);
	const char *context;

	ks_value_set(payload, "FV",
	             ks_value_new_format("%" PRIu64 ".%" PRIu64, version >> 8, version & 0xFF));
	optional_string(d, payload, "GI");
	optional_string(d, payload, "GS");
	optional_string(d, payload, "GV");
	require(d, KS_OCMF_CHUNK_PAGE, "the pagination section");
	context = name_of(d, "PG", ks_ocmf_contexts, number(d, "PG", 1));
	ks_value_set(payload, "PG", ks_value_new_format("%s%" PRIu64, context, number(d, "PG", 4)));
	require(d, KS_OCMF_CHUNK_METER, "the meter section");
	string_or_code(d, payload, "MV", ks_ocmf_vendors, 2);
	string_or_code(d, payload, "MM", ks_ocmf_models(ks_value_get_text(payload, "MV")), 2);
	optional_string(d, payload, "MS");
	optional_string(d, payload, "MF");
}

static void
read_user(decoder *d, ks_value *payload)
{
	const uint64_t status = number(d, "IL", 2);
	const uint64_t level = status % KS_OCMF_IDENTIFIED;
	const uint64_t flags = number(d, "IF", 2);

	ks_value_set_bool(payload, "IS", status >= KS_OCMF_IDENTIFIED);
	if (level != KS_OCMF_NO_LEVEL)
		ks_value_set_text(payload, "IL", name_of(d, "IL", ks_ocmf_levels, level));
	/* As in the draft's example, a group with nothing to say is left out. */
	for (uint64_t nibble = 0xF000; nibble != 0; nibble >>= 4)
		if ((flags & nibble) != 0)
			ks_value_push(
			    ks_value_ensure(payload, "IF", KS_VALUE_ARRAY),
			    ks_value_new_text(name_of(d, "IF", ks_ocmf_flags, flags & nibble)));
	enumeration(d, payload, "IT", ks_ocmf_user_types);
	/* The draft does not let ID be absent, so here an empty string is one. */
	ks_value_set(payload, "ID", string(d, "ID"));
}

static void
read_time(decoder *d, ks_value *reading)
{
	const uint64_t word = number(d, "TM", 2);
	const int zone = (int)(word & 0x7FF) - (int)(word & 0x800);
	const ks_ocmf_time time = {(int64_t)number(d, "TM", 6), (int16_t)zone,
	                           name_of(d, "TM", ks_ocmf_clocks, word >> 12)[0]};
	char text[KS_OCMF_TIME_SIZE];

	if (abs(zone) % 100 >= 60)
		refuse(d, "TM", "has a zone that is not HHMM");
	ks_ocmf_time_write(&time, text);
	ks_value_set_text(reading, "TM", text);
}

/* RV goes into the JSON without quotes, so it must be a number and nothing more. */
static void
read_value(decoder *d, ks_value *reading)
{
	KS_AUTO_PTR(ks_value) field = string(d, "RV");
	KS_AUTO_PTR(ks_value) value = NULL;
	const char *text = ks_value_text(field);
	ks_error ignored;

	if (ks_streq(text, ""))
		return;
	if (text != NULL &&
	    (ks_value_from_json(text, strlen(text), &value, &ignored) != KS_OK ||
	     ks_value_type_of(value) != KS_VALUE_NUMBER || !ks_streq(ks_value_text(value), text)))
		refuse(d, "RV", "is not a number");
	ks_value_set(reading, "RV", KS_TAKE(value));
}

static void
read_reading(decoder *d, ks_value *reading)
{
	uint64_t reason, flags;

	read_time(d, reading);
	reason = number(d, "TX", 1);
	if (reason != 0)
		ks_value_set_text(reading, "TX", name_of(d, "TX", ks_ocmf_reasons, reason));
	read_value(d, reading);
	flags = number(d, "EF", 1);
	if (flags > (KS_OCMF_EF_ENERGY | KS_OCMF_EF_TIME) && flags != KS_OCMF_EF_EMPTY)
		refuse(d, "EF", "has a bit that is not assigned");
	if (enter(d, KS_OCMF_CHUNK_QUANTITY)) {
		string_or_code(d, reading, "RI", ks_ocmf_registers, 1);
		string_or_code(d, reading, "RU", ks_ocmf_units, 1);
		string_or_code(d, reading, "RT", ks_ocmf_currents, 1);
	}
	if (flags != 0)
		ks_value_set(reading, "EF",
		             ks_value_new_format("%s%s", flags & KS_OCMF_EF_ENERGY ? "E" : "",
		                                 flags & KS_OCMF_EF_TIME ? "t" : ""));
	if (enter(d, KS_OCMF_CHUNK_STATE))
		enumeration(d, reading, "ST", ks_ocmf_states);
}

static void
read_payload(decoder *d, ks_value *payload)
{
	read_identity(d, payload);
	if (enter(d, KS_OCMF_CHUNK_USER))
		read_user(d, payload);
	if (enter(d, KS_OCMF_CHUNK_POINT)) {
		string_or_code(d, payload, "CT", ks_ocmf_point_types, 1);
		ks_value_set(payload, "CI", string(d, "CI"));
	}
	require(d, KS_OCMF_CHUNK_READING, "a reading");
	do
		read_reading(d, ks_value_push(ks_value_ensure(payload, "RD", KS_VALUE_ARRAY),
		                              ks_value_new_object()));
	while (enter(d, KS_OCMF_CHUNK_READING));
}

/* The signature and the key are alike: a method, a length, and two numbers. NULL on failure. */
static const ks_ocmf_method *
read_pair(decoder *d, const char *what, bool is_key, ks_bytes *pair)
{
	KS_AUTO_PTR(ks_value) name = at_string(d) ? string(d, what) : NULL;
	const ks_ocmf_method *method = name != NULL ? ks_ocmf_method_by_name(ks_value_text(name))
	                                            : ks_ocmf_method_by_code(number(d, what, 1));
	const size_t length = (size_t)number(d, what, 2);

	/* The draft leaves open whether a point starts with the 04 of RFC 5480. */
	if (method == NULL)
		refuse(d, what, "names a method that is not in its table");
	else if (length != 2 * method->half && !(is_key && length == 2 * method->half + 1))
		refuse(d, what, "has the wrong length for its curve");
	else if (!ks_bytes_take(&d->rest, length, pair))
		refuse(d, what, "is cut off");
	return d->status == KS_OK ? method : NULL;
}

static ks_status
read_key(decoder *d, ks_buf *key)
{
	KS_AUTO(ks_buf) point = {0};
	ks_bytes pair = KS_NO_BYTES;
	const ks_ocmf_method *method = read_pair(d, "the public key", true, &pair);

	if (method == NULL)
		return d->status;
	if (pair.len == 2 * method->half)
		ks_buf_add_byte(&point, KS_OCMF_UNCOMPRESSED);
	ks_buf_add_bytes(&point, pair);
	KS_TRY(ks_buf_check(&point, d->err));
	return ks_ocmf_write_spki(method, ks_buf_bytes(&point), key, d->err);
}

size_t
ks_ocmf_binary_length(ks_bytes head)
{
	uint64_t fields = 0;

	if (ks_bytes_start_with(head, KS_OCMF_MAGIC))
		(void)ks_bytes_take_uint(&head, KS_OCMF_BINARY_HEAD, &fields);
	fields &= UINT16_MAX;
	return fields > KS_OCMF_BINARY_HEAD ? (size_t)fields : KS_OCMF_BINARY_HEAD;
}

ks_status
ks_ocmf_binary_read(ks_bytes *bytes, ks_buf *text, ks_buf *key, ks_error *err)
{
	KS_AUTO_PTR(ks_value) payload = ks_value_new_object();
	KS_AUTO(ks_buf) json = {0};
	decoder d = {.length = ks_ocmf_binary_length(*bytes), .err = err};
	ks_bytes signature = KS_NO_BYTES;
	const ks_ocmf_method *method;

	if (!ks_bytes_start_with(*bytes, KS_OCMF_MAGIC))
		return ks_fail(
		    err, KS_ERR_INPUT,
		    "what follows a binary record is not another: it does not start with "
		    "C0 AB BE CE");
	if (!ks_bytes_take(bytes, d.length, &d.rest))
		return ks_fail(err, KS_ERR_INPUT,
		               "the binary record is cut off after %zu of %zu bytes", bytes->len,
		               d.length);
	(void)number(&d, "the header", KS_OCMF_BINARY_HEAD);
	read_payload(&d, payload);
	require(&d, KS_OCMF_CHUNK_SIGNATURE, "a reading or the signature section");
	method = read_pair(&d, "the signature", false, &signature);
	if (enter(&d, KS_OCMF_CHUNK_KEY))
		KS_TRY(read_key(&d, key));
	if (d.rest.len > 0)
		refuse(&d, "the record", "should end here");
	KS_TRY(d.status);
	KS_TRY(ks_value_write(payload, false, &json, err));
	return ks_ocmf_write_record(ks_buf_bytes(&json), method, signature, false, text, err);
}
