# Without -rpath, libtool would make a check library static.
check_LTLIBRARIES += fault-module.la
fault_module_la_SOURCES = %D%/fault.h %D%/functions.h %D%/ledger.c %D%/module.c %D%/quirks.c
fault_module_la_LIBADD = libbase.la -ldl
fault_module_la_LDFLAGS = $(AM_LDFLAGS) -module -avoid-version -rpath /nowhere -no-undefined \
	-export-symbols-regex '^C_GetFunctionList$$' -Wl,-Bsymbolic

if HAVE_CUNIT
check_PROGRAMS += unit-faults
TESTS += unit-faults
unit_faults_SOURCES = %D%/fault_test.c
unit_faults_CPPFLAGS = $(MODULE_TEST_CPPFLAGS)
unit_faults_LDADD = libharness.la
EXTRA_unit_faults_DEPENDENCIES = fault-module.la keysluice-softhsm.la
endif
