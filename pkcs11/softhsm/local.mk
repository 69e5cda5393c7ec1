# The companion module. -Bsymbolic keeps its C_* names apart from those of other modules.
pkglib_LTLIBRARIES += keysluice-softhsm.la
keysluice_softhsm_la_SOURCES = \
	%D%/attribute.c \
	%D%/block.c %D%/block.h \
	%D%/cipher.c \
	%D%/courier.c %D%/courier.h \
	%D%/cryptoki.h \
	%D%/derive.c \
	%D%/digest.c %D%/digest.h \
	%D%/ec.c %D%/ec.h \
	%D%/ecdh.c %D%/ecdh.h \
	%D%/forward.c \
	%D%/generate.c \
	%D%/key.c %D%/key.h \
	%D%/mechanism.c \
	%D%/module.c %D%/module.h \
	%D%/object.c \
	%D%/operation.c %D%/operation.h \
	%D%/persist.c %D%/persist.h \
	%D%/rsa.c %D%/rsa.h \
	%D%/search.c \
	%D%/secret.c %D%/secret.h \
	%D%/session.c %D%/session.h \
	%D%/signature.c \
	%D%/store.c %D%/store.h \
	%D%/twin.c %D%/twin.h \
	%D%/wrap.c
keysluice_softhsm_la_LIBADD = libbase.la $(CRYPTO_LIBS) -ldl
keysluice_softhsm_la_LDFLAGS = $(AM_LDFLAGS) -module -avoid-version -no-undefined \
	-export-symbols-regex '^C_GetFunctionList$$' -Wl,-Bsymbolic

include tests/module/local.mk
include tests/faults/module/local.mk
