/* Disks that refuse, join or leave at the worst moment (invariants 1, 2, 4, 8 and 10). */
#include <errno.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

#include "backend/base/clock.h"
#include "backend/base/io.h"
#include "backend/pool/io/block.h"
#include "backend/pool/pool_state.h"
#include "tests/unit/shelf.h"

#define BAD_PAGE 3
#define REFUSALS_MAX 100

/* Bit i stands for disk i. */
static struct {
    atomic_uint over_quota;
    atomic_uint full; /* by what their filesystems say */
    atomic_uint with_bad_sector;
    atomic_uint garbling; /* what is read of an image's BAD_PAGE */
    atomic_uint refusals;
    _Atomic int64_t refusal_ns; /* how long each takes */
    _Atomic int64_t skipped_ns;
} trouble;

static int reset(void **state)
{
    (void)state;
    trouble.over_quota = trouble.with_bad_sector = trouble.garbling = trouble.refusals = 0;
    trouble.full = 0;
    trouble.refusal_ns = 0;
    return 0;
}

/* NOLINTBEGIN(bugprone-reserved-identifier): the linker chooses these names. */
__typeof__(io_allocate) __real_io_allocate, __wrap_io_allocate;
__typeof__(io_read) __real_io_read, __wrap_io_read;
__typeof__(io_space) __real_io_space, __wrap_io_space;
__typeof__(clock_monotonic_ns) __real_clock_monotonic_ns, __wrap_clock_monotonic_ns;

int __wrap_io_allocate(int fd, uint64_t offset, uint64_t length)
{
    if (trouble.refusals >= REFUSALS_MAX || !shelf_holds(fd, trouble.over_quota, ""))
        return __real_io_allocate(fd, offset, length);
    trouble.refusals++;
    trouble.skipped_ns += trouble.refusal_ns;
    return -EDQUOT;
}

ssize_t __wrap_io_read(int fd, void *data, size_t length, uint64_t offset)
{
    uint64_t sector = (uint64_t)BAD_PAGE * BLOCK_BYTES;
    bool covered = offset <= sector && sector < offset + length;
    if (covered && shelf_holds(fd, trouble.with_bad_sector, "/meta.db"))
        return -EIO;
    ssize_t result = __real_io_read(fd, data, length, offset);
    if (covered && shelf_holds(fd, trouble.garbling, "/meta.db"))
        ((uint8_t *)data)[sector - offset] ^= 1;
    return result;
}

int __wrap_io_space(int fd, struct statvfs *space)
{
    int result = __real_io_space(fd, space);
    if (shelf_holds(fd, trouble.full, ""))
        space->f_bavail = 0;
    return result;
}

int64_t __wrap_clock_monotonic_ns(void)
{
    return __real_clock_monotonic_ns() + trouble.skipped_ns;
}
/* NOLINTEND(bugprone-reserved-identifier) */

static void set_traits(struct shelf *shelf, size_t disk, enum disk_role role,
                       enum disk_medium medium)
{
    struct disk_traits traits = {.role = role, .medium = medium, .limit_bytes = 64 * MIB};
    assert_int_equal(pool_set_traits(shelf->pool, disk + 1, &traits, &shelf->error), 0);
}

static void add_disk(struct shelf *shelf, size_t disk, enum disk_medium medium)
{
    shelf_shell(shelf, "mkdir %zu", disk);
    AUTO(free) char *path = memory_format("%s/%zu", shelf->root, disk);
    uint32_t id;
    assert_int_equal(pool_add_disk(shelf->pool, path, &id, &shelf->error), 0);
    set_traits(shelf, disk, DISK_ACTIVE, medium);
}

static struct stripe_info first_stripe(struct shelf *shelf)
{
    size_t count;
    AUTO(free) uint64_t *ids = pool_stripe_ids(shelf->pool, &count);
    struct stripe_info info;
    assert_true(count > 0);
    assert_int_equal(pool_stripe_info(shelf->pool, ids[0], &info), 0);
    return info;
}

static void lose_first_copy(struct shelf *shelf)
{
    shelf_hide(shelf, first_stripe(shelf).shards[0].disk - 1, true);
    pool_probe(shelf->pool, NULL, false);
}

