/* The rules of files.h that random operations do not reach. */
#include "backend/pool/members.h"
#include "tests/unit/volume_rig.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "backend/base/clock.h"
#include "backend/base/file.h"
#include "backend/meta/store/store.h"
#include "backend/volume/acl.h"
#include "backend/volume/import.h"

#define ROOT VOLUME_ROOT

static _Atomic int major_commits;
static struct sql *_Atomic counted; /* whose rows the next two follow */
static _Atomic uint64_t rows_at_prepare;
static _Atomic uint64_t most_rows_prepared;
static _Atomic bool commits_hang;
/* While this is set, a commit lasts until the volume has gone quiet. */
static struct volume *_Atomic outlasted;

/* NOLINTBEGIN(bugprone-reserved-identifier): the linker chooses these names. */
__typeof__(pool_prepare) __real_pool_prepare, __wrap_pool_prepare;
__typeof__(store_resume) __real_store_resume, __wrap_store_resume;

int __wrap_pool_prepare(struct pool *pool, enum commit_kind kind, const struct pool_sink *sink,
                        struct commit_rank *rank)
{
    major_commits += kind == COMMIT_MAJOR;
    uint64_t rows = counted ? sql_changes(counted) : 0;
    if (rows > rows_at_prepare + most_rows_prepared)
        most_rows_prepared = rows - rows_at_prepare;
    rows_at_prepare = rows;
    return __real_pool_prepare(pool, kind, sink, rank);
}

/* The first step of a commit that is taken without the lock. */
int __wrap_store_resume(struct store *store, struct error *error)
{
    while (commits_hang)
        pause();
    struct volume *volume = outlasted;
    for (uint64_t seen = 0; volume && seen != volume_activity(volume);) {
        seen = volume_activity(volume);
        clock_sleep_ns(200 * MILLISECOND_NS);
    }
    return __real_store_resume(store, error);
}
/* NOLINTEND(bugprone-reserved-identifier) */

static void an_unlinked_file_lives_until_its_last_reference_goes(void **state)
{
    struct rig *rig = *state;
    uint64_t inode = rig_file(rig, "open", 1, 300 * KIB);
    struct stat found;
    OK(volume_lookup(rig->volume, ROOT, "open", &found));
    OK(volume_lookup(rig->volume, inode, ".", &found));
    OK(volume_unlink(rig->volume, ROOT, "open"));
    volume_forget(rig->volume, inode, 1);
    assert_int_equal(rig_live_bytes(rig), 300 * KIB);
    rig_expect_seeded(rig, inode, 1, 300 * KIB);
    assert_int_equal(volume_link(rig->volume, inode, ROOT, "again", &found), -ENOENT);
    volume_forget(rig->volume, inode, 1);
    assert_int_equal(volume_lookup(rig->volume, inode, ".", &found), -ESTALE);
    OK(rig_live_bytes(rig));
}

static void an_orphan_that_has_left_the_cache_goes_with_its_last_reference(void **state)
{
    struct rig *rig = *state;
    uint64_t kept = rig_file(rig, "kept", 1, 1000);
    uint64_t orphan = rig_file(rig, "orphan", 2, 3000);
    struct stat referenced;
    OK(volume_lookup(rig->volume, ROOT, "kept", &referenced));
    OK(volume_lookup(rig->volume, ROOT, "orphan", &referenced));
    OK(volume_unlink(rig->volume, ROOT, "orphan"));
    OK(volume_commit(rig->volume, NULL));
    for (int i = 0; i < 75000; i++) {
        AUTO(free) char *name = memory_format("%08d", i);
        rig_make(rig, ROOT, name, S_IFIFO);
    }
    volume_forget(rig->volume, kept, 1);
    assert_int_equal(rig_live_bytes(rig), 4000);
    volume_forget(rig->volume, orphan, 1);
    assert_int_equal(rig_live_bytes(rig), 1000);
    rig_expect_seeded(rig, kept, 1, 1000);
}

