#include "cli/command.h"

const cli_command cli_line_commands[] = {{0}};
