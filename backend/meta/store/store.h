/*
 * The page store: atomic commits, checksums and mirrors for meta.db, beneath SQLite.
 *
 * SQLite runs with its journal off, and this takes its place. SQLite's WAL would sync while the
 * owner's lock (the volume's) is held, could not say which of two mirrors is newer, and has no
 * checksums on the database. A mirror is an image (meta.db) and a write-ahead log (meta.wal) on one
 * disk.
 *
 * A page that SQLite writes goes through these states, and is read from memory until the last:
 *
 *   open       written by SQLite's COMMIT, or by a salvage         pages.c
 *   prepared   fixed as part of the next record                    pages.c
 *   logged     in the log of every mirror: durable                 log.c
 *   in place   copied to every image, so the log can start again   checkpoint.c
 *
 * Every committed state has a random token, and records and images name theirs, so that the pieces
 * of two histories are never taken for one (invariant 13).
 *
 *   A crash                      recover.c finds the newest state that the mirrors make up.
 *   A bad page                   pages.c reads another mirror, and heal.c rewrites it.
 *   One that is bad everywhere   The read fails, and the owner salvages the rest (meta/salvage.h).
 *   A disk fails or returns      resync.c makes a mirror elsewhere, or copies what it missed.
 *   Every mirror fails           resume.c waits for one, and nothing prepared is lost.
 *   The disks fill               room.c has set space aside, since there is no rollback.
 */
#ifndef TIERFS_META_STORE_STORE_H
#define TIERFS_META_STORE_STORE_H

#include "backend/base/progress.h"
#include "backend/meta/store/info.h"
#include "backend/meta/store/record.h"
#include "backend/pool/pool_state.h"

struct store;
struct store_snapshot;

/* Empty. Its mirrors are made by the first store_persist(). */
struct store *store_create(struct pool *pool);
/* Waits. Finds the newest state, or with `pick` the newest of that disk's side. Writes nothing. */
int store_open(struct pool *pool, const char *pick, struct store **store, struct error *error);
void store_close(struct store *store);
DEFINE_AUTO(store_close)

pool_mirror_reader store_read_acknowledged;

/* These are called under the owner's lock, unless for a snapshot. Pages count from 1. */

uint32_t store_page_count(struct store *store, const struct store_snapshot *snapshot);
/* May wait. -EIO if no mirror has a good copy. */
int store_read(struct store *store, struct store_snapshot *snapshot, uint32_t number,
               uint8_t page[BLOCK_BYTES]);
/* Whether every mirror's disk answered, and none had a good copy. That lasts until it is written.
 */
bool store_is_lost(struct store *store, uint32_t number);
void store_write(struct store *store, uint32_t number, const uint8_t page[BLOCK_BYTES]);
/* Drops the pages past `count`; a commit then gives their space back. Not with a snapshot open. */
void store_truncate(struct store *store, uint32_t count);
bool store_has_snapshots(struct store *store);
void store_prepare(struct store *store);
/* Tells it how many of the prepared pages are in use: at opening, and after each prepare. */
void store_note_used(struct store *store, uint32_t pages);
/* False until the first commit since opening, and until then nothing is known of the room. */
bool store_has_grant(struct store *store);
/* The pages that the database may use before its room is `level` or worse. */
uint32_t store_page_limit(struct store *store, enum meta_room level);
struct store_snapshot *store_snapshot_open(struct store *store);

/* These are called without it. */

void store_snapshot_close(struct store *store, struct store_snapshot *snapshot);
/*
 * Waits. Logs what is prepared, then repairs the mirrors. A closing commit empties the log. After
 * -ENOSPC the pages are still prepared, and it can be called again; after other errors it cannot.
 */
int store_persist(struct store *store, struct commit_rank rank, enum commit_kind kind,
                  struct error *error);
/* Rises whenever a page is found lost. */
uint64_t store_losses(struct store *store);
/* False while no mirror can be written to: store_persist() gives -ENXIO, and can be called again.
 */
bool store_can_commit(struct store *store);
/* Waits. If that is false, looks for a mirror to go on with. -ENXIO if there is none. */
int store_resume(struct store *store, struct error *error);
/* The number of the last durable commit. */
uint64_t store_commit(struct store *store);
int store_scrub(struct store *store, bool heal, const struct progress *progress,
                struct meta_scrub_result *result, struct error *error);
void store_mirrors(struct store *store, size_t *current, size_t *wanted);
/* The pages that are free, once they are many enough to be worth giving back; else 0. */
uint32_t store_spare_pages(struct store *store);
uint32_t store_log_pages(struct store *store);
bool store_is_low_on_space(struct store *store);
bool store_short_of_room(struct store *store);
bool store_lacks_mirror_for_room(struct store *store);
/* Waits for a running commit. The next tries again every disk that could not take a mirror. */
void store_retry_mirrors(struct store *store);

#endif
