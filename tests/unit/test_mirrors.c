/* The mirrored database, its history and its versions (invariants 2, 4, 8, 10 and 11). */
#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "backend/meta/tables/schema.h"
#include "backend/pool/io/block.h"
#include "tests/unit/shelf.h"

static void put_and_commit(struct shelf *shelf, uint64_t name)
{
    shelf_put(shelf, name, 3000);
    shelf_commit(shelf);
}

static void write_on_one_disk(struct shelf *shelf, size_t disk, uint64_t name, bool crash)
{
    shelf_hide(shelf, !disk, true);
    assert_int_equal(shelf_open(shelf, NULL), 0);
    if (name)
        put_and_commit(shelf, name);
    (crash ? shelf_abandon : shelf_close)(shelf);
    shelf_hide(shelf, !disk, false);
}

static void commits_survive_a_crash_through_many_checkpoints_on_either_disk(void **state)
{
    (void)state;
    for (size_t lost = 0; lost < 2; lost++) {
        AUTO(shelf_free) struct shelf *shelf = shelf_new(2);
        for (uint64_t name = 1; name <= 100; name++)
            put_and_commit(shelf, name);
        shelf_abandon(shelf);
        shelf_shell(shelf, "test $(stat -c %%s 0/tierfs/meta.wal) -le 524288");
        shelf_hide(shelf, lost, true);
        assert_int_equal(shelf_open(shelf, NULL), 0);
        for (uint64_t name = 1; name <= 100; name++)
            assert_int_equal(shelf_check(shelf, name), 0);
    }
}

static void the_log_shrinks_again_after_a_commit_that_is_larger_than_it(void **state)
{
    (void)state;
    AUTO(shelf_free) struct shelf *shelf = shelf_new(2);
    assert_int_equal(
        sql_script(meta_sql(shelf->meta), "CREATE TABLE big AS SELECT zeroblob(999999)"), 0);
    shelf_commit(shelf);
    put_and_commit(shelf, 1);
    shelf_abandon(shelf);
    shelf_shell(shelf, "test $(stat -c %%s 0/tierfs/meta.wal) = 524288");
    assert_int_equal(shelf_open(shelf, NULL), 0);
    assert_int_equal(shelf_check(shelf, 1), 0);
}

static void a_damaged_log_is_made_good_from_the_other_mirror(void **state)
{
    (void)state;
    for (size_t damaged = 0; damaged < 2; damaged++) {
        AUTO(shelf_free) struct shelf *shelf = shelf_new(2);
        put_and_commit(shelf, 1);
        shelf_abandon(shelf);
        shelf_rot(shelf, damaged, "meta.wal", BLOCK_BYTES + 9);
        assert_int_equal(shelf_open(shelf, NULL), 0);
        put_and_commit(shelf, 2);
        shelf_abandon(shelf);
        shelf_hide(shelf, !damaged, true);
        assert_int_equal(shelf_open(shelf, NULL), 0);
        assert_int_equal(shelf_check(shelf, 1), 0);
        assert_int_equal(shelf_check(shelf, 2), 0);
    }
}

static void images_damaged_in_different_pages_heal_each_other(void **state)
{
    (void)state;
    AUTO(shelf_free) struct shelf *shelf = shelf_new(2);
    put_and_commit(shelf, 1);
    shelf_close(shelf);
    for (uint64_t page = 1; page <= 12; page++)
        shelf_rot(shelf, page % 2, "meta.db", page * BLOCK_BYTES);
    assert_int_equal(shelf_open(shelf, NULL), 0);
    assert_int_equal(shelf_check(shelf, 1), 0);
    struct meta_scrub_result result;
    assert_int_equal(meta_scrub(shelf->meta, true, NULL, &result, &shelf->error), 0);
    assert_int_equal(result.healed_pages, 12);
    assert_int_equal(meta_scrub(shelf->meta, false, NULL, &result, &shelf->error), 0);
    assert_int_equal(result.bad_pages, 0);
}