/* After a few hundred, these take the shortcut of pool/io/fast_path.h. */
static void many_small_reads_give_the_bytes_written_or_an_error(void **state)
{
    struct rig *rig = *state;
    const size_t length = 4 * MIB;
    const size_t spoiled = 3 * MIB + 100;
    AUTO(free) uint8_t *data = rig_bytes(1, length);
    uint64_t inode = rig_file(rig, "file", 1, length);
    rig_spoil(rig, data + spoiled);
    uint8_t found[5000];
    for (size_t i = 0; i < 1000; i++) {
        size_t offset = i * 700001 % (2 * MIB);
        assert_int_equal(volume_read(rig->volume, inode, offset, found, sizeof found),
                         sizeof found);
        assert_memory_equal(found, data + offset, sizeof found);
    }
    size_t count;
    AUTO(free) struct disk_info *disks = pool_disks(rig->pool, &count);
    for (size_t i = 0; i < count; i++)
        assert_int_equal(disks[i].checksum_errors, 0);
    assert_int_equal(volume_read(rig->volume, inode, spoiled, found, 16), -EIO);
}

static void leave_an_orphan(struct rig *rig)
{
    rig_file(rig, "open", 1, 300 * KIB);
    struct stat found;
    OK(volume_lookup(rig->volume, ROOT, "open", &found));
    OK(volume_unlink(rig->volume, ROOT, "open"));
    OK(volume_sync(rig->volume));
}

static void a_file_that_was_unlinked_but_open_at_a_crash_is_deleted(void **state)
{
    rig_crash(*state, leave_an_orphan);
    OK(rig_live_bytes(*state));
}

static void make_without_a_commit(struct rig *rig)
{
    commits_hang = true;
    uint64_t inode = rig_make(rig, ROOT, "lost", S_IFREG);
    AUTO(free) char *note = memory_format("%s/inode", rig->top);
    OK(file_replace(AT_FDCWD, note, &inode, sizeof inode, 0600));
}

static void inode_numbers_that_a_crash_lost_are_not_given_out_again(void **state)
{
    struct rig *rig = *state;
    AUTO(free) char *note = memory_format("%s/inode", rig->top);
    AUTO_BUFFER struct buffer lost = {0};
    for (int crashes = 0; crashes < 2; crashes++) {
        rig_crash(rig, make_without_a_commit);
        OK(file_load(AT_FDCWD, note, KIB, &lost));
    }
    const uint64_t *numbers = (const uint64_t *)lost.data;
    assert_true(numbers[0] < numbers[1] && numbers[1] < rig_make(rig, ROOT, "new", S_IFREG));
}

static void append_in_turns(struct rig *rig)
{
    uint64_t first = rig_make(rig, ROOT, "first", S_IFREG);
    uint64_t second = rig_make(rig, ROOT, "second", S_IFREG);
    AUTO(free) uint8_t *data = rig_bytes(1, 100 * KIB);
    for (uint64_t at = 0; at < 100 * KIB; at += KIB) {
        rig_write(rig, first, at, data + at, KIB);
        rig_write(rig, second, at, data + at, KIB);
    }
    OK(volume_sync(rig->volume));
}

static void small_appends_are_synced_whole_and_do_not_interleave(void **state)
{
    struct rig *rig = *state;
    rig_crash(rig, append_in_turns);
    rig_expect_seeded(rig, rig_resolve(rig, "first"), 1, 100 * KIB);
    rig_expect_seeded(rig, rig_resolve(rig, "second"), 1, 100 * KIB);
    assert_in_range(rig_extents(rig, rig_resolve(rig, "first")), 1, 10);
}

static int64_t log_time(struct rig *rig)
{
    AUTO(free) char *path = memory_format("%s/" POOL_FOLDER "/meta.wal", rig->paths[0]);
    struct stat found;
    OK(stat(path, &found));
    return found.st_mtim.tv_sec * SECOND_NS + found.st_mtim.tv_nsec;
}

/* The second file is made when the first commit has begun, and its own is waited out too. */
static void write_and_wait(struct rig *rig)
{
    for (int i = 0; i < 2; i++) {
        clock_sleep_ns(20 * MILLISECOND_NS);
        int64_t before = log_time(rig);
        rig_file(rig, i ? "second" : "first", 1, 100);
        for (int waits = 0; log_time(rig) == before; waits++) {
            assert_true(waits < 3000);
            clock_sleep_ns(20 * MILLISECOND_NS);
        }
    }
}

