libcore_la_SOURCES += %D%/dsrc.h %D%/format.c %D%/read.c %D%/write.c
