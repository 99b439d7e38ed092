#include "tests/unit/upkeep_rig.h"

#include <errno.h>
#include <ftw.h>
#include <stdio.h>
#include <string.h>

#include "backend/base/random.h"

static int create_small(struct rig *rig)
{
    const struct disk_traits traits = {.limit_bytes = 64 * MIB};
    for (uint32_t id = 1; id <= rig->disk_count; id++)
        TRY(pool_set_traits(rig->pool, id, &traits, &rig->error));
    struct pool_space space;
    pool_space(rig->pool, &space);
    return meta_create(rig->pool, &rig->meta, &rig->error);
}

static int assemble(struct rig *rig, bool create, bool read_only)
{
    rig->settings = settings_new();
    struct pool_options options = {(const char *const *)rig->paths, rig->disk_count, rig->settings,
                                   read_only};
    TRY((create ? pool_create : pool_open)(&options, &rig->pool, &rig->error));
    TRY(create ? create_small(rig)
               : meta_open(rig->pool, (struct meta_options){0}, &rig->meta, &rig->error));
    TRY(volume_open(rig->pool, rig->meta, &rig->volume, &rig->error));
    return upkeep_start(rig->volume, &rig->upkeep, &rig->error);
}

int rig_open(struct rig *rig, bool read_only)
{
    return assemble(rig, false, read_only);
}

int rig_close(struct rig *rig)
{
    if (rig->upkeep)
        upkeep_stop(TAKE(rig->upkeep));
    int result = rig->volume ? volume_close(TAKE(rig->volume), &rig->error) : 0;
    if (rig->meta)
        meta_close(TAKE(rig->meta));
    if (rig->pool)
        pool_close(TAKE(rig->pool));
    if (rig->settings)
        settings_free(TAKE(rig->settings));
    return result;
}

struct rig *rig_new(size_t disk_count)
{
    struct rig *rig = NEW(struct rig);
    rig->directory = memory_string("/dev/shm/tierfs-rig-XXXXXX");
    assert_non_null(mkdtemp(rig->directory));
    for (rig->disk_count = 0; rig->disk_count < disk_count; rig->disk_count++) {
        rig->paths[rig->disk_count] = memory_format("%s/%zu", rig->directory, rig->disk_count + 1);
        assert_int_equal(mkdir(rig->paths[rig->disk_count], 0700), 0);
    }
    assert_done(assemble(rig, true, false));
    return rig;
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *place)
{
    (void)status;
    (void)type;
    (void)place;
    return remove(path);
}

void rig_free(struct rig *rig)
{
    assert_done(rig_close(rig));
    assert_int_equal(nftw(rig->directory, remove_entry, 8, FTW_DEPTH | FTW_PHYS), 0);
    for (size_t i = 0; i < rig->disk_count; i++)
        free(rig->paths[i]);
    free(rig->directory);
    free(rig);
}

void rig_hide(const struct rig *rig, uint32_t disk, bool hidden)
{
    const char *path = rig->paths[disk - 1];
    AUTO(free) char *aside = memory_format("%s.hidden", path);
    assert_int_equal(hidden ? rename(path, aside) : rename(aside, path), 0);
}

static uint64_t *pattern(uint64_t seed, size_t length)
{
    uint64_t *words = NEW_ARRAY(uint64_t, length / 8 + 1);
    for (size_t i = 0; i <= length / 8; i++)
        words[i] = random_next(&seed);
    return words;
}

int rig_write(struct rig *rig, const char *name, uint64_t seed, size_t length)
{
    struct stat file;
    int result = volume_lookup(rig->volume, VOLUME_ROOT, name, &file);
    if (result == -ENOENT)
        result = volume_make(rig->volume, VOLUME_ROOT, name,
                             &(struct volume_recipe){.mode = S_IFREG | 0600}, &file);
    TRY(result);
    AUTO(free) uint64_t *data = pattern(seed, length);
    ssize_t written = volume_write(rig->volume, file.st_ino, 0, data, length);
    volume_forget(rig->volume, file.st_ino, 1);
    assert_true(written < 0 || (size_t)written == length);
    return (int)MIN(written, 0);
}

int rig_holds(struct rig *rig, const char *name, uint64_t seed, size_t length)
{
    struct stat file;
    TRY(volume_lookup(rig->volume, VOLUME_ROOT, name, &file));
    AUTO(free) uint64_t *wanted = pattern(seed, length);
    AUTO(free) uint8_t *found = NEW_ARRAY(uint8_t, length + 1);
    ssize_t got = volume_read(rig->volume, file.st_ino, 0, found, length + 1);
    volume_forget(rig->volume, file.st_ino, 1);
    TRY((int)got);
    return (size_t)got == length && memcmp(found, wanted, length) == 0;
}

static void print_problem(void *context, const char *problem)
{
    (void)context;
    print_error("fsck: %s\n", problem);
}

void rig_assert_repairs(struct rig *rig)
{
    struct upkeep_tally tally;
    struct upkeep_check check = {.complain = print_problem};
    if (upkeep_run(rig->upkeep, NULL, &tally, &rig->error) < 0 ||
        upkeep_fsck(rig->upkeep, &check, NULL, &rig->error) < 0)
        fail_msg("%s", rig->error.message);
    assert_int_equal(check.problems, 0);
}
