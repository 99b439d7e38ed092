AC_INIT([tierfs], [0.1.0])
AC_CONFIG_SRCDIR([backend/base/error.h])
AC_CONFIG_AUX_DIR([build-aux])
AM_INIT_AUTOMAKE([foreign subdir-objects tar-ustar -Wall])
AM_SILENT_RULES([yes])

AC_PROG_CC
AM_PROG_AR
AC_PROG_RANLIB
AC_SYS_LARGEFILE

m4_ifndef([PKG_PROG_PKG_CONFIG],
  [m4_fatal([pkg-config is missing: install the Debian package pkg-config])])
PKG_PROG_PKG_CONFIG

dnl NEED(VARIABLE, pkg-config module, Debian package)
AC_DEFUN([NEED], [PKG_CHECK_MODULES([$1], [$2], [],
  [AC_MSG_ERROR([$2 was not found: install the Debian package $3])])])

NEED([FUSE], [fuse3 >= 3.14], [libfuse3-dev])
NEED([SQLITE], [sqlite3 >= 3.40], [libsqlite3-dev])
NEED([ISAL], [libisal], [libisal-dev])
NEED([CURL], [libcurl], [libcurl4-openssl-dev])
NEED([ZSTD], [libzstd >= 1.5], [libzstd-dev])
NEED([CRYPTO], [libcrypto >= 3], [libssl-dev])
NEED([EXPAT], [expat], [libexpat1-dev])
NEED([JANSSON], [jansson], [libjansson-dev])
dnl libcsv has no pkg-config module.
AC_SEARCH_LIBS([csv_parse], [csv], [],
  [AC_MSG_ERROR([libcsv was not found: install the Debian package libcsv-dev])])

PKG_CHECK_MODULES([CMOCKA], [cmocka], [],
  [AC_MSG_NOTICE([make check needs cmocka: install the Debian package libcmocka-dev])])

AC_CONFIG_FILES([Makefile])
AC_OUTPUT
