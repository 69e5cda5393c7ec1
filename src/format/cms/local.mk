libcore_la_SOURCES += \
	%D%/armour.c %D%/asn1.c %D%/asn1.h %D%/cms.h %D%/compress.c %D%/inspect.c %D%/keys.c \
	%D%/message.c %D%/message.h %D%/open.c %D%/profile.c %D%/profile.h %D%/read_envelope.c \
	%D%/read_recipients.c %D%/read_signed.c %D%/templates.c %D%/write_envelope.c \
	%D%/write_signed.c
