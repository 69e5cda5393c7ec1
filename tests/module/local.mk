if HAVE_CUNIT
MODULE_TEST_CPPFLAGS = $(AM_CPPFLAGS) -I$(srcdir)/tests/unit -I$(srcdir)/tests/module \
	-DMODULE_DIR='"$(abs_builddir)/.libs"'

check_LTLIBRARIES += libharness.la
libharness_la_SOURCES = %D%/calls.c %D%/harness.c %D%/harness.h
libharness_la_CPPFLAGS = $(MODULE_TEST_CPPFLAGS)
libharness_la_LIBADD = libunit.la libbase.la -ldl

check_PROGRAMS += unit-companion
TESTS += unit-companion
unit_companion_SOURCES = %D%/cipher_test.c %D%/derive_test.c %D%/object_test.c %D%/wrap_test.c
unit_companion_CPPFLAGS = $(MODULE_TEST_CPPFLAGS)
unit_companion_LDADD = libharness.la
EXTRA_unit_companion_DEPENDENCIES = keysluice-softhsm.la
endif
