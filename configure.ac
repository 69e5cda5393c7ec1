AC_PREREQ([2.69])
AC_INIT([keysluice], [0.1.0])
AC_CONFIG_SRCDIR([include/keysluice/keysluice.h])
AC_CONFIG_AUX_DIR([build-aux])
AC_CONFIG_MACRO_DIR([m4])
AC_CONFIG_HEADERS([config.h])
AM_INIT_AUTOMAKE([1.16 foreign subdir-objects tar-ustar -Wall])
AM_SILENT_RULES([yes])

AC_PROG_CC
AM_PROG_AR
LT_INIT([disable-static])
AC_SYS_LARGEFILE

AM_PATH_PYTHON([3.9])

PKG_CHECK_MODULES([CRYPTO], [libcrypto >= 3.0])
PKG_CHECK_MODULES([P11KIT], [p11-kit-1 >= 0.23])
PKG_CHECK_MODULES([LIBP11], [libp11 >= 0.4.12])
PKG_CHECK_MODULES([XML], [libxml-2.0 >= 2.9])
PKG_CHECK_MODULES([YAJL], [yajl >= 2.1])
PKG_CHECK_MODULES([SQLITE], [sqlite3 >= 3.35])
PKG_CHECK_MODULES([ZLIB], [zlib])
PKG_CHECK_MODULES([EVENT], [libevent >= 2.1 libevent_openssl libevent_pthreads libssl >= 3.0])
PKG_CHECK_MODULES([CUNIT], [cunit], [have_cunit=yes], [have_cunit=no])
AM_CONDITIONAL([HAVE_CUNIT], [test "$have_cunit" = yes])

AC_ARG_WITH([softhsm],
  [AS_HELP_STRING([--with-softhsm=FILE], [the SoftHSM 2 module that the companion module loads])],
  [softhsm=$withval],
  [softhsm=/usr/lib/softhsm/libsofthsm2.so
   for dir in /usr/local/lib/softhsm /usr/lib64/pkcs11 /usr/lib/softhsm; do
     test -f "$dir/libsofthsm2.so" && softhsm=$dir/libsofthsm2.so
   done])
AC_DEFINE_UNQUOTED([KS_SOFTHSM_MODULE], ["$softhsm"], [Path of the SoftHSM 2 module.])

dnl KS_TRY_FLAGS(VARIABLE, FLAGS): appends each flag that compiles and links.
AC_DEFUN([KS_TRY_FLAGS], [
  for flag in $2; do
    saved_CFLAGS=$CFLAGS
    CFLAGS="$CFLAGS -Werror $flag"
    AC_LINK_IFELSE([AC_LANG_SOURCE([int main(void) { return 0; }])], [$1="$$1 $flag"])
    CFLAGS=$saved_CFLAGS
  done])

WARN_CFLAGS="-Wall -Wextra -Wpedantic -Wconversion -Wshadow -Wstrict-prototypes \
-Wmissing-prototypes -Wold-style-definition -Wwrite-strings -Wformat=2 -Wvla -Wundef \
-Wpointer-arith -Wimplicit-fallthrough"
AC_ARG_ENABLE([werror], [AS_HELP_STRING([--enable-werror], [treat warnings as errors])])
AS_IF([test "$enable_werror" = yes], [WARN_CFLAGS="$WARN_CFLAGS -Werror"])

AC_ARG_ENABLE([sanitizers],
  [AS_HELP_STRING([--enable-sanitizers], [build with ASan and UBSan])])
AS_IF([test "$enable_sanitizers" = yes],
  [HARDEN_CFLAGS="-fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer"],
  [AS_CASE([" $CFLAGS $CPPFLAGS "], [*_FORTIFY_SOURCE*|*" -O0 "*], [],
     [*" -O"*], [HARDEN_CFLAGS="-U_FORTIFY_SOURCE -D_FORTIFY_SOURCE=2"])])
AC_ARG_ENABLE([libfuzzer],
  [AS_HELP_STRING([--enable-libfuzzer], [link the fuzz targets with libFuzzer; needs clang])])
AM_CONDITIONAL([LIBFUZZER], [test "$enable_libfuzzer" = yes])
AS_IF([test "$enable_libfuzzer" = yes], [HARDEN_CFLAGS="$HARDEN_CFLAGS -fsanitize=fuzzer-no-link"])
KS_TRY_FLAGS([HARDEN_CFLAGS], [-fstack-protector-strong -fstack-clash-protection -fcf-protection])
KS_TRY_FLAGS([HARDEN_LDFLAGS], [-Wl,-z,relro -Wl,-z,now -Wl,-z,noexecstack -Wl,--as-needed])
AC_SUBST([WARN_CFLAGS])
AC_SUBST([HARDEN_CFLAGS])
AC_SUBST([HARDEN_LDFLAGS])

AC_CONFIG_FILES([Makefile keysluice.pc:include/keysluice/keysluice.pc.in])
AC_OUTPUT
