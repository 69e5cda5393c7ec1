#include "cli/command.h"

const cli_command cli_ceremony_commands[] = {{0}};
