/* Commits that wait because every disk they need is away or read-only (invariants 1 and 15). */
#include <errno.h>
#include <fcntl.h>
#include <stdatomic.h>
#include <string.h>

#include "backend/base/clock.h"
#include "backend/base/io.h"
#include "backend/meta/tables/values.h"
#include "backend/pool/io/block.h"
#include "backend/pool/pool_state.h"
#include "tests/unit/shelf.h"

#define ALL_DISKS 0xf

/* Bit i stands for disk i. */
static struct {
    atomic_uint read_only;
    atomic_uint hung; /* in reading its shards */
    /* Those of `homes` that are read-only die when another disk's log is written to. */
    struct pool_homes *_Atomic homes;
} trouble;

static int reset(void **state)
{
    (void)state;
    trouble.read_only = trouble.hung = 0;
    trouble.homes = NULL;
    return 0;
}

/* NOLINTBEGIN(bugprone-reserved-identifier): the linker chooses these names. */
__typeof__(io_open) __real_io_open, __wrap_io_open;
__typeof__(io_read) __real_io_read, __wrap_io_read;
__typeof__(io_write) __real_io_write, __wrap_io_write;

int __wrap_io_open(int directory, const char *name, int flags, mode_t mode)
{
    if ((flags & O_ACCMODE) == O_WRONLY && shelf_holds(directory, trouble.read_only, ""))
        return -EROFS;
    return __real_io_open(directory, name, flags, mode);
}

ssize_t __wrap_io_read(int fd, void *data, size_t length, uint64_t offset)
{
    while (shelf_holds(fd, trouble.hung, "/segments"))
        clock_sleep_ns(MILLISECOND_NS);
    return __real_io_read(fd, data, length, offset);
}

ssize_t __wrap_io_write(int fd, const void *data, size_t length, uint64_t offset)
{
    if (shelf_holds(fd, trouble.read_only, ""))
        return -EROFS;
    struct pool_homes *homes = shelf_holds(fd, ALL_DISKS, "/meta.wal") ? trouble.homes : NULL;
    for (size_t i = 0; homes && i < homes->count; i++)
        if (drive_is_read_only(homes->homes[i].drive))
            drive_fail(homes->homes[i].drive, "it was told to");
    return __real_io_write(fd, data, length, offset);
}
/* NOLINTEND(bugprone-reserved-identifier) */

static struct disk_info disk_of(struct shelf *shelf, size_t disk)
{
    size_t count;
    AUTO(free) struct disk_info *disks = pool_disks(shelf->pool, &count);
    return disks[disk];
}

/* As when the drives have met EROFS already. */
static void turn_read_only(struct shelf *shelf, unsigned disks)
{
    AUTO_HOMES struct pool_homes homes;
    pool_homes(shelf->pool, &homes);
    trouble.read_only |= disks;
    for (size_t i = 0; i < homes.count; i++)
        if (disks >> i & 1)
            drive_set_read_only(homes.homes[i].drive, true);
}

/* A disk that hung keeps its lock until its last call has returned. */
static void bring_back(struct shelf *shelf, unsigned disks)
{
    trouble.read_only &= ~disks;
    trouble.hung &= ~disks;
    for (size_t i = 0; i < shelf->disk_count; i++)
        while (disks >> i & 1 && (!disk_of(shelf, i).online || disk_of(shelf, i).read_only))
            pool_probe(shelf->pool, NULL, true);
}

static void commit_must_wait(struct shelf *shelf)
{
    assert_int_equal(values_put(meta_sql(shelf->meta), "waiting", "", 1), 0);
    shelf_prepare(shelf);
    assert_int_equal(shelf_end_round(shelf), COMMIT_WAITING_FOR_DISK);
}

static void mirrors_that_take_writes_again_are_known_as_mirrors(void **state)
{
    (void)state;
    AUTO(shelf_free) struct shelf *shelf = shelf_new(2);
    turn_read_only(shelf, ALL_DISKS);
    commit_must_wait(shelf);
    bring_back(shelf, ALL_DISKS);
    shelf_commit(shelf);
    assert_true(disk_of(shelf, 0).holds_metadata && disk_of(shelf, 1).holds_metadata);
    AUTO(free) char *workspace = pool_workspace(shelf->pool);
    assert_non_null(workspace);
}

static void a_commit_that_waited_completes_its_round_before_it_prepares_another(void **state)
{
    (void)state;
    static const enum commit_state expected[] = {
        COMMIT_SYNC_DATA, COMMIT_WRITE_LOG, COMMIT_FINISH, COMMIT_PREPARE, COMMIT_FIND_MIRROR,
        COMMIT_SYNC_DATA, COMMIT_WRITE_LOG, COMMIT_FINISH, COMMIT_DONE};
    AUTO(shelf_free) struct shelf *shelf = shelf_new(2);
    turn_read_only(shelf, ALL_DISKS);
    commit_must_wait(shelf);
    struct commit_machine commit = {.meta = shelf->meta, .state = COMMIT_FIND_MIRROR};
    assert_int_equal(commit_run(&commit), COMMIT_WAITING_FOR_DISK);
    assert_int_equal(commit.rounds, 0);

    bring_back(shelf, ALL_DISKS);
    commit.state = COMMIT_FIND_MIRROR;
    for (size_t i = 0; i < COUNT_OF(expected); i++) {
        commit_step(&commit);
        assert_int_equal(commit.state, expected[i]);
    }
    shelf_abandon(shelf);
    assert_int_equal(shelf_open(shelf, NULL), 0);
    AUTO_BUFFER struct buffer value = {0};
    assert_int_equal(values_get(meta_sql(shelf->meta), "waiting", &value), 0);
}