static void a_lost_copy_is_replaced_though_a_writer_noticed_the_loss_first(void **state)
{
    (void)state;
    AUTO(shelf_free) struct shelf *shelf = shelf_new(3);
    shelf_put(shelf, 1, 1000);
    assert_int_equal(pool_reserve(shelf->pool, POOL_STREAM_NEW, 1), 0);
    lose_first_copy(shelf);
    /* This leaves the stream as a commit finds it while the next segment is being opened. */
    trouble.over_quota = 7;
    assert_int_equal(pool_reserve(shelf->pool, POOL_STREAM_NEW, 1), -ENOSPC);
    trouble.over_quota = 0;
    shelf_commit(shelf);
    assert_int_equal(first_stripe(shelf).available, 2);
}

static void a_lost_copy_goes_to_the_next_disk_if_the_freest_refuses_it(void **state)
{
    (void)state;
    AUTO(shelf_free) struct shelf *shelf = shelf_new(4);
    shelf_put(shelf, 1, 1000);
    lose_first_copy(shelf);
    struct placement placement = {
        .n = 2, .shard_bytes = BLOCK_BYTES, .disks = {0, first_stripe(shelf).shards[1].disk}};
    assert_int_equal(pool_place(shelf->pool, &placement), 0);
    trouble.over_quota = 1U << (placement.disks[0] - 1);
    shelf_commit(shelf);
    assert_int_equal(first_stripe(shelf).available, 2);
}

static void a_lost_copy_takes_the_space_kept_for_compaction_if_there_is_no_other(void **state)
{
    (void)state;
    for (size_t reserved = 0; reserved <= 1; reserved++) {
        AUTO(shelf_free) struct shelf *shelf = shelf_new(3);
        struct disk_traits all_kept = {.limit_bytes = 2 * MIB};
        assert_int_equal(pool_set_traits(shelf->pool, 3, &all_kept, NULL), 0);
        shelf_put(shelf, 1, 1000);
        assert_int_equal(pool_reserve(shelf->pool, POOL_STREAM_NEW, reserved), 0);
        lose_first_copy(shelf);
        shelf_commit(shelf);
        assert_int_equal(first_stripe(shelf).available, 2);
        assert_int_equal(pool_reserve(shelf->pool, POOL_STREAM_NEW, 300 * KIB), -ENOSPC);
    }
}

static void a_disk_that_another_writer_had_filled_takes_data_soon_after_it_has_room(void **state)
{
    (void)state;
    for (int deletes = 0; deletes <= 1; deletes++) {
        AUTO(shelf_free) struct shelf *shelf = shelf_new(3);
        trouble.full = 1;
        pool_space(shelf->pool, &(struct pool_space){0});
        shelf_put(shelf, 1, 4 * MIB);
        shelf_commit(shelf);
        pool_space(shelf->pool, &(struct pool_space){0});
        trouble.full = 0;
        if (deletes) {
            shelf_delete(shelf, 1);
            shelf_commit(shelf);
        }
        shelf_put(shelf, 2, 3 * MIB);
        size_t count;
        AUTO(free) struct disk_info *disks = pool_disks(shelf->pool, &count);
        assert_true(disks[0].used_bytes > 0);
    }
}

static void a_disk_is_not_wiped_while_it_has_the_only_mirror(void **state)
{
    (void)state;
    for (int late = 0; late <= 1; late++) {
        AUTO(shelf_free) struct shelf *shelf = shelf_new(2);
        trouble.over_quota = 1U << 2;
        add_disk(shelf, 2, DISK_HDD);
        set_traits(shelf, 0, DISK_DRAINING, DISK_HDD);
        shelf_commit(shelf);
        if (late)
            assert_int_equal(pool_forget_disk(shelf->pool, 1, false, &shelf->error), 0);
        shelf_hide(shelf, 1, true);
        pool_probe(shelf->pool, NULL, false);
        if (!late)
            assert_int_equal(pool_forget_disk(shelf->pool, 1, false, &shelf->error), -EBUSY);
        shelf_commit(shelf);
        shelf_shell(shelf, "test -s 0/tierfs/meta.db");
    }
}

