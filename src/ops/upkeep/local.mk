keysluice_SOURCES += src/cli/upkeep_commands.c
