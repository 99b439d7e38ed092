/*
 * Choosing the disks that mirror the metadata, and bringing them up to date.
 *
 * This runs at the end of a commit, so one that has lost a mirror returns only once it has another.
 * SSDs come first, then disks in different failure domains, then those that are mirrors already.
 *
 * A new mirror's header is zeroed, the pages that differ are copied, synced and read back, and only
 * then is its header written. So a crash leaves it whole or unusable, never wrong, and a disk that
 * has come back is sent only what it missed. Old mirrors are deleted only when enough new ones are
 * whole (invariant 9). A disk that cannot take one is tried again after RETRY_NS.
 */
#include <errno.h>
#include <string.h>

#include "backend/base/clock.h"
#include "backend/base/log.h"
#include "backend/base/random.h"
#include "backend/meta/store/mirror.h"

/* With three, no pair of disks takes the pool with it, whichever copysets there are. */
#define MIRRORS_AT_LEAST 3
#define RETRY_NS (10 * SECOND_NS)
#define LOGS_IN_A_DISK 256

static size_t wanted_count(const struct store *store, uint32_t parity)
{
    size_t usable = 0;
    for (size_t i = 0; i < store->mirror_count; i++)
        usable += store->mirrors[i].home.traits.role != DISK_FAILED &&
                  !drive_failure(store->mirrors[i].home.drive);
    return MAX(1, MIN(usable, MAX(MIRRORS_AT_LEAST, parity + 1)));
}

/* Lower is better. */
static uint64_t demerit(const struct store *store, size_t index, const bool *chosen)
{
    const struct mirror *mirror = &store->mirrors[index];
    const struct disk_traits *traits = &mirror->home.traits;
    uint64_t shared = 0;
    for (size_t i = 0; i < store->mirror_count; i++)
        if (chosen[i])
            shared = MAX(shared, copyset_shared_depth(traits->location,
                                                      store->mirrors[i].home.traits.location));
    return (uint64_t)traits->role << 40 | (uint64_t)mirror->low_on_space << 32 |
           (uint64_t)(traits->medium != DISK_SSD) << 24 | shared << 8 | !mirror->current;
}

/* `now_ns` stays the same for a whole choice, or two disks that fail slowly would take turns. */
static struct mirror *best_unchosen(struct store *store, const bool *chosen, int64_t now_ns)
{
    struct mirror *best = NULL;
    uint64_t least = UINT64_MAX;
    for (size_t i = 0; i < store->mirror_count; i++) {
        struct mirror *mirror = &store->mirrors[i];
        bool resting = now_ns < mirror->retry_ns || mirror->home.traits.role == DISK_FAILED;
        if (chosen[i] || drive_failure(mirror->home.drive) || (resting && !mirror->current))
            continue;
        uint64_t value = demerit(store, i, chosen);
        if (value < least) {
            least = value;
            best = mirror;
        }
    }
    return best;
}

enum pass {
    PASS_CHECK, /* that every page can be had */
    PASS_COPY,  /* just the pages that differ, which is all that a disk missed */
    PASS_PROVE, /* that none differs any more (invariant 9) */
};

