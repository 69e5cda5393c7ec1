#include "cli/arguments.h"

#include "base/buf.h"

typedef struct {
	const char *const *next;
	const char *const *end;
	bool only_operands; /* after "--" */
	cli_invocation *invocation;
} parser;

void
cli_invocation_clear(cli_invocation *invocation)
{
	ks_request_free(KS_TAKE(invocation->request));
}

static bool
is_option(const parser *p, const char *argument)
{
	return !p->only_operands && argument[0] == '-' && argument[1] != '\0';
}

/* Whether `argument` is --NAME or --NAME=VALUE. */
static bool
names(const char *argument, const char *name)
{
	const size_t len = strlen(name);

	return strncmp(argument, "--", 2) == 0 && strncmp(argument + 2, name, len) == 0 &&
	       (argument[2 + len] == '\0' || argument[2 + len] == '=');
}

static ks_status
take_value(parser *p, const char *argument, const char **value, ks_error *err)
{
	const char *equals = strchr(argument, '=');

	if (equals == NULL && (p->next == p->end || strncmp(*p->next, "--", 2) == 0))
		return ks_fail(err, KS_ERR_USAGE, "%s needs a value", argument);
	*value = equals != NULL ? equals + 1 : *p->next++;
	return KS_OK;
}

static ks_status
take_global(parser *p, const char *argument, bool *taken, ks_error *err)
{
	cli_invocation *invocation = p->invocation;

	*taken = true;
	if (names(argument, "vault"))
		return take_value(p, argument, &invocation->vault, err);
	if (names(argument, "pin-file"))
		return take_value(p, argument, &invocation->pin_file, err);
	if (names(argument, "pin"))
		return ks_fail(
		    err, KS_ERR_USAGE,
		    "a PIN is never an argument, where others can see it; use --pin-file");
	if (ks_streq(argument, "--help") || ks_streq(argument, "-h"))
		invocation->help = true;
	else if (ks_streq(argument, "--version"))
		invocation->version = true;
	else if (ks_streq(argument, "--"))
		p->only_operands = true;
	else
		*taken = ks_streq(argument, "--json");
	return KS_OK;
}

/* The next word that is no global option, or NULL. */
static ks_status
next_word(parser *p, const char **word, ks_error *err)
{
	bool taken = true;

	while (taken) {
		*word = p->next < p->end ? *p->next++ : NULL;
		taken = false;
		if (*word != NULL && is_option(p, *word))
			KS_TRY(take_global(p, *word, &taken, err));
	}
	return KS_OK;
}

/* `choices` gets the second words that may follow `first`. */
static const cli_command *
find_command(const char *first, const char *second, ks_buf *choices)
{
	const size_t len = strlen(first);
	const cli_command *command;

	for (size_t i = 0; (command = cli_command_at(i)) != NULL; i++) {
		if (ks_streq(command->name, first))
			return command;
		if (strncmp(command->name, first, len) != 0 || command->name[len] != ' ')
			continue;
		if (ks_streq(command->name + len + 1, second))
			return command;
		ks_buf_printf(choices, "%s%s", choices->len > 0 ? ", " : "",
		              command->name + len + 1);
	}
	return NULL;
}

static ks_status
take_command(parser *p, ks_error *err)
{
	cli_invocation *invocation = p->invocation;
	KS_AUTO(ks_buf) choices = {0};
	const char *second;

	KS_TRY(next_word(p, &invocation->topic, err));
	if (ks_streq(invocation->topic, "help")) {
		invocation->help = true;
		KS_TRY(next_word(p, &invocation->topic, err));
	}
	if (invocation->topic == NULL)
		return invocation->help || invocation->version
		           ? KS_OK
		           : ks_fail(err, KS_ERR_USAGE,
		                     "no command was given; see `keysluice --help`");
	invocation->command = find_command(invocation->topic, NULL, &choices);
	if (invocation->command != NULL)
		return KS_OK;
	if (choices.len == 0)
		return ks_fail(err, KS_ERR_USAGE,
		               "there is no command \"%s\"; see `keysluice --help`",
		               invocation->topic);
	KS_TRY(next_word(p, &second, err));
	ks_buf_truncate(&choices, 0);
	invocation->command = find_command(invocation->topic, second, &choices);
	if (invocation->command == NULL && !invocation->help)
		return ks_fail(err, KS_ERR_USAGE, "`keysluice %s` must be followed by one of: %s",
		               invocation->topic, ks_buf_text(&choices));
	return KS_OK;
}

