# A CUnit program is its own sources, libunit.la and whatever it tests.
EXTRA_DIST += %D%/unit.h
if HAVE_CUNIT
check_LTLIBRARIES += libunit.la
libunit_la_SOURCES = %D%/unit.c
libunit_la_LIBADD = $(CUNIT_LIBS)

check_PROGRAMS += unit-core
TESTS += unit-core
unit_core_SOURCES = %D%/base_test.c %D%/xml_test.c
unit_core_LDADD = libunit.la libcore.la
endif