static int copy_step(struct store *store, struct drive *drive, enum pass pass, uint32_t first,
                     uint32_t count)
{
    size_t bytes = (size_t)count * BLOCK_BYTES;
    AUTO(io_buffer_release) struct io_buffer *good = io_buffer_new(bytes);
    struct meta_scrub_result ignored = {0};
    int lost = heal_pages(store, first, count, true, good->data, &ignored);
    if (mirror_count_current(store) == 0)
        return -EIO;
    if (pass == PASS_CHECK)
        return lost ? -EIO : 0;
    for (uint32_t i = 0; i < count; i++) {
        const uint8_t *logged = map_get(&store->logged, first + i);
        uint8_t *page = good->data + (size_t)i * BLOCK_BYTES;
        if (logged)
            block_checksum(memcpy(page, logged, BLOCK_BYTES), 1, store->salt, first + i);
    }
    int64_t result;
    uint64_t offset = (uint64_t)first * BLOCK_BYTES;
    AUTO(io_buffer_release)
    struct io_buffer *old = mirror_read(drive, FILE_IMAGE, offset, bytes, &result);
    struct drive_request write = {.kind = DRIVE_WRITE, .file = FILE_IMAGE, .buffer = good};
    for (size_t at = 0; at < bytes; at += write.length + BLOCK_BYTES) {
        write.offset = offset + at;
        write.data = good->data + at;
        for (write.length = 0; at + write.length < bytes; write.length += BLOCK_BYTES)
            if (old &&
                memcmp(old->data + at + write.length, write.data + write.length, BLOCK_BYTES) == 0)
                break;
        if (write.length)
            TRY(pass == PASS_PROVE ? -EIO : (int)drive_run(drive, write));
    }
    return 0;
}

static int copy_image(struct store *store, struct drive *drive, enum pass pass)
{
    uint32_t pages = store->mark.page_count;
    for (uint32_t first = 1; first <= pages; first += STEP_PAGES)
        TRY(copy_step(store, drive, pass, first, MIN(STEP_PAGES, pages + 1 - first)));
    return 0;
}

static int forget_cached(struct drive *drive)
{
    int64_t size =
        drive_run(drive, (struct drive_request){.kind = DRIVE_REFRESH, .file = FILE_IMAGE});
    return size < 0 ? (int)size : 0;
}

/* An image that is there already can do without headroom, which a full disk cannot give. */
static int allocate_image(const struct store *store, struct mirror *mirror)
{
    int64_t size = drive_run(mirror->home.drive,
                             (struct drive_request){.kind = DRIVE_REFRESH, .file = FILE_IMAGE});
    uint32_t present = mirror_pages_in(size);
    uint32_t pages = store->mark.page_count;
    int result = mirror_allocate(mirror, pages + 2 * mirror_headroom(store));
    return result < 0 && present >= pages ? mirror_allocate(mirror, present) : result;
}

int resync_mirror(struct store *store, struct mirror *mirror)
{
    ASSERT_LOCKED(&store->commit_lock);
    struct drive *drive = mirror->home.drive;
    struct image_header header;
    /* An old but whole image is not given up for a copy of a damaged one (invariant 8). */
    if (mirror_read_header(store, drive, &header) == 0)
        TRY(copy_image(store, drive, PASS_CHECK));
    mirror->may_have_files = true;
    TRY(mirror_prepare_log(store, drive));
    TRY((int)drive_run(drive, (struct drive_request){.kind = DRIVE_SYNC, .file = FILE_LOG}));
    TRY(allocate_image(store, mirror));
    TRY(mirror_write_header(store, drive, NULL));
    TRY(forget_cached(drive));
    TRY(copy_image(store, drive, PASS_COPY));
    TRY((int)drive_run(drive, (struct drive_request){.kind = DRIVE_SYNC, .file = FILE_IMAGE}));
    TRY(forget_cached(drive));
    TRY(copy_image(store, drive, PASS_PROVE));
    mirror->header = (struct image_header){store->mark.token, store->mark};
    return mirror_write_header(store, drive, &mirror->header);
}

static void clear(struct mirror *mirror)
{
    struct drive *drive = mirror->home.drive;
    mirror->allocated_pages = 0;
    mirror->may_have_files =
        drive_run(drive, (struct drive_request){.kind = DRIVE_UNLINK, .file = FILE_IMAGE}) < 0 ||
        drive_run(drive, (struct drive_request){.kind = DRIVE_UNLINK, .file = FILE_LOG}) < 0;
}