static ks_status
take_option(parser *p, const char *argument, ks_error *err)
{
	const cli_option *option = p->invocation->command->options;
	ks_request *request = p->invocation->request;
	const char *value = NULL;

	while (option->option != KS_OPT_NONE &&
	       ((option->flags & CLI_OPERAND) != 0 ||
	        !names(ks_streq(argument, "-o") ? "--output" : argument,
	               ks_option_name(option->option))))
		option++;
	if (option->option == KS_OPT_NONE)
		return ks_fail(err, KS_ERR_USAGE, "there is no option %.*s",
		               (int)strcspn(argument, "="), argument);
	if (option->value != NULL || strchr(argument, '=') != NULL)
		KS_TRY(take_value(p, argument, &value, err));
	if (value != NULL && (option->flags & CLI_REPEATS) == 0 &&
	    ks_request_count(request, option->option) > 0)
		return ks_fail(err, KS_ERR_USAGE, "--%s may be given only once",
		               ks_option_name(option->option));
	return ks_request_add(request, option->option, value, err);
}

static ks_status
take_operand(const parser *p, const char *argument, ks_error *err)
{
	ks_request *request = p->invocation->request;

	for (const cli_option *o = p->invocation->command->options; o->option != KS_OPT_NONE; o++)
		if ((o->flags & CLI_OPERAND) != 0 &&
		    ((o->flags & CLI_REPEATS) != 0 || ks_request_count(request, o->option) == 0))
			return ks_request_add(request, o->option, argument, err);
	return ks_fail(err, KS_ERR_USAGE, "\"%s\" is one argument too many", argument);
}

static ks_status
take_rest(parser *p, ks_error *err)
{
	const cli_invocation *invocation = p->invocation;
	const char *word;

	for (;;) {
		KS_TRY(next_word(p, &word, err));
		if (word == NULL)
			break;
		KS_TRY(is_option(p, word) ? take_option(p, word, err) : take_operand(p, word, err));
	}
	for (const cli_option *o = invocation->command->options; o->option != KS_OPT_NONE; o++) {
		const bool is_operand = (o->flags & CLI_OPERAND) != 0;

		if ((o->flags & CLI_REQUIRED) != 0 &&
		    ks_request_count(invocation->request, o->option) == 0 && !invocation->help)
			return ks_fail(err, KS_ERR_USAGE, "%s%s is missing", is_operand ? "" : "--",
			               is_operand ? o->value : ks_option_name(o->option));
	}
	return KS_OK;
}

ks_status
cli_parse(size_t count, const char *const *arguments, cli_invocation *invocation, ks_error *err)
{
	parser p = {arguments, arguments + count, false, invocation};
	ks_status status;

	for (size_t i = 0; i < count && !ks_streq(arguments[i], "--"); i++) {
		invocation->json |= ks_streq(arguments[i], "--json");
		invocation->help |= ks_streq(arguments[i], "--help");
	}
	invocation->request = ks_request_new();
	if (invocation->request == NULL)
		return ks_fail_memory(err);
	KS_TRY(take_command(&p, err));
	if (invocation->command == NULL || invocation->help)
		return KS_OK;
	status = take_rest(&p, err);
	if (status == KS_ERR_USAGE)
		return ks_fail(err, status, "%s; see `keysluice %s --help`", err->message,
		               invocation->command->name);
	return status;
}
