libcore_la_SOURCES += \
	%D%/token.h %D%/cryptoki.h \
	%D%/cipher.c \
	%D%/connect.c \
	%D%/derive.c \
	%D%/object.c \
	%D%/pair.c \
	%D%/result.c \
	%D%/selftest.c \
	%D%/session.c \
	%D%/signing_key.c \
	%D%/softhsm.c \
	%D%/template.c \
	%D%/wrap.c
