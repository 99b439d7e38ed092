/* Running out of space, and getting it back. */
#include "tests/unit/volume_rig.h"

#include "backend/base/random.h"

#define ROOT VOLUME_ROOT

/* Returns the bytes that were taken before -ENOSPC. */
static uint64_t fill(struct rig *rig, uint64_t inode, const uint8_t *data, size_t piece)
{
    uint64_t size = 0;
    ssize_t result;
    while ((result = volume_write(rig->volume, inode, size, data + size, piece)) > 0)
        size += result;
    assert_int_equal(result, -ENOSPC);
    return size;
}

static void a_full_pool_loses_nothing_and_rm_brings_the_space_back(void **state)
{
    struct rig *rig = *state;
    rig_limit(rig, 16 * MIB);
    AUTO(free) uint8_t *data = rig_bytes(1, 20 * MIB);
    for (size_t piece = 3000; piece < MIB; piece *= 100) {
        struct statvfs space;
        OK(volume_statfs(rig->volume, &space));
        uint64_t promised = space.f_bavail * space.f_frsize;
        uint64_t file = rig_make(rig, ROOT, "file", S_IFREG);
        uint64_t size = fill(rig, file, data, piece);
        assert_true(promised > 12 * MIB);
        assert_in_range(size, promised * 9 / 10, promised + MIB);
        rig_reopen(rig);
        rig_expect(rig, file, data, size);
        OK(volume_unlink(rig->volume, ROOT, "file"));
    }
}

static void invariant_6_holds_give_way_before_a_write_fails(void **state)
{
    struct rig *rig = *state;
    rig_limit(rig, 16 * MIB);
    uint64_t segment = rig_first_segment(rig, rig_file(rig, "old", 1, 9 * MIB));
    struct view_info info;
    AUTO_BUFFER struct buffer records = {0};
    AUTO(view_close) struct view *view = rig_view(rig, 0, &info, &records);
    OK(volume_unlink(rig->volume, ROOT, "old"));
    OK(volume_settle(rig->volume, false, NULL));
    struct segment_info held;
    OK(pool_segment_info(rig->pool, segment, &held));
    rig_file(rig, "new", 2, 9 * MIB);
    assert_int_equal(pool_segment_info(rig->pool, segment, &held), -ESTALE);
}

static bool move_the_emptiest(void *context)
{
    struct rig *rig = context;
    size_t count;
    AUTO(free) uint64_t *ids = pool_segment_ids(rig->pool, &count);
    uint64_t best = 0;
    uint64_t most_dead = 16 * KIB;
    for (size_t i = 0; i < count; i++) {
        struct segment_info info;
        if (pool_segment_info(rig->pool, ids[i], &info) == 0 && info.sealed &&
            info.length - info.live_bytes > most_dead) {
            best = ids[i];
            most_dead = info.length - info.live_bytes;
        }
    }
    struct volume_moved moved = {0};
    return best &&
           volume_move_segments(rig->volume, &best, 1, POOL_STREAM_WARM, NULL, &moved, NULL) == 0;
}

static void a_write_that_finds_no_space_has_the_pool_compacted(void **state)
{
    struct rig *rig = *state;
    rig_limit(rig, 8 * MIB);
    const size_t size = 3 * MIB;
    uint64_t file = rig_file(rig, "file", 1, size);
    AUTO(free) uint8_t *data = rig_bytes(1, size);
    volume_on_reclaim(rig->volume, move_the_emptiest, rig);
    uint64_t random = rig_seed();
    for (size_t written = 0; written < 5 * size; written += RIG_PAGE) {
        uint64_t offset = random_below(&random, size / RIG_PAGE) * RIG_PAGE;
        data[offset]++;
        rig_write(rig, file, offset, data + offset, RIG_PAGE);
    }
    rig_expect(rig, file, data, size);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(a_full_pool_loses_nothing_and_rm_brings_the_space_back),
        RIG_TEST(invariant_6_holds_give_way_before_a_write_fails),
        RIG_TEST(a_write_that_finds_no_space_has_the_pool_compacted),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
