/* Upkeep's policy on wide stripes, and against a clock that the test sets. */
#include <errno.h>
#include <stdatomic.h>

#include "backend/base/numbers.h"
#include "backend/base/wire.h"
#include "backend/upkeep/classes/classes.h"
#include "backend/upkeep/jobs/backup_throttle.h"
#include "backend/upkeep/jobs/disk_list.h"
#include "backend/upkeep/jobs/throttle.h"
#include "backend/upkeep/jobs/walk.h"
#include "backend/upkeep/tasks.h"
#include "tests/unit/upkeep_rig.h"

#define LENGTH 100000
#define MOVES_MAX 64

static _Atomic int64_t skipped_ns;
static _Atomic uint32_t garbling_disk;
static _Atomic uint64_t hopeless_stripe;
static struct rig *_Atomic changing_rig; /* its disks change during the next move */
static atomic_bool stalled;              /* until upkeep has seen it once */
static _Atomic size_t move_count;
static _Atomic uint32_t available_at_move[MOVES_MAX];

static int change_disks_and_step(void *context, uint64_t read_bytes, uint64_t written_bytes)
{
    const struct throttle_hook *pace = context;
    struct rig *rig = atomic_exchange(&changing_rig, NULL);
    if (rig)
        assert_done(
            upkeep_set_disk(rig->upkeep, 1, &(struct disk_changes){.limit = "65MiB"}, NULL));
    return pace->step(pace->context, read_bytes, written_bytes);
}

/* NOLINTBEGIN(bugprone-reserved-identifier): the linker chooses these names. */
__typeof__(clock_now_ns) __real_clock_now_ns, __wrap_clock_now_ns;
__typeof__(pool_move) __real_pool_move, __wrap_pool_move;
__typeof__(thread_start) __real_thread_start, __wrap_thread_start;
__typeof__(volume_commit_state) __real_volume_commit_state, __wrap_volume_commit_state;

int64_t __wrap_clock_now_ns(void)
{
    return __real_clock_now_ns() + skipped_ns;
}

int __wrap_pool_move(struct pool *pool, uint64_t stripe, const uint32_t *disks,
                     const struct throttle_hook *pace, struct error *error)
{
    struct stripe_info info;
    TRY(pool_stripe_info(pool, stripe, &info));
    available_at_move[move_count++ % MOVES_MAX] = info.available;
    if (stripe == hopeless_stripe || (garbling_disk != 0 && ids_hold(disks, info.n, garbling_disk)))
        return error_set(error, -ENODEV, "the disk did not give back what was written to it");
    struct throttle_hook meddling = {change_disks_and_step, (void *)pace};
    return __real_pool_move(pool, stripe, disks, &meddling, error);
}

/* Repair makes do with one thread, so the order of its moves is the order of its queue. */
int __wrap_thread_start(pthread_t *thread, const char *name, void *(*run)(void *), void *argument)
{
    if (__builtin_strcmp(name, "repair") == 0)
        return -EAGAIN;
    return __real_thread_start(thread, name, run, argument);
}

enum commit_state __wrap_volume_commit_state(struct volume *volume, struct error *why)
{
    if (!atomic_exchange(&stalled, false))
        return __real_volume_commit_state(volume, why);
    error_format(why, -ENOSPC, "the mirrors are full");
    return COMMIT_WAITING_FOR_ROOM;
}

/* NOLINTEND(bugprone-reserved-identifier) */

static int64_t health_of(struct rig *rig, const char *path)
{
    AUTO(json_decref) json_t *health = upkeep_health(rig->upkeep);
    return wire_integer(health, path);
}

/* Waits until a figure of upkeep_health() is 0, or is not. */
static void await_health(struct rig *rig, const char *path, bool zero)
{
    for (int tries = 0; (health_of(rig, path) == 0) != zero; tries++) {
        assert_true(tries < 6000);
        clock_sleep_ns(10 * MILLISECOND_NS);
    }
}

/* Writes a file into a segment of its own, and returns that. */
static uint64_t write_segment(struct rig *rig, const char *name)
{
    assert_done(rig_write(rig, name, (uint64_t)name[0], LENGTH));
    assert_done(volume_commit(rig->volume, NULL));
    pool_seal(rig->pool, POOL_STREAM_NEW);
    assert_done(volume_commit(rig->volume, NULL));
    size_t count = 0;
    AUTO(free) uint64_t *ids = pool_segment_ids(rig->pool, &count);
    pool_set_stream(rig->pool, ids[count - 1], POOL_STREAM_COLD);
    return ids[count - 1];
}

