/* Commits that find no room, lack a disk, or take many rounds. */
#include "tests/unit/volume_rig.h"

#include <stdatomic.h>

#include "backend/base/clock.h"
#include "backend/base/thread.h"
#include "backend/meta/store/store.h"
#include "backend/volume/transaction.h"

#define ROOT VOLUME_ROOT

static atomic_bool mirrors_are_full;
static atomic_uint refused_commits;
static const int *_Atomic script;    /* what the next rounds give, up to -EIO; 0 lets one through */
static atomic_bool commits_go_round; /* as when one disk after another fails under them */

/* NOLINTBEGIN(bugprone-reserved-identifier): the linker chooses these names. */
__typeof__(pool_sync) __real_pool_sync, __wrap_pool_sync;
__typeof__(store_persist) __real_store_persist, __wrap_store_persist;

int __wrap_pool_sync(struct pool *pool, enum pool_sync_outcome *outcome, struct error *error)
{
    if (!commits_go_round)
        return __real_pool_sync(pool, outcome, error);
    clock_sleep_ns(MILLISECOND_NS);
    refused_commits++;
    *outcome = POOL_SYNC_COPY_LOST;
    return 0;
}

int __wrap_store_persist(struct store *store, struct commit_rank rank, enum commit_kind kind,
                         struct error *error)
{
    int scripted = script ? *script++ : 0;
    if (scripted < 0)
        return error_set(error, scripted, "the mirrors have failed");
    if (!mirrors_are_full)
        return __real_store_persist(store, rank, kind, error);
    refused_commits++;
    return error_set(error, -ENOSPC, "the mirrors are full");
}
/* NOLINTEND(bugprone-reserved-identifier) */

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
    int result = rig_move_all(rig, &(struct throttle_hook){fill_mirrors, NULL}, &moved);
    mirrors_are_full = false;
    assert_int_equal(result, -ENOSPC);
    assert_int_equal(rig_live_bytes(rig), MIB);
}

static void a_commit_that_finds_no_room_is_not_retried_without_pause(void **state)
{
    struct rig *rig = *state;
    rig_scattered_file(rig, 1024); /* too many extents to delete in one step */
    struct stat referenced;
    OK(volume_lookup(rig->volume, ROOT, "file", &referenced));
    OK(volume_unlink(rig->volume, ROOT, "file"));
    mirrors_are_full = true;
    int result = volume_commit(rig->volume, NULL);
    volume_forget(rig->volume, referenced.st_ino, 1);
    refused_commits = 0;
    clock_sleep_ns(200 * MILLISECOND_NS);
    mirrors_are_full = false;
    assert_int_equal(result, -ENOSPC);
    assert_in_range(refused_commits, 0, 20);
    OK(rig_live_bytes(rig));
}

static void closing_reports_a_failure_that_followed_a_wait_for_a_disk(void **state)
{
    struct rig *rig = *state;
    static const int rounds[] = {-ENXIO, 0, -EIO};
    rig_file(rig, "file", 1, 1000);
    script = rounds;
    for (int commits = 0; commits < 2; commits++)
        assert_int_equal(volume_commit(rig->volume, NULL), -EIO);
    int result = volume_close(TAKE(rig->volume), NULL);
    script = NULL;
    meta_close(rig->meta);
    pool_close(rig->pool);
    settings_free(rig->settings);
    assert_int_equal(result, -EIO);
}

#define MANY_FILES (2 * TRANSACTION_ROWS_MAX)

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
        RIG_TEST(a_move_whose_commit_finds_no_room_gives_its_space_back),
        RIG_TEST(a_commit_that_finds_no_room_is_not_retried_without_pause),
        RIG_TEST(closing_reports_a_failure_that_followed_a_wait_for_a_disk),
        RIG_TEST(changes_wait_for_a_commit_that_takes_many_rounds),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