static void an_old_image_copied_over_a_mirror_in_use_is_not_taken_for_current(void **state)
{
    (void)state;
    AUTO(shelf_free) struct shelf *shelf = shelf_new(2);
    shelf_shell(shelf, "cp 0/tierfs/meta.db old");
    for (uint64_t name = 1; name <= 60; name++)
        put_and_commit(shelf, name);
    shelf_shell(shelf, "cat old >0/tierfs/meta.db");
    shelf_close(shelf);
    shelf_hide(shelf, 1, true);
    assert_int_equal(shelf_open(shelf, NULL), 0);
    assert_int_equal(shelf_check(shelf, 1), 0);
}

static void halves_that_only_read_or_took_turns_join_again(void **state)
{
    (void)state;
    AUTO(shelf_free) struct shelf *shelf = shelf_new(2);
    put_and_commit(shelf, 1);
    shelf_abandon(shelf);
    write_on_one_disk(shelf, 0, 0, false);
    write_on_one_disk(shelf, 1, 2, true);
    write_on_one_disk(shelf, 0, 0, false);
    assert_int_equal(shelf_open(shelf, NULL), 0);
    assert_int_equal(shelf_check(shelf, 1), 0);
    assert_int_equal(shelf_check(shelf, 2), 0);
}

static void halves_that_both_wrote_are_refused_untouched_until_one_is_picked(void **state)
{
    (void)state;
    for (size_t round = 0; round < 4; round++) {
        size_t picked = round % 2;
        AUTO(shelf_free) struct shelf *shelf = shelf_new(2);
        shelf_close(shelf);
        write_on_one_disk(shelf, 0, 10, round / 2);
        write_on_one_disk(shelf, 1, 11, round / 2);
        shelf_shell(shelf, "mkdir before; cp -a 0 1 before");
        assert_int_equal(shelf_open(shelf, NULL), -ESTALE);
        assert_non_null(strstr(shelf->error.message, "--pick"));
        shelf_shell(shelf, "diff -r 0 before/0; diff -r 1 before/1");
        assert_int_equal(shelf_open(shelf, shelf->paths[picked]), 0);
        shelf_close(shelf);
        shelf_shell(shelf, "test $(ls %d/tierfs/set-aside | wc -l) = 3", !picked);
        assert_int_equal(shelf_open(shelf, NULL), 0);
        assert_int_equal(shelf_check(shelf, 10 + picked), 0);
        assert_int_equal(shelf_check(shelf, 10 + !picked), -ENOENT);
    }
}

static void a_database_from_earlier_in_the_same_mount_is_refused(void **state)
{
    (void)state;
    AUTO(shelf_free) struct shelf *shelf = shelf_new(2);
    put_and_commit(shelf, 1);
    shelf_shell(shelf, "mkdir old; cp 0/tierfs/meta.* old");
    put_and_commit(shelf, 2);
    shelf_abandon(shelf);
    shelf_shell(shelf, "cp old/* 0/tierfs; cp old/* 1/tierfs");
    assert_int_equal(shelf_open(shelf, NULL), -ESTALE);
    assert_non_null(strstr(shelf->error.message, "older"));
}

static void a_snapshot_stays_at_its_instant_through_checkpoints(void **state)
{
    (void)state;
    AUTO(shelf_free) struct shelf *shelf = shelf_new(2);
    put_and_commit(shelf, 1);
    struct sql *snapshot;
    assert_int_equal(meta_snapshot(shelf->meta, &snapshot, &shelf->error), 0);
    for (uint64_t name = 2; name <= 60; name++)
        put_and_commit(shelf, name);
    int64_t count = 0;
    assert_int_equal(sql_integer(snapshot, &count, "SELECT count(*) FROM pieces"), 0);
    assert_int_equal(count, 1);
    meta_snapshot_close(shelf->meta, snapshot);
}

