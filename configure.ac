AC_INIT([tierfs], [0.1.0])
AC_CONFIG_SRCDIR([backend/base/error.h])
AC_CONFIG_AUX_DIR([build-aux])
AM_INIT_AUTOMAKE([foreign subdir-objects tar-ustar -Wall])
AM_SILENT_RULES([yes])

AC_PROG_CC
AM_PROG_AR
AC_PROG_RANLIB

dnl REQUIRE_PLATFORM(what is checked, condition for the preprocessor, message)
AC_DEFUN([REQUIRE_PLATFORM], [AC_MSG_CHECKING([for $1])
  AC_COMPILE_IFELSE([AC_LANG_SOURCE([[#include <stdlib.h>
    #if !($2)
    #error
    #endif]])], [AC_MSG_RESULT([yes])], [AC_MSG_RESULT([no]); AC_MSG_ERROR([$3])])])

REQUIRE_PLATFORM([a 64-bit target], [__SIZEOF_POINTER__ == 8],
  [tierfs needs a 64-bit system, and $CC builds for 32 bits.
On a Raspberry Pi 3 or later, install the 64-bit edition of the operating system.])
REQUIRE_PLATFORM([glibc on Linux], [defined __GLIBC__ && defined __linux__],
  [tierfs needs glibc on Linux, and $CC uses another C library, such as musl.
On Alpine, build and run it in a Debian container or chroot.])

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
dnl These three have no pkg-config module.
AC_SEARCH_LIBS([u8_normalize], [unistring], [],
  [AC_MSG_ERROR([libunistring was not found: install the Debian package libunistring-dev])])
AC_SEARCH_LIBS([io_submit], [aio], [],
  [AC_MSG_ERROR([libaio was not found: install the Debian package libaio-dev])])
AC_SEARCH_LIBS([csv_parse], [csv], [],
  [AC_MSG_ERROR([libcsv was not found: install the Debian package libcsv-dev])])

PKG_CHECK_MODULES([CMOCKA], [cmocka], [],
  [AC_MSG_NOTICE([make check needs cmocka: install the Debian package libcmocka-dev])])

AC_CONFIG_FILES([Makefile])
AC_OUTPUT
