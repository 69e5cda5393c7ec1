libcore_la_SOURCES += \
	%D%/archive.c %D%/archive.h \
	%D%/backup.c \
	%D%/graft.c %D%/graft.h \
	%D%/restore.c \
	%D%/retire.c \
	%D%/rotate.c \
	%D%/unseal.c %D%/unseal.h \
	src/vault/erase.c src/vault/erase.h

keysluice_SOURCES += src/cli/upkeep_commands.c