static void mirrors_stay_off_disks_that_were_added_during_a_commit(void **state)
{
    (void)state;
    AUTO(shelf_free) struct shelf *shelf = shelf_new(2);
    shelf_put(shelf, 1, 1000);
    shelf_prepare(shelf);
    for (size_t disk = 2; disk < 5; disk++)
        add_disk(shelf, disk, DISK_SSD);
    enum commit_state next = shelf_end_round(shelf);
    assert_true(next == COMMIT_DONE || next == COMMIT_PREPARE);
    shelf_abandon(shelf);
    assert_int_equal(shelf_open(shelf, NULL), 0);
    shelf_put(shelf, 2, 1000);
    shelf_commit(shelf);
    assert_int_equal(shelf_check(shelf, 1), 0);
}

static void an_added_disk_has_its_mirror_when_the_commit_returns(void **state)
{
    (void)state;
    AUTO(shelf_free) struct shelf *shelf = shelf_new(2);
    add_disk(shelf, 2, DISK_HDD);
    shelf_commit(shelf);
    shelf_shell(shelf, "test -s 2/tierfs/meta.db");
}

static void a_new_mirror_that_reads_back_wrong_does_not_replace_the_old_one(void **state)
{
    (void)state;
    AUTO(shelf_free) struct shelf *shelf = shelf_new(3);
    trouble.garbling = 1U << 3;
    add_disk(shelf, 3, DISK_SSD);
    shelf_commit(shelf);
    shelf_shell(shelf, "test -s 0/tierfs/meta.db -a -s 1/tierfs/meta.db -a -s 2/tierfs/meta.db");

    trouble.garbling = 0;
    trouble.skipped_ns += MINUTE_NS;
    set_traits(shelf, 3, DISK_ACTIVE, DISK_SSD);
    shelf_commit(shelf);
    shelf_shell(shelf, "test -s 3/tierfs/meta.db -a $(ls */tierfs/meta.db | wc -l) = 3");
}

static void a_mirror_that_was_given_up_does_not_pass_for_current(void **state)
{
    (void)state;
    AUTO(shelf_free) struct shelf *shelf = shelf_new(3);
    set_traits(shelf, 0, DISK_FAILED, DISK_HDD);
    shelf_commit(shelf);
    shelf_put(shelf, 1, 1000);
    shelf_commit(shelf);
    shelf_abandon(shelf);
    shelf_hide(shelf, 1, true);
    shelf_hide(shelf, 2, true);
    assert_int_equal(shelf_open(shelf, NULL), -ESTALE);
}

static void disks_that_are_slow_to_refuse_a_mirror_do_not_hold_a_commit_for_ever(void **state)
{
    (void)state;
    AUTO(shelf_free) struct shelf *shelf = shelf_new(2);
    trouble.over_quota = 3U << 2;
    trouble.refusal_ns = 11 * SECOND_NS;
    add_disk(shelf, 2, DISK_HDD);
    add_disk(shelf, 3, DISK_HDD);
    shelf_commit(shelf);
    assert_in_range(trouble.refusals, 2, REFUSALS_MAX / 2);
}

static void a_bad_sector_in_the_last_mirror_costs_only_its_own_page(void **state)
{
    (void)state;
    AUTO(shelf_free) struct shelf *shelf = shelf_new(2);
    shelf_close(shelf);
    shelf_hide(shelf, 1, true);
    assert_int_equal(shelf_open(shelf, NULL), 0);
    trouble.with_bad_sector = 1;
    add_disk(shelf, 2, DISK_HDD);
    shelf_commit(shelf);
    struct meta_scrub_result result;
    assert_int_equal(meta_scrub(shelf->meta, false, NULL, &result, &shelf->error), 0);
    assert_int_equal(result.bad_pages, 2);
}

static void change_pages(struct shelf *shelf, const char *statement, enum commit_state expected)
{
    assert_int_equal(sql_script(meta_sql(shelf->meta), statement), 0);
    shelf_prepare(shelf);
    assert_int_equal(shelf_end_round(shelf), expected);
}

static void make_big_table(struct shelf *shelf, enum commit_state expected)
{
    change_pages(shelf, "CREATE TABLE big AS SELECT zeroblob(999999) AS x", expected);
}

