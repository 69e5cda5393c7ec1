#include "cli/command.h"

static const cli_command *const groups[] = {
    cli_vault_commands,  cli_trust_commands,    cli_custodian_commands,
    cli_key_commands,    cli_cms_commands,      cli_ocmf_commands,
    cli_upkeep_commands, cli_ceremony_commands, cli_line_commands};

const cli_command *
cli_command_at(size_t index)
{
	for (size_t i = 0; i < KS_COUNT(groups); i++)
		for (const cli_command *command = groups[i]; command->name != NULL; command++)
			if (index-- == 0)
				return command;
	return NULL;
}
