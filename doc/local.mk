dist_man3_MANS = %D%/keysluice.3
man1_MANS = keysluice.1
CLEANFILES += keysluice.1

# The commands' part comes from the program's own help.
keysluice.1: keysluice$(EXEEXT) $(srcdir)/%D%/keysluice.1.in $(srcdir)/scripts/man-page
	$(AM_V_GEN)ASAN_OPTIONS=detect_leaks=0 ./keysluice --help --json | \
		$(PYTHON) $(srcdir)/scripts/man-page $(srcdir)/%D%/keysluice.1.in >$@.tmp && mv $@.tmp $@
