libcore_la_SOURCES += \
	src/ops/custodians/components.c \
	src/ops/custodians/transcript.c

keysluice_SOURCES += \
	src/cli/ceremony_commands.c \
	src/cli/custodian_commands.c \
	%D%/console.c %D%/console.h
