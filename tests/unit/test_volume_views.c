/* What views cost, and when they are full. test_volume_model.c checks what they say. */
#include "tests/unit/volume_rig.h"

#include "backend/base/clock.h"
#include "backend/meta/tables/change_table.h"
#include "backend/meta/tables/heat_table.h"
#include "backend/volume/transaction.h"

#define ROOT VOLUME_ROOT

struct tally {
    struct view_info info;
    uint64_t records[VIEW_SETTING + 1];
    uint64_t fresh_bytes;
    uint64_t old_bytes; /* that could be read */
    enum view_class last_class;
};

static struct tally tally_view(struct rig *rig, uint64_t since)
{
    struct tally tally = {0};
    AUTO_BUFFER struct buffer records = {0};
    AUTO(view_close) struct view *view = rig_view(rig, since, &tally.info, &records);
    AUTO(free) uint8_t *data = memory_aligned(MIB);
    for (struct cursor cursor = cursor_over(records.data, records.length); cursor.left;) {
        struct view_record record;
        OK(view_record_decode(&cursor, &record));
        const struct view_extent *extent = &record.extent;
        tally.records[record.kind]++;
        tally.fresh_bytes += extent->fresh ? extent->length : 0;
        if (record.kind == VIEW_INODE)
            tally.last_class = record.attributes.class;
        struct pool_address address = {extent->segment, extent->position};
        if (record.kind == VIEW_OLD_EXTENT &&
            pool_read(rig->pool, address, data, extent->length) == 0)
            tally.old_bytes += extent->length;
    }
    return tally;
}

static int count_rows(void *context, struct sql *sql)
{
    uint64_t changes;
    uint64_t old_extents;
    TRY(change_table_count(sql, &changes, &old_extents));
    *(uint64_t *)context = changes + old_extents;
    return 0;
}

static uint64_t log_rows(struct rig *rig)
{
    uint64_t rows = 0;
    OK(volume_commit(rig->volume, NULL));
    OK(volume_with_sql(rig->volume, VOLUME_READS, count_rows, &rows));
    return rows;
}

static void make_many(struct rig *rig, int first, int count)
{
    for (int i = first; i < first + count; i++) {
        AUTO(free) char *name = memory_format("%d", i);
        rig_file(rig, name, i, 10);
    }
}

static void remove_many(struct rig *rig, int first, int count)
{
    for (int i = first; i < first + count; i++) {
        AUTO(free) char *name = memory_format("%d", i);
        OK(volume_unlink(rig->volume, ROOT, name));
    }
}

static void the_log_holds_only_what_the_next_view_needs(void **state)
{
    struct rig *rig = *state;
    make_many(rig, 0, 1500);
    OK(log_rows(rig));
    uint64_t view = rig_publish(rig, 0);
    make_many(rig, 1500, 100);
    assert_int_equal(log_rows(rig), 201);
    remove_many(rig, 1500, 100);
    assert_int_equal(log_rows(rig), 1);
    remove_many(rig, 0, 1200);
    view = rig_publish(rig, view);
    OK(log_rows(rig));

    OK(volume_rename(rig->volume, ROOT, "1300", ROOT, "renamed", 0));
    struct tally tally = tally_view(rig, view);
    uint64_t expected[VIEW_SETTING + 1] = {
        [VIEW_ENTRY_GONE] = 1, [VIEW_ENTRY] = 1, [VIEW_INODE] = 2};
    assert_memory_equal(tally.records, expected, sizeof expected);
    OK(view_reset(rig->volume));
    make_many(rig, 0, 10);
    OK(log_rows(rig));
    assert_true(tally_view(rig, view).info.full);
}

static void a_view_is_full_unless_the_log_reaches_back(void **state)
{
    struct rig *rig = *state;
    rig_file(rig, "file", 1, 100);
    uint64_t first = rig_publish(rig, 0);
    uint64_t second = rig_publish(rig, first);
    assert_false(tally_view(rig, second).info.full);
    assert_int_equal(tally_view(rig, first).fresh_bytes, 100);
    struct tally ahead = tally_view(rig, 1000);
    assert_true(ahead.info.full && ahead.info.number == 1001 && ahead.fresh_bytes == 100);
    assert_true(tally_view(rig, 1000).info.full);
    assert_int_equal(view_publish(rig->volume, 5000, NULL, NULL, 0, NULL), -ESTALE);
}

