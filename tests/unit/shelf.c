#include "tests/unit/shelf.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

#include "backend/base/file.h"

#define DISK_LIMIT_BYTES (64 * MIB)

void shelf_shell(struct shelf *shelf, const char *format, ...)
{
    AUTO(free) char *command = NULL;
    va_list arguments;
    va_start(arguments, format);
    assert_true(vasprintf(&command, format, arguments) > 0);
    va_end(arguments);
    AUTO(free) char *script = memory_format("set -e; cd '%s'; %s", shelf->root, command);
    assert_int_equal(system(script), 0);
}

static struct pool_options options_of(struct shelf *shelf)
{
    shelf->settings = settings_new();
    return (struct pool_options){.paths = (const char *const *)shelf->paths,
                                 .path_count = shelf->disk_count,
                                 .settings = shelf->settings};
}

struct shelf *shelf_new(size_t disk_count)
{
    struct shelf *shelf = NEW(struct shelf);
    shelf->root = memory_format("%s/tierfs-shelf-XXXXXX", getenv("TMPDIR") ?: "/tmp");
    assert_non_null(mkdtemp(shelf->root));
    shelf->disk_count = disk_count;
    for (size_t i = 0; i < disk_count; i++) {
        shelf->paths[i] = memory_format("%s/%zu", shelf->root, i);
        assert_int_equal(mkdir(shelf->paths[i], 0700), 0);
    }
    struct pool_options options = options_of(shelf);
    assert_int_equal(pool_create(&options, &shelf->pool, &shelf->error), 0);
    struct disk_traits traits = {.limit_bytes = DISK_LIMIT_BYTES};
    for (size_t i = 0; i < disk_count; i++)
        assert_int_equal(pool_set_traits(shelf->pool, i + 1, &traits, &shelf->error), 0);
    struct pool_space space;
    pool_space(shelf->pool, &space);
    assert_int_equal(meta_create(shelf->pool, &shelf->meta, &shelf->error), 0);
    assert_int_equal(sql_script(meta_sql(shelf->meta),
                                "CREATE TABLE pieces(name, offset, length, segment, position,"
                                " PRIMARY KEY(name, offset))"),
                     0);
    shelf_commit(shelf);
    return shelf;
}

void shelf_free(struct shelf *shelf)
{
    shelf_abandon(shelf);
    shelf_shell(shelf, "rm -rf '%s'", shelf->root);
    for (size_t i = 0; i < shelf->disk_count; i++)
        free(shelf->paths[i]);
    free(shelf->root);
    free(shelf);
}

int shelf_open(struct shelf *shelf, const char *pick)
{
    struct pool_options options = options_of(shelf);
    int result = pool_open(&options, &shelf->pool, &shelf->error);
    if (result == 0)
        result = meta_open(shelf->pool, (struct meta_options){.pick = pick}, &shelf->meta,
                           &shelf->error);
    if (result < 0)
        shelf_abandon(shelf);
    return result;
}

static void commit(struct shelf *shelf, enum commit_kind kind)
{
    struct commit_machine commit = {.meta = shelf->meta, .kind = kind, .state = COMMIT_PREPARE};
    assert_int_equal(commit_run(&commit), COMMIT_DONE);
}

void shelf_prepare(struct shelf *shelf)
{
    struct commit_machine commit = {
        .meta = shelf->meta, .kind = COMMIT_MAJOR, .state = COMMIT_PREPARE};
    commit_step(&commit);
    assert_int_equal(commit.state, COMMIT_FIND_MIRROR);
}

enum commit_state shelf_end_round(struct shelf *shelf)
{
    struct commit_machine commit = {.meta = shelf->meta, .state = COMMIT_FIND_MIRROR, .rounds = 1};
    while (commit.state > COMMIT_PREPARE)
        commit_step(&commit);
    shelf->error = commit.cause;
    return commit.state;
}

void shelf_commit(struct shelf *shelf)
{
    commit(shelf, COMMIT_MAJOR);
}

void shelf_abandon(struct shelf *shelf)
{
    meta_close(TAKE(shelf->meta));
    pool_close(TAKE(shelf->pool));
    if (shelf->settings)
        settings_free(TAKE(shelf->settings));
}

