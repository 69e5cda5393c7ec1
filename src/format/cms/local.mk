libcore_la_SOURCES += \
	%D%/armour.c %D%/asn1.c %D%/asn1.h %D%/cms.h %D%/compress.c %D%/inspect.c %D%/keys.c \
	%D%/message.c %D%/message.h %D%/open.c %D%/profile.c %D%/profile.h %D%/read_envelope.c \
	%D%/read_recipients.c %D%/read_signed.c %D%/templates.c %D%/write_envelope.c \
	%D%/write_signed.c
libcore_la_SOURCES += src/ops/cms.h src/ops/cms_open.c src/ops/cms_seal.c src/ops/envelope.c
keysluice_SOURCES += src/cli/cms_commands.c

EXTRA_PROGRAMS += bench-cms
bench_cms_SOURCES = tests/bench/cms.c
bench_cms_LDADD = libcore.la

if HAVE_CUNIT
check_PROGRAMS += unit-cms
TESTS += unit-cms
unit_cms_SOURCES = tests/unit/cms_test.c
unit_cms_LDADD = libunit.la libcore.la
endif
