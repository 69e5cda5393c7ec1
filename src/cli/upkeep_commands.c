#include "cli/command.h"

const cli_command cli_upkeep_commands[] = {{0}};