static void a_snapshot_keeps_on_disk_what_outgrows_its_memory(void **state)
{
    (void)state;
    AUTO(shelf_free) struct shelf *shelf = shelf_new(2);
    struct sql *sql = meta_sql(shelf->meta);
    /* A page for each row: 20 MiB. */
    assert_int_equal(sql_script(sql, "CREATE TABLE big AS WITH RECURSIVE n (i) AS (VALUES (1) UNION"
                                     " ALL SELECT i + 1 FROM n LIMIT 5000)"
                                     " SELECT i + 1000 AS x, zeroblob(2100) FROM n"),
                     0);
    shelf_commit(shelf);
    struct sql *snapshots[2];
    for (size_t i = 0; i < 2; i++) {
        assert_int_equal(meta_snapshot(shelf->meta, &snapshots[i], &shelf->error), 0);
        assert_true(
            sql_run(sql, "UPDATE big SET x = x + 1 WHERE rowid > ?", SQL_INT(i ? 100 : 4000)) >= 0);
        shelf_commit(shelf);
    }
    shelf_shell(shelf, "ls -l /proc/%d/fd | grep -q 'meta.spill (deleted)'", getpid());
    for (size_t i = 0; i < 2; i++) {
        int64_t sum = 0;
        assert_int_equal(sql_integer(snapshots[i], &sum, "SELECT sum(x - rowid - 1000) FROM big"),
                         0);
        assert_int_equal(sum, i ? 1000 : 0);
        meta_snapshot_close(shelf->meta, snapshots[i]);
    }
    shelf_shell(shelf, "! ls -l /proc/%d/fd */tierfs | grep meta.spill", getpid());
}

static void migrations_run_once_in_order_and_a_newer_format_is_refused_untouched(void **state)
{
    (void)state;
    AUTO(shelf_free) struct shelf *shelf = shelf_new(2);
    const char *const steps[] = {"the step that every new pool has taken", "CREATE TABLE later(x)",
                                 "INSERT INTO later VALUES(7)", NULL};
    struct sql *sql = meta_sql(shelf->meta);
    assert_int_equal(schema_migrate(sql, steps, &shelf->error), 1);
    assert_int_equal(schema_migrate(sql, steps, &shelf->error), 0);
    int64_t sum = 0;
    assert_int_equal(sql_integer(sql, &sum, "SELECT sum(x) FROM later"), 0);
    assert_int_equal(sum, 7);
    shelf_close(shelf);
    shelf_shell(shelf, "mkdir before; cp -a 0 1 before");
    assert_int_equal(shelf_open(shelf, NULL), -EPROTONOSUPPORT);
    assert_non_null(strstr(shelf->error.message, "newer"));
    shelf_shell(shelf, "diff -r 0 before/0; diff -r 1 before/1");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(commits_survive_a_crash_through_many_checkpoints_on_either_disk),
        cmocka_unit_test(the_log_shrinks_again_after_a_commit_that_is_larger_than_it),
        cmocka_unit_test(a_damaged_log_is_made_good_from_the_other_mirror),
        cmocka_unit_test(images_damaged_in_different_pages_heal_each_other),
        cmocka_unit_test(an_old_image_copied_over_a_mirror_in_use_is_not_taken_for_current),
        cmocka_unit_test(halves_that_only_read_or_took_turns_join_again),
        cmocka_unit_test(halves_that_both_wrote_are_refused_untouched_until_one_is_picked),
        cmocka_unit_test(a_database_from_earlier_in_the_same_mount_is_refused),
        cmocka_unit_test(a_snapshot_stays_at_its_instant_through_checkpoints),
        cmocka_unit_test(a_snapshot_keeps_on_disk_what_outgrows_its_memory),
        cmocka_unit_test(migrations_run_once_in_order_and_a_newer_format_is_refused_untouched),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
