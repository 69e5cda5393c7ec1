libcore_la_SOURCES += %D%/keyfile.c %D%/keyfile.h