void shelf_close(struct shelf *shelf)
{
    commit(shelf, COMMIT_CLOSING);
    shelf_abandon(shelf);
}

static uint8_t *contents(uint64_t name, uint64_t offset, size_t length)
{
    uint8_t *bytes = memory_zeroed(length, 1);
    for (size_t i = 0; i < length; i++)
        bytes[i] = ((name << 32 | (offset + i)) * 0x9e3779b97f4a7c15) >> 53;
    return bytes;
}

void shelf_put(struct shelf *shelf, uint64_t name, size_t length)
{
    for (size_t done = 0, taken; done < length; done += taken) {
        size_t wanted = MIN(length - done, POOL_CHUNK_MAX);
        AUTO(free) uint8_t *bytes = contents(name, done, wanted);
        struct pool_address address;
        assert_int_equal(pool_reserve(shelf->pool, POOL_STREAM_NEW, wanted), 0);
        taken = pool_append(shelf->pool, POOL_STREAM_NEW,
                            &(struct pool_chunk){name, done, bytes, wanted}, &address);
        pool_unreserve(shelf->pool, POOL_STREAM_NEW, wanted);
        assert_int_equal(sql_run(meta_sql(shelf->meta), "INSERT INTO pieces VALUES(?, ?, ?, ?, ?)",
                                 SQL_INT(name), SQL_INT(done), SQL_INT(taken),
                                 SQL_INT(address.segment), SQL_INT(address.position)),
                         1);
    }
}

void shelf_delete(struct shelf *shelf, uint64_t name)
{
    AUTO(sql_done)
    struct sql_rows *rows =
        sql_query(meta_sql(shelf->meta),
                  "DELETE FROM pieces WHERE name = ? RETURNING segment, length", SQL_INT(name));
    while (sql_next(rows) > 0)
        pool_adjust_live(shelf->pool, sql_int(rows, 0), -sql_int(rows, 1));
}

int shelf_check(struct shelf *shelf, uint64_t name)
{
    AUTO(sql_done)
    struct sql_rows *rows =
        sql_query(meta_sql(shelf->meta), "SELECT * FROM pieces WHERE name = ?", SQL_INT(name));
    int outcome = -ENOENT;
    int result;
    while ((result = sql_next(rows)) > 0) {
        size_t length = sql_int(rows, 2);
        AUTO(free) uint8_t *expected = contents(name, sql_int(rows, 1), length);
        AUTO(free) uint8_t *found = memory_zeroed(length, 1);
        struct pool_address address = {sql_int(rows, 3), sql_int(rows, 4)};
        TRY(pool_read(shelf->pool, address, found, length));
        assert_true(memcmp(found, expected, length) == 0);
        outcome = 0;
    }
    return result < 0 ? result : outcome;
}

void shelf_hide(struct shelf *shelf, size_t disk, bool hidden)
{
    AUTO(free) char *here = memory_format("%s/" POOL_FOLDER, shelf->paths[disk]);
    AUTO(free) char *away = memory_format("%s.away", shelf->paths[disk]);
    assert_int_equal(hidden ? rename(here, away) : rename(away, here), 0);
}

void shelf_rot(struct shelf *shelf, size_t disk, const char *name, uint64_t offset)
{
    AUTO(free) char *path = memory_format("%s/" POOL_FOLDER "/%s", shelf->paths[disk], name);
    AUTO_FD int fd = io_open(AT_FDCWD, path, O_RDWR, 0);
    uint8_t byte = 0;
    assert_int_equal(file_read(fd, &byte, 1, offset), 1);
    byte ^= 4;
    assert_int_equal(file_write(fd, &byte, 1, offset), 0);
}

bool shelf_holds(int fd, unsigned disks, const char *name)
{
    AUTO(free) char *link = memory_format("/proc/self/fd/%d", fd);
    AUTO(free) char *path = realpath(link, NULL);
    for (unsigned disk = 0; path && disks >> disk; disk++) {
        AUTO(free) char *part = memory_format("/%u/" POOL_FOLDER "%s", disk, name);
        if ((disks >> disk & 1) && strstr(path, part))
            return true;
    }
    return false;
}
