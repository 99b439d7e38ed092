#include "backend/meta/store/spill.h"

#include <errno.h>
#include <string.h>

#include "backend/base/clock.h"
#include "backend/base/io.h"
#include "backend/base/random.h"
#include "backend/meta/store/mirror.h"
#include "backend/pool/io/names.h"

/* The disk's free space is looked at once for so many pages, and this much of it is left alone. */
#define CHECK_PAGES 256
#define SPARED_SHARE 32
#define SPARED_BYTES_MAX (512 * MIB)

void spill_init(struct spill *spill)
{
    *spill = (struct spill){0};
    mutex_init(&spill->lock, RANK_SPILL);
}

void spill_destroy(struct spill *spill)
{
    REQUIRE(spill->users == 0);
    mutex_destroy(&spill->lock);
}

void spill_hold(struct spill *spill)
{
    LOCKED(&spill->lock);
    spill->users++;
}

void spill_release(struct spill *spill)
{
    LOCKED(&spill->lock);
    if (--spill->users > 0 || !spill->drive)
        return;
    /* A drive that has failed closes its files itself. */
    (void)drive_run(spill->drive, (struct drive_request){.kind = DRIVE_UNLINK, .file = FILE_SPILL});
    drive_release(TAKE(spill->drive));
}

/* A drive keeps a file open until it is synced, so it needs no name, and no crash leaves it. */
static int remove_name(int *folder, void *data) // NOLINT(readability-non-const-parameter)
{
    (void)data;
    return io_unlink(*folder, file_name_of(FILE_SPILL).text);
}

static int check_room(int *folder, void *data) // NOLINT(readability-non-const-parameter)
{
    struct statvfs space;
    (void)data;
    TRY(io_space(*folder, &space));
    uint64_t spared = MIN(space.f_blocks * space.f_frsize / SPARED_SHARE, SPARED_BYTES_MAX);
    return space.f_bavail * space.f_frsize > spared ? 0 : -ENOSPC;
}

static int make_room(struct spill *spill, struct drive *drive)
{
    if (!spill->drive) {
        TRY((int)drive_run(drive,
                           (struct drive_request){.kind = DRIVE_ALLOCATE, .file = FILE_SPILL}));
        spill->drive = drive_retain(drive);
        spill->salt = (uint32_t)random_u64();
        spill->pages = 0;
        TRY((int)drive_run(drive, (struct drive_request){.kind = DRIVE_CALL, .call = remove_name}));
    }
    if (spill->pages % CHECK_PAGES != 0)
        return 0;
    return (int)drive_run(spill->drive,
                          (struct drive_request){.kind = DRIVE_CALL, .call = check_room});
}

static int append(struct spill *spill, struct drive *drive, const uint8_t *page)
{
    TRY(make_room(spill, drive));
    AUTO(io_buffer_release) struct io_buffer *buffer = io_buffer_new(BLOCK_BYTES);
    memcpy(buffer->data, page, BLOCK_BYTES);
    block_checksum(buffer->data, 1, spill->salt, spill->pages);
    return (int)drive_run(spill->drive, (struct drive_request){.kind = DRIVE_WRITE,
                                                               .file = FILE_SPILL,
                                                               .offset = spill->pages * BLOCK_BYTES,
                                                               .length = BLOCK_BYTES,
                                                               .buffer = buffer,
                                                               .data = buffer->data});
}

int64_t spill_put(struct spill *spill, struct drive *drive, const uint8_t page[BLOCK_BYTES])
{
    LOCKED(&spill->lock);
    if (clock_monotonic_ns() < spill->retry_ns)
        return -ENOSPC;
    int result = append(spill, drive, page);
    if (result >= 0)
        return (int64_t)spill->pages++;
    spill->retry_ns = clock_monotonic_ns() + SECOND_NS;
    return result;
}

int spill_get(struct spill *spill, uint64_t slot, uint8_t page[BLOCK_BYTES])
{
    /* The drive and the salt stay as they are while there is a user. */
    int64_t result;
    AUTO(io_buffer_release)
    struct io_buffer *buffer =
        mirror_read(spill->drive, FILE_SPILL, slot * BLOCK_BYTES, BLOCK_BYTES, &result);
    if (!buffer || !block_check(buffer->data, spill->salt, slot))
        return -EIO;
    memcpy(page, buffer->data, BLOCK_BYTES);
    return 0;
}
