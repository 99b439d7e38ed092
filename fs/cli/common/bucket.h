/* What the commands that take a backup's URL have in common. They open it read-only. */
#ifndef TIERFS_CLI_COMMON_BUCKET_H
#define TIERFS_CLI_COMMON_BUCKET_H

#include "backend/restore/reader.h"
#include "fs/cli/common/meter.h"
#include "fs/cli/common/passphrase.h"

#define BUCKET_OPTIONS                                                                             \
    PASSPHRASE_OPTION,                                                                             \
    {                                                                                              \
        "credentials", "FILE", "read the S3 keys from FILE", 0                                     \
    }
#define BUCKET_CHOICE_OPTIONS                                                                      \
    {"generation", "N", "take generation N of the backup, not the newest", 0},                     \
    {                                                                                              \
        "at", "TIME", "take it as it was at TIME: 2026-03-01 14:30, or 2h ago", 0                  \
    }

/* Starts as {0}. */
struct bucket {
    const char *url;
    char *credentials; /* an absolute path, or NULL */
    char *key;
    struct object_store *store;
    struct archive *archive;
    struct meter *meter; /* from bucket_connect() until bucket_stop_meter() */
};

void bucket_close(struct bucket *bucket);
#define AUTO_BUCKET __attribute__((cleanup(bucket_close)))

/* Gets the key, asking for the passphrase if need be. It leaves no thread or connection. */
int bucket_unlock(struct bucket *bucket, const struct cli *cli, const char *url,
                  struct error *error);
/* Then opens the store and the archive. A `cache_bytes` of 0 is the default. */
int bucket_connect(struct bucket *bucket, bool writable, size_t cache_bytes, struct error *error);
/* Comes before printing a result. */
void bucket_stop_meter(struct bucket *bucket);

int bucket_parse_choice(const struct cli *cli, struct reader_choice *choice, struct error *error);

#endif
