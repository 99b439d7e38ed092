/* Moving data to new segments. */
#include "tests/unit/volume_rig.h"

#include <stdatomic.h>
#include <stdlib.h>

#include "backend/base/io.h"
#include "backend/base/random.h"
#include "backend/base/thread.h"
#include "backend/pool/io/names.h"

#define WRITERS 4

static _Thread_local bool copies_are_bad;
static atomic_bool second_disk_is_full; /* even within files that were allocated */

/* NOLINTBEGIN(bugprone-reserved-identifier): the linker chooses these names. */
int __real_pool_verify(struct pool *pool, struct pool_address address, size_t length);
int __wrap_pool_verify(struct pool *pool, struct pool_address address, size_t length);
__typeof__(io_write) __real_io_write, __wrap_io_write;

int __wrap_pool_verify(struct pool *pool, struct pool_address address, size_t length)
{
    return copies_are_bad ? -EIO : __real_pool_verify(pool, address, length);
}

ssize_t __wrap_io_write(int fd, const void *data, size_t length, uint64_t offset)
{
    if (second_disk_is_full) {
        AUTO(free) char *link = memory_format("/proc/self/fd/%d", fd);
        AUTO(free) char *path = realpath(link, NULL);
        if (path && strstr(path, "/disk1/" POOL_FOLDER "/" NAME_SEGMENTS))
            return -ENOSPC;
    }
    return __real_io_write(fd, data, length, offset);
}
/* NOLINTEND(bugprone-reserved-identifier) */

static void moving_puts_a_file_in_order_and_keeps_its_clone_shared(void **state)
{
    struct rig *rig = *state;
    uint64_t file = rig_scattered_file(rig, 512);
    uint64_t copy = rig_clone(rig, file, "copy");
    for (int by_file = 1; by_file >= 0; by_file--) {
        uint64_t segment = rig_first_segment(rig, file);
        struct volume_moved moved = {0};
        OK(by_file ? volume_move_ranges(rig->volume, &(struct volume_range){copy, 0, UINT64_MAX}, 1,
                                        POOL_STREAM_HOT, NULL, &moved, NULL)
                   : rig_move_all(rig, NULL, &moved));
        assert_int_equal(moved.moved_bytes, 512 * RIG_PAGE);
        assert_int_equal(rig_live_bytes(rig), 512 * RIG_PAGE);
        assert_true(rig_first_segment(rig, file) > segment);
        assert_in_range(rig_extents(rig, file), 1, 4);
        rig_expect_seeded(rig, file, 1, 512 * RIG_PAGE);
        rig_expect_seeded(rig, copy, 1, 512 * RIG_PAGE);
    }
}

static void invariant_9_a_copy_that_does_not_read_back_is_never_used(void **state)
{
    struct rig *rig = *state;
    uint64_t file = rig_file(rig, "file", 1, MIB);
    uint64_t segment = rig_first_segment(rig, file);
    struct volume_moved moved;
    copies_are_bad = true;
    int result = rig_move_all(rig, NULL, &moved);
    copies_are_bad = false;
    assert_int_equal(result, -EIO);
    assert_int_equal(rig_first_segment(rig, file), segment);
    assert_int_equal(rig_live_bytes(rig), MIB);
    OK(moved.moved_bytes);
}

static void invariant_9_a_copy_that_only_one_disk_had_room_for_is_never_used(void **state)
{
    struct rig *rig = *state;
    uint64_t file = rig_file(rig, "file", 1, MIB);
    uint64_t segment = rig_first_segment(rig, file);
    OK(volume_sync(rig->volume));
    struct volume_moved moved;
    second_disk_is_full = true;
    int result = rig_move_all(rig, NULL, &moved);
    second_disk_is_full = false;
    assert_int_equal(result, -ENOSPC);
    assert_int_equal(rig_first_segment(rig, file), segment);
    assert_int_equal(rig_live_bytes(rig), MIB);
    OK(rig_move_all(rig, NULL, &moved));
    assert_int_equal(moved.moved_bytes, MIB);
}

