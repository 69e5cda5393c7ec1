keysluice_SOURCES += src/cli/ceremony_commands.c src/cli/custodian_commands.c
