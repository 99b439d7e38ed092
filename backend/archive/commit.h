/* Generations, and the small records that commit them. */
#ifndef TIERFS_ARCHIVE_COMMIT_H
#define TIERFS_ARCHIVE_COMMIT_H

#include "backend/archive/archive.h"
#include "backend/archive/stopwatch.h"

#define COMMIT_PREFIX "commits/"
#define COMMIT_VERSION 2
#define COMMIT_RUNS_MAX 32
#define COMMIT_WRITER_MAX 64

/* One sorted run of catalog rows, stored as `parts` objects. */
struct commit_run {
    uint64_t id;
    uint64_t rows;
    uint64_t bytes; /* of all its parts */
    uint32_t parts;
};

/* Sums over the life of the backup: offered = the four savings + stored. */
struct commit_savings {
    uint64_t offered_bytes;
    int64_t deduplicated_bytes;
    int64_t delta_bytes;   /* by deltas against a file's previous version */
    int64_t similar_bytes; /* by deltas against, or compression beside, a similar blob */
    int64_t compressed_bytes;
};

/* Where in the pool's own history a generation was taken. Its epoch is 0 if that is not known. */
struct commit_origin {
    uint64_t epoch;
    uint64_t token;
    uint64_t commit;
    uint64_t settled_view; /* every pool that descends from it numbers its views alike up to this */
};

struct commit {
    uint32_t version;
    uint64_t generation; /* from 1 */
    uint64_t id;         /* random: tells apart two writers' records of one number */
    uint64_t parent_generation;
    uint64_t parent_id;
    int64_t time_ns; /* the instant that it restores */
    uint64_t view;   /* the writer's number for that instant, or 0 if it has none */
    char writer[COMMIT_WRITER_MAX + 1]; /* the pool's id */
    uint64_t inodes;                    /* of every type */
    uint64_t bytes;                     /* the sum of the regular files' sizes */
    uint64_t missing_bytes;             /* of those, what the pool could not read */
    uint64_t pack_bytes;                /* the size of all the packs that its index names */
    uint64_t next_inode;                /* above every inode number so far */
    uint64_t next_blob;
    uint64_t next_pack;
    struct commit_savings savings;
    size_t run_count;
    struct commit_run runs[COMMIT_RUNS_MAX]; /* the full catalog, then increments, oldest first */
    /* The rest is zero in version 1. */
    struct stopwatch stopwatch; /* at the instant that it restores */
    struct commit_origin origin;
    uint64_t losses; /* counts the pieces that were ever published as missing */
};

struct archive_key commit_key(uint64_t generation);
/* Starts the record that follows `parent`, which may be all zero: the same, with a new id. */
struct commit commit_after(const struct commit *parent, const char *writer);

/* The numbers above `after`, ascending, from one listing. The caller frees them. */
int commit_list(struct archive *archive, uint64_t after, uint64_t **generations, size_t *count,
                struct error *error);
/* -ENOENT if there is no such generation. */
int commit_load(struct archive *archive, uint64_t generation, struct commit *commit,
                struct error *error);

struct commit_entry {
    uint64_t generation;
    struct error error; /* if its code is not 0 the record is unreadable, and `commit` is zero */
    struct commit commit;
    bool redated; /* see dates.h */
};

/* Every listed generation, ascending, loaded in parallel. The caller frees the array. */
int commit_load_all(struct archive *archive, struct commit_entry **entries, size_t *count,
                    struct error *error);

/* Moves a new commit past generations up to `last` that are unreadable. */
void commit_skip(struct commit *commit, uint64_t last);
/* Raises next_pack above the store's packs, which then bounds those of the skipped generations. */
int commit_skip_packs(struct archive *archive, struct commit *commit, struct error *error);

/* Encodes and encrypts the record, as its object holds it. */
void commit_encode_object(const struct archive *archive, const struct commit *commit,
                          struct buffer *object);
/* Publishes the generation. -EEXIST if another record has its number. */
int commit_store(struct archive *archive, const struct commit *commit, struct error *error);

/* The record's fields, as they are before encrypting. */
void commit_encode(const struct commit *commit, struct buffer *buffer);
int commit_decode(const void *data, size_t length, struct commit *commit);

#endif
