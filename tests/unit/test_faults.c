/* One short life of a pool, run again and again with its Nth disk call going wrong, for every N. */
#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#include "backend/base/io.h"
#include "backend/meta/store/record.h"
#include "backend/pool/io/drive.h"
#include "backend/pool/members.h"
#include "tests/unit/io_faults.h"
#include "tests/unit/upkeep_rig.h"

#define LENGTH 40000
#define LARGE_LENGTH 540000

enum {
    KEPT = 1,
    DELETED,
    OLD,
    NEW,
    LATE,
};

/* How far the scenario got: each stage is reached when a sync has acknowledged it. */
enum stage {
    STAGE_BEGUN,
    STAGE_WRITTEN,
    STAGE_RENAMED,
    STAGE_CLOSED,
};

static int check_read(struct rig *rig, const char *name, uint64_t seed)
{
    int holds = rig_holds(rig, name, seed, LENGTH);
    assert_int_not_equal(holds, 0); /* invariant 3 */
    return MIN(holds, 0);
}

/* Opens, reads, writes, replaces by rename, deletes, compacts, moves shards and closes. */
static int scenario(struct rig *rig, enum stage *stage)
{
    struct upkeep_tally tally;
    TRY(rig_open(rig, false));
    TRY(check_read(rig, "kept", KEPT));
    TRY(rig_write(rig, "draft", NEW, LENGTH));
    TRY(volume_sync(rig->volume));
    *stage = STAGE_WRITTEN;
    TRY(volume_rename(rig->volume, VOLUME_ROOT, "draft", VOLUME_ROOT, "document", 0));
    TRY(volume_unlink(rig->volume, VOLUME_ROOT, "deleted"));
    TRY(volume_sync(rig->volume));
    *stage = STAGE_RENAMED;
    TRY(upkeep_run(rig->upkeep, NULL, &tally, &rig->error));
    TRY(check_read(rig, "kept", KEPT));
    TRY(rig_write(rig, "late", LATE, LENGTH));
    TRY(rig_close(rig));
    *stage = STAGE_CLOSED;
    return 0;
}

static void assert_survived(struct rig *rig, enum stage stage)
{
    assert_int_equal(rig_holds(rig, "kept", KEPT, LENGTH), 1);
    bool renamed = rig_holds(rig, "document", NEW, LENGTH) == 1;
    assert_true(renamed || rig_holds(rig, "document", OLD, LENGTH) == 1);
    if (stage >= STAGE_WRITTEN && !renamed)
        assert_int_equal(rig_holds(rig, "draft", NEW, LENGTH), 1);
    int deleted = rig_holds(rig, "deleted", DELETED, LENGTH);
    assert_true(deleted == 1 || (deleted == -ENOENT && renamed));
    if (stage >= STAGE_RENAMED)
        assert_int_equal(deleted, -ENOENT);
    if (stage == STAGE_CLOSED)
        assert_int_equal(rig_holds(rig, "late", LATE, LENGTH), 1);
}

/* Returns whether the scenario made as many as `ordinal` calls. */
static bool try_fault(enum fault fault, unsigned ordinal)
{
    AUTO(rig_free) struct rig *rig = rig_new(2);
    assert_done(rig_write(rig, "kept", KEPT, LENGTH));
    assert_done(rig_write(rig, "deleted", DELETED, LENGTH));
    assert_done(rig_write(rig, "document", OLD, LENGTH));
    assert_done(rig_close(rig));

    print_message("call %u\n", ordinal);
    enum stage stage = STAGE_BEGUN;
    faults_arm(fault, ordinal);
    int result = scenario(rig, &stage);
    struct error cause = rig->error;
    int closed = rig_close(rig);
    bool hit = faults_disarm();
    /* One disk going wrong is not the applications' business, unless it is full (invariant 4). */
    bool excused = fault == FAULT_POWER_CUT || (fault == FAULT_ENOSPC && result == -ENOSPC);
    if ((result < 0 || closed < 0) && !(hit && excused))
        fail_msg("stage %d gave %d: %s", stage, result, cause.message);

    if (rig_open(rig, false) < 0)
        fail_msg("%s", rig->error.message);
    assert_survived(rig, stage);
    rig_assert_repairs(rig);
    assert_survived(rig, stage);
    return hit;
}

static void try_every_call(enum fault fault)
{
    unsigned ordinal = 1;
    while (try_fault(fault, ordinal))
        ordinal++;
    assert_true(ordinal > 10);
}

static void any_call_can_give_eio(void **state)
{
    (void)state;
    try_every_call(FAULT_EIO);
}

static void any_call_can_find_the_disk_full(void **state)
{
    (void)state;
    try_every_call(FAULT_ENOSPC);
}

static void any_write_can_be_short(void **state)
{
    (void)state;
    try_every_call(FAULT_SHORT_WRITE);
}

static void any_sync_can_fail_and_lose_its_writes(void **state)
{
    (void)state;
    try_every_call(FAULT_LOST_SYNC);
}

