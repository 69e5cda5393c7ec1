libcore_la_SOURCES += %D%/pskc.h %D%/format.c %D%/generate.c %D%/origin.c %D%/policy.c \
	%D%/profile.c %D%/read_container.c %D%/read_package.c %D%/read_protection.c %D%/schema.c \
	%D%/write_container.c %D%/write_package.c