static int flood_the_log(void *context, struct sql *sql)
{
    (void)context;
    return sql_script(sql, "WITH RECURSIVE n (i) AS (VALUES (1000) UNION ALL SELECT i + 1 FROM n"
                           " LIMIT 101000) INSERT INTO changes SELECT i, x'', 2, 0 FROM n");
}

static void the_log_is_given_up_when_unpublished_views_make_it_outgrow_the_volume(void **state)
{
    struct rig *rig = *state;
    uint64_t view = rig_publish(rig, 0);
    assert_false(tally_view(rig, view).info.full);
    OK(volume_with_sql(rig->volume, VOLUME_CHANGES, flood_the_log, NULL));
    assert_true(tally_view(rig, view).info.full);
    OK(log_rows(rig));
}

static void a_file_replaced_by_rename_stays_readable_until_the_next_view_is_published(void **state)
{
    struct rig *rig = *state;
    uint64_t old = rig_file(rig, "file", 1, 3 * MIB);
    struct stat referenced;
    OK(volume_lookup(rig->volume, ROOT, "file", &referenced));
    uint64_t view = rig_publish(rig, 0);
    pool_seal(rig->pool, POOL_STREAM_NEW);
    rig_file(rig, "new", 2, 100);
    OK(volume_rename(rig->volume, ROOT, "new", ROOT, "file", 0));
    assert_int_equal(tally_view(rig, view).old_bytes, 3 * MIB);
    volume_forget(rig->volume, old, 1);
    rig_reopen(rig);
    struct tally tally = tally_view(rig, view);
    assert_true(tally.old_bytes == 3 * MIB && tally.records[VIEW_INODE_GONE] == 1);
    rig_publish(rig, view);
    struct pool_space space;
    pool_space(rig->pool, &space);
    assert_true(space.dead_bytes < MIB);
}

static void moves_and_orphans_are_no_change_and_pin_nothing(void **state)
{
    struct rig *rig = *state;
    rig_file(rig, "file", 1, 3 * MIB);
    uint64_t orphan = rig_file(rig, "orphan", 2, 100);
    struct stat referenced;
    OK(volume_lookup(rig->volume, ROOT, "orphan", &referenced));
    OK(volume_unlink(rig->volume, ROOT, "orphan"));
    assert_int_equal(tally_view(rig, 0).records[VIEW_INODE], 2);
    uint64_t view = rig_publish(rig, 0);
    rig_write(rig, orphan, 0, "x", 1);
    struct volume_moved moved;
    OK(rig_move_all(rig, NULL, &moved));
    assert_false(view_wait(rig->volume, view, view_wakes(rig->volume), MILLISECOND_NS));
    struct pool_space space;
    pool_space(rig->pool, &space);
    assert_true(moved.moved_bytes > 3 * MIB && space.dead_bytes < MIB);
}

static void the_backlog_is_what_the_published_view_lacks(void **state)
{
    struct rig *rig = *state;
    uint64_t file = rig_file(rig, "file", 1, 5000);
    struct view_backlog backlog;
    uint64_t view = rig_publish(rig, 0);
    view_backlog(rig->volume, &backlog);
    assert_true(backlog.published == view && !backlog.since_ns && backlog.published_ns);
    int64_t before_ns = clock_now_ns();
    rig_write(rig, file, 10, "abc", 3);
    assert_true(view_wait(rig->volume, view, view_wakes(rig->volume), HOUR_NS));
    assert_int_equal(tally_view(rig, view).fresh_bytes, 3);
    rig_reopen(rig);
    view_backlog(rig->volume, &backlog);
    assert_true(backlog.inodes == 1 && backlog.bytes == 3 && backlog.since_ns >= before_ns);
    rig_publish(rig, view);
    view_backlog(rig->volume, &backlog);
    assert_true(!backlog.inodes && !backlog.bytes && !backlog.since_ns);
}