static void the_power_can_go_at_any_call(void **state)
{
    (void)state;
    try_every_call(FAULT_POWER_CUT);
}

/* Returns whether making a mirror in the place of a lost one took as many as `ordinal` calls. */
static bool cut_while_mirroring(unsigned ordinal)
{
    AUTO(rig_free) struct rig *rig = rig_new(4);
    assert_done(rig_write(rig, "kept", KEPT, LENGTH));
    assert_done(rig_close(rig));
    rig_hide(rig, 3, true);
    faults_arm(FAULT_POWER_CUT, ordinal);
    int opened = rig_open(rig, false);
    int closed = rig_close(rig);
    bool hit = faults_disarm();
    assert_true(hit || (opened == 0 && closed == 0));

    /* Alone, the new mirror is either whole or not taken for one. */
    rig_hide(rig, 1, true);
    rig_hide(rig, 2, true);
    opened = rig_open(rig, true);
    if (opened == 0)
        assert_done(volume_lookup(rig->volume, VOLUME_ROOT, "kept", &(struct stat){0}));
    assert_true(opened == 0 || (opened == -ENOENT && hit));
    assert_done(rig_close(rig));
    for (uint32_t disk = 1; disk <= 3; disk++)
        rig_hide(rig, disk, false);
    assert_done(rig_open(rig, false));
    assert_int_equal(rig_holds(rig, "kept", KEPT, LENGTH), 1);
    rig_assert_repairs(rig);
    return hit;
}

static void the_power_can_go_at_any_call_while_a_mirror_is_made(void **state)
{
    (void)state;
    unsigned ordinal = 1;
    while (cut_while_mirroring(ordinal))
        ordinal++;
    assert_true(ordinal > 10);
}

/* Sets a value that takes more pages than the log has. */
static int put_large(struct rig *rig, uint8_t filling)
{
    AUTO(free) uint8_t *value = memory_aligned(LARGE_LENGTH);
    memset(value, filling, LARGE_LENGTH);
    TRY(volume_put_value(rig->volume, VOLUME_CHANGES, "large", value, LARGE_LENGTH));
    return volume_sync(rig->volume);
}

static uint8_t get_large(struct rig *rig)
{
    AUTO_BUFFER struct buffer value = {0};
    assert_done(volume_get_value(rig->volume, "large", &value));
    assert_int_equal(value.length, LARGE_LENGTH);
    assert_memory_equal(value.data, value.data + 1, LARGE_LENGTH - 1);
    return value.data[0];
}

static bool try_large_commit(enum fault fault, unsigned ordinal)
{
    AUTO(rig_free) struct rig *rig = rig_new(2);
    assert_done(put_large(rig, OLD));
    faults_fill_disks(true);
    faults_arm(fault, ordinal);
    int result = put_large(rig, NEW);
    if (result == -ENOSPC)
        result = volume_sync(rig->volume);
    (void)rig_close(rig); /* It fails only after the fault, and what it left is checked below. */
    bool hit = faults_disarm();
    assert_true(result == 0 || hit);

    /* The disks are still full, and yet both get a mirror again. */
    assert_done(rig_open(rig, false));
    uint8_t found = get_large(rig);
    assert_true(found == NEW || (found == OLD && result < 0));
    assert_done(rig_close(rig));
    faults_fill_disks(false);
    rig_hide(rig, 1 + ordinal % 2, true);
    assert_done(rig_open(rig, false));
    assert_int_equal(get_large(rig), found);
    return hit;
}

static void a_commit_larger_than_the_log_needs_no_room_and_is_atomic(void **state)
{
    (void)state;
    for (enum fault fault = FAULT_LOST_SYNC; fault <= FAULT_POWER_CUT; fault++) {
        unsigned ordinal = 1;
        while (try_large_commit(fault, ordinal))
            ordinal++;
        assert_true(ordinal > 6);
    }
}

static void fsync_fails_while_no_disk_has_room_for_a_second_mirror(void **state)
{
    (void)state;
    AUTO(rig_free) struct rig *rig = rig_new(4);
    assert_done(rig_close(rig));
    rig_hide(rig, 1, true);
    rig_hide(rig, 2, true);
    faults_fill_disks(true);
    assert_done(rig_open(rig, false));
    assert_done(rig_write(rig, "empty", 0, 0));
    assert_int_equal(volume_sync_file(rig->volume, VOLUME_ROOT), -ENOSPC);
    faults_fill_disks(false);
    rig_hide(rig, 1, false);
    pool_probe(rig->pool, NULL, true);
    assert_done(volume_sync_file(rig->volume, VOLUME_ROOT));
}

