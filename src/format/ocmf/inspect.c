/* Recognising and describing a file, with no token. */
#include <ctype.h>
#include <inttypes.h>

#include "format/ocmf/binary.h"
#include "format/ocmf/ocmf.h"
#include "format/ocmf/scanner.h"

enum {
	MAX_LISTED = 20
};

bool
ks_ocmf_recognise(ks_bytes head)
{
	static const char *const marks[] = {"signedMeterData", "\"SignedData\"", "=\"OCMF\""};
	KS_AUTO(ks_buf) text = {0};

	if (ks_bytes_start_with(head, KS_OCMF_MAGIC))
		return true;
	/* Without its zeros, ASCII reads the same in every Unicode encoding. */
	for (size_t i = 0; i < head.len; i++)
		if (head.data[i] != 0)
			ks_buf_add_byte(&text, head.data[i]);
	for (size_t i = 0; i < text.len; i++)
		if ((i == 0 || !isalnum(text.data[i - 1])) &&
		    ks_ocmf_record_start((ks_bytes){text.data + i, text.len - i}) != KS_OCMF_END)
			return true;
	for (size_t i = 0; i < KS_COUNT(marks); i++)
		if (ks_bytes_contain(ks_buf_bytes(&text), marks[i]))
			return true;
	return false;
}

typedef struct {
	ks_value *report;
	ks_warnings *deviations;
	uint64_t records;
	uint64_t readings;
	uint64_t with_key;
} survey;

static void
list_once(ks_value *report, const char *name, const char *text)
{
	ks_value *list = ks_value_ensure(report, name, KS_VALUE_ARRAY);

	for (size_t i = 0; i < ks_value_count(list); i++)
		if (ks_streq(ks_value_text(ks_value_at(list, i)), text))
			return;
	if (text != NULL && ks_value_count(list) <= MAX_LISTED)
		ks_value_push(list,
		              ks_value_new_text(ks_value_count(list) < MAX_LISTED ? text : "..."));
}

static ks_status
survey_record(void *context, const ks_ocmf_item *item, ks_error *err)
{
	survey *s = context;
	KS_AUTO(ks_ocmf_record) record = {.warnings = s->deviations};

	KS_TRY(ks_ocmf_parse_record(item->text, &record, err));
	s->records++;
	s->readings += record.reading_count;
	s->with_key += item->key.len > 0 || record.key.len > 0;
	list_once(s->report, "versions", ks_value_get_text(record.fields, "FV"));
	list_once(s->report, "methods", record.method != NULL ? record.method->name : NULL);
	list_once(s->report, "meters", ks_ocmf_meter(&record));
	if (ks_ocmf_finding(&record, KS_OCMF_FAULT) != NULL)
		ks_warn(s->deviations, "record %" PRIu64 " is unusable: %s", s->records,
		        ks_ocmf_finding(&record, KS_OCMF_FAULT));
	return KS_OK;
}

ks_status
ks_ocmf_inspect(ks_source *source, ks_value *report, ks_warnings *deviations, ks_error *err)
{
	survey s = {.report = report, .deviations = deviations};
	ks_ocmf_reader reader = {.visit = survey_record, .context = &s, .warnings = deviations};

	ks_value_set_text(report, "format", "ocmf");
	KS_TRY(ks_ocmf_read(source, &reader, err));
	ks_value_set_text(report, "container", reader.container);
	ks_value_set_count(report, "records", s.records);
	ks_value_set_count(report, "readings", s.readings);
	ks_value_set_count(report, "records_with_key", s.with_key);
	return ks_value_check(report, err);
}
