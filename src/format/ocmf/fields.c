/* The rules for single fields, from the 1.0 draft to 1.4: names, types, lengths, enumerations. */
#include "base/text.h"
#include "format/ocmf/record.h"

typedef struct field_rule field_rule;

/* A table of these ends with an empty name. */
struct field_rule {
	char name[3];
	bool required;
	ks_value_type type;
	const ks_ocmf_code *values; /* of a string, or of an array's items */
	size_t max;                 /* characters of a string or items of an array; 0 for any */
	const field_rule *members;  /* of an object, or of an array's items */
};

#define EXTENSION_LETTERS "UVWXYZ"
#define DOWNSTREAM_LETTERS "ABCDEF"

enum {
	FEW_MEMBERS = 32
};

static const ks_ocmf_code resistances[] = {{"mOhm", 0}, {"uOhm", 0}, {NULL, 0}};
static const ks_ocmf_code encodings[] = {{"hex", 0}, {"base64", 0}, {NULL, 0}};
static const ks_ocmf_code signature_forms[] = {{"application/x-der", 0}, {NULL, 0}};

static const field_rule cable_rules[] = {
    {"LN", .type = KS_VALUE_STRING, .max = 20},
    {"LI", .type = KS_VALUE_NUMBER},
    {"LR", .type = KS_VALUE_NUMBER, .required = true},
    {"LU", .type = KS_VALUE_STRING, .values = resistances, .required = true},
    {.name = ""},
};

/* What a reading needs, and the values of TX, ST and EF, are judged where it is interpreted. */
static const field_rule reading_rules[] = {
    {"TM", .type = KS_VALUE_STRING}, {"TX", .type = KS_VALUE_STRING},
    {"RV", .type = KS_VALUE_NUMBER}, {"RI", .type = KS_VALUE_STRING},
    {"RU", .type = KS_VALUE_STRING}, {"RT", .type = KS_VALUE_STRING, .values = ks_ocmf_currents},
    {"CL", .type = KS_VALUE_NUMBER}, {"EF", .type = KS_VALUE_STRING},
    {"ST", .type = KS_VALUE_STRING}, {.name = ""},
};

static const field_rule payload_rules[] = {
    {"FV", .type = KS_VALUE_STRING},
    {"GI", .type = KS_VALUE_STRING},
    {"GS", .type = KS_VALUE_STRING},
    {"GV", .type = KS_VALUE_STRING},
    {"PG", .type = KS_VALUE_STRING},
    {"MV", .type = KS_VALUE_STRING},
    {"MM", .type = KS_VALUE_STRING},
    {"MS", .type = KS_VALUE_STRING},
    {"MF", .type = KS_VALUE_STRING},
    {"IS", .type = KS_VALUE_BOOL},
    {"IL", .type = KS_VALUE_STRING, .values = ks_ocmf_levels},
    {"IF", .type = KS_VALUE_ARRAY, .values = ks_ocmf_flags, .max = 4},
    {"IT", .type = KS_VALUE_STRING, .values = ks_ocmf_user_types},
    {"ID", .type = KS_VALUE_STRING},
    {"TT", .type = KS_VALUE_STRING, .max = 250},
    {"CF", .type = KS_VALUE_STRING, .max = 25},
    {"LC", .type = KS_VALUE_OBJECT, .members = cable_rules},
    {"CT", .type = KS_VALUE_STRING, .values = ks_ocmf_point_types},
    {"CI", .type = KS_VALUE_STRING},
    {"RD", .type = KS_VALUE_ARRAY, .members = reading_rules},
    {.name = ""},
};

static const field_rule signature_rules[] = {
    {"SA", .type = KS_VALUE_STRING},
    {"SE", .type = KS_VALUE_STRING, .values = encodings},
    {"SM", .type = KS_VALUE_STRING, .values = signature_forms},
    {"SD", .type = KS_VALUE_STRING},
    {.name = ""},
};

static const char *const type_names[] = {
    [KS_VALUE_NULL] = "null",       [KS_VALUE_BOOL] = "a boolean", [KS_VALUE_NUMBER] = "a number",
    [KS_VALUE_STRING] = "a string", [KS_VALUE_ARRAY] = "an array", [KS_VALUE_OBJECT] = "an object",
};

static int
compare_names(const void *a, const void *b)
{
	return strcmp(*(const char *const *)a, *(const char *const *)b);
}

