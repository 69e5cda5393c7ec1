/* Help, made from the table of commands. */
#ifndef KS_CLI_HELP_H
#define KS_CLI_HELP_H

#include "cli/command.h"

/* All commands, or those whose first word is `topic`. */
void cli_help_overview(const char *topic);
void cli_help_command(const cli_command *command);
/* The same as JSON, from which the manual page and the shell completion are made. NULL gives all.
 */
ks_value *cli_help_value(const cli_command *only);

#endif