static void a_full_disk_that_returns_has_its_mirror_brought_up_to_date(void **state)
{
    (void)state;
    AUTO(rig_free) struct rig *rig = rig_new(2);
    assert_done(rig_close(rig));
    rig_hide(rig, 1, true);
    assert_done(rig_open(rig, false));
    /* The database outgrows some of the headroom in the absent image. */
    static const uint8_t value[LENGTH];
    assert_done(volume_put_value(rig->volume, VOLUME_CHANGES, "value", value, sizeof value));
    assert_done(rig_write(rig, "kept", KEPT, 0));
    assert_done(volume_sync(rig->volume));

    faults_fill_disks(true);
    rig_hide(rig, 1, false);
    pool_probe(rig->pool, NULL, true);
    int committed = volume_commit(rig->volume, NULL);
    int synced = volume_sync_file(rig->volume, VOLUME_ROOT);
    int closed = rig_close(rig);
    faults_fill_disks(false);
    assert_done(committed);
    assert_done(synced);
    assert_done(closed);
    rig_hide(rig, 2, true);
    assert_done(rig_open(rig, true));
    assert_int_equal(rig_holds(rig, "kept", KEPT, 0), 1);
}

static bool break_image(void *path, const char *step, uint64_t done, uint64_t total)
{
    (void)step, (void)done, (void)total;
    faults_break_file(path);
    return true;
}

static void a_disk_that_dies_is_not_said_to_have_bad_pages(void **state)
{
    (void)state;
    AUTO(rig_free) struct rig *rig = rig_new(2);
    /* The scrub takes a second step, by which time the disk is dead. */
    AUTO(free) uint8_t *value = memory_zeroed(MIB, 1);
    assert_done(volume_put_value(rig->volume, VOLUME_CHANGES, "value", value, MIB));
    assert_done(volume_sync(rig->volume));
    AUTO(free) char *image = memory_format("%s/" POOL_FOLDER "/meta.db", rig->paths[0]);
    struct meta_scrub_result result;
    int scrubbed =
        meta_scrub(rig->meta, true, &(struct progress){break_image, image}, &result, &rig->error);
    faults_break_file(NULL);
    assert_done(scrubbed);
    assert_int_equal(result.bad_pages, 0);
    size_t count;
    AUTO(free) struct disk_info *disks = pool_disks(rig->pool, &count);
    assert_false(disks[0].online);
    assert_int_equal(disks[0].checksum_errors, 0);
}

/* As if the process had been killed between writing a checkpoint's last header and syncing it. */
static void leave_header_unsynced(struct rig *rig, size_t disk, uint32_t salt)
{
    AUTO(free) char *path = memory_format("%s/" POOL_FOLDER "/meta.db", rig->paths[disk]);
    AUTO_FD int fd = open(path, O_RDWR);
    uint8_t last[BLOCK_BYTES];
    uint8_t earlier[BLOCK_BYTES];
    struct image_header header;
    assert_int_equal(pread(fd, last, BLOCK_BYTES, 0), BLOCK_BYTES);
    assert_done(image_header_decode(last, salt, &header));
    header.from++;
    image_header_encode(earlier, salt, &header);
    assert_int_equal(pwrite(fd, earlier, BLOCK_BYTES, 0), BLOCK_BYTES);
    assert_int_equal(io_write(fd, last, BLOCK_BYTES, 0), BLOCK_BYTES);
}

static void what_a_killed_process_left_unsynced_is_synced_before_it_is_built_on(void **state)
{
    (void)state;
    AUTO(rig_free) struct rig *rig = rig_new(2);
    uint32_t salt = block_salt(pool_id(rig->pool), FILE_IMAGE);
    assert_done(rig_close(rig));
    faults_arm(FAULT_POWER_CUT, UINT_MAX);
    for (size_t disk = 0; disk < 2; disk++)
        leave_header_unsynced(rig, disk, salt);
    assert_done(rig_open(rig, false));
    assert_done(rig_write(rig, "kept", KEPT, LENGTH));
    assert_done(volume_sync(rig->volume));

    faults_arm(FAULT_POWER_CUT, 1);
    faults_lose_unsynced();
    assert_int_equal(rig_close(rig), -EIO);
    assert_true(faults_disarm());
    assert_done(rig_open(rig, false));
    assert_int_equal(rig_holds(rig, "kept", KEPT, LENGTH), 1);
}

int main(int count, char **words)
{
    if (count > 1)
        cmocka_set_test_filter(words[1]);
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(any_call_can_give_eio),
        cmocka_unit_test(any_call_can_find_the_disk_full),
        cmocka_unit_test(any_write_can_be_short),
        cmocka_unit_test(any_sync_can_fail_and_lose_its_writes),
        cmocka_unit_test(the_power_can_go_at_any_call),
        cmocka_unit_test(the_power_can_go_at_any_call_while_a_mirror_is_made),
        cmocka_unit_test(a_commit_larger_than_the_log_needs_no_room_and_is_atomic),
        cmocka_unit_test(fsync_fails_while_no_disk_has_room_for_a_second_mirror),
        cmocka_unit_test(a_full_disk_that_returns_has_its_mirror_brought_up_to_date),
        cmocka_unit_test(a_disk_that_dies_is_not_said_to_have_bad_pages),
        cmocka_unit_test(what_a_killed_process_left_unsynced_is_synced_before_it_is_built_on),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
