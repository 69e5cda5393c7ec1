pkginclude_HEADERS += %D%/keysluice.h %D%/error.h %D%/value.h
