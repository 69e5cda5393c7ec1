#include "cli/command.h"

const cli_command cli_custodian_commands[] = {
    {
        .name = "kek create",
        .summary = "make a key-encryption key in the token",
        .example = "kek create archive --type aes --bits 256",
        .options = CLI_OPTIONS(CLI_NAME_OPERAND("what to call it"),
                               {KS_OPT_TYPE, "TYPE", CLI_REQUIRED, "aes, 3des or camellia"},
                               {KS_OPT_BITS, "N", 0, "128, 192 or 256; by default the most"}),
        .operation = ks_kek_create,
    },
    {0},
};