static void changes_are_committed_without_an_fsync(void **state)
{
    rig_crash(*state, write_and_wait);
    rig_expect_seeded(*state, rig_resolve(*state, "first"), 1, 100);
}

static void a_commit_is_major_exactly_when_files_have_changed(void **state)
{
    struct rig *rig = *state;
    uint64_t file = rig_make(rig, ROOT, "file", S_IFREG);
    rig_close(rig);
    major_commits = 0;
    rig_open(rig, false);
    rig_expect(rig, file, "", 0);
    OK(volume_sync(rig->volume));
    rig_reopen(rig);
    OK(major_commits);
    OK(volume_unlink(rig->volume, ROOT, "file"));
    rig_reopen(rig);
    assert_int_equal(major_commits, 1);
}

static void a_file_has_up_to_65000_links_and_changes_wait_for_a_slow_commit(void **state)
{
    struct rig *rig = *state;
    uint64_t file = rig_make(rig, ROOT, "0", S_IFREG);
    counted = meta_sql(rig->meta);
    outlasted = rig->volume;
    for (int i = 1; i <= 65000; i++) {
        AUTO(free) char *name = memory_format("%d", i);
        struct stat linked;
        assert_int_equal(volume_link(rig->volume, file, ROOT, name, &linked),
                         i < 65000 ? 0 : -EMLINK);
    }
    outlasted = NULL;
    OK(volume_sync(rig->volume));
    counted = NULL;
    assert_in_range(most_rows_prepared, 1, 17000);
}

struct page {
    uint64_t cookie;
    int room;
    int seen[200];
};

static bool take_some(void *context, const char *name, const struct stat *found, uint64_t cookie)
{
    struct page *page = context;
    (void)found;
    if (page->room == 0)
        return false;
    page->room--;
    page->cookie = cookie;
    if (name[0] != '.')
        page->seen[strtoul(name, NULL, 10)]++;
    return true;
}

static void a_listing_shows_each_lasting_name_once_while_others_come_and_go(void **state)
{
    struct rig *rig = *state;
    for (int i = 0; i < 100; i++) {
        AUTO(free) char *name = memory_format("%d", i);
        rig_make(rig, ROOT, name, S_IFREG);
    }
    struct page page = {0};
    for (int round = 0; page.room == 0; round++) {
        page.room = 7;
        bool left_out;
        OK(volume_list(rig->volume, ROOT, page.cookie, false, take_some, &page, &left_out));
        AUTO(free) char *replaced = memory_format("%d", round * 6 % 100);
        AUTO(free) char *removed = memory_format("%d", round * 2 + 1);
        rig_make(rig, ROOT, "199", S_IFREG);
        OK(volume_rename(rig->volume, ROOT, "199", ROOT, replaced, 0));
        OK(volume_unlink(rig->volume, ROOT, removed));
        if (round == 5)
            rig_reopen(rig);
    }
    for (int i = 0; i < 100; i += 2)
        assert_int_equal(page.seen[i], 1);
}

static void a_forgotten_directory_still_knows_its_parent(void **state)
{
    struct rig *rig = *state;
    uint64_t outer = rig_make(rig, ROOT, "outer", S_IFDIR);
    uint64_t inner = rig_make(rig, ROOT, "inner", S_IFDIR);
    OK(volume_rename(rig->volume, ROOT, "inner", outer, "moved", 0));
    rig_reopen(rig);
    struct stat found;
    OK(volume_lookup(rig->volume, inner, "..", &found));
    assert_int_equal(found.st_ino, outer);
    OK(volume_lookup(rig->volume, ROOT, "..", &found));
    assert_int_equal(found.st_ino, ROOT);
}

static void times_keep_their_whole_range_and_reading_changes_none(void **state)
{
    struct rig *rig = *state;
    uint64_t inode = rig_file(rig, "file", 1, 10);
    struct stat wanted = {.st_atim = {INT64_MIN, 1}, .st_mtim = {INT64_MAX, 999999999}};
    OK(volume_change(rig->volume, inode, VOLUME_SET_ATIME | VOLUME_SET_MTIME, &wanted, NULL));
    rig_expect_seeded(rig, inode, 1, 10);
    rig_reopen(rig);
    struct stat found = rig_stat(rig, inode);
    assert_memory_equal(&found.st_atim, &wanted.st_atim, sizeof wanted.st_atim);
    assert_memory_equal(&found.st_mtim, &wanted.st_mtim, sizeof wanted.st_mtim);
}