static int die_when_reading_back(void *context, uint64_t read_bytes, uint64_t written_bytes)
{
    (void)context;
    if (read_bytes && !written_bytes)
        _Exit(0);
    return 0;
}

static void crash_in_a_move(struct rig *rig)
{
    struct volume_moved moved;
    OK(rig_move_all(rig, &(struct throttle_hook){die_when_reading_back, NULL}, &moved));
    fail();
}

static void a_crash_in_a_move_leaves_no_debris(void **state)
{
    struct rig *rig = *state;
    uint64_t file = rig_file(rig, "file", 1, MIB);
    rig_crash(rig, crash_in_a_move);
    assert_int_equal(rig_live_bytes(rig), MIB);
    rig_expect_seeded(rig, file, 1, MIB);
}

struct writer {
    struct rig *rig;
    uint64_t inode;
    uint64_t random;
    uint8_t *data;
    _Atomic bool *stop;
    pthread_t thread;
};

static void *overwrite_and_read(void *argument)
{
    struct writer *writer = argument;
    struct volume *volume = writer->rig->volume;
    while (!*writer->stop) {
        uint64_t offset = random_below(&writer->random, 250 * KIB);
        uint64_t length = 1 + random_below(&writer->random, 6 * KIB);
        AUTO(free) uint8_t *data = rig_bytes(writer->random, length);
        REQUIRE(volume_write(volume, writer->inode, offset, data, length) == (ssize_t)length);
        memcpy(writer->data + offset, data, length);
        offset = random_below(&writer->random, 250 * KIB);
        REQUIRE(volume_read(volume, writer->inode, offset, data, length) == (ssize_t)length);
        REQUIRE(memcmp(data, writer->data + offset, length) == 0);
        REQUIRE(length % 16 || volume_sync(volume) == 0);
    }
    return NULL;
}

static void writes_made_during_moves_and_views_are_kept(void **state)
{
    struct rig *rig = *state;
    uint64_t seed = rig_seed();
    _Atomic bool stop = false;
    struct writer writers[WRITERS];
    for (int i = 0; i < WRITERS; i++) {
        AUTO(free) char *name = memory_format("%d", i);
        writers[i] = (struct writer){.rig = rig,
                                     .inode = rig_file(rig, name, i, 256 * KIB),
                                     .random = seed + i,
                                     .data = rig_bytes(i, 256 * KIB),
                                     .stop = &stop};
        OK(thread_start(&writers[i].thread, "writer", overwrite_and_read, &writers[i]));
    }
    uint64_t view = 0;
    for (uint64_t round = 0; round < 8 * rig_scale(); round++) {
        struct volume_moved moved;
        OK(rig_move_all(rig, NULL, &moved));
        OK(volume_move_ranges(rig->volume,
                              &(struct volume_range){writers[round % WRITERS].inode, 0, UINT64_MAX},
                              1, POOL_STREAM_HOT, NULL, &moved, NULL));
        OK(moved.lost_bytes);
        view = rig_publish(rig, view);
        OK(rig_problems(rig));
    }
    stop = true;
    for (int i = 0; i < WRITERS; i++)
        thread_join(writers[i].thread);
    rig_reopen(rig);
    for (int i = 0; i < WRITERS; i++) {
        rig_expect(rig, writers[i].inode, writers[i].data, 256 * KIB);
        free(writers[i].data);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(moving_puts_a_file_in_order_and_keeps_its_clone_shared),
        RIG_TEST(invariant_9_a_copy_that_does_not_read_back_is_never_used),
        RIG_TEST(invariant_9_a_copy_that_only_one_disk_had_room_for_is_never_used),
        RIG_TEST(a_crash_in_a_move_leaves_no_debris),
        RIG_TEST(writes_made_during_moves_and_views_are_kept),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