/* A 2+2 stripe that holds the files with these one-letter names. */
static void write_stripe(struct rig *rig, const char *names, const uint32_t disks[4])
{
    assert_done(volume_set_setting(rig->volume, "cold.scheme", "2+2", &rig->error));
    assert_done(classes_pin(upkeep_heat(rig->upkeep), VOLUME_ROOT, HEAT_COLD, &rig->error));
    uint64_t segments[2] = {write_segment(rig, (char[]){names[0], '\0'})};
    if (names[1] != '\0')
        segments[1] = write_segment(rig, (char[]){names[1], '\0'});
    struct encoding encoding = {names[1] != '\0' ? STRIPE_BLOCK : STRIPE_FLOW, 2, 4, segments,
                                disks};
    assert_done(pool_encode(rig->pool, &encoding, NULL, &rig->error));
    assert_done(volume_commit(rig->volume, NULL));
}

static void assert_files(struct rig *rig, const char *names)
{
    for (; *names != '\0'; names++)
        assert_int_equal(rig_holds(rig, (char[]){*names, '\0'}, (uint64_t)*names, LENGTH), 1);
}

static void lose(struct rig *rig, uint32_t disk)
{
    assert_done(rig_close(rig));
    rig_hide(rig, disk, true);
    assert_done(rig_open(rig, false));
}

static void the_most_endangered_stripes_are_repaired_first(void **state)
{
    (void)state;
    AUTO(rig_free) struct rig *rig = rig_new(8);
    write_stripe(rig, "ab", (uint32_t[]){1, 2, 3, 8});
    write_stripe(rig, "c", (uint32_t[]){3, 4, 7, 8});
    write_stripe(rig, "d", (uint32_t[]){4, 5, 6, 7});
    write_stripe(rig, "ef", (uint32_t[]){7, 8, 1, 2});
    lose(rig, 7);
    lose(rig, 8);

    move_count = 0;
    struct upkeep_tally tally;
    assert_done(upkeep_run(rig->upkeep, NULL, &tally, &rig->error));
    const uint32_t expected[] = {2, 2, 3, 3};
    assert_int_equal(move_count, COUNT_OF(expected));
    for (size_t i = 0; i < COUNT_OF(expected); i++)
        assert_int_equal(available_at_move[i], expected[i]);
    assert_int_equal(health_of(rig, "degraded_bytes"), 0);
    lose(rig, 3);
    lose(rig, 4);
    assert_files(rig, "abcdef");
}

static void a_change_of_disks_does_not_make_a_repair_read_its_stripe_again(void **state)
{
    (void)state;
    AUTO(rig_free) struct rig *rig = rig_new(5);
    write_stripe(rig, "ab", (uint32_t[]){2, 3, 4, 5});
    lose(rig, 5);
    move_count = 0;
    changing_rig = rig;
    assert_done(upkeep_run(rig->upkeep, NULL, &(struct upkeep_tally){0}, NULL));
    assert_null(changing_rig);
    /* Any later move is of the whole stripe, to level the disks. */
    for (size_t i = 1; i < move_count; i++)
        assert_int_equal(available_at_move[i], 4);
    assert_int_equal(health_of(rig, "degraded_bytes"), 0);
}

static void one_spare_disk_takes_one_of_two_lost_shards(void **state)
{
    (void)state;
    AUTO(rig_free) struct rig *rig = rig_new(5);
    write_stripe(rig, "ab", (uint32_t[]){4, 5, 2, 3});
    lose(rig, 4);
    lose(rig, 5);
    struct upkeep_tally tally;
    assert_done(upkeep_run(rig->upkeep, NULL, &tally, &rig->error));
    assert_true(tally.repaired_bytes >= LENGTH && tally.repaired_bytes < 2 * LENGTH);
    lose(rig, 3);
    assert_files(rig, "ab");
}

static void repair_goes_round_a_disk_that_garbles_what_it_is_given(void **state)
{
    (void)state;
    for (uint32_t spare = 1; spare <= 2; spare++) {
        AUTO(rig_free) struct rig *rig = rig_new(6);
        write_stripe(rig, "a", (uint32_t[]){3, 4, 5, 6});
        lose(rig, 6);
        garbling_disk = spare;
        struct upkeep_tally tally;
        assert_done(upkeep_run(rig->upkeep, NULL, &tally, &rig->error));
        garbling_disk = 0;
        assert_int_equal(health_of(rig, "degraded_bytes"), 0);
    }
}