static void a_checkpoint_that_the_last_mirror_refused_is_made_later(void **state)
{
    (void)state;
    AUTO(shelf_free) struct shelf *shelf = shelf_new(2);
    trouble.read_only = ALL_DISKS;
    struct meta_scrub_result result;
    assert_int_equal(meta_scrub(shelf->meta, true, NULL, &result, &shelf->error), -EIO);
    bring_back(shelf, ALL_DISKS);
    shelf_put(shelf, 1, 1000);
    shelf_close(shelf);
    assert_int_equal(shelf_open(shelf, NULL), 0);
    assert_int_equal(shelf_check(shelf, 1), 0);
}

static void a_log_that_could_not_be_levelled_is_levelled_before_it_is_added_to(void **state)
{
    (void)state;
    AUTO(shelf_free) struct shelf *shelf = shelf_new(2);
    shelf_abandon(shelf);
    shelf_rot(shelf, 0, "meta.wal", BLOCK_BYTES + 9);
    assert_int_equal(shelf_open(shelf, NULL), 0);
    turn_read_only(shelf, 1U << 1);
    trouble.read_only = ALL_DISKS;
    commit_must_wait(shelf);
    bring_back(shelf, 1U << 0);
    shelf_put(shelf, 1, 1000);
    shelf_commit(shelf);
    shelf_abandon(shelf);
    shelf_hide(shelf, 1, true);
    assert_int_equal(shelf_open(shelf, NULL), 0);
    assert_int_equal(shelf_check(shelf, 1), 0);
}

static void a_copy_of_a_read_only_mirror_that_died_meanwhile_is_not_used(void **state)
{
    (void)state;
    AUTO(shelf_free) struct shelf *shelf = shelf_new(4);
    shelf_put(shelf, 1, 1000);
    shelf_commit(shelf);
    assert_false(disk_of(shelf, 3).holds_metadata);
    AUTO_HOMES struct pool_homes homes;
    pool_homes(shelf->pool, &homes);
    turn_read_only(shelf, 7);
    trouble.homes = &homes;
    commit_must_wait(shelf);
    trouble.homes = NULL;
    bring_back(shelf, ALL_DISKS);
    shelf_close(shelf);
    assert_int_equal(shelf_open(shelf, NULL), 0);
    assert_int_equal(shelf_check(shelf, 1), 0);
}

static void the_metadata_can_be_read_when_a_commit_that_waited_needs_another_round(void **state)
{
    (void)state;
    AUTO(shelf_free) struct shelf *shelf = shelf_new(2);
    assert_int_equal(sql_script(meta_sql(shelf->meta), "CREATE TABLE unread AS SELECT 1 AS x"), 0);
    shelf_close(shelf);
    assert_int_equal(shelf_open(shelf, NULL), 0);
    shelf_put(shelf, 1, 1000);
    shelf_prepare(shelf);
    for (size_t disk = 0; disk < 2; disk++)
        shelf_hide(shelf, disk, true);
    pool_check_presence(shelf->pool);
    assert_int_equal(shelf_end_round(shelf), COMMIT_WAITING_FOR_DISK);
    for (size_t disk = 0; disk < 2; disk++)
        shelf_hide(shelf, disk, false);
    bring_back(shelf, ALL_DISKS);
    assert_int_equal(shelf_end_round(shelf), COMMIT_PREPARE);
    assert_int_equal(sql_script(meta_sql(shelf->meta), "UPDATE unread SET x = 2"), 0);
    shelf_commit(shelf);
}

static int change_unread_table(void *meta)
{
    return sql_script(meta_sql(meta), "UPDATE unread SET x = 2");
}

static void ignore_prepared(void *meta)
{
    (void)meta;
}

static void hide_disks(struct shelf *shelf, bool hidden)
{
    for (size_t disk = 0; disk < shelf->disk_count; disk++)
        shelf_hide(shelf, disk, hidden);
    if (hidden)
        pool_check_presence(shelf->pool);
    else
        bring_back(shelf, ALL_DISKS);
}

