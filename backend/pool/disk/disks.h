/* The pool's list of disks. All of it is called with the pool's lock held. */
#ifndef TIERFS_POOL_DISK_DISKS_H
#define TIERFS_POOL_DISK_DISKS_H

#include "backend/pool/disk/probe.h"
#include "backend/pool/internal.h"

/* The member with that id, or NULL. */
struct disk *disks_find(struct pool *pool, uint32_t id);
/* Likewise, but whether or not the database knows it. */
struct disk *disks_find_labelled(struct pool *pool, uint32_t id, uint64_t serial);
struct disk *disks_with_drive(struct pool *pool, const struct drive *drive);
/* Offline, and not yet a member. */
struct disk *disks_append(struct pool *pool, uint32_t id, uint64_t serial);

bool disk_is_writable(const struct disk *disk);
bool disk_takes_data(const struct disk *disk);
bool disks_all_online(struct pool *pool);
bool disks_is_last_mirror(struct pool *pool, const struct disk *disk);

/* Brings a disk online with the drive of a visit. */
void disks_attach(struct pool *pool, struct disk *disk, struct visit *visit);
/* Takes offline the disks whose drives have failed, and notes those that have turned read-only. */
void disks_notice_failures(struct pool *pool);
/* Starts the wait for repair at `since_ns`, or now for 0, unless it has started already. */
void disk_note_absence(struct disk *disk, int64_t since_ns);
/* Keeps those times right when the clock is set back, and clears them once a disk has stayed. */
void disks_review_absences(struct pool *pool);
void disk_set_trouble(struct disk *disk, const char *trouble);

void disks_apply_settings(struct pool *pool);

/* Whether a disk that is to join is, or lies in or around, one at `other`. */
int disks_check_apart(const struct findings *findings, const char *other, struct error *error);
/* Gives a disk that was claimed its id, and brings it online. It is not yet a member. */
struct disk *disks_admit(struct pool *pool, struct visit *visit);

#endif
