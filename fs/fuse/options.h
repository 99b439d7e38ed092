/* Mount options: from what people and mount(8) write to what libfuse takes. */
#ifndef TIERFS_FUSE_OPTIONS_H
#define TIERFS_FUSE_OPTIONS_H

#include "fs/fuse/session.h"

/* Gives the word that starts with -o, defaults included. The caller frees it. */
int options_for_libfuse(const struct session_config *config, char **word, struct error *error);

#endif
