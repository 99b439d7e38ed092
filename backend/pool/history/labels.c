/*
 * Writing the labels and witnesses.
 *
 * A label is replaced whole and synced, and the commit waits for it. That is dear, so it is done
 * only when something in it must be known after a crash, such as a new epoch, member or path. The
 * witness is overwritten in place, without a sync or a wait, after each commit that wrote to the
 * disk. So it may lag after a power cut, but is never ahead: both name only commits that are
 * already durable.
 *
 * - If the disk is too full for a new label, the witness is synced in its stead.
 * - A read-only disk keeps its old label, and counts as away.
 * - Any other failure takes the disk offline. It must not take new data under a label that would
 *   let an older database pass.
 */
#include "backend/pool/history/labels.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>

#include "backend/base/file.h"
#include "backend/pool/history/vouch.h"

#define WITNESS_BYTES_MAX 128

struct label_bytes {
    size_t witness_length;
    size_t label_length; /* 0 to write only the witness, and not sync it */
    uint8_t witness[WITNESS_BYTES_MAX];
    uint8_t label[];
};

void labels_all_due(struct history *history)
{
    ASSERT_LOCKED(history->lock);
    for (size_t i = 0; i < history->disks->count; i++)
        history->disks->all[i]->label_due = true;
}

static int write_witness(int folder, const struct label_bytes *bytes)
{
    bool durable = bytes->label_length > 0;
    AUTO_FD int fd =
        io_open(folder, NAME_WITNESS, O_WRONLY | O_NOFOLLOW | (durable ? O_CREAT : 0), 0600);
    TRY(fd);
    TRY(file_write(fd, bytes->witness, bytes->witness_length, 0));
    if (!durable)
        return 0;
    TRY(io_truncate(fd, bytes->witness_length));
    return io_sync(fd);
}

static int write_call(int *folder, void *data)
{
    const struct label_bytes *bytes = data;
    if (bytes->label_length == 0)
        return write_witness(*folder, bytes);
    int replaced = file_replace(*folder, NAME_LABEL, bytes->label, bytes->label_length, 0600);
    int witnessed = write_witness(*folder, bytes);
    /* A full disk cannot take a new file, but the witness is overwritten in place. */
    if (replaced == -ENOSPC || replaced == -EDQUOT)
        return witnessed;
    return replaced < 0 || witnessed == -ENOSPC || witnessed == -EDQUOT ? replaced : witnessed;
}

static void fill_label(const struct history *history, const struct disk *disk, struct label *label)
{
    memcpy(label->pool, history->disks->pool_id, POOL_ID_BYTES);
    label->disk = disk->info.id;
    label->serial = disk->serial;
    label->epoch = history->durable_epoch;
    label->commit = vouch_label_commit(history, disk);
    label->timeout_ns = history->disks->timeout_ns;
    label->member_count = 0;
    for (size_t i = 0; disk->label_due && i < history->disks->count; i++) {
        const struct disk *member = history->disks->all[i];
        if (!member->member)
            continue;
        struct label_member *entry = &label->members[label->member_count++];
        entry->disk = member->info.id;
        memcpy(entry->path, member->info.path, strlen(member->info.path) + 1);
    }
}

static struct drive_io *start_writing(const struct history *history, const struct disk *disk,
                                      struct label *label)
{
    AUTO_BUFFER struct buffer witness = {0};
    AUTO_BUFFER struct buffer whole = {0};
    fill_label(history, disk, label);
    label_encode(label, false, &witness);
    if (disk->label_due)
        label_encode(label, true, &whole);
    REQUIRE(witness.length <= WITNESS_BYTES_MAX);
    AUTO(io_buffer_release)
    struct io_buffer *buffer = io_buffer_new(sizeof(struct label_bytes) + whole.length);
    struct label_bytes *bytes = (void *)buffer->data;
    bytes->witness_length = witness.length;
    bytes->label_length = whole.length;
    memcpy(bytes->witness, witness.data, witness.length);
    if (whole.length)
        memcpy(bytes->label, whole.data, whole.length);
    return drive_submit(disk->drive, (struct drive_request){.kind = DRIVE_CALL,
                                                            .call = write_call,
                                                            .buffer = buffer,
                                                            .data = buffer->data});
}

void labels_write_due(struct history *history)
{
    ASSERT_LOCKED(history->lock);
    ASSERT_LOCKED(&history->label_lock);
    size_t count = history->disks->count;
    AUTO(free) struct drive_io **ios = NEW_ARRAY(struct drive_io *, count);
    AUTO(free) struct label *label = memory_resize(NULL, 1, sizeof *label);
    for (size_t i = 0; i < count; i++) {
        struct disk *disk = history->disks->all[i];
        if (!disk_is_writable(disk) || disk->membership >= DISK_LEAVING ||
            !(disk->label_due || disk->witness_due))
            continue;
        ios[i] = start_writing(history, disk, label);
        /* The witness alone is only a second line of defence, and no commit waits for it. */
        if (!disk->label_due)
            drive_io_release(TAKE(ios[i]));
        disk->label_due = false;
        disk->witness_due = false;
    }
    for (size_t i = 0; i < count; i++) {
        if (!ios[i])
            continue;
        int result;
        UNLOCKED(history->lock, result = (int)drive_io_finish(&ios[i]));
        struct drive *drive = disk_drive(history->disks->all[i]);
        if (drive && result == 0) {
            drive_expect_label(drive);
        } else if (drive && result != -EROFS) {
            struct error cause;
            error_format_system(&cause, result, "writing its label");
            drive_fail(drive, cause.message);
        }
    }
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

int labels_check(struct history *history)
{
    ASSERT_LOCKED(history->lock);
    ASSERT_LOCKED(&history->label_lock);
    int count = 0;
    for (size_t i = 0; i < history->disks->count; i++) {
        struct disk *disk = history->disks->all[i];
        if (!disk->member || !disk_is_writable(disk) || disk->label_due)
            continue;
        AUTO(io_buffer_release) struct io_buffer *buffer = io_buffer_new(sizeof(struct label));
        fill_label(history, disk, (void *)buffer->data);
        struct drive_request request = {
            .kind = DRIVE_CALL, .call = check_call, .buffer = buffer, .data = buffer->data};
        struct drive_io *io = drive_submit(disk->drive, request);
        int64_t result;
        UNLOCKED(history->lock, result = drive_io_finish(&io));
        disk->label_due |= result < 0;
        count += result < 0;
    }
    return count;
}
