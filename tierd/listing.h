/* The catalog objects and packs that are in the store. What is not ours by its name is left out. */
#ifndef TIERFS_TIERD_LISTING_H
#define TIERFS_TIERD_LISTING_H

#include "backend/archive/blob.h"

struct listed_object {
    struct archive_key key;
    struct object_info info;
};

/* Starts as {0}. */
struct listing {
    struct listed_object *objects; /* in the order of their keys */
    size_t count;
};

/* Leaves out the packs up to the number `after_pack`. */
int listing_take(struct listing *listing, struct object_store *store, uint64_t after_pack,
                 struct error *error);
void listing_free(struct listing *listing);
#define AUTO_LISTING __attribute__((cleanup(listing_free)))

/* NULL unless it was listed. */
const struct object_info *listing_find(const struct listing *listing, const char *key);
/* Whether it is there, at its size. */
bool listing_has_pack(const struct listing *listing, const struct blob_pack *pack);
bool listing_has_run(const struct listing *listing, const struct commit_run *run);

#endif