static void limits_have_their_errnos(void **state)
{
    struct rig *rig = *state;
    struct volume *volume = rig->volume;
    AUTO(free) char *text = memory_format("user.%0*d", (int)VOLUME_XATTR_VALUE_MAX - 4, 0);
    const char *end = text + strlen(text);
    struct stat made;
    struct volume_recipe link = {.mode = S_IFLNK, .target = end - VOLUME_TARGET_MAX};
    assert_int_equal(volume_make(volume, ROOT, end - 256, &link, &made), -ENAMETOOLONG);
    OK(volume_make(volume, ROOT, end - 255, &link, &made));
    link.target--;
    assert_int_equal(volume_make(volume, ROOT, "link", &link, &made), -ENAMETOOLONG);

    uint64_t inode = rig_make(rig, ROOT, "file", S_IFREG);
    rig_write(rig, inode, VOLUME_SIZE_MAX - 1, "x", 1);
    assert_int_equal(volume_write(volume, inode, VOLUME_SIZE_MAX, "x", 1), -EFBIG);
    assert_int_equal(volume_clone(volume, inode, 0, inode, VOLUME_SIZE_MAX, 1), -EFBIG);
    assert_int_equal(volume_allocate(volume, inode, 0, 0, VOLUME_SIZE_MAX), -ENOSPC);
    assert_int_equal(volume_seek(volume, inode, 0, SEEK_DATA), VOLUME_SIZE_MAX - 4096);

    assert_int_equal(volume_set_xattr(volume, inode, text, "", 0, 0), -ERANGE);
    assert_int_equal(volume_set_xattr(volume, inode, "other.a", "", 0, 0), -EOPNOTSUPP);
    assert_int_equal(volume_set_xattr(volume, inode, "user.a", "", 0, XATTR_REPLACE), -ENODATA);
    assert_int_equal(volume_set_xattr(volume, inode, "user.a", text, end - text, 0), -E2BIG);
    for (int i = 0; i <= 16; i++) {
        AUTO(free) char *name = memory_format("user.%d", i);
        assert_int_equal(volume_set_xattr(volume, inode, name, text, 64 * KIB, XATTR_CREATE),
                         i < 16 ? 0 : -ENOSPC);
    }
    assert_int_equal(volume_set_xattr(volume, inode, "user.0", "", 0, XATTR_CREATE), -EEXIST);
    OK(volume_set_xattr(volume, inode, "user.0", text, 64 * KIB, 0));
}

/* The owner, user 1000, the group, the mask and others, with these permissions. */
static struct buffer list_of(const char permissions[5])
{
    static const uint32_t tags[] = {0x01, 0x02, 0x04, 0x10, 0x20};
    struct buffer acl = {0};
    buffer_put_u32(&acl, 2);
    for (size_t i = 0; i < COUNT_OF(tags); i++) {
        buffer_put_u32(&acl, tags[i] | (permissions[i] - '0') << 16);
        buffer_put_u32(&acl, i == 1 ? 1000 : UINT32_MAX);
    }
    return acl;
}

static void expect_acl(struct rig *rig, uint64_t inode, const char *name, const char *permissions)
{
    AUTO_BUFFER struct buffer found = {0};
    AUTO_BUFFER struct buffer expected = list_of(permissions);
    OK(volume_get_xattr(rig->volume, inode, name, &found));
    assert_int_equal(found.length, expected.length);
    assert_memory_equal(found.data, expected.data, expected.length);
}

