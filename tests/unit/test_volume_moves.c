/* Moving data, running out of space, and data that the disks have lost. */
#include "tests/unit/volume_rig.h"

#include <stdatomic.h>
#include <stdlib.h>

#include "backend/base/clock.h"
#include "backend/base/io.h"
#include "backend/base/random.h"
#include "backend/base/thread.h"
#include "backend/pool/folder.h"
#include "backend/volume/commit.h"
#include "backend/volume/journal.h"
#include "backend/volume/layout.h"

#define ROOT VOLUME_ROOT
#define PAGE 4096
#define WRITERS 4

static _Thread_local bool copies_are_bad;
static atomic_bool mirrors_are_full;
static atomic_uint refused_commits;
static atomic_bool commits_go_round;    /* as when one disk after another fails under them */
static atomic_bool second_disk_is_full; /* even within files that were allocated */

/* NOLINTBEGIN(bugprone-reserved-identifier): the linker chooses these names. */
int __real_pool_verify(struct pool *pool, struct pool_address address, size_t length);
int __wrap_pool_verify(struct pool *pool, struct pool_address address, size_t length);
__typeof__(meta_persist) __real_meta_persist, __wrap_meta_persist;
__typeof__(io_write) __real_io_write, __wrap_io_write;

int __wrap_pool_verify(struct pool *pool, struct pool_address address, size_t length)
{
    return copies_are_bad ? -EIO : __real_pool_verify(pool, address, length);
}

int __wrap_meta_persist(struct meta *meta, struct error *error)
{
    if (commits_go_round) {
        clock_sleep_ns(MILLISECOND_NS);
        refused_commits++;
        return META_AGAIN;
    }
    if (!mirrors_are_full)
        return __real_meta_persist(meta, error);
    refused_commits++;
    return error_set(error, -ENOSPC, "the mirrors are full");
}

ssize_t __wrap_io_write(int fd, const void *data, size_t length, uint64_t offset)
{
    if (second_disk_is_full) {
        AUTO(free) char *link = memory_format("/proc/self/fd/%d", fd);
        AUTO(free) char *path = realpath(link, NULL);
        if (path && strstr(path, "/disk1/" POOL_FOLDER "/" FOLDER_SEGMENTS))
            return -ENOSPC;
    }
    return __real_io_write(fd, data, length, offset);
}
/* NOLINTEND(bugprone-reserved-identifier) */

static uint64_t clone_of(struct rig *rig, uint64_t inode, const char *name)
{
    uint64_t copy = rig_make(rig, ROOT, name, S_IFREG);
    assert_true(volume_clone(rig->volume, inode, 0, copy, 0, UINT64_MAX) > 0);
    return copy;
}

static uint64_t first_segment(struct rig *rig, uint64_t inode)
{
    struct volume_where where;
    OK(volume_where(rig->volume, inode, &where));
    AUTO(free) struct volume_share *shares = where.shares;
    return shares[0].segment;
}

static uint64_t scattered_file(struct rig *rig, size_t pages)
{
    uint64_t file = rig_make(rig, ROOT, "file", S_IFREG);
    AUTO(free) uint8_t *data = rig_bytes(1, pages * PAGE);
    for (size_t i = 0; i < pages; i++) {
        uint64_t offset = i * 37 % pages * PAGE;
        rig_write(rig, file, offset, data + offset, PAGE);
    }
    assert_true(rig_extents(rig, file) >= pages);
    return file;
}

static void moving_puts_a_file_in_order_and_keeps_its_clone_shared(void **state)
{
    struct rig *rig = *state;
    uint64_t file = scattered_file(rig, 512);
    uint64_t copy = clone_of(rig, file, "copy");
    for (int by_file = 1; by_file >= 0; by_file--) {
        uint64_t segment = first_segment(rig, file);
        struct volume_moved moved = {0};
        OK(by_file ? volume_move_ranges(rig->volume, &(struct volume_range){copy, 0, UINT64_MAX}, 1,
                                        POOL_STREAM_HOT, NULL, &moved, NULL)
                   : rig_move_all(rig, NULL, &moved));
        assert_int_equal(moved.moved_bytes, 512 * PAGE);
        assert_int_equal(rig_live_bytes(rig), 512 * PAGE);
        assert_true(first_segment(rig, file) > segment);
        assert_in_range(rig_extents(rig, file), 1, 4);
        rig_expect_seeded(rig, file, 1, 512 * PAGE);
        rig_expect_seeded(rig, copy, 1, 512 * PAGE);
    }
}

