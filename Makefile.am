# One non-recursive build. Each folder lists its own files in its Makefile.inc.

AM_CPPFLAGS = -D_GNU_SOURCE -I$(top_srcdir) $(FUSE_CFLAGS) $(SQLITE_CFLAGS) $(ISAL_CFLAGS) \
	$(CURL_CFLAGS) $(ZSTD_CFLAGS) $(CRYPTO_CFLAGS) $(EXPAT_CFLAGS) $(JANSSON_CFLAGS)
AM_CFLAGS = -std=gnu11 -pthread -Wall -Wextra -Wshadow -Wstrict-prototypes -Wmissing-prototypes
ARFLAGS = cr

LDADD = libbackend.a $(SQLITE_LIBS) $(ISAL_LIBS) $(CURL_LIBS) $(ZSTD_LIBS) $(CRYPTO_LIBS) \
	$(EXPAT_LIBS) $(JANSSON_LIBS) -lm
unit_libraries = $(LDADD) $(CMOCKA_LIBS)

noinst_LIBRARIES = libbackend.a
libbackend_a_SOURCES =
bin_PROGRAMS =
check_PROGRAMS =
TESTS =
EXTRA_DIST =

include backend/base/Makefile.inc
include backend/model/Makefile.inc
include backend/object/Makefile.inc
include backend/archive/Makefile.inc
include backend/pool/Makefile.inc
include backend/meta/Makefile.inc
include backend/volume/Makefile.inc
include backend/restore/Makefile.inc
include backend/upkeep/Makefile.inc
include tierd/Makefile.inc
include fs/Makefile.inc
include man/Makefile.inc
include scripts/packaging/Makefile.inc
include tests/Makefile.inc