static void acls_are_inherited_and_stay_in_step_with_the_mode(void **state)
{
    struct rig *rig = *state;
    struct volume *volume = rig->volume;
    AUTO_BUFFER struct buffer acl = list_of("77571");
    OK(volume_set_xattr(volume, ROOT, ACL_DEFAULT_NAME, acl.data, acl.length, 0));
    struct stat made;
    struct volume_recipe recipe = {.mode = S_IFREG | 0666, .umask = 077};
    OK(volume_make(volume, ROOT, "file", &recipe, &made));
    uint64_t file = made.st_ino;
    assert_int_equal(made.st_mode, S_IFREG | 0660);
    expect_acl(rig, file, ACL_ACCESS_NAME, "67560");
    expect_acl(rig, rig_make(rig, ROOT, "folder", S_IFDIR | 0700), ACL_DEFAULT_NAME, "77571");

    OK(volume_change(volume, file, VOLUME_SET_MODE, &(struct stat){.st_mode = 02414}, NULL));
    expect_acl(rig, file, ACL_ACCESS_NAME, "47514");
    OK(volume_set_xattr(volume, file, ACL_ACCESS_NAME, acl.data, acl.length,
                        VOLUME_XATTR_DROP_SETGID));
    assert_int_equal(rig_stat(rig, file).st_mode, S_IFREG | 0771);
    assert_int_equal(volume_set_xattr(volume, file, ACL_DEFAULT_NAME, acl.data, acl.length, 0),
                     -EACCES);
    for (size_t length = 5; length < acl.length; length++)
        assert_int_equal(volume_set_xattr(volume, file, ACL_ACCESS_NAME, acl.data, length, 0),
                         -EINVAL);

    OK(volume_remove_xattr(volume, ROOT, ACL_DEFAULT_NAME));
    OK(volume_make(volume, ROOT, "plain", &recipe, &made));
    assert_int_equal(made.st_mode, S_IFREG | 0600);
}

static void setgid_directories_pass_on_their_group_and_privileges_can_be_dropped(void **state)
{
    struct rig *rig = *state;
    struct stat wanted = {.st_mode = 02777, .st_gid = 42};
    OK(volume_change(rig->volume, ROOT, VOLUME_SET_MODE | VOLUME_SET_GID, &wanted, NULL));
    assert_int_equal(rig_stat(rig, rig_make(rig, ROOT, "d", S_IFDIR)).st_mode, S_IFDIR | S_ISGID);
    uint64_t file = rig_make(rig, ROOT, "file", S_IFREG | 06755);
    OK(volume_set_xattr(rig->volume, file, "security.capability", "x", 1, 0));
    struct stat found;
    OK(volume_change(rig->volume, file, VOLUME_DROP_PRIVILEGES, &wanted, &found));
    assert_true(found.st_gid == 42 && found.st_mode == (S_IFREG | 0755));
    AUTO_BUFFER struct buffer names = {0};
    OK(volume_list_xattrs(rig->volume, file, &names));
    OK(names.length);
}

static void a_file_of_many_extents_is_cloned_cut_and_deleted_in_steps(void **state)
{
    struct rig *rig = *state;
    const size_t size = 4000;
    uint64_t file = rig_make(rig, ROOT, "file", S_IFREG);
    AUTO(free) uint8_t *data = rig_bytes(1, size);
    for (size_t at = size; at > 0; at -= 2)
        rig_write(rig, file, at - 2, data + at - 2, 2);
    uint64_t copy = rig_make(rig, ROOT, "copy", S_IFREG);
    for (int times = 0; times < 2; times++)
        assert_int_equal(volume_clone(rig->volume, file, 0, copy, times, size), size);
    assert_int_equal(volume_clone(rig->volume, file, 0, copy, 0, UINT64_MAX), size);
    assert_int_equal(rig_live_bytes(rig), size);
    OK(volume_unlink(rig->volume, ROOT, "file"));
    rig_truncate(rig, copy, 1801);
    OK(volume_allocate(rig->volume, copy, FALLOC_FL_ZERO_RANGE, 101, 1500));
    memset(data + 101, 0, 1500);
    rig_expect(rig, copy, data, 1801);
    assert_int_equal(rig_live_bytes(rig), 301);
}

static void a_read_only_volume_reads_and_refuses_changes(void **state)
{
    struct rig *rig = *state;
    uint64_t file = rig_file(rig, "file", 1, 5000);
    rig_close(rig);
    rig_open(rig, true);
    rig_expect_seeded(rig, file, 1, 5000);
    assert_int_equal(volume_write(rig->volume, file, 0, "x", 1), -EROFS);
    assert_int_equal(volume_unlink(rig->volume, ROOT, "file"), -EROFS);
    assert_int_equal(volume_allocate(rig->volume, file, 0, 0, 1), -EROFS);
    OK(volume_sync(rig->volume));
}

