keysluice_SOURCES += src/cli/line_commands.c
