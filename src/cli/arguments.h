/* From a command line to a command and its request. */
#ifndef KS_CLI_ARGUMENTS_H
#define KS_CLI_ARGUMENTS_H

#include "cli/command.h"

/* Zero it to start. It owns `request`, and borrows the strings from the command line. */
typedef struct {
	const cli_command *command; /* NULL only with `help` or `version` */
	const char *topic;          /* the first word of the command, if there is one */
	ks_request *request;
	const char *vault;
	const char *pin_file;
	bool json;
	bool help;
	bool version;
} cli_invocation;

/* `arguments` does not hold the program's name. `json` is set even if this fails. */
ks_status cli_parse(size_t count, const char *const *arguments, cli_invocation *invocation,
                    ks_error *err);
void cli_invocation_clear(cli_invocation *invocation);

#endif
