libcore_la_SOURCES += \
	%D%/audit.c %D%/audit.h \
	%D%/db.c %D%/db.h \
	%D%/keys.c %D%/keys.h \
	%D%/parties.c %D%/parties.h \
	%D%/row.c %D%/row.h \
	%D%/seal.c %D%/seal.h \
	%D%/settings.c %D%/settings.h \
	%D%/store.c %D%/store.h
