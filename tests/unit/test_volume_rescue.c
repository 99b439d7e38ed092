/* Bytes that the disks have lost, and fetching them from the backup. */
#include "tests/unit/volume_rig.h"

#include "backend/volume/change_log.h"
#include "backend/volume/extents.h"

#define ROOT VOLUME_ROOT

static uint64_t damaged_files(struct rig *rig)
{
    struct volume_damage damage;
    OK(volume_damage(rig->volume, 1, &damage));
    free(damage.inodes);
    assert_int_equal(damage.count, MIN(damage.total, 1));
    return damage.total;
}

static void invariant_3_lost_bytes_give_eio_and_the_rest_can_still_move(void **state)
{
    struct rig *rig = *state;
    uint64_t file = rig_file(rig, "file", 1, MIB);
    rig_clone(rig, file, "copy");
    AUTO(free) uint8_t *data = rig_bytes(1, MIB);
    rig_spoil(rig, data + 500000);
    uint8_t found[100];
    assert_int_equal(volume_read(rig->volume, file, 499950, found, 100), -EIO);
    assert_int_equal(damaged_files(rig), 2);

    struct volume_moved moved;
    OK(rig_move_all(rig, NULL, &moved));
    assert_int_equal(moved.lost_bytes, POOL_BLOCK_PAYLOAD);
    assert_int_equal(moved.moved_bytes, MIB - POOL_BLOCK_PAYLOAD);
    rig_reopen(rig);
    assert_int_equal(volume_read(rig->volume, file, 499950, found, 100), -EIO);
    OK(volume_recheck_damage(rig->volume));
    assert_int_equal(damaged_files(rig), 2);

    rig_write(rig, file, 490000, data + 490000, 20000);
    rig_expect(rig, file, data, MIB);
    assert_int_equal(damaged_files(rig), 1);
    OK(volume_unlink(rig->volume, ROOT, "copy"));
    OK(damaged_files(rig));
}

/* Stands in for a backup that has one file. */
struct bucket {
    struct rig *rig;
    uint64_t inode;
    uint8_t *data;
    bool away;
    bool overtaken; /* the file is overwritten, and that is published, during the fetch */
    int fetches;
};

static int fetch(void *context, uint64_t inode, uint64_t offset, void *data, size_t length,
                 uint64_t view)
{
    struct bucket *bucket = context;
    bucket->fetches++;
    if (bucket->overtaken && inode != bucket->inode)
        return -ENOENT;
    assert_true(inode == bucket->inode && view > 0);
    if (bucket->overtaken) {
        memset(bucket->data, 'x', MIB);
        rig_write(bucket->rig, inode, 0, bucket->data, MIB);
        rig_publish(bucket->rig, view);
    }
    memcpy(data, bucket->data + offset, length);
    return bucket->away ? -ENOTCONN : 0;
}

static void lose_published_bytes(struct rig *rig, struct bucket *bucket)
{
    *bucket = (struct bucket){
        .rig = rig, .inode = rig_file(rig, "file", 1, MIB), .data = rig_bytes(1, MIB)};
    rig_publish(rig, 0);
    rig_spoil(rig, bucket->data + 500000);
    volume_on_fetch(rig->volume, fetch, bucket);
}

static void lost_bytes_are_fetched_once_even_through_a_newer_clone(void **state)
{
    struct rig *rig = *state;
    struct bucket bucket;
    lose_published_bytes(rig, &bucket);
    AUTO(free) uint8_t *data = bucket.data;
    uint64_t copy = rig_clone(rig, bucket.inode, "copy");
    rig_expect(rig, copy, data, MIB);
    rig_expect(rig, bucket.inode, data, MIB);
    assert_int_equal(bucket.fetches, 1);
    struct volume_where where;
    OK(volume_where(rig->volume, bucket.inode, &where));
    free(where.shares);
    assert_true(where.backed_up && where.unpublished_bytes == 0);
    rig_reopen(rig);
    rig_expect(rig, copy, data, MIB);
}

static void damage_is_forgotten_once_the_backup_answers(void **state)
{
    struct rig *rig = *state;
    struct bucket bucket;
    lose_published_bytes(rig, &bucket);
    AUTO(free) uint8_t *data = bucket.data;
    bucket.away = true;
    uint8_t found;
    assert_int_equal(volume_read(rig->volume, bucket.inode, 500000, &found, 1), -EIO);
    assert_int_equal(damaged_files(rig), 1);
    bucket.away = false;
    OK(volume_recheck_damage(rig->volume));
    OK(damaged_files(rig));
    rig_expect(rig, bucket.inode, data, MIB);
}