/* Parsers disagree on which of two members counts, so one signature would cover two meanings. */
static void
check_repeated_names(ks_ocmf_record *record, const ks_value *object)
{
	const size_t count = ks_value_count(object);
	const char *few[FEW_MEMBERS];
	const char **names = count <= FEW_MEMBERS ? few : calloc(count, sizeof(*names));

	if (names == NULL) {
		record->out_of_memory = true;
		return;
	}
	for (size_t i = 0; i < count; i++)
		names[i] = ks_value_name_at(object, i);
	/* A few names are compared pair by pair; many are sorted, so that neighbours suffice. */
	if (names != few)
		qsort(names, count, sizeof(*names), compare_names);
	for (size_t i = 1; i < count; i++)
		for (size_t k = names == few ? 0 : i - 1; k < i; k++)
			if (ks_ocmf_is(names[k], names[i]))
				ks_ocmf_fault(record,
				              "the field %.40s is there twice (a duplicate key)",
				              names[i]);
	if (names != few)
		free(names);
}

static void
check_repeats(ks_ocmf_record *record, const ks_value *value)
{
	const size_t count = ks_value_count(value);

	if (count > 1 && ks_value_type_of(value) == KS_VALUE_OBJECT)
		check_repeated_names(record, value);
	for (size_t i = 0; i < count; i++)
		check_repeats(record, ks_value_at(value, i));
}

static void
check_enumeration(ks_ocmf_record *record, const field_rule *rule, const ks_value *value)
{
	const char *text = ks_value_text(value);

	if (rule->values != NULL && ks_ocmf_by_name(rule->values, text) == NULL)
		ks_ocmf_warn(record, KS_OCMF_DEVIATION,
		             "%s has the value \"%.40s\", which OCMF does not define", rule->name,
		             text != NULL ? text : type_names[ks_value_type_of(value)]);
}

static void check_object(ks_ocmf_record *record, const field_rule *rules, const ks_value *object,
                         const char *free_letters);

static void
check_array(ks_ocmf_record *record, const field_rule *rule, const ks_value *array)
{
	if (rule->max > 0 && ks_value_count(array) > rule->max)
		ks_ocmf_warn(record, KS_OCMF_DEVIATION, "%s has more than %zu items", rule->name,
		             rule->max);
	for (size_t i = 0; i < ks_value_count(array); i++) {
		const ks_value *item = ks_value_at(array, i);

		check_enumeration(record, rule, item);
		if (rule->members != NULL && ks_value_type_of(item) == KS_VALUE_OBJECT)
			check_object(record, rule->members, item, EXTENSION_LETTERS);
	}
}

static void
check_field(ks_ocmf_record *record, const field_rule *rule, const ks_value *value)
{
	const ks_value_type type = ks_value_type_of(value);

	if (type != rule->type) {
		ks_ocmf_warn(record, KS_OCMF_DEVIATION, "%s is %s and should be %s", rule->name,
		             type_names[type], type_names[rule->type]);
	} else if (type == KS_VALUE_ARRAY) {
		check_array(record, rule, value);
	} else if (type == KS_VALUE_OBJECT) {
		check_object(record, rule->members, value, EXTENSION_LETTERS);
	} else {
		check_enumeration(record, rule, value);
		if (rule->max > 0 &&
		    ks_text_length(ks_text_bytes(ks_value_text(value))) > rule->max)
			ks_ocmf_warn(record, KS_OCMF_DEVIATION, "%s is longer than %zu characters",
			             rule->name, rule->max);
	}
}

static const field_rule *
find_rule(const field_rule *rules, const char *name)
{
	for (; rules->name[0] != '\0'; rules++)
		if (ks_ocmf_is(rules->name, name))
			return rules;
	return NULL;
}

/* An unknown name is only a remark, since a later minor version may add fields. */
static void
check_object(ks_ocmf_record *record, const field_rule *rules, const ks_value *object,
             const char *free_letters)
{
	for (size_t i = 0; i < ks_value_count(object); i++) {
		const char *name = ks_value_name_at(object, i);
		const field_rule *rule = find_rule(rules, name);

		if (rule != NULL)
			check_field(record, rule, ks_value_at(object, i));
		else if (strspn(name, free_letters) == 0)
			ks_ocmf_warn(record, KS_OCMF_REMARK,
			             "the field \"%.40s\" is not defined in its place; a vendor's "
			             "fields start with U to Z",
			             name);
	}
	for (; rules->name[0] != '\0'; rules++)
		if (rules->required && ks_value_get(object, rules->name) == NULL)
			ks_ocmf_warn(record, KS_OCMF_DEVIATION, "%s is missing", rules->name);
}

void
ks_ocmf_check_payload(ks_ocmf_record *record)
{
	check_repeats(record, record->fields);
	check_object(record, payload_rules, record->fields, EXTENSION_LETTERS);
}

void
ks_ocmf_check_signature_fields(ks_ocmf_record *record)
{
	check_repeats(record, record->signature_fields);
	check_object(record, signature_rules, record->signature_fields,
	             EXTENSION_LETTERS DOWNSTREAM_LETTERS);
}