static void invariant_9_a_copy_that_does_not_read_back_is_never_used(void **state)
{
    struct rig *rig = *state;
    uint64_t file = rig_file(rig, "file", 1, MIB);
    uint64_t segment = first_segment(rig, file);
    struct volume_moved moved;
    copies_are_bad = true;
    int result = rig_move_all(rig, NULL, &moved);
    copies_are_bad = false;
    assert_int_equal(result, -EIO);
    assert_int_equal(first_segment(rig, file), segment);
    assert_int_equal(rig_live_bytes(rig), MIB);
    OK(moved.moved_bytes);
}

static void invariant_9_a_copy_that_only_one_disk_had_room_for_is_never_used(void **state)
{
    struct rig *rig = *state;
    uint64_t file = rig_file(rig, "file", 1, MIB);
    uint64_t segment = first_segment(rig, file);
    OK(volume_sync(rig->volume));
    struct volume_moved moved;
    second_disk_is_full = true;
    int result = rig_move_all(rig, NULL, &moved);
    second_disk_is_full = false;
    assert_int_equal(result, -ENOSPC);
    assert_int_equal(first_segment(rig, file), segment);
    assert_int_equal(rig_live_bytes(rig), MIB);
    OK(rig_move_all(rig, NULL, &moved));
    assert_int_equal(moved.moved_bytes, MIB);
}

static int fill_mirrors(void *context, uint64_t read_bytes, uint64_t written_bytes)
{
    (void)context;
    (void)read_bytes;
    (void)written_bytes;
    mirrors_are_full = true;
    return 0;
}

static void a_move_whose_commit_finds_no_room_gives_its_space_back(void **state)
{
    struct rig *rig = *state;
    rig_file(rig, "file", 1, MIB);
    struct volume_moved moved;
    int result = rig_move_all(rig, &(struct pace){fill_mirrors, NULL}, &moved);
    mirrors_are_full = false;
    assert_int_equal(result, -ENOSPC);
    assert_int_equal(rig_live_bytes(rig), MIB);
}

static void a_commit_that_finds_no_room_is_not_retried_without_pause(void **state)
{
    struct rig *rig = *state;
    scattered_file(rig, 1024); /* too many extents to delete in one step */
    struct stat held;
    OK(volume_lookup(rig->volume, ROOT, "file", &held));
    OK(volume_unlink(rig->volume, ROOT, "file"));
    mirrors_are_full = true;
    int result = volume_commit(rig->volume, NULL);
    volume_forget(rig->volume, held.st_ino, 1);
    refused_commits = 0;
    clock_sleep_ns(200 * MILLISECOND_NS);
    mirrors_are_full = false;
    assert_int_equal(result, -ENOSPC);
    assert_in_range(refused_commits, 0, 20);
    OK(rig_live_bytes(rig));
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
    OK(rig_move_all(rig, &(struct pace){die_when_reading_back, NULL}, &moved));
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

static void invariant_6_pins_give_way_before_a_write_fails(void **state)
{
    struct rig *rig = *state;
    rig_limit(rig, 16 * MIB);
    uint64_t segment = first_segment(rig, rig_file(rig, "old", 1, 9 * MIB));
    struct view_info info;
    AUTO_BUFFER struct buffer records = {0};
    AUTO(view_close) struct view *view = rig_view(rig, 0, &info, &records);
    OK(volume_unlink(rig->volume, ROOT, "old"));
    OK(volume_settle(rig->volume, false, NULL));
    struct segment_info pinned;
    OK(pool_segment_info(rig->pool, segment, &pinned));
    rig_file(rig, "new", 2, 9 * MIB);
    assert_int_equal(pool_segment_info(rig->pool, segment, &pinned), -ESTALE);
}

static int move_the_emptiest(void *context)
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
    for (size_t written = 0; written < 5 * size; written += PAGE) {
        uint64_t offset = random_below(&random, size / PAGE) * PAGE;
        data[offset]++;
        rig_write(rig, file, offset, data + offset, PAGE);
    }
    rig_expect(rig, file, data, size);
}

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
    clone_of(rig, file, "copy");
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
    uint64_t copy = clone_of(rig, bucket.inode, "copy");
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
    uint64_t copy = clone_of(rig, bucket.inode, "copy");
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
    uint64_t copy = clone_of(rig, bucket.inode, "copy");
    rig_write(rig, bucket.inode, 0, memset(found, 'x', MIB), MIB);
    struct view_info info;
    AUTO_BUFFER struct buffer records = {0};
    view_close(rig_view(rig, first, &info, &records));
    rig_spoil(rig, data + 500000);
    volume_on_fetch(rig->volume, fetch_overwritten, &bucket);
    struct layout_step step;
    {
        LOCKED(&rig->volume->lock);
        journal_abandon(rig->volume);
        OK(layout_look(rig->volume, copy, 0, MIB, &step));
    }

    AUTO(view_close) struct view *view = rig_view(rig, info.number, &info, &records);
    assert_true(info.full && step.count > 0 && step.end == MIB);
    for (struct extent *at = step.extents; at < step.extents + step.count; at++)
        OK(view_rescue(rig->volume, (struct pool_address){at->segment, at->position},
                       found + at->offset, at->length));
    assert_true(memcmp(found, data, MIB) == 0);
}

