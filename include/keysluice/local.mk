pkginclude_HEADERS += %D%/keysluice.h %D%/error.h %D%/keys.h %D%/messages.h %D%/request.h \
	%D%/custodians.h %D%/line.h %D%/upkeep.h %D%/trust.h %D%/value.h %D%/vault.h
EXTRA_DIST += %D%/keysluice.sym
