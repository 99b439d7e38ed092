/* What a user does to a pool's disks. The rules of upkeep.h hold here too. Each change commits. */
#ifndef TIERFS_UPKEEP_DISKS_H
#define TIERFS_UPKEEP_DISKS_H

#include "backend/pool/members.h"
#include "backend/upkeep/safety/facts.h"
#include "backend/upkeep/upkeep.h"

/*
 * An array of {id, path, state (online, missing, draining or failed), online, trouble,
 * went_missing_at, medium, location, capacity_bytes, used_bytes, free_bytes, limit_bytes,
 * holds_metadata, read_errors, write_errors, checksum_errors, read_bytes, written_bytes}.
 */
json_t *upkeep_disks_json(struct pool *pool);

/* `name` is a disk's number, or the absolute path at which it was last seen. */
int upkeep_find_disk(struct pool *pool, const char *name, uint32_t *id, struct error *error);

/* As the user typed them; NULL leaves one as it is. */
struct disk_changes {
    const char *medium;
    const char *location;
    const char *limit;
    const char *state; /* only "active", which takes back a failure or a removal */
    struct facts_changes facts;
};

/* Also takes back a missing member that is now at `path`. Levelling follows in the background. */
int upkeep_add_disk(struct upkeep *upkeep, const char *path, const struct disk_changes *changes,
                    uint32_t *id, struct error *error);
int upkeep_set_disk(struct upkeep *upkeep, uint32_t id, const struct disk_changes *changes,
                    struct error *error);
/* Its data counts as lost from now on, so repair starts at once. It stays a member. */
int upkeep_fail_disk(struct upkeep *upkeep, uint32_t id, struct error *error);

/*
 * Moves everything off a disk, then drops it. Refused beforehand (-ENOSPC) if its data would not
 * fit elsewhere. Once begun, the background work finishes it if this call does not. With `force`, a
 * missing or failed disk is dropped even though some of its data cannot be rebuilt.
 */
int upkeep_remove_disk(struct upkeep *upkeep, uint32_t id, bool force,
                       const struct progress *progress, struct error *error);
/* Adds the disk at `path`, in the old one's location, and removes the old one onto it. */
int upkeep_replace_disk(struct upkeep *upkeep, uint32_t id, const char *path,
                        const struct disk_changes *changes, const struct progress *progress,
                        struct error *error);

#endif