static int run_script(void *context, struct sql *sql)
{
    return sql_script(sql, context);
}

static void the_check_finds_each_kind_of_fault(void **state)
{
    /* Each is undone by running it again. */
    static const char *const faults[] = {
        "UPDATE inodes SET links = 3 - links WHERE id = 2",
        "UPDATE inodes SET size = 5000 - size WHERE id = 2",
        "UPDATE inodes SET allocated = -allocated",
        "UPDATE inodes SET flags = 3 - flags WHERE id = 2",
        "UPDATE entries SET inode = -inode WHERE type = 32768",
        "UPDATE entries SET parent = 4 - parent WHERE inode = 3",
        "UPDATE extents SET segment = -segment",
        "UPDATE extents SET position = 100000000 - position",
        "UPDATE volume SET next_inode = 5 - next_inode",
    };
    struct rig *rig = *state;
    uint64_t file = rig_file(rig, "file", 1, 5000);
    OK(volume_set_xattr(rig->volume, file, "user.a", "", 0, 0));
    rig_make(rig, ROOT, "folder", S_IFDIR);
    for (size_t i = 0; i < 2 * COUNT_OF(faults); i++) {
        assert_int_equal(rig_problems(rig) > 0, i % 2);
        OK(volume_with_sql(rig->volume, VOLUME_CHANGES, run_script, (void *)faults[i / 2]));
    }
    pool_adjust_live(rig->pool, first_segment(rig, file), 1);
    assert_int_equal(rig_problems(rig), 1);
    rig_close(rig);
}

#define MANY_FILES (2 * COMMIT_ROWS_MAX)

struct maker {
    struct rig *rig;
    atomic_uint made;
};

static void *make_many(void *argument)
{
    struct maker *maker = argument;
    for (; maker->made < MANY_FILES; maker->made++) {
        AUTO(free) char *name = memory_format("%u", maker->made);
        rig_make(maker->rig, ROOT, name, S_IFIFO);
    }
    return NULL;
}

/* The inode numbers that are skipped after a crash rest on this bound. */
static void changes_wait_for_a_commit_that_takes_many_rounds(void **state)
{
    struct maker maker = {.rig = *state};
    commits_go_round = true;
    pthread_t thread;
    OK(thread_start(&thread, "maker", make_many, &maker));
    unsigned made = 0;
    while (made == 0 || made != maker.made) {
        made = maker.made;
        for (unsigned until = refused_commits + 100; refused_commits < until;)
            clock_sleep_ns(MILLISECOND_NS);
    }
    commits_go_round = false;
    thread_join(thread);
    assert_true(made < MANY_FILES);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(moving_puts_a_file_in_order_and_keeps_its_clone_shared),
        RIG_TEST(invariant_9_a_copy_that_does_not_read_back_is_never_used),
        RIG_TEST(invariant_9_a_copy_that_only_one_disk_had_room_for_is_never_used),
        RIG_TEST(a_move_whose_commit_finds_no_room_gives_its_space_back),
        RIG_TEST(a_commit_that_finds_no_room_is_not_retried_without_pause),
        RIG_TEST(changes_wait_for_a_commit_that_takes_many_rounds),
        RIG_TEST(a_crash_in_a_move_leaves_no_debris),
        RIG_TEST(writes_made_during_moves_and_views_are_kept),
        RIG_TEST(a_full_pool_loses_nothing_and_rm_brings_the_space_back),
        RIG_TEST(invariant_6_pins_give_way_before_a_write_fails),
        RIG_TEST(a_write_that_finds_no_space_has_the_pool_compacted),
        RIG_TEST(invariant_3_lost_bytes_give_eio_and_the_rest_can_still_move),
        RIG_TEST(lost_bytes_are_fetched_once_even_through_a_newer_clone),
        RIG_TEST(damage_is_forgotten_once_the_backup_answers),
        RIG_TEST(a_move_fetches_what_the_disks_have_lost),
        RIG_TEST(a_move_that_a_write_may_wait_for_never_uses_the_network),
        RIG_TEST(bytes_newer_than_the_backup_are_never_fetched),
        RIG_TEST(bytes_fetched_from_a_newer_generation_do_not_reach_a_clone),
        RIG_TEST(a_rescue_heeds_a_view_that_was_published_without_a_log_or_a_word),
        RIG_TEST(the_check_finds_each_kind_of_fault),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