static void an_import_keeps_numbers_and_times_and_can_be_resumed(void **state)
{
    struct rig *rig = *state;
    struct volume *volume = rig->volume;
    struct view_attributes folder = {.mode = S_IFDIR | 0750, .changed = {-5, 6}};
    struct view_attributes file = {.mode = S_IFREG | 04600, .size = 5, .changed = {7, 8}};
    OK(import_inode(volume, 20, &folder, NULL));
    OK(import_inode(volume, 10, &folder, NULL));
    OK(import_inode(volume, 30, &file, NULL));
    assert_int_equal(import_inode(volume, 30, &file, NULL), -EEXIST);
    OK(import_entry(volume, 10, "inner", 20));
    assert_int_equal(import_entry(volume, 20, "loop", 10), -EINVAL);
    assert_int_equal(import_entry(volume, ROOT, "twice", 20), -EINVAL);
    assert_int_equal(import_entry(volume, ROOT, "..", 30), -EINVAL);
    OK(import_entry(volume, ROOT, "outer", 10));
    OK(import_entry(volume, 20, "file", 30));
    OK(import_entry(volume, ROOT, "link", 30));
    OK(import_xattr(volume, 30, "user.a", "b", 1));
    OK(import_data(volume, 30, 2, "ab", 2));
    assert_int_equal(import_data(volume, 30, 4, "ab", 2), -EINVAL);
    OK(import_inode(volume, 40, &file, NULL));
    OK(import_reserve_inodes(volume, 100));
    OK(import_set_mark(volume, "half"));
    rig_reopen(rig);
    AUTO(free) char *mark = import_mark(rig->volume);
    assert_string_equal(mark, "half");
    OK(volume_settle(rig->volume, false, NULL));
    OK(import_entry(rig->volume, ROOT, "late", 40));
    OK(import_set_mark(rig->volume, ""));
    assert_false(import_is_unfinished(rig->volume));

    rig_expect(rig, rig_resolve(rig, "outer/inner/file"), "\0\0ab", 5);
    struct stat found = rig_stat(rig, 30);
    assert_true(found.st_nlink == 2 && found.st_ctim.tv_sec == 7 && found.st_mode == file.mode);
    assert_true(rig_stat(rig, 10).st_nlink == 3 && rig_stat(rig, 10).st_ctim.tv_sec == -5);
    assert_int_equal(rig_make(rig, ROOT, "new", S_IFREG), 100);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(an_unlinked_file_lives_until_its_last_reference_goes),
        RIG_TEST(an_orphan_that_has_left_the_cache_goes_with_its_last_reference),
        RIG_TEST(many_small_reads_give_the_bytes_written_or_an_error),
        RIG_TEST(a_file_that_was_unlinked_but_open_at_a_crash_is_deleted),
        RIG_TEST(inode_numbers_that_a_crash_lost_are_not_given_out_again),
        RIG_TEST(small_appends_are_synced_whole_and_do_not_interleave),
        RIG_TEST(changes_are_committed_without_an_fsync),
        RIG_TEST(a_commit_is_major_exactly_when_files_have_changed),
        RIG_TEST(a_file_has_up_to_65000_links_and_changes_wait_for_a_slow_commit),
        RIG_TEST(a_listing_shows_each_lasting_name_once_while_others_come_and_go),
        RIG_TEST(a_forgotten_directory_still_knows_its_parent),
        RIG_TEST(times_keep_their_whole_range_and_reading_changes_none),
        RIG_TEST(limits_have_their_errnos),
        RIG_TEST(acls_are_inherited_and_stay_in_step_with_the_mode),
        RIG_TEST(setgid_directories_pass_on_their_group_and_privileges_can_be_dropped),
        RIG_TEST(a_file_of_many_extents_is_cloned_cut_and_deleted_in_steps),
        RIG_TEST(a_read_only_volume_reads_and_refuses_changes),
        RIG_TEST(an_import_keeps_numbers_and_times_and_can_be_resumed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