static struct rig *lazy_rig(const char *delay)
{
    struct rig *rig = rig_new(7);
    assert_done(volume_set_setting(rig->volume, "cold.layout", "flow", &rig->error));
    assert_done(volume_set_setting(rig->volume, "cold.scheme", "2+4", &rig->error));
    assert_done(classes_pin(upkeep_heat(rig->upkeep), VOLUME_ROOT, HEAT_COLD, &rig->error));
    assert_done(volume_set_setting(rig->volume, "repair.mode", "lazy", &rig->error));
    assert_done(volume_set_setting(rig->volume, "repair.lazy-delay", delay, &rig->error));
    return rig;
}

static void a_stripe_that_cannot_be_repaired_does_not_hold_up_the_lazy_queue(void **state)
{
    (void)state;
    AUTO(rig_free) struct rig *rig = lazy_rig("0");
    for (const char *name = "ab"; *name != '\0'; name++) {
        uint64_t segment = write_segment(rig, (char[]){*name, '\0'});
        struct encoding encoding = {STRIPE_FLOW, 2, 6, &segment, (uint32_t[]){1, 2, 3, 4, 5, 6}};
        assert_done(pool_encode(rig->pool, &encoding, NULL, &rig->error));
    }
    size_t count = 0;
    AUTO(free) uint64_t *stripes = pool_stripe_ids(rig->pool, &count);
    hopeless_stripe = stripes[0];
    lose(rig, 6);
    struct upkeep_tally tally;
    assert_done(upkeep_run(rig->upkeep, NULL, &tally, &rig->error));
    /* Though 2+4 takes more space than copies, compaction has nothing to gain. */
    assert_int_equal(tally.rewritten_bytes, 0);
    skipped_ns += 4000 * DAY_NS;
    assert_true(upkeep_run(rig->upkeep, NULL, &tally, &rig->error) < 0);
    struct stripe_info other;
    assert_done(pool_stripe_info(rig->pool, stripes[1], &other));
    assert_int_equal(other.available, 6);
}

static void lazy_repair_has_a_delay_of_its_own(void **state)
{
    (void)state;
    AUTO(rig_free) struct rig *rig = lazy_rig("30y");
    uint64_t segment = write_segment(rig, "a");
    struct encoding encoding = {STRIPE_FLOW, 2, 6, &segment, (uint32_t[]){1, 2, 3, 4, 5, 6}};
    assert_done(pool_encode(rig->pool, &encoding, NULL, &rig->error));
    lose(rig, 6);
    for (int lifted = 0; lifted <= 1; lifted++) {
        struct upkeep_tally tally;
        assert_done(upkeep_run(rig->upkeep, NULL, &tally, &rig->error));
        skipped_ns += 4000 * DAY_NS; /* longer than the regulator ever waits */
        assert_done(upkeep_run(rig->upkeep, NULL, &tally, &rig->error));
        assert_int_equal(tally.repaired_bytes > 0, lifted);
        assert_done(volume_set_setting(rig->volume, "repair.lazy-delay", "1d", &rig->error));
    }
}

static size_t fewest_partners(struct rig *rig)
{
    struct copyset_table pairs = pool_copysets(rig->pool, 2);
    size_t fewest = SIZE_MAX;
    for (uint32_t disk = 1; disk <= rig->disk_count; disk++) {
        size_t partners = 0;
        for (size_t i = 0; i < pairs.count; i++)
            partners += ids_hold(pairs.members + 2 * i, 2, disk);
        fewest = MIN(fewest, partners);
    }
    copyset_table_free(&pairs);
    return fewest;
}

static void a_greater_scatter_width_gives_every_disk_more_partners(void **state)
{
    (void)state;
    AUTO(rig_free) struct rig *rig = rig_new(6);
    assert_int_equal(fewest_partners(rig), 2);
    assert_done(volume_set_setting(rig->volume, "scatter-width", "4", &rig->error));
    pool_space(rig->pool, &(struct pool_space){0}); /* as the next placement would */
    assert_int_equal(fewest_partners(rig), 4);
}

static int sync_file(struct rig *rig, const char *name)
{
    struct stat file;
    assert_done(volume_lookup(rig->volume, VOLUME_ROOT, name, &file));
    volume_forget(rig->volume, file.st_ino, 1);
    return volume_sync_file(rig->volume, file.st_ino);
}

