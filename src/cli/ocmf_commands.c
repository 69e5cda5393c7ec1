/* The ocmf commands. */
#include <stdio.h>

#include "cli/print.h"

static const cli_column table_columns[] = {
    {"METER", "meter"},     {"USER", "user"},     {"START", "start"},
    {"END", "end"},         {"ENERGY", "energy"}, {"UNIT", "unit"},
    {"VERDICT", "verdict"}, {"REASON", "reason"}, {NULL, NULL},
};

static const cli_column csv_columns[] = {
    {"", "meter"},    {"", "user"},        {"", "start"},     {"", "end"},        {"", "energy"},
    {"", "unit"},     {"", "verdict"},     {"", "reason"},    {"", "problems"},   {"", "kind"},
    {"", "register"}, {"", "start_value"}, {"", "end_value"}, {"", "key_source"}, {NULL, NULL},
};

static size_t
count_with(const ks_value *rows, const char *member, const char *text)
{
	size_t count = 0;

	for (size_t i = 0; i < ks_value_count(rows); i++)
		count += ks_streq(ks_value_get_text(ks_value_at(rows, i), member), text);
	return count;
}

static void
print_key_sources(const ks_value *records)
{
	static const struct {
		const char *source;
		const char *words;
	} sources[] = {
	    {"peer", "a peer's key from the vault (--from)"},
	    {"option", "the key given with --key"},
	    {"file", "a key from the file itself"},
	};

	for (size_t i = 0; i < KS_COUNT(sources); i++)
		if (count_with(records, "key_source", sources[i].source) > 0)
			cli_print_line("Checked with %s.", sources[i].words);
}

/* The reasons name records by number, which is hard to count in a long file. */
static void
print_bad_records(const ks_value *records)
{
	for (size_t i = 0; i < ks_value_count(records); i++) {
		const ks_value *record = ks_value_at(records, i);
		const char *line = ks_value_get_text(record, "line");

		if (ks_streq(ks_value_get_text(record, "signature"), "invalid") ||
		    ks_value_get(record, "errors") != NULL)
			cli_print_line("Record %zu is in %s%s%s.", i + 1,
			               ks_value_get_text(record, "file"),
			               line != NULL ? ", line " : "", line != NULL ? line : "");
	}
}

static void
print_verdict(const ks_request *request, const ks_value *result)
{
	const ks_value *records = ks_value_get(result, "records");
	const ks_value *sessions = ks_value_get(result, "sessions");
	const bool csv = ks_request_count(request, KS_OPT_CSV) > 0;

	cli_print_table(csv ? csv_columns : table_columns, sessions, csv);
	if (csv)
		return;
	putchar('\n');
	print_bad_records(records);
	cli_print_line("Signatures: %zu of %zu valid. Sessions: %zu of %zu valid.",
	               count_with(records, "signature", "valid"), ks_value_count(records),
	               count_with(sessions, "verdict", "valid"), ks_value_count(sessions));
	print_key_sources(records);
}

/* Byte for byte, since they are signed. JSON has no raw control character. */
static void
print_records(const ks_request *request, const ks_value *result)
{
	const ks_value *records = ks_value_get(result, "records");

	(void)request;
	for (size_t i = 0; i < ks_value_count(records); i++)
		puts(ks_value_text(ks_value_at(records, i)));
}

static const cli_option verify_options[] = {
    {KS_OPT_FILE, "FILE", CLI_OPERAND | CLI_REQUIRED | CLI_REPEATS,
     "records as text, XML, OCPP messages or binary"},
    {KS_OPT_KEY, "TEXT-OR-FILE", CLI_REPEATS, "the meter's public key: PEM, hex or base64"},
    {KS_OPT_FROM, "PEER", CLI_REPEATS, "take the meter's public key from this peer"},
    {KS_OPT_CSV, NULL, 0, "print the sessions as CSV"},
    {KS_OPT_NONE, NULL, 0, NULL},
};

static const cli_option sign_options[] = {
    {KS_OPT_FILE, "FILE", CLI_OPERAND | CLI_REQUIRED, "JSON payloads, one a line or laid out"},
    {KS_OPT_SIGN, "IDENTITY", CLI_REQUIRED, "the identity that signs"},
    {KS_OPT_ENCODING, "hex|base64", 0, "how to write the signature (default: hex)"},
    {KS_OPT_NONE, NULL, 0, NULL},
};

static const cli_option encode_options[] = {
    {KS_OPT_FILE, "FILE", CLI_OPERAND | CLI_REQUIRED, "records as text, XML or OCPP messages"},
    {KS_OPT_KEY, "TEXT-OR-FILE", 0, "add this public key to each record"},
    CLI_OUTPUT_OPTIONS,
    {KS_OPT_NONE, NULL, 0, NULL},
};

static const cli_option decode_options[] = {
    {KS_OPT_FILE, "FILE", CLI_OPERAND | CLI_REQUIRED, "binary records: raw, in hex or in base64"},
    {KS_OPT_NONE, NULL, 0, NULL},
};

const cli_command cli_ocmf_commands[] = {
    {
        .name = "ocmf verify",
        .summary = "check signed meter readings and their charging sessions",
        .details = "Checks each signature, then that every session is whole and in order.\n"
                   "Exits with 0 only if all is valid. Only --from needs a vault and its PIN.\n"
                   "Without --key and --from, a key in the file is used; that shows that the\n"
                   "records fit that key, and nothing about who sent them.",
        .example = "ocmf verify receipt.xml --key meter.pem",
        .options = verify_options,
        .operation = ks_ocmf_verify,
        .print = print_verdict,
    },
    {
        .name = "ocmf sign",
        .summary = "sign meter readings as OCMF records",
        .details = "Prints one record a line. Removes white space and changes nothing else.\n"
                   "Signs nothing if any payload is against the specification.",
        .example = "ocmf sign readings.json --sign meter",
        .options = sign_options,
        .operation = ks_ocmf_sign,
        .print = print_records,
    },
    {
        .name = "ocmf encode",
        .summary = "write OCMF records in the binary form of the 1.0 draft",
        .details = "Refuses a record whose payload would not come back byte for byte, and names\n"
                   "the field.",
        .example = "ocmf encode session.txt -o session.bin",
        .options = encode_options,
        .operation = ks_ocmf_encode,
    },
    {
        .name = "ocmf decode",
        .summary = "print binary OCMF records as text",
        .example = "ocmf decode session.bin",
        .options = decode_options,
        .operation = ks_ocmf_decode,
        .print = print_records,
    },
    {.name = NULL},
};
