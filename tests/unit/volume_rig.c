#include "tests/unit/volume_rig.h"

#include <fcntl.h>
#include <ftw.h>
#include <glob.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "backend/base/clock.h"
#include "backend/base/file.h"
#include "backend/base/random.h"
#include "backend/pool/members.h"

static void expect_done(int result, const struct error *error)
{
    if (result < 0)
        fail_msg("%s", error->message);
}

static struct pool_options options_of(struct rig *rig, bool read_only)
{
    rig->settings = settings_new();
    return (struct pool_options){(const char *const *)rig->paths, RIG_DISKS, rig->settings,
                                 read_only};
}

int rig_setup(void **state)
{
    struct rig *rig = NEW(struct rig);
    rig->top = memory_format("%s/tierfs-volume-XXXXXX", getenv("TMPDIR") ?: "/tmp");
    assert_non_null(mkdtemp(rig->top));
    for (int i = 0; i < RIG_DISKS; i++) {
        rig->paths[i] = memory_format("%s/disk%d", rig->top, i);
        OK(mkdir(rig->paths[i], 0700));
    }
    struct pool_options options = options_of(rig, false);
    struct error error;
    expect_done(pool_create(&options, &rig->pool, &error), &error);
    expect_done(meta_create(rig->pool, &rig->meta, &error), &error);
    expect_done(volume_open(rig->pool, rig->meta, &rig->volume, &error), &error);
    *state = rig;
    return 0;
}

static int remove_one(const char *path, const struct stat *found, int kind, struct FTW *place)
{
    (void)found;
    (void)kind;
    (void)place;
    return remove(path);
}

int rig_teardown(void **state)
{
    struct rig *rig = *state;
    uint64_t problems = rig->volume ? rig_problems(rig) : 0;
    if (rig->volume)
        rig_close(rig);
    OK(nftw(rig->top, remove_one, 8, FTW_DEPTH | FTW_PHYS));
    for (int i = 0; i < RIG_DISKS; i++)
        free(rig->paths[i]);
    free(rig->top);
    free(rig);
    OK(problems);
    return 0;
}

void rig_close(struct rig *rig)
{
    struct error error;
    expect_done(volume_close(TAKE(rig->volume), &error), &error);
    meta_close(rig->meta);
    pool_close(rig->pool);
    settings_free(rig->settings);
}

void rig_open(struct rig *rig, bool read_only)
{
    struct pool_options options = options_of(rig, read_only);
    struct error error;
    expect_done(pool_open(&options, &rig->pool, &error), &error);
    expect_done(meta_open(rig->pool, (struct meta_options){0}, &rig->meta, &error), &error);
    expect_done(volume_open(rig->pool, rig->meta, &rig->volume, &error), &error);
}

void rig_reopen(struct rig *rig)
{
    rig_close(rig);
    rig_open(rig, false);
}

static bool has_other_threads(void)
{
    AUTO_BUFFER struct buffer own = {0};
    OK(file_load(AT_FDCWD, "/proc/self/comm", KIB, &own));
    glob_t names;
    OK(glob("/proc/self/task/*/comm", 0, NULL, &names));
    bool found = false;
    for (size_t i = 0; i < names.gl_pathc; i++) {
        AUTO_BUFFER struct buffer name = {0};
        /* A sanitizer's own thread keeps the process's name. */
        found |= file_load(AT_FDCWD, names.gl_pathv[i], KIB, &name) < 0 ||
                 name.length != own.length || memcmp(name.data, own.data, own.length) != 0;
    }
    globfree(&names);
    return found;
}

void rig_crash(struct rig *rig, void (*work)(struct rig *rig))
{
    rig_close(rig);
    /* The disks' threads end after the pool has closed, and a fork must not catch one in malloc. */
    while (has_other_threads())
        clock_sleep_ns(MILLISECOND_NS);
    OK(fflush(NULL));
    pid_t child = fork();
    if (child == 0) {
        OK(setenv("CMOCKA_TEST_ABORT", "1", 1));
        rig_open(rig, false);
        work(rig);
        _exit(0);
    }
    int status;
    assert_int_equal(waitpid(child, &status, 0), child);
    OK(status);
    rig_open(rig, false);
}

