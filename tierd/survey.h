/* What is in the bucket, and what of it the kept generations need. Taking it changes nothing. */
#ifndef TIERFS_TIERD_SURVEY_H
#define TIERFS_TIERD_SURVEY_H

#include "tierd/marks.h"
#include "tierd/site.h"

struct survey_pack {
    struct blob_pack row;
    uint64_t live_bytes; /* stored bytes of the blobs that are needed */
    uint64_t live_blobs;
    bool warm;    /* a file of the head that is not cold needs it */
    bool damaged; /* missing, or not as it was written */
    bool moving;  /* repacking has chosen it */
};

struct survey_object {
    struct archive_key key;
    struct object_info info;
};

/* Starts as {0}. */
struct survey {
    int64_t now_ns;
    struct commit *kept; /* ascending; the last is the head */
    size_t kept_count;
    uint64_t *dropped; /* generations */
    size_t dropped_count;
    struct survey_object *objects; /* the listing of catalogs and packs, in order */
    size_t object_count;
    struct marks hot_files; /* as the pool has them now */
    struct marks cold_files;
    struct marks live;
    struct marks mended; /* stored again whole, so their old form is not to be moved */
    struct map packs;    /* of the head's index, by number */
};

void survey_free(struct survey *survey);
#define AUTO_SURVEY __attribute__((cleanup(survey_free)))

struct survey_rules {
    bool keep_all;
    bool drop_unreadable;
};

/*
 * Applies backup.keep to the entries. A generation that cannot be read is a failure, unless the
 * rules give it up.
 */
int survey_generations(struct survey *survey, struct site *site, const struct commit_entry *entries,
                       size_t count, struct survey_rules rules, struct error *error);
int survey_list(struct survey *survey, struct site *site, struct error *error);
/* Fills the rest. What an interrupted push has sent counts as needed. */
int survey_mark(struct survey *survey, struct site *site, struct error *error);

/* Puts the inodes whose class has changed since they were published. */
int survey_reclassify(const struct survey *survey, struct catalog *head, struct changes *changes,
                      struct error *error);

/* NULL unless it was listed. */
const struct object_info *survey_find(const struct survey *survey, const char *key);
/* Whether backup.keep would keep the head once a generation of the same instant follows it. */
bool survey_keeps_head(const struct survey *survey, struct site *site);

#endif
