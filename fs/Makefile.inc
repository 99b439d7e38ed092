include fs/service/Makefile.inc
include fs/cli/Makefile.inc
