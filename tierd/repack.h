/* Moving the blobs that are still needed out of packs that are mostly dead, small, or gone cold. */
#ifndef TIERFS_TIERD_REPACK_H
#define TIERFS_TIERD_REPACK_H

#include "tierd/survey.h"

/*
 * Chooses packs, those with the least to move first, until they have `limit_bytes` or more. Marks
 * them `moving` and gives their live blobs to the packer, as they are stored.
 */
int repack(struct publisher *publisher, struct survey *survey, struct packer *packer,
           uint64_t limit_bytes, struct error *error);

/* How long an object of this storage class is billed for, however soon it is deleted. */
int64_t repack_minimum_age_ns(struct publisher *publisher, const char *storage_class);

#endif