static void count_use(void *context, uint64_t inode, enum volume_use use)
{
    (void)inode;
    ((int *)context)[use]++;
}

static void call_it_cold(void *context, struct sql *snapshot, uint64_t inode,
                         struct view_attributes *attributes)
{
    (void)context;
    (void)snapshot;
    (void)inode;
    attributes->class = VIEW_COLD;
}

static void only_applications_heat_a_file_and_views_carry_its_class(void **state)
{
    struct rig *rig = *state;
    int uses[3] = {0};
    volume_on_use(rig->volume, count_use, uses);
    volume_on_classify(rig->volume, call_it_cold, NULL);
    uint64_t file = rig_file(rig, "file", 1, 100);
    volume_visit(rig->volume, file);
    rig_expect_seeded(rig, file, 1, 100);
    uint8_t data[200];
    assert_int_equal(view_read_file(rig->volume, file, 0, data, sizeof data), 100);
    struct volume_moved moved;
    OK(rig_move_all(rig, NULL, &moved));
    assert_int_equal(tally_view(rig, 0).last_class, VIEW_COLD);
    assert_true(uses[0] == 1 && uses[1] == 1 && uses[2] == 1);
}

/* Fills the transaction, so that whatever came as a second step would miss this commit. */
static int pin_again_and_again(void *inode, struct sql *sql)
{
    for (int i = 0; i < TRANSACTION_ROWS_MAX; i++)
        TRY(heat_pin_put(sql, *(uint64_t *)inode, HEAT_COLD));
    return 0;
}

static void pin_file(struct rig *rig)
{
    uint64_t file = rig_resolve(rig, "file");
    OK(view_change(rig->volume, &file, 1, pin_again_and_again, &file));
}

static int is_pinned(void *inode, struct sql *sql)
{
    return heat_pin_get(sql, *(uint64_t *)inode, &(enum heat_class){0}) == 0;
}

static void a_pin_and_its_place_in_the_next_view_are_one_commit(void **state)
{
    struct rig *rig = *state;
    uint64_t file = rig_file(rig, "file", 1, 100);
    uint64_t view = rig_publish(rig, 0);
    rig_crash(rig, pin_file);
    int pinned = volume_with_sql(rig->volume, VOLUME_READS, is_pinned, &file);
    assert_int_equal(tally_view(rig, view).records[VIEW_INODE], pinned);

    view = rig_publish(rig, view);
    pin_file(rig);
    assert_int_equal(volume_with_sql(rig->volume, VOLUME_READS, is_pinned, &file), 1);
    assert_int_equal(tally_view(rig, view).records[VIEW_INODE], 1);
}

static void a_record_that_is_cut_short_is_refused(void **state)
{
    (void)state;
    for (enum view_kind kind = VIEW_ENTRY_GONE; kind <= VIEW_SETTING; kind++) {
        const uint8_t text[] = "text";
        struct view_record record = {kind, 2, 1, text, 4, text, 3, .extent.length = 1};
        AUTO_BUFFER struct buffer bytes = {0};
        view_record_encode(&bytes, &record);
        for (size_t length = 0; length <= bytes.length; length++) {
            struct cursor cursor = cursor_over(bytes.data, length);
            assert_int_equal(view_record_decode(&cursor, &record),
                             length < bytes.length ? -EBADMSG : 0);
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(the_log_holds_only_what_the_next_view_needs),
        RIG_TEST(a_view_is_full_unless_the_log_reaches_back),
        RIG_TEST(the_log_is_given_up_when_unpublished_views_make_it_outgrow_the_volume),
        RIG_TEST(a_file_replaced_by_rename_stays_readable_until_the_next_view_is_published),
        RIG_TEST(moves_and_orphans_are_no_change_and_pin_nothing),
        RIG_TEST(the_backlog_is_what_the_published_view_lacks),
        RIG_TEST(only_applications_heat_a_file_and_views_carry_its_class),
        RIG_TEST(a_pin_and_its_place_in_the_next_view_are_one_commit),
        RIG_TEST(a_record_that_is_cut_short_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