static int recruit(struct store *store, struct mirror *mirror, struct error *error)
{
    /* Where there are enough already, a better place is not worth the space kept for upkeep. */
    uint64_t bytes = (uint64_t)store->mark.page_count * BLOCK_BYTES + 3 * store->log_bytes;
    mirror->retry_ns = clock_monotonic_ns() + RETRY_NS;
    if (mirror_count_current(store) >= store->wanted &&
        pool_metadata_limit(store->pool, mirror->home.drive, 0) < bytes)
        return 0;
    TRY(checkpoint_run(store, false, error));
    int result = resync_mirror(store, mirror);
    mutex_lock(&store->lock);
    mirror->full = result == -ENOSPC || result == -EDQUOT;
    mutex_unlock(&store->lock);
    if (result == 0) {
        mirror_set_current(store, mirror, true);
        mirror->retry_ns = 0;
        return 0;
    }
    mirror->retry_ns = clock_monotonic_ns() + RETRY_NS;
    log_warning("could not make a mirror of the metadata: %s", strerrordesc_np(-result));
    error_format_system(error, result, "writing the metadata");
    return 0;
}

static void begin_database(struct store *store)
{
    uint64_t smallest = UINT64_MAX;
    for (size_t i = 0; i < store->mirror_count; i++)
        smallest = MIN(smallest, store->mirrors[i].home.capacity_bytes);
    uint64_t share = smallest / LOGS_IN_A_DISK / BLOCK_BYTES * BLOCK_BYTES;
    store->log_bytes = MAX(LOG_BYTES_MIN, MIN(LOG_BYTES_MAX, share));
    LOCKED(&store->lock);
    store->log_base = store->mark.token = random_u64();
}

static void dismiss_others(struct store *store, const bool *chosen)
{
    for (size_t i = 0; i < store->mirror_count; i++) {
        struct mirror *mirror = &store->mirrors[i];
        if (chosen[i])
            continue;
        if (mirror->current)
            mirror_set_current(store, mirror, false);
        if (mirror->may_have_files && mirror->home.traits.role != DISK_FAILED)
            clear(mirror);
    }
}

static int resync_once(struct store *store, struct error *error)
{
    size_t wanted = wanted_count(store, mirror_refresh_list(store));
    mutex_lock(&store->lock);
    store->wanted = wanted;
    mutex_unlock(&store->lock);
    if (store->log_bytes == 0)
        begin_database(store);
    else if (mirror_count_current(store) == 0)
        return error_set(error, -EIO, "no disk that holds the metadata is left");
    AUTO(free) bool *chosen = NEW_ARRAY(bool, store->mirror_count);
    store->resync_due = false;
    size_t count = 0;
    int64_t now_ns = clock_monotonic_ns();
    for (struct mirror *mirror;
         count < wanted && (mirror = best_unchosen(store, chosen, now_ns));) {
        if (!mirror->current)
            TRY(recruit(store, mirror, error));
        chosen[mirror - store->mirrors] = mirror->current;
        count += mirror->current;
    }
    if (count == 0)
        return error_wrap(error, -EIO, "no disk could hold a mirror");
    /* A chosen one may have failed while another was being filled. */
    if (count == wanted && !store->resync_due && store->topology == pool_topology(store->pool))
        dismiss_others(store, chosen);
    store->retry_ns = count < wanted ? clock_monotonic_ns() + RETRY_NS : INT64_MAX;
    return 0;
}

int resync_mirrors(struct store *store, struct error *error)
{
    ASSERT_LOCKED(&store->commit_lock);
    store->resync_due |= clock_monotonic_ns() >= store->retry_ns;
    for (size_t round = 0; round < POOL_DISKS_MAX; round++) {
        if (!store->resync_due && store->topology == pool_topology(store->pool))
            break;
        TRY(resync_once(store, error));
    }
    return 0;
}

void store_retry_mirrors(struct store *store)
{
    LOCKED(&store->commit_lock);
    for (size_t i = 0; i < store->mirror_count; i++) {
        store->resync_due |= store->mirrors[i].retry_ns != 0;
        store->mirrors[i].retry_ns = 0;
    }
}
