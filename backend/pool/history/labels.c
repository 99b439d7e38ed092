#include "backend/pool/history/labels.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>

#include "backend/base/file.h"
#include "backend/pool/disk/disks.h"
#include "backend/pool/history/vouch.h"
#include "backend/pool/io/names.h"

#define WITNESS_BYTES_MAX 128

struct image_header {
    size_t witness_length;
    size_t label_length; /* 0 to write only the witness, and not sync it */
    uint8_t witness[WITNESS_BYTES_MAX];
    uint8_t label[];
};

bool stamp_in_history(const struct pool *pool, struct epoch epoch, uint64_t commit)
{
    if (epoch.number == pool->opened_epoch && commit > pool->opened_commit)
        return false;
    /* A disk that went on in an epoch after this history left it has changes that we lack. */
    uint64_t last_commit = UINT64_MAX;
    for (size_t i = pool->history_count; i-- > 0;) {
        const struct epoch_record *record = &pool->history[i];
        if (record->epoch.number == epoch.number && record->epoch.token == epoch.token)
            return commit <= last_commit;
        last_commit = record->parent_commit;
    }
    return false;
}

struct pool_position pool_position(struct pool *pool)
{
    LOCKED(&pool->lock);
    struct epoch epoch = pool->history[pool->history_count - 1].epoch;
    return (struct pool_position){epoch.number, epoch.token, commit_last_heavy(pool->last_commit)};
}

bool pool_descends_from(struct pool *pool, struct pool_position position)
{
    LOCKED(&pool->lock);
    return stamp_in_history(pool, (struct epoch){position.epoch, position.token}, position.commit);
}

uint64_t stamp_acknowledged(struct pool *pool, struct drive *drive, struct epoch epoch,
                            uint64_t commit)
{
    pool_mirror_reader *read_mirror = pool->read_mirror;
    uint64_t mirrored = 0;
    if (read_mirror)
        UNLOCKED(pool, mirrored = read_mirror(pool, drive, epoch));
    return MAX(commit, mirrored);
}

bool stamp_may_delete(struct pool *pool)
{
    return pool->stamped_epoch.number > pool->opened_epoch || disks_all_online(pool);
}

void stamp_all_due(struct pool *pool)
{
    for (size_t i = 0; i < pool->disk_count; i++)
        pool->disks[i]->label_due = true;
}

static int write_witness(int folder, const struct image_header *stamp)
{
    bool durable = stamp->label_length > 0;
    AUTO_FD int fd =
        io_open(folder, NAME_WITNESS, O_WRONLY | O_NOFOLLOW | (durable ? O_CREAT : 0), 0600);
    TRY(fd);
    TRY(file_write(fd, stamp->witness, stamp->witness_length, 0));
    if (!durable)
        return 0;
    TRY(io_truncate(fd, stamp->witness_length));
    return io_sync(fd);
}

static int stamp_call(int *folder, void *data)
{
    const struct image_header *stamp = data;
    if (stamp->label_length == 0)
        return write_witness(*folder, stamp);
    int replaced = file_replace(*folder, NAME_LABEL, stamp->label, stamp->label_length, 0600);
    int witnessed = write_witness(*folder, stamp);
    /* A full disk cannot take a new file, but the witness is overwritten in place. */
    if (replaced == -ENOSPC || replaced == -EDQUOT)
        return witnessed;
    return replaced < 0 || witnessed == -ENOSPC || witnessed == -EDQUOT ? replaced : witnessed;
}

static void fill_label(const struct pool *pool, const struct disk *disk, struct label *label)
{
    memcpy(label->pool, pool->id, POOL_ID_BYTES);
    label->disk = disk->info.id;
    label->serial = disk->serial;
    label->epoch = pool->stamped_epoch;
    label->commit = proof_label_commit(pool, disk);
    label->timeout_ns = pool->timeout_ns;
    label->member_count = 0;
    for (size_t i = 0; disk->label_due && i < pool->disk_count; i++) {
        const struct disk *member = pool->disks[i];
        if (!member->member)
            continue;
        struct label_member *entry = &label->members[label->member_count++];
        entry->disk = member->info.id;
        memcpy(entry->path, member->info.path, strlen(member->info.path) + 1);
    }
}