void rig_limit(struct rig *rig, uint64_t bytes)
{
    size_t count;
    AUTO(free) struct disk_info *disks = pool_disks(rig->pool, &count);
    for (size_t i = 0; i < count; i++) {
        disks[i].traits.limit_bytes = bytes;
        OK(pool_set_traits(rig->pool, disks[i].id, &disks[i].traits, NULL));
    }
    OK(volume_commit(rig->volume, NULL));
    struct pool_space space;
    pool_space(rig->pool, &space);
}

static int spoil_file(const char *path, const void *bytes)
{
    AUTO_BUFFER struct buffer contents = {0};
    if (file_load(AT_FDCWD, path, GIB, &contents) < 0 || !contents.data)
        return 0;
    uint8_t *found = memmem(contents.data, contents.length, bytes, 16);
    if (!found)
        return 0;
    *found ^= 1;
    AUTO_FD int fd = io_open(AT_FDCWD, path, O_WRONLY, 0);
    OK(file_write(fd, found, 1, found - contents.data));
    return 1;
}

void rig_spoil(struct rig *rig, const void *bytes)
{
    rig_close(rig);
    AUTO(free) char *pattern = memory_format("%s/*/" POOL_FOLDER "/segments/{*,*/*}", rig->top);
    glob_t files;
    OK(glob(pattern, GLOB_BRACE, NULL, &files));
    int spoiled = 0;
    for (size_t i = 0; i < files.gl_pathc; i++)
        spoiled += spoil_file(files.gl_pathv[i], bytes);
    globfree(&files);
    assert_int_equal(spoiled, RIG_DISKS);
    rig_open(rig, false);
}

static void print_problem(void *context, const char *problem)
{
    (void)context;
    print_message("check: %s\n", problem);
}

uint64_t rig_problems(struct rig *rig)
{
    uint64_t problems;
    struct error error;
    expect_done(volume_check(rig->volume, NULL, print_problem, NULL, &problems, &error), &error);
    return problems;
}

uint64_t rig_seed(void)
{
    const char *given = getenv("TEST_SEED");
    uint64_t seed = given ? strtoull(given, NULL, 10) : random_u64();
    print_message("replay with TEST_SEED=%" PRIu64 "\n", seed);
    return seed;
}

uint64_t rig_scale(void)
{
    return strtoull(getenv("TEST_SCALE") ?: "1", NULL, 10);
}

uint64_t rig_make(struct rig *rig, uint64_t parent, const char *name, mode_t mode)
{
    struct stat made;
    OK(volume_make(rig->volume, parent, name, &(struct volume_recipe){.mode = mode}, &made));
    volume_forget(rig->volume, made.st_ino, 1);
    return made.st_ino;
}

uint64_t rig_resolve(struct rig *rig, const char *path)
{
    AUTO(free) char *copy = memory_string(path);
    struct stat found = {.st_ino = VOLUME_ROOT};
    char *rest;
    for (char *name = strtok_r(copy, "/", &rest); name; name = strtok_r(NULL, "/", &rest)) {
        OK(volume_lookup(rig->volume, found.st_ino, name, &found));
        volume_forget(rig->volume, found.st_ino, 1);
    }
    return found.st_ino;
}

struct stat rig_stat(struct rig *rig, uint64_t inode)
{
    struct stat found;
    OK(volume_stat(rig->volume, inode, &found));
    return found;
}

void rig_truncate(struct rig *rig, uint64_t inode, uint64_t size)
{
    OK(volume_change(rig->volume, inode, VOLUME_SET_SIZE, &(struct stat){.st_size = size}, NULL));
}

uint64_t rig_extents(struct rig *rig, uint64_t inode)
{
    struct volume_where where;
    OK(volume_where(rig->volume, inode, &where));
    free(where.shares);
    return where.extents;
}

uint64_t rig_live_bytes(struct rig *rig)
{
    OK(volume_settle(rig->volume, false, NULL));
    size_t count;
    AUTO(free) uint64_t *ids = pool_segment_ids(rig->pool, &count);
    uint64_t total = 0;
    for (size_t i = 0; i < count; i++) {
        uint64_t bytes;
        size_t runs;
        OK(volume_segment_live(rig->volume, ids[i], &bytes, &runs));
        total += bytes;
    }
    return total;
}

