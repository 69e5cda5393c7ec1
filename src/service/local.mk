libcore_la_SOURCES += \
	src/ops/line/confirm.c \
	src/ops/line/device.c src/ops/line/device.h \
	src/ops/line/hosting.c \
	src/ops/line/issue.c \
	src/ops/line/release.c \
	src/vault/probe.c src/vault/probe.h

keysluice_SOURCES += \
	src/cli/line_commands.c \
	%D%/connection.c %D%/connection.h \
	%D%/job.c %D%/job.h \
	%D%/lanes.c %D%/lanes.h \
	%D%/options.c %D%/options.h \
	%D%/report.c %D%/report.h \
	%D%/routes.c \
	%D%/server.c %D%/server.h \
	%D%/upload.c %D%/upload.h
