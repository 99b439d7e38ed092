/* The insides of the page store, and the steps that its files share. */
#ifndef TIERFS_META_STORE_MIRROR_H
#define TIERFS_META_STORE_MIRROR_H

#include "backend/base/map.h"
#include "backend/meta/store/spill.h"
#include "backend/meta/store/store.h"
#include "backend/pool/pool_state.h"

#define LOG_BYTES_MIN (512 * KIB)
#define LOG_BYTES_MAX (8 * MIB)
/* Recovery reads no more of a log than this. A salvage commits the whole database at once. */
#define RECORD_BYTES_MAX GIB
#define STEP_PAGES 256

/* A disk that is online, whether or not it holds a mirror. */
struct mirror {
    struct pool_home home;
    bool current; /* its image and the log in memory make up the database */
    bool may_have_files;
    bool log_behind;   /* its own log lacks what was recovered from another */
    bool low_on_space; /* its image could not grow ahead of need */
    bool full;         /* the last try to make a mirror here found no room */
    struct image_header header;
    uint32_t allocated_pages;
    int64_t retry_ns;
};

struct store {
    struct pool *pool;
    uint64_t prefetch_limit_bytes; /* of the image */
    struct map open;               /* under the owner's lock, and `lock` to change */
    uint32_t page_count;
    uint32_t salt;

    /* Held for all writing to the mirrors, and guards this group. */
    struct mutex commit_lock;
    uint64_t log_bytes;
    uint64_t log_offset;
    uint64_t log_base; /* the state that the log starts from */
    struct io_buffer *recovered_log;
    bool recovery_unsynced; /* what was found at opening may be only in the kernel's cache */
    uint64_t topology;
    bool resync_due;
    int64_t retry_ns; /* when to try again for a mirror that could not be made */

    /* Taken after it. Which mirrors there are, `mark` and `logged` change under both locks. */
    struct mutex lock;
    struct mirror *mirrors;
    size_t mirror_count;
    size_t wanted;
    struct mark mark;
    struct map prepared;
    uint32_t prepared_page_count;
    struct map logged;
    struct map suspects; /* pages that some mirror failed to give */
    struct map lost;
    _Atomic uint64_t losses;
    struct map snapshots;
    _Atomic uint32_t used_pages;    /* of what is prepared, without the free ones */
    _Atomic uint32_t granted_pages; /* see room.c; 0 until the first commit */
    _Atomic bool low_on_space;      /* the last commit could not raise that as it should */
    struct spill spill;             /* its lock is taken after `lock` */
};

/* Empties a map of pages. */
void pages_free(struct map *pages);
/* The numbers of its pages, in order. The caller frees them. */
uint32_t *pages_sorted_numbers(const struct map *pages);

bool mirror_is_writable(const struct mirror *mirror);

/* No mirror gave a good copy of this page. Takes `lock`. */
void pages_note_unreadable(struct store *store, uint32_t number);

/* The rest is called with `commit_lock` held, and waits. */

/* Makes the list of mirrors match the disks that are online. Returns the parity of the pool. */
uint32_t mirror_refresh_list(struct store *store);
void mirror_set_current(struct store *store, struct mirror *mirror, bool current);
size_t mirror_count_current(const struct store *store);
/* Gives up a mirror. The last one is kept, to read from, and then it gives -EIO. */
int mirror_drop(struct store *store, struct mirror *mirror, int64_t cause, struct error *error);

/* Makes the requests on every current mirror at once, and drops those where any fails. */
int mirror_broadcast(struct store *store, const struct drive_request *requests, size_t count,
                     struct error *error);

/* The same for one write, and a sync of its file. */
int mirror_write_and_sync(struct store *store, struct drive_request write, struct error *error);

/* NULL if the read fails. */
struct io_buffer *mirror_read(struct drive *drive, uint64_t file, uint64_t offset, size_t length,
                              int64_t *result);
int mirror_read_header(const struct store *store, struct drive *drive, struct image_header *header);
/* The write of a header, or of zeros for NULL. The caller releases its buffer. */
struct drive_request mirror_header_request(const struct store *store,
                                           const struct image_header *header);
/* Does that write, and syncs it. */
int mirror_write_header(const struct store *store, struct drive *drive,
                        const struct image_header *header);
/* The pages in an image of this size, which may be an error. */
uint32_t mirror_pages_in(int64_t size);
/* Sets aside room for an image of so many pages. */
int mirror_allocate(struct mirror *mirror, uint32_t pages);
/* Makes the log exist at its full size, written out, so that a sync has no blocks to map. */
int mirror_prepare_log(const struct store *store, struct drive *drive);

/* The free pages that an image keeps ahead of need, for when its disk fills. */
uint32_t mirror_headroom(const struct store *store);

/*
 * Makes room for `pages` in the images, moving the mirrors if their disks are full, and sets the
 * grant. -ENOSPC, with every mirror kept, if none can have that many.
 */
int room_make(struct store *store, uint32_t pages, struct error *error);
/* Gives the disks back what the images have beyond the database and its grant, if that is much. */
int room_release(struct store *store, struct error *error);
/* Whether every log could be made `length` bytes long. If not, they are as they were. */
bool room_grow_logs(struct store *store, uint64_t length);
/* The -ENOSPC of store_persist(). */
int room_lacking(struct error *error);

/* Copies the logged pages to the images and empties the log. `thorough` does so even with none. */
int checkpoint_run(struct store *store, bool thorough, struct error *error);
/* Once every current image has the logged pages. */
void checkpoint_empty_log(struct store *store);
/* Before anything is added to mirrors that were recovered: makes their logs alike, and syncs. */
int checkpoint_finish_recovery(struct store *store, struct error *error);
/* Drops the mirrors whose header is not the one that was last written there. */
int checkpoint_check_headers(struct store *store, struct error *error);
/* A checkpoint's steps on one image, for the prepared pages `numbers`, which no log has. */
int checkpoint_without_log(struct store *store, struct mirror *mirror, const struct mark *mark,
                           const uint32_t *numbers);

/*
 * Reads pages from every current image, and gives in `good` (or NULL) a good copy of each, or
 * zeros. Returns how many have none. Pages that are logged are passed over.
 */
int heal_pages(struct store *store, uint32_t first, uint32_t count, bool heal, uint8_t *good,
               struct meta_scrub_result *result);
void heal_suspects(struct store *store);

/* Brings the mirrors to the number and the disks that they should have. */
int resync_mirrors(struct store *store, struct error *error);
/* Gives a disk an image of the last commit, which needs no log. */
int resync_mirror(struct store *store, struct mirror *mirror);

/* Whether a disk's image and its own log reach the last commit. If so, notes its header. */
bool recover_holds_last_commit(struct store *store, struct mirror *mirror);
/* Leaves only current mirrors that can be written to, at least one. -ENXIO if there is none. */
int resume_mirrors(struct store *store);
/* The -ENXIO of store_persist(). */
int resume_lacking(struct error *error);

#endif
