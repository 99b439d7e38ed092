/* A backup that is open for reading: the choice of a generation, and its bytes. Thread-safe. */
#ifndef TIERFS_RESTORE_READER_H
#define TIERFS_RESTORE_READER_H

#include "backend/archive/blob.h"

struct reader;

/* Borrows `archive`, and loads its newest readable catalog. */
int reader_open(struct archive *archive, struct reader **reader, struct error *error);
void reader_close(struct reader *reader);
DEFINE_AUTO(reader_close)

struct archive *reader_archive(const struct reader *reader);

/* All zero means the newest. */
struct reader_choice {
    uint64_t generation;
    bool by_time; /* the newest generation that is no later than `time_ns` */
    int64_t time_ns;
};

/*
 * Opens the files of a generation. Unless it is chosen by number, unreadable ones are passed over,
 * which is logged, and `*fell_back` says whether that happened. Failing that, it makes do with
 * what is left of a damaged catalog.
 */
int reader_choose(struct reader *reader, const struct reader_choice *choice, struct catalog **files,
                  bool *fell_back, struct error *error);

/* The newest catalog seen so far. The caller closes it. */
struct catalog *reader_index(struct reader *reader);
/* Looks for a newer one, at the cost of one listing if there is none. */
int reader_refresh(struct reader *reader, struct error *error);

/*
 * As the calls of blob.h, for the blobs of the generation `files`. They find the index that has
 * each, and follow those that repacking has moved meanwhile.
 */
int reader_locate(struct reader *reader, struct catalog *files, uint64_t number,
                  struct blob_frames *frames, struct error *error);
int reader_blob(struct reader *reader, struct catalog *files, uint64_t number, void *data,
                size_t length, struct error *error);
int reader_file(struct reader *reader, struct catalog *files, uint64_t inode, uint64_t offset,
                void *data, size_t length, struct error *error);

/* As archive_is_damage(), but a reader also goes on past what its medium cannot give. */
bool reader_is_damage(int code);

#endif