static void fsync_fails_while_its_file_lacks_a_copy_for_want_of_room(void **state)
{
    (void)state;
    AUTO(rig_free) struct rig *rig = rig_new(3);
    assert_done(pool_set_traits(rig->pool, 3, &(struct disk_traits){.limit_bytes = 1}, NULL));
    write_segment(rig, "a");
    assert_done(rig_write(rig, "b", 'b', 1));
    assert_done(sync_file(rig, "b"));
    /* Deleted files take writes, so this is noticed only by the sync. */
    AUTO(free) char *command = memory_format("rm -r %s/" POOL_FOLDER, rig->paths[1]);
    assert_done(system(command));
    assert_done(rig_write(rig, "b", 'b', LENGTH));
    assert_int_equal(sync_file(rig, "b"), -ENOSPC);
    assert_int_equal(sync_file(rig, "b"), -ENOSPC);
    assert_done(sync_file(rig, "a"));

    assert_done(upkeep_set_disk(rig->upkeep, 3, &(struct disk_changes){.limit = "64MiB"}, NULL));
    assert_done(upkeep_run(rig->upkeep, NULL, &(struct upkeep_tally){0}, NULL));
    assert_done(sync_file(rig, "b"));
    lose(rig, 1);
    assert_files(rig, "ab");
}

/* Nothing but the close commits the names, and they have no data that would make it major. */
static void halves_whose_only_changes_were_committed_at_close_are_refused(void **state)
{
    (void)state;
    AUTO(rig_free) struct rig *rig = rig_new(2);
    assert_done(rig_close(rig));
    for (uint32_t away = 1; away <= 2; away++) {
        rig_hide(rig, away, true);
        assert_done(rig_open(rig, false));
        assert_done(rig_write(rig, away == 1 ? "a" : "b", 0, 0));
        assert_done(rig_close(rig));
        rig_hide(rig, away, false);
    }
    assert_int_equal(rig_open(rig, false), -ESTALE);
}

static void a_disk_that_a_wide_stripe_needs_cannot_be_removed(void **state)
{
    (void)state;
    AUTO(rig_free) struct rig *rig = rig_new(5);
    write_stripe(rig, "a", (uint32_t[]){1, 2, 3, 4});
    assert_done(upkeep_remove_disk(rig->upkeep, 1, false, NULL, &rig->error));
    assert_int_equal(upkeep_remove_disk(rig->upkeep, 2, false, NULL, &rig->error), -ENOSPC);
    rig_assert_repairs(rig);
    assert_files(rig, "a");
}

static void a_wide_stripe_is_compacted_only_when_that_frees_space(void **state)
{
    (void)state;
    AUTO(rig_free) struct rig *rig = rig_new(4);
    write_stripe(rig, "ab", (uint32_t[]){1, 2, 3, 4});
    rig_assert_repairs(rig);
    assert_int_equal(health_of(rig, "totals.rewritten_bytes"), 0);
    assert_done(volume_unlink(rig->volume, VOLUME_ROOT, "a"));
    rig_assert_repairs(rig);
    assert_int_equal(health_of(rig, "totals.rewritten_bytes"), LENGTH);
    assert_files(rig, "b");
}

static void repair_and_scrub_start_when_the_clock_says(void **state)
{
    (void)state;
    AUTO(rig_free) struct rig *rig = rig_new(5);
    write_stripe(rig, "a", (uint32_t[]){2, 3, 4, 5});
    lose(rig, 5);
    skipped_ns += 29 * MINUTE_NS;
    assert_done(upkeep_background(rig->upkeep, NULL));
    clock_sleep_ns(SECOND_NS / 2);
    assert_int_equal(health_of(rig, "degraded_bytes"), LENGTH);

    skipped_ns += MINUTE_NS;
    await_health(rig, "degraded_bytes", true);
    assert_int_equal(health_of(rig, "totals.checked_bytes"), 0);
    skipped_ns += 30 * DAY_NS;
    await_health(rig, "scrub.finished_at", false);
    assert_true(health_of(rig, "totals.checked_bytes") > 2 * LENGTH);
}

