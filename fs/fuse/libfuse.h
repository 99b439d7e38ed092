/* libfuse's low-level interface, at the version that this folder is written for. */
#ifndef TIERFS_FUSE_LIBFUSE_H
#define TIERFS_FUSE_LIBFUSE_H

#define FUSE_USE_VERSION 312
#include <fuse_lowlevel.h>

#endif
