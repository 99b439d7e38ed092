include fs/fuse/Makefile.inc
include fs/service/Makefile.inc
include fs/cli/Makefile.inc
