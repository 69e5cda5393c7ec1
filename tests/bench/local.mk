EXTRA_PROGRAMS += bench-token
bench_token_SOURCES = %D%/token.c
bench_token_LDADD = libbase.la $(P11KIT_LIBS)