static struct job *start_stamp(const struct pool *pool, const struct disk *disk,
                               struct label *label)
{
    AUTO_BUFFER struct buffer witness = {0};
    AUTO_BUFFER struct buffer whole = {0};
    fill_label(pool, disk, label);
    label_encode(label, false, &witness);
    if (disk->label_due)
        label_encode(label, true, &whole);
    REQUIRE(witness.length <= WITNESS_BYTES_MAX);
    AUTO(io_buffer_release)
    struct io_buffer *buffer = io_buffer_new(sizeof(struct image_header) + whole.length);
    struct image_header *stamp = (void *)buffer->data;
    stamp->witness_length = witness.length;
    stamp->label_length = whole.length;
    memcpy(stamp->witness, witness.data, witness.length);
    if (whole.length)
        memcpy(stamp->label, whole.data, whole.length);
    return drive_submit(disk->drive, (struct drive_request){.kind = DRIVE_CALL,
                                                            .call = stamp_call,
                                                            .buffer = buffer,
                                                            .data = buffer->data});
}

void stamp_write_due(struct pool *pool)
{
    size_t count = pool->disk_count;
    AUTO(free) struct job **jobs = NEW_ARRAY(struct job *, count);
    AUTO(free) struct label *label = memory_resize(NULL, 1, sizeof *label);
    for (size_t i = 0; i < count; i++) {
        struct disk *disk = pool->disks[i];
        if (!disk_is_writable(disk) || disk->fate >= DISK_FORGOTTEN ||
            !(disk->label_due || disk->witness_due))
            continue;
        jobs[i] = start_stamp(pool, disk, label);
        /* The witness alone is only a second line of defence, and no commit waits for it. */
        if (!disk->label_due)
            drive_io_release(TAKE(jobs[i]));
        disk->label_due = false;
        disk->witness_due = false;
    }
    for (size_t i = 0; i < count; i++) {
        if (!jobs[i])
            continue;
        int result;
        UNLOCKED(pool, result = (int)drive_io_finish(&jobs[i]));
        struct drive *drive = disk_drive(pool->disks[i]);
        if (drive && result == 0) {
            drive_expect_label(drive);
        } else if (drive && result != -EROFS) {
            struct error cause;
            error_format_system(&cause, result, "writing its label");
            drive_fail(drive, cause.message);
        }
    }
    disks_notice_failures(pool);
}

static int check_call(int *folder, void *data)
{
    AUTO(free) struct label *label = memory_resize(NULL, 1, sizeof *label);
    const struct label *expected = data;
    bool intact = false;
    TRY(label_read(*folder, label, &intact));
    bool same = label->serial == expected->serial && label->epoch.token == expected->epoch.token;
    return intact && same ? 0 : -EBADMSG;
}

int pool_check_labels(struct pool *pool)
{
    LOCKED(&pool->label_lock);
    LOCKED(&pool->lock);
    int count = 0;
    for (size_t i = 0; i < pool->disk_count; i++) {
        struct disk *disk = pool->disks[i];
        if (!disk->member || !disk_is_writable(disk) || disk->label_due)
            continue;
        AUTO(io_buffer_release) struct io_buffer *buffer = io_buffer_new(sizeof(struct label));
        fill_label(pool, disk, (void *)buffer->data);
        struct drive_request order = {
            .kind = DRIVE_CALL, .call = check_call, .buffer = buffer, .data = buffer->data};
        struct job *job = drive_submit(disk->drive, order);
        int64_t result;
        UNLOCKED(pool, result = drive_io_finish(&job));
        disk->label_due |= result < 0;
        count += result < 0;
    }
    if (!pool->read_only)
        stamp_write_due(pool);
    return count;
}
