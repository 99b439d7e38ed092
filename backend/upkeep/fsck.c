/* fsck: the metadata against itself, and against what the disks hold. */
#include <errno.h>
#include <stdarg.h>
#include <stdio.h>

#include "backend/base/units.h"
#include "backend/upkeep/jobs/disk_list.h"
#include "backend/upkeep/jobs/throttle.h"
#include "backend/upkeep/jobs/walk.h"
#include "backend/upkeep/safety/exposure.h"
#include "backend/upkeep/safety/verify.h"
#include "backend/upkeep/tasks.h"

PRINTF_LIKE(2) static void complain(struct upkeep_check *check, const char *format, ...)
{
    char line[PATH_MAX + 512];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    check->problems++;
    check->complain(check->context, line);
}

static int check_disks(struct job *job, struct upkeep_check *check, struct error *error)
{
    struct pool *pool = job->pool;
    int labels = pool_check_labels(pool);
    if (labels < 0)
        return error_system(error, labels, "cannot check the labels");
    if (labels > 0)
        complain(check, "damaged labels, now rewritten: %d", labels);

    AUTO_DISK_LIST struct disk_list disk_list = disk_list_take(pool);
    for (size_t i = 0; i < disk_list.count; i++) {
        const struct disk_info *disk = &disk_list.disks[i];
        if (disk->traits.role == DISK_FAILED)
            continue;
        uint64_t strays = 0;
        struct error cause = {0};
        if (!disk->online)
            complain(check, "disk %u (%s) is missing: %s", disk->id, disk->path, disk->trouble);
        else if (pool_sweep(pool, disk->id, false, &strays, &cause) < 0)
            complain(check, "disk %u (%s): %s", disk->id, disk->path, cause.message);
        else if (strays > 0)
            complain(check,
                     "disk %u (%s) holds files that nothing refers to: %ju; "
                     "`tierfs upkeep` deletes them",
                     disk->id, disk->path, (uintmax_t)strays);
    }
    return 0;
}

static int check_database(struct job *job, struct upkeep_check *check, struct error *error)
{
    struct volume *volume = job->volume;
    struct meta_scrub_result pages = {0};
    TRY(meta_scrub(volume_meta(volume), false, job->progress, &pages, error));
    if (pages.bad_pages > 0)
        complain(check, "bad pages in the copies of the metadata: %ju; `tierfs scrub` heals them",
                 (uintmax_t)pages.bad_pages);
    size_t mirrors = 0;
    size_t wanted = 0;
    meta_mirrors(volume_meta(volume), &mirrors, &wanted);
    if (mirrors < wanted)
        complain(check, "the metadata has %zu of its %zu copies", mirrors, wanted);

    uint64_t problems = 0;
    TRY(volume_check(volume, job->progress, check->complain, check->context, &problems, error));
    check->problems += problems;
    return 0;
}

static int check_redundancy(struct job *job, struct upkeep_check *check)
{
    verify_if_quick(job->scheduler);
    struct exposure exposure = exposure_take(job->pool);
    if (exposure.unverified_bytes > 0 && check->quick)
        complain(check, "%s of data is on a disk that was behind; `tierfs upkeep` verifies it",
                 units_size(exposure.unverified_bytes).text);
    if (exposure.degraded_bytes > 0)
        complain(check, "%s of data lacks a copy; `tierfs upkeep` repairs it",
                 units_size(exposure.degraded_bytes).text);
    if (exposure.lost_bytes > 0)
        complain(check, "%s of data is on no disk that is here",
                 units_size(exposure.lost_bytes).text);

    struct volume_damage damage = {0};
    TRY(volume_damage(job->volume, 1, &damage));
    free(damage.inodes);
    if (damage.total > 0)
        complain(check, "files that cannot be read in full: %ju; `tierfs status` names them",
                 (uintmax_t)damage.total);
    return 0;
}

static int check_stripes(struct job *job, struct upkeep_check *check)
{
    struct pool *pool = job->pool;
    AUTO(walk_end) struct walk *walk = walk_begin(pool);
    uint64_t total_bytes = 0;
    while (walk_next(walk))
        total_bytes += stripe_stored_bytes(&walk->stripe);
    job_plan(job, "fsck", total_bytes);

    struct throttle throttle;
    throttle_init(&throttle, job);
    for (walk->next = 0; walk_next(walk);) {
        TRY(job_check(job));
        struct scrub_result found = {0};
        int result = pool_scrub(pool, walk->stripe.id, false, &throttle.hook, &found);
        if (result != -ESTALE)
            TRY(result);
        job_advance(job, stripe_stored_bytes(&walk->stripe));
        if (found.bad_blocks > 0)
            complain(check, "stripe %ju has bad or absent blocks: %ju; `tierfs scrub` heals %s",
                     (uintmax_t)walk->stripe.id, (uintmax_t)found.bad_blocks,
                     found.lost_codewords > 0 ? "those that have a copy left" : "them");
    }
    return 0;
}

static int check_all(struct job *job, struct upkeep_check *check, struct error *error)
{
    job_plan(job, "fsck", 0);
    TRY(check_disks(job, check, error));
    TRY(check_database(job, check, error));
    TRY(check_redundancy(job, check));
    return check->quick ? 0 : check_stripes(job, check);
}

static int sweep(struct upkeep *upkeep, struct job *job, struct error *error)
{
    (void)upkeep;
    return sweep_task(job, error);
}

int upkeep_fsck(struct upkeep *upkeep, struct upkeep_check *check, const struct progress *progress,
                struct error *error)
{
    AUTO_JOB struct job job = {.scheduler = &upkeep->scheduler,
                               .kind = JOB_COMMAND,
                               .progress = progress,
                               .honours_delay = true};
    job_begin(&job);
    check->problems = 0;
    if (!pool_read_only(job.pool)) {
        /* What a crash leaves for the next mount to tidy is not a fault. */
        scheduler_probe_disks(&upkeep->scheduler, NULL);
        TRY(volume_settle(job.volume, false, error));
        TRY(tasks_perform(upkeep, &job, sweep, error));
    }
    int result = check_all(&job, check, error);
    if (result < 0 && error && error->message[0] == '\0')
        return error_system(error, result, "the check did not finish");
    return result;
}
