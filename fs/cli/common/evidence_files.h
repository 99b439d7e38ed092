/* The CSV files of failure rates that a command line names. */
#ifndef TIERFS_CLI_COMMON_EVIDENCE_FILES_H
#define TIERFS_CLI_COMMON_EVIDENCE_FILES_H

#include "backend/model/live/evidence.h"
#include "fs/cli/common/cli.h"

/* Each value of `option` is a file, a directory of *.csv files, or "-" for standard input. */
int evidence_files_read(const struct cli *cli, const char *option, struct evidence *evidence,
                        struct error *error);

#endif