static void a_commit_waits_again_if_the_mirrors_go_just_after_their_return(void **state)
{
    (void)state;
    AUTO(shelf_free) struct shelf *shelf = shelf_new(2);
    assert_int_equal(sql_script(meta_sql(shelf->meta), "CREATE TABLE unread AS SELECT 1 AS x"), 0);
    shelf_close(shelf);
    assert_int_equal(shelf_open(shelf, NULL), 0);
    shelf_prepare(shelf);
    hide_disks(shelf, true);
    assert_int_equal(shelf_end_round(shelf), COMMIT_WAITING_FOR_DISK);
    hide_disks(shelf, false);

    struct mutex lock;
    mutex_init(&lock, RANK_VOLUME);
    struct commit_owner owner = {&lock, change_unread_table, ignore_prepared, shelf->meta};
    struct commit_machine commit = {
        .meta = shelf->meta, .owner = &owner, .state = COMMIT_FIND_MIRROR};
    while (commit.state > COMMIT_PREPARE)
        commit_step(&commit);
    assert_int_equal(commit.state, COMMIT_PREPARE);
    hide_disks(shelf, true);
    mutex_lock(&lock);
    commit_step(&commit);
    mutex_unlock(&lock);
    assert_int_equal(commit.state, COMMIT_WAITING_FOR_DISK);

    hide_disks(shelf, false);
    commit.state = COMMIT_FIND_MIRROR;
    mutex_lock(&lock);
    commit_run(&commit);
    mutex_unlock(&lock);
    mutex_destroy(&lock);
    assert_int_equal(commit.state, COMMIT_DONE);
}

static void new_data_is_saved_though_its_disks_hung_in_reading_the_same_segment(void **state)
{
    (void)state;
    AUTO(shelf_free) struct shelf *shelf = shelf_new(2);
    /* For a segment that is too long to be all in memory. */
    for (uint32_t id = 1; id <= 2; id++)
        assert_int_equal(
            pool_set_traits(shelf->pool, id, &(struct disk_traits){.limit_bytes = 2 * GIB}, NULL),
            0);
    pool_space(shelf->pool, &(struct pool_space){0});
    shelf_put(shelf, 1, 2 * MIB + 100 * KIB);
    shelf_commit(shelf);
    shelf_put(shelf, 2, 1000);
    AUTO_HOMES struct pool_homes homes;
    pool_homes(shelf->pool, &homes);
    for (size_t i = 0; i < homes.count; i++)
        drive_set_timeout(homes.homes[i].drive, SECOND_NS);
    trouble.hung = ALL_DISKS;
    assert_int_equal(shelf_check(shelf, 1), -EIO);
    bring_back(shelf, ALL_DISKS);
    shelf_close(shelf);
    assert_int_equal(shelf_open(shelf, NULL), 0);
    assert_int_equal(shelf_check(shelf, 1), 0);
    assert_int_equal(shelf_check(shelf, 2), 0);
}

static void a_label_does_not_vouch_for_a_bad_shard_before_that_is_on_record(void **state)
{
    (void)state;
    AUTO(shelf_free) struct shelf *shelf = shelf_new(2);
    shelf_put(shelf, 1, 1000);
    shelf_commit(shelf);
    shelf_shell(shelf, "cp -a 1 image");
    shelf_put(shelf, 2, 10000);
    shelf_close(shelf);
    shelf_shell(shelf, "rm -r 1; mv image 1");
    assert_int_equal(shelf_open(shelf, NULL), 0);

    size_t count;
    AUTO(free) uint64_t *ids = pool_stripe_ids(shelf->pool, &count);
    shelf_prepare(shelf);
    assert_int_equal(pool_scrub(shelf->pool, ids[0], false, NULL, &(struct scrub_result){0}), 0);
    assert_int_equal(shelf_end_round(shelf), COMMIT_DONE);
    shelf_abandon(shelf);

    assert_int_equal(shelf_open(shelf, NULL), 0);
    AUTO(free) struct stripe_info *stripe = NEW(struct stripe_info);
    assert_int_equal(pool_stripe_info(shelf->pool, ids[0], stripe), 0);
    assert_int_equal(stripe->available - stripe->unverified, 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup(mirrors_that_take_writes_again_are_known_as_mirrors, reset),
        cmocka_unit_test_setup(a_label_does_not_vouch_for_a_bad_shard_before_that_is_on_record,
                               reset),
        cmocka_unit_test_setup(a_commit_that_waited_completes_its_round_before_it_prepares_another,
                               reset),
        cmocka_unit_test_setup(a_checkpoint_that_the_last_mirror_refused_is_made_later, reset),
        cmocka_unit_test_setup(a_log_that_could_not_be_levelled_is_levelled_before_it_is_added_to,
                               reset),
        cmocka_unit_test_setup(a_copy_of_a_read_only_mirror_that_died_meanwhile_is_not_used, reset),
        cmocka_unit_test_setup(
            the_metadata_can_be_read_when_a_commit_that_waited_needs_another_round, reset),
        cmocka_unit_test_setup(a_commit_waits_again_if_the_mirrors_go_just_after_their_return,
                               reset),
        cmocka_unit_test_setup(new_data_is_saved_though_its_disks_hung_in_reading_the_same_segment,
                               reset),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
