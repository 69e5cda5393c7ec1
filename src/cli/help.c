#include "cli/help.h"

#include "base/value.h"

enum {
	WIDTH = 79
};

static const char everywhere[] =
    "Options of every command:\n"
    "  --vault DIR      the vault; else $KEYSLUICE_VAULT, else $XDG_DATA_HOME/keysluice\n"
    "  --pin-file FILE  the PIN; else $KEYSLUICE_PIN, a PIN pad or a prompt\n"
    "  --json           print the result as one JSON value\n"
    "  --help           show the options and an example\n";

void
cli_help_overview(const char *topic)
{
	const cli_command *command;

	if (topic == NULL)
		printf("keysluice moves secret keys through a PKCS#11 token, so that nobody sees "
		       "them.\n\n");
	printf("Usage: keysluice COMMAND [OPTION...]\n\nCommands:\n");
	for (size_t i = 0; (command = cli_command_at(i)) != NULL; i++)
		if (topic == NULL || strncmp(command->name, topic, strlen(topic)) == 0)
			printf("  %-18s %s\n", command->name, command->summary);
	printf("\n%s\nExample:\n  keysluice %s --help\n\n"
	       "Exit status: 0 done, 1 input refused, 2 wrong usage, 3 token, vault or disk "
	       "trouble.\n",
	       everywhere, "import");
}

static void
spell(const cli_option *option, ks_buf *out)
{
	ks_buf_truncate(out, 0);
	if ((option->flags & CLI_OPERAND) != 0)
		ks_buf_add_text(out, option->value);
	else
		ks_buf_printf(out, "--%s%s%s", ks_option_name(option->option),
		              option->value ? " " : "", option->value ? option->value : "");
	if ((option->flags & CLI_REPEATS) != 0)
		ks_buf_add_text(out, "...");
}

static void
add_usage(const cli_command *command, ks_buf *out)
{
	KS_AUTO(ks_buf) word = {0};

	ks_buf_printf(out, "keysluice %s", command->name);
	for (const cli_option *option = command->options; option->option != KS_OPT_NONE; option++) {
		spell(option, &word);
		if ((option->flags & CLI_REQUIRED) != 0)
			ks_buf_printf(out, " %s", ks_buf_text(&word));
		else if ((option->flags & CLI_OPERAND) != 0)
			ks_buf_printf(out, " [%s]", ks_buf_text(&word));
	}
	ks_buf_add_text(out, " [OPTION...]");
}

/* Continues a line that has `indent` characters, and breaks it between words. */
static void
print_wrapped(const char *text, int indent)
{
	int column = indent;

	while (*text != '\0') {
		const int len = (int)strcspn(text, " ");

		if (column > indent && column + 1 + len > WIDTH)
			column = printf("\n%*s", indent, "") - 1;
		column += printf("%s%.*s", column > indent ? " " : "", len, text);
		text += len + (text[len] == ' ');
	}
	printf("\n");
}

void
cli_help_command(const cli_command *command)
{
	KS_AUTO(ks_buf) text = {0};

	add_usage(command, &text);
	printf("Usage: ");
	print_wrapped(ks_buf_text(&text), (int)strlen("Usage: "));
	printf("\n%c%s.\n", command->summary[0] & ~0x20, command->summary + 1);
	if (command->details != NULL)
		printf("\n%s%s", command->details,
		       command->details[strlen(command->details) - 1] == '\n' ? "" : "\n");
	if (command->options->option != KS_OPT_NONE)
		printf("\n");
	for (const cli_option *option = command->options; option->option != KS_OPT_NONE; option++) {
		spell(option, &text);
		printf(text.len > 24 ? "  %s\n%27s" : "  %-24s %s", ks_buf_text(&text), "");
		print_wrapped(option->help, 27);
	}
	printf("\n%s\nExample:\n  keysluice %s\n", everywhere, command->example);
}

static ks_value *
describe(const cli_command *command)
{
	ks_value *value = ks_value_new_object();
	KS_AUTO(ks_buf) text = {0};
	ks_value *options;

	add_usage(command, &text);
	ks_value_set_text(value, "command", command->name);
	ks_value_set_text(value, "usage", ks_buf_text(&text));
	ks_value_set_text(value, "summary", command->summary);
	ks_value_set_text(value, "details", command->details);
	ks_value_set(value, "example", ks_value_new_format("keysluice %s", command->example));
	options = ks_value_ensure(value, "options", KS_VALUE_ARRAY);
	for (const cli_option *option = command->options; option->option != KS_OPT_NONE; option++) {
		ks_value *item = ks_value_push(options, ks_value_new_object());

		spell(option, &text);
		ks_value_set_text(item, "option", ks_buf_text(&text));
		ks_value_set_text(item, "help", option->help);
	}
	return value;
}

ks_value *
cli_help_value(const cli_command *only)
{
	const cli_command *command;
	ks_value *all;

	if (only != NULL)
		return describe(only);
	all = ks_value_new_array();
	for (size_t i = 0; (command = cli_command_at(i)) != NULL; i++)
		ks_value_push(all, describe(command));
	return all;
}
