/* The vault as a whole. */
#include "base/buf.h"
#include "cli/print.h"

static void
print_token(const ks_value *result)
{
	const ks_value *token = ks_value_get(result, "token");

	cli_print_line("Vault:   %s", ks_value_get_text(result, "vault"));
	cli_print_line("Token:   %s (%s %s, serial %s)", ks_value_get_text(token, "label"),
	               ks_value_get_text(token, "manufacturer"), ks_value_get_text(token, "model"),
	               ks_value_get_text(token, "serial"));
	cli_print_line("Module:  %s (%s)", ks_value_get_text(token, "module"),
	               ks_value_get_text(token, "library"));
}

static void
print_init(const ks_request *request, const ks_value *result)
{
	(void)request;
	print_token(result);
}

static void
print_doctor(const ks_request *request, const ks_value *result)
{
	const ks_value *formats = ks_value_get(result, "formats");
	const ks_value *algorithms = ks_value_get(result, "algorithms");

	(void)request;
	print_token(result);
	if (ks_value_count(ks_value_get(result, "quirks")) > 0) {
		puts("\nQuirks");
		cli_print_members(ks_value_get(result, "quirks"));
	}
	puts("\nFormats");
	for (size_t i = 0; i < ks_value_count(formats); i++) {
		const ks_value *lacks = ks_value_get(ks_value_at(formats, i), "lacks");
		KS_AUTO(ks_buf) text = {0};

		for (size_t n = 0; n < ks_value_count(lacks); n++)
			ks_buf_printf(&text, "%s%s", n == 0 ? "lacks " : ", ",
			              ks_value_text(ks_value_at(lacks, n)));
		cli_print_line("  %-18s %s", ks_value_name_at(formats, i),
		               text.len > 0 ? ks_buf_text(&text) : "yes");
	}
	puts("\nAlgorithms, by known-answer test (--json gives the cause of each \"no\")");
	for (size_t i = 0; i < ks_value_count(algorithms); i++)
		cli_print_line("  %-18s %s", ks_value_name_at(algorithms, i),
		               ks_value_is_true(ks_value_at(algorithms, i)) ? "yes" : "no");
}

static void
print_audit_verdict(const ks_request *request, const ks_value *result)
{
	(void)request;
	cli_print_line("The audit log (%s entries) and the seals of %s keys are intact.",
	               ks_value_get_text(result, "entries"), ks_value_get_text(result, "keys"));
	cli_print_line("Head: %s", ks_value_get_text(result, "head"));
}

const cli_command cli_vault_commands[] = {
    {
        .name = "init",
        .summary = "make a vault",
        .details = "Without --token the vault gets a private SoftHSM token, which is software and\n"
                   "gives no hardware protection. The PIN that you give becomes that token's.\n"
                   "With --token, the token must be initialised and have a user PIN already.",
        .example = "init --token 'pkcs11:token=keys?module-path=/usr/lib/libhsm.so'",
        .options = CLI_OPTIONS(
            {KS_OPT_TOKEN, "URI", 0, "an RFC 7512 URI with module-path"},
            {KS_OPT_MODULE_ARGS, "TEXT", 0, "the string for C_Initialize, which NSS needs"}),
        .operation = ks_init,
        .print = print_init,
    },
    {
        .name = "doctor",
        .summary = "test which formats and algorithms the token can do",
        .details = "It also destroys token objects that an interrupted command left behind.",
        .example = "doctor",
        .options = CLI_NO_OPTIONS,
        .operation = ks_doctor,
        .print = print_doctor,
    },
    {
        .name = "audit list",
        .summary = "list the entries of the audit log",
        .example = "audit list --id oms/7DIN0000002222/0/0",
        .options =
            CLI_OPTIONS({KS_OPT_ACTION, "ACTION", 0, "only entries of this action, such as export"},
                        {KS_OPT_ID, "ID", 0, "only entries that name this key"},
                        {KS_OPT_AFTER, "N", 0, "only entries after this number"},
                        {KS_OPT_LIMIT, "N", 0, "at most so many"}, CLI_CSV_OPTION),
        .operation = ks_audit_list,
        .columns = CLI_COLUMNS({"NO", "seq"}, {"TIME", "time"}, {"ACTOR", "actor"},
                               {"ACTION", "action"}, {"DETAIL", "detail"}),
    },
    {
        .name = "audit verify",
        .summary = "check the audit log and every seal of the vault",
        .details = "Note the head that it prints somewhere else. Only that can later show that\n"
                   "entries were cut off the end of the log.",
        .example = "audit verify --head \"$(cat head.txt)\"",
        .options = CLI_OPTIONS(
            {KS_OPT_HEAD, "HASH", 0, "a head noted earlier, which must still be in the log"},
            CLI_JOBS_OPTION),
        .operation = ks_audit_verify,
        .print = print_audit_verdict,
    },
    {0},
};