uint8_t *rig_bytes(uint64_t seed, size_t length)
{
    uint64_t *words = NEW_ARRAY(uint64_t, length / 8 + 1);
    seed = random_next(&seed);
    for (size_t i = 0; i <= length / 8; i++)
        words[i] = random_next(&seed);
    return (uint8_t *)words;
}

void rig_write(struct rig *rig, uint64_t inode, uint64_t offset, const void *data, size_t length)
{
    assert_int_equal(volume_write(rig->volume, inode, offset, data, length), length);
}

uint64_t rig_file(struct rig *rig, const char *name, uint64_t seed, size_t length)
{
    uint64_t inode = rig_make(rig, VOLUME_ROOT, name, S_IFREG | 0644);
    AUTO(free) uint8_t *data = rig_bytes(seed, length);
    rig_write(rig, inode, 0, data, length);
    return inode;
}

void rig_expect(struct rig *rig, uint64_t inode, const void *data, size_t length)
{
    AUTO(free) uint8_t *found = memory_aligned(length + 1);
    assert_int_equal(volume_read(rig->volume, inode, 0, found, length + 1), length);
    assert_true(length == 0 || memcmp(found, data, length) == 0);
}

void rig_expect_seeded(struct rig *rig, uint64_t inode, uint64_t seed, size_t length)
{
    AUTO(free) uint8_t *data = rig_bytes(seed, length);
    rig_expect(rig, inode, data, length);
}

int rig_move_all(struct rig *rig, const struct throttle_hook *throttle, struct volume_moved *moved)
{
    *moved = (struct volume_moved){0};
    TRY(volume_commit(rig->volume, NULL));
    size_t count;
    AUTO(free) uint64_t *ids = pool_segment_ids(rig->pool, &count);
    for (int stream = 0; stream < POOL_STREAM_COUNT; stream++)
        pool_seal(rig->pool, stream);
    TRY(volume_move_segments(rig->volume, ids, count, POOL_STREAM_WARM, throttle, moved, NULL));
    return volume_settle(rig->volume, false, NULL);
}

struct view *rig_view(struct rig *rig, uint64_t since, struct view_info *info,
                      struct buffer *records)
{
    struct view *view;
    struct error error;
    expect_done(view_begin(rig->volume, since, &view, info, &error), &error);
    size_t before;
    do {
        before = records->length;
        expect_done(view_next(view, 1000, records, &error), &error);
    } while (records->length > before);
    return view;
}

uint64_t rig_publish(struct rig *rig, uint64_t since)
{
    struct view_info info;
    AUTO_BUFFER struct buffer records = {0};
    view_close(rig_view(rig, since, &info, &records));
    OK(view_publish(rig->volume, info.number, NULL, NULL, 0, NULL));
    return info.number;
}

uint64_t rig_clone(struct rig *rig, uint64_t inode, const char *name)
{
    uint64_t copy = rig_make(rig, VOLUME_ROOT, name, S_IFREG);
    assert_true(volume_clone(rig->volume, inode, 0, copy, 0, UINT64_MAX) > 0);
    return copy;
}

uint64_t rig_first_segment(struct rig *rig, uint64_t inode)
{
    struct volume_where where;
    OK(volume_where(rig->volume, inode, &where));
    AUTO(free) struct volume_share *shares = where.shares;
    return shares[0].segment;
}

uint64_t rig_scattered_file(struct rig *rig, size_t pages)
{
    uint64_t file = rig_make(rig, VOLUME_ROOT, "file", S_IFREG);
    AUTO(free) uint8_t *data = rig_bytes(1, pages * RIG_PAGE);
    for (size_t i = 0; i < pages; i++) {
        uint64_t offset = i * 37 % pages * RIG_PAGE;
        rig_write(rig, file, offset, data + offset, RIG_PAGE);
    }
    assert_true(rig_extents(rig, file) >= pages);
    return file;
}