static void a_stripe_with_no_shard_to_spare_does_not_wait(void **state)
{
    (void)state;
    AUTO(rig_free) struct rig *rig = rig_new(6);
    write_stripe(rig, "a", (uint32_t[]){3, 4, 5, 6});
    lose(rig, 5);
    lose(rig, 6);
    assert_done(upkeep_background(rig->upkeep, NULL));
    await_health(rig, "degraded_bytes", true);
}

static void repair_that_a_stalled_commit_held_up_starts_by_itself(void **state)
{
    (void)state;
    AUTO(rig_free) struct rig *rig = rig_new(6);
    write_stripe(rig, "a", (uint32_t[]){3, 4, 5, 6});
    lose(rig, 5);
    lose(rig, 6);
    stalled = true;
    assert_done(upkeep_background(rig->upkeep, NULL));
    for (int tries = 0; health_of(rig, "degraded_bytes") != 0; tries++) {
        assert_true(tries < 2000);
        skipped_ns += SECOND_NS;
        clock_sleep_ns(10 * MILLISECOND_NS);
    }
    assert_false(stalled);
}

/* Returns until when the throttle held up a step that took 20 ms. */
static int64_t rest_after_step(struct rig *rig, bool used)
{
    AUTO_JOB struct job job = {.scheduler = &rig->upkeep->scheduler, .kind = JOB_BACKGROUND};
    job_begin(&job);
    struct throttle throttle;
    throttle_init(&throttle, &job);
    throttle.step_began_ns -= 20 * MILLISECOND_NS;
    if (used)
        assert_done(volume_stat(rig->volume, VOLUME_ROOT, &(struct stat){0}));
    int64_t began_ns = clock_monotonic_ns();
    assert_done(throttle.hook.step(throttle.hook.context, MIB, MIB));
    return rig->upkeep->scheduler.resume_ns - began_ns;
}

static void upkeep_rests_only_while_applications_are_busy(void **state)
{
    (void)state;
    AUTO(rig_free) struct rig *rig = rig_new(2);
    assert_true(rest_after_step(rig, false) < 0);
    assert_true(rest_after_step(rig, true) >= 100 * MILLISECOND_NS);
}

static void the_backup_rests_only_while_applications_are_busy(void **state)
{
    (void)state;
    AUTO(rig_free) struct rig *rig = rig_new(2);
    struct backup_throttle throttle = {.activity = volume_activity(rig->volume)};
    backup_throttle_note(&throttle, HOUR_NS);
    assert_true(throttle.resume_ns <= clock_monotonic_ns() + SECOND_NS);
    assert_false(backup_throttle_wait(&throttle, rig->volume));

    int64_t began_ns = clock_monotonic_ns();
    backup_throttle_note(&throttle, 20 * MILLISECOND_NS);
    assert_done(volume_stat(rig->volume, VOLUME_ROOT, &(struct stat){0}));
    assert_true(backup_throttle_wait(&throttle, rig->volume));
    assert_true(clock_monotonic_ns() >= began_ns + 100 * MILLISECOND_NS);
    assert_false(backup_throttle_wait(&throttle, rig->volume));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_most_endangered_stripes_are_repaired_first),
        cmocka_unit_test(a_change_of_disks_does_not_make_a_repair_read_its_stripe_again),
        cmocka_unit_test(one_spare_disk_takes_one_of_two_lost_shards),
        cmocka_unit_test(repair_goes_round_a_disk_that_garbles_what_it_is_given),
        cmocka_unit_test(a_stripe_that_cannot_be_repaired_does_not_hold_up_the_lazy_queue),
        cmocka_unit_test(lazy_repair_has_a_delay_of_its_own),
        cmocka_unit_test(a_greater_scatter_width_gives_every_disk_more_partners),
        cmocka_unit_test(fsync_fails_while_its_file_lacks_a_copy_for_want_of_room),
        cmocka_unit_test(halves_whose_only_changes_were_committed_at_close_are_refused),
        cmocka_unit_test(a_disk_that_a_wide_stripe_needs_cannot_be_removed),
        cmocka_unit_test(a_wide_stripe_is_compacted_only_when_that_frees_space),
        cmocka_unit_test(repair_and_scrub_start_when_the_clock_says),
        cmocka_unit_test(a_stripe_with_no_shard_to_spare_does_not_wait),
        cmocka_unit_test(repair_that_a_stalled_commit_held_up_starts_by_itself),
        cmocka_unit_test(upkeep_rests_only_while_applications_are_busy),
        cmocka_unit_test(the_backup_rests_only_while_applications_are_busy),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