static void a_move_fetches_what_the_disks_have_lost(void **state)
{
    struct rig *rig = *state;
    struct bucket bucket;
    lose_published_bytes(rig, &bucket);
    AUTO(free) uint8_t *data = bucket.data;
    struct volume_moved moved;
    OK(rig_move_all(rig, NULL, &moved));
    assert_true(moved.moved_bytes == MIB && moved.fetched_bytes == POOL_BLOCK_PAYLOAD);
    bucket.away = true;
    rig_expect(rig, bucket.inode, data, MIB);
}

static void a_move_that_a_write_may_wait_for_never_uses_the_network(void **state)
{
    struct rig *rig = *state;
    struct bucket bucket;
    lose_published_bytes(rig, &bucket);
    AUTO(free) uint8_t *data = bucket.data;
    struct volume_moved moved = {.offline = true};
    OK(volume_move_ranges(rig->volume, &(struct volume_range){bucket.inode, 0, MIB}, 1,
                          POOL_STREAM_WARM, NULL, &moved, NULL));
    assert_true(moved.lost_bytes == POOL_BLOCK_PAYLOAD && bucket.fetches == 0);
    OK(damaged_files(rig));
    rig_expect(rig, bucket.inode, data, MIB);
}

static void bytes_newer_than_the_backup_are_never_fetched(void **state)
{
    struct rig *rig = *state;
    struct bucket bucket;
    lose_published_bytes(rig, &bucket);
    AUTO(free) uint8_t *data = bucket.data;
    AUTO(free) uint8_t *newer = rig_bytes(2, 20000);
    rig_write(rig, bucket.inode, 0, newer, 20000);
    rig_spoil(rig, newer + 10000);
    volume_on_fetch(rig->volume, fetch, &bucket);
    assert_int_equal(volume_read(rig->volume, bucket.inode, 10000, data, 1), -EIO);
    OK(bucket.fetches);
}

static void bytes_fetched_from_a_newer_generation_do_not_reach_a_clone(void **state)
{
    struct rig *rig = *state;
    struct bucket bucket;
    lose_published_bytes(rig, &bucket);
    AUTO(free) uint8_t *data = bucket.data;
    uint64_t copy = rig_clone(rig, bucket.inode, "copy");
    bucket.overtaken = true;
    uint8_t found;
    assert_int_equal(volume_read(rig->volume, copy, 500000, &found, 1), -EIO);
    rig_expect(rig, bucket.inode, data, MIB);
}

/* The backup holds a view in which `inode` is overwritten, and only `copy` has its old bytes. */
static int fetch_overwritten(void *context, uint64_t inode, uint64_t offset, void *data,
                             size_t length, uint64_t view)
{
    struct bucket *bucket = context;
    (void)view;
    if (inode == bucket->inode)
        memset(data, 'x', length);
    else
        memcpy(data, bucket->data + offset, length);
    return 0;
}

static void a_rescue_heeds_a_view_that_was_published_without_a_log_or_a_word(void **state)
{
    struct rig *rig = *state;
    AUTO(free) uint8_t *data = rig_bytes(1, MIB);
    AUTO(free) uint8_t *found = memory_zeroed(MIB, 1);
    struct bucket bucket = {.inode = rig_file(rig, "file", 1, MIB), .data = data};
    uint64_t first = rig_publish(rig, 0);
    uint64_t copy = rig_clone(rig, bucket.inode, "copy");
    rig_write(rig, bucket.inode, 0, memset(found, 'x', MIB), MIB);
    struct view_info info;
    AUTO_BUFFER struct buffer records = {0};
    view_close(rig_view(rig, first, &info, &records));
    rig_spoil(rig, data + 500000);
    volume_on_fetch(rig->volume, fetch_overwritten, &bucket);
    struct extents_step step;
    {
        LOCKED(&rig->volume->lock);
        change_log_abandon(rig->volume);
        OK(extents_find(rig->volume, copy, 0, MIB, &step));
    }

    AUTO(view_close) struct view *view = rig_view(rig, info.number, &info, &records);
    assert_true(info.full && step.count > 0 && step.end == MIB);
    for (struct extent *at = step.extents; at < step.extents + step.count; at++)
        OK(view_rescue(rig->volume, (struct pool_address){at->segment, at->position},
                       found + at->offset, at->length));
    assert_true(memcmp(found, data, MIB) == 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(invariant_3_lost_bytes_give_eio_and_the_rest_can_still_move),
        RIG_TEST(lost_bytes_are_fetched_once_even_through_a_newer_clone),
        RIG_TEST(damage_is_forgotten_once_the_backup_answers),
        RIG_TEST(a_move_fetches_what_the_disks_have_lost),
        RIG_TEST(a_move_that_a_write_may_wait_for_never_uses_the_network),
        RIG_TEST(bytes_newer_than_the_backup_are_never_fetched),
        RIG_TEST(bytes_fetched_from_a_newer_generation_do_not_reach_a_clone),
        RIG_TEST(a_rescue_heeds_a_view_that_was_published_without_a_log_or_a_word),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