static void a_database_that_outgrows_every_mirror_moves_to_a_disk_with_room(void **state)
{
    (void)state;
    AUTO(shelf_free) struct shelf *shelf = shelf_new(5);
    shelf_shell(shelf, "test ! -e 3/tierfs/meta.db -a ! -e 4/tierfs/meta.db");
    trouble.over_quota = 7;
    shelf_put(shelf, 1, 1000);
    assert_int_equal(
        sql_script(meta_sql(shelf->meta), "CREATE TABLE big AS SELECT zeroblob(999999)"), 0);
    shelf_commit(shelf);
    shelf_abandon(shelf);
    for (size_t disk = 0; disk < 3; disk++)
        shelf_hide(shelf, disk, true);
    assert_int_equal(shelf_open(shelf, NULL), 0);
    assert_int_equal(shelf_check(shelf, 1), 0);
}

static void the_only_mirror_is_never_changed_without_its_log(void **state)
{
    (void)state;
    AUTO(shelf_free) struct shelf *shelf = shelf_new(2);
    make_big_table(shelf, COMMIT_DONE);
    shelf_close(shelf);
    shelf_hide(shelf, 1, true);
    assert_int_equal(shelf_open(shelf, NULL), 0);
    trouble.over_quota = 1;
    change_pages(shelf, "UPDATE big SET x = randomblob(999999)", COMMIT_WAITING_FOR_ROOM);
    trouble.over_quota = 0;
    shelf_commit(shelf);
}

static int dawdle(int *folder, void *data)
{
    (void)folder;
    (void)data;
    clock_sleep_ns(300 * MILLISECOND_NS);
    return 0;
}

static void a_pool_opens_again_at_once_though_a_failed_disk_was_still_busy(void **state)
{
    (void)state;
    AUTO(shelf_free) struct shelf *shelf = shelf_new(2);
    AUTO_HOMES struct pool_homes homes;
    pool_homes(shelf->pool, &homes);
    struct drive *drive = homes.homes[0].drive;
    drive_io_release(
        drive_submit(drive, (struct drive_request){.kind = DRIVE_CALL, .call = dawdle}));
    /* Requests start in order, so the first is running once this one has. */
    assert_true(drive_run(drive, (struct drive_request){.kind = DRIVE_REFRESH, .file = FILE_LOG}) >
                0);
    drive_fail(drive, "it was told to");
    shelf_close(shelf);
    assert_int_equal(shelf_open(shelf, NULL), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup(a_lost_copy_is_replaced_though_a_writer_noticed_the_loss_first,
                               reset),
        cmocka_unit_test_setup(a_lost_copy_goes_to_the_next_disk_if_the_freest_refuses_it, reset),
        cmocka_unit_test_setup(a_lost_copy_takes_the_space_kept_for_compaction_if_there_is_no_other,
                               reset),
        cmocka_unit_test_setup(
            a_disk_that_another_writer_had_filled_takes_data_soon_after_it_has_room, reset),
        cmocka_unit_test_setup(a_disk_is_not_wiped_while_it_has_the_only_mirror, reset),
        cmocka_unit_test_setup(mirrors_stay_off_disks_that_were_added_during_a_commit, reset),
        cmocka_unit_test_setup(an_added_disk_has_its_mirror_when_the_commit_returns, reset),
        cmocka_unit_test_setup(a_new_mirror_that_reads_back_wrong_does_not_replace_the_old_one,
                               reset),
        cmocka_unit_test_setup(a_mirror_that_was_given_up_does_not_pass_for_current, reset),
        cmocka_unit_test_setup(disks_that_are_slow_to_refuse_a_mirror_do_not_hold_a_commit_for_ever,
                               reset),
        cmocka_unit_test_setup(a_bad_sector_in_the_last_mirror_costs_only_its_own_page, reset),
        cmocka_unit_test_setup(a_pool_opens_again_at_once_though_a_failed_disk_was_still_busy,
                               reset),
        cmocka_unit_test_setup(a_database_that_outgrows_every_mirror_moves_to_a_disk_with_room,
                               reset),
        cmocka_unit_test_setup(the_only_mirror_is_never_changed_without_its_log, reset),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
