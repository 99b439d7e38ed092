/*
 * A backup in an object store, with its key. docs/format-backup.md gives the bytes.
 *
 * Everything that reads is safe from any number of threads. Besides the codes of object.h, all
 * of backend/archive gives:
 *   -EBADMSG          an object is damaged, altered, or is not the one its name promises
 *   -EPROTONOSUPPORT  an object has a newer format
 */
#ifndef TIERFS_ARCHIVE_ARCHIVE_H
#define TIERFS_ARCHIVE_ARCHIVE_H

#include "backend/base/progress.h"
#include "backend/object/object.h"

struct archive;

/* Whether the code says that an object is missing or spoilt, not merely out of reach. */
bool archive_is_damage(int code);

/* Every field may be left zero. */
struct archive_options {
    /* Keeps catalogs between runs. If NULL they go, still encrypted, to nameless temporary files.
     */
    const char *directory;
    size_t cache_bytes; /* for decoded frames; 0 means 128 MiB. Catalog blocks get 32 MiB more */
};

/*
 * Starts a backup, which proves that the store can be written. A NULL passphrase means no
 * encryption. -EEXIST, with nothing changed, if the store already holds one.
 * `*key` is secret text for the pool to keep; the caller frees it.
 */
int archive_create(struct object_store *store, const char *passphrase, char **key,
                   struct error *error);

/*
 * Gets the same text from the store. -ENOENT if it holds no backup, -ENOKEY if a passphrase is
 * needed and `passphrase` is NULL (so ask, and call again), -EKEYREJECTED if it is wrong.
 */
int archive_unlock(struct object_store *store, const char *passphrase, char **key,
                   struct error *error);

/* Sends nothing. The store must outlive the archive. `options` may be NULL. */
int archive_open(struct object_store *store, const char *key, const struct archive_options *options,
                 struct archive **archive, struct error *error);
/* Its catalogs must be closed first. */
void archive_close(struct archive *archive);
DEFINE_AUTO(archive_close)

struct object_store *archive_store(const struct archive *archive);
/* Downloads of commit records and catalogs report to `progress`, or NULL. While nothing reads. */
void archive_watch(struct archive *archive, const struct progress *progress);

/* 0 if the store holds the backup that this key belongs to; else -ENOENT or -EKEYREJECTED. */
int archive_check_identity(struct archive *archive, struct error *error);

/* On success only the new passphrase unlocks. A failure leaves the old one, or both, working. */
int archive_change_passphrase(struct archive *archive, const char *passphrase, struct error *error);

/* An object's key. Returned by value, so that pack_key(n).text can be an argument. */
struct archive_key {
    char text[48];
};

#endif
