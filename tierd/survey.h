/* What is in the bucket, and what of it the kept generations need. Taking it changes nothing. */
#ifndef TIERFS_TIERD_SURVEY_H
#define TIERFS_TIERD_SURVEY_H

#include "backend/archive/marks.h"
#include "tierd/listing.h"
#include "tierd/publisher.h"

struct survey_pack {
    struct blob_pack row;
    uint64_t live_bytes; /* stored bytes of the blobs that are needed */
    uint64_t live_blobs;
    bool warm;        /* a file of the head that is not cold needs it */
    bool damaged;     /* missing, or not as it was written */
    bool has_news;    /* it is damaged, and holds a needed blob that is not known to be lost */
    bool has_suspect; /* among the blobs that are needed */
    bool moving;      /* repacking has chosen it */
};

/* What generations that are kept but cannot be read may need, should they come back. */
struct survey_reserve {
    uint64_t next_blob; /* the blobs, and the packs' serials, below these */
    uint64_t next_pack;
    bool all_runs;
};

/* Starts as {0}. */
struct survey {
    int64_t now_ns;
    int64_t elapsed_ns; /* by the stopwatch */
    struct listing listing;
    struct map packs;     /* of the head's index, by number */
    struct marks indexed; /* its blobs */
    struct marks suspect; /* known to be lost, in a damaged pack, or resting on one that is */

    /* Every listed generation; the last is the head. One whose catalog is unreadable has an error.
     */
    struct commit_entry *entries;
    bool *keeps;
    size_t count;
    struct survey_reserve reserve;

    struct marks hot_files; /* as the pool has them now */
    struct marks cold_files;
    struct marks live;
    struct map borrowed;       /* the packs that kept generations need through an older index */
    uint64_t stray_lost_blobs; /* that they need, and no index finds */
    struct marks replaced;     /* stored again, so their old form is not to be moved */
};

void survey_free(struct survey *survey);
#define AUTO_SURVEY __attribute__((cleanup(survey_free)))

/* The first steps, in order. Between them the caller may mark packs as damaged. Then keep.h
 * chooses the generations, and mark.h finds what they need. */
int survey_list(struct survey *survey, struct publisher *publisher, struct error *error);
int survey_suspect(struct survey *survey, struct publisher *publisher, struct error *error);

/* Whether the generation at this index is kept, and can be read. */
bool survey_keeps(const struct survey *survey, size_t at);
/* Whether the pack must stay where it is, whatever the head's index needs of it. */
bool survey_reserves(const struct survey *survey, uint64_t pack);

/* Puts the inodes whose class has changed since they were published. */
int survey_reclassify(const struct survey *survey, struct catalog *head, struct changes *changes,
                      struct error *error);

#endif
