/*
 * Random operations on a volume and on a plain model of one. Views are replayed onto a second
 * model, as a backup would, which must then equal the first as it was when the view began.
 */
#include "tests/unit/volume_rig.h"

#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#include "backend/base/random.h"

#define FILES_MAX 24
#define NAMES 5
#define FILE_BYTES (320 * KIB)
#define PAGE_BYTES 4096

struct file {
    uint64_t inode; /* 0 for a free slot */
    mode_t mode;
    uint64_t size;
    uint8_t tag; /* its one extended attribute; 0 for none */
    uint64_t children[NAMES];
    uint8_t *data;
    uint8_t *written; /* 1 for each byte that is not in a hole */
};

struct tree {
    struct file files[FILES_MAX];
};

struct test {
    struct rig *rig;
    uint64_t random;
    struct tree model;
    struct tree backup;
    uint64_t backup_view;
    uint64_t old_bytes;
    uint64_t kept_bytes;
};

static const char *const names[NAMES] = {"a", "b", "c", "d", "\xff"};

static struct file *find(struct tree *tree, uint64_t inode)
{
    for (int i = 0; i < FILES_MAX; i++)
        if (tree->files[i].inode == inode)
            return &tree->files[i];
    return NULL;
}

static struct file *add_file(struct tree *tree, uint64_t inode, mode_t mode)
{
    struct file *file = find(tree, 0);
    assert_non_null(file);
    uint8_t *bytes = memory_zeroed(2, FILE_BYTES);
    *file =
        (struct file){.inode = inode, .mode = mode, .data = bytes, .written = bytes + FILE_BYTES};
    return file;
}

static void drop_file(struct file *file)
{
    free(file->data);
    *file = (struct file){0};
}

static void free_tree(struct tree *tree)
{
    for (int i = 0; i < FILES_MAX; i++)
        drop_file(&tree->files[i]);
}

static struct tree copy_tree(const struct tree *tree)
{
    struct tree copy = *tree;
    for (struct file *file = copy.files; file < copy.files + FILES_MAX; file++) {
        if (file->inode) {
            file->data = memory_copy(file->data, 2 * FILE_BYTES);
            file->written = file->data + FILE_BYTES;
        }
    }
    return copy;
}

static void clear_range(struct file *file, uint64_t start, uint64_t end)
{
    memset(file->data + start, 0, end - start);
    memset(file->written + start, 0, end - start);
}

static unsigned links_of(struct tree *tree, const struct file *file)
{
    unsigned links = S_ISDIR(file->mode) ? 2 : 0;
    for (int name = 0; name < NAMES; name++) {
        links += file->children[name] && S_ISDIR(find(tree, file->children[name])->mode);
        for (int i = 0; i < FILES_MAX; i++)
            links += !S_ISDIR(file->mode) && tree->files[i].children[name] == file->inode;
    }
    return links;
}

static bool contains(struct tree *tree, const struct file *top, const struct file *file)
{
    for (int name = 0; name < NAMES; name++)
        if (top->children[name] && contains(tree, find(tree, top->children[name]), file))
            return true;
    return top == file;
}

static uint64_t below(struct test *test, uint64_t bound)
{
    return random_below(&test->random, bound);
}

/* NULL if there is none of that type. */
static struct file *pick(struct test *test, mode_t type)
{
    uint64_t first = below(test, FILES_MAX);
    for (int i = 0; i < FILES_MAX; i++) {
        struct file *file = &test->model.files[(first + i) % FILES_MAX];
        if ((file->mode & S_IFMT) == type)
            return file;
    }
    return NULL;
}

/* Small and large lengths are equally likely. */
static uint64_t pick_length(struct test *test, uint64_t most)
{
    uint64_t length = 1 + below(test, (uint64_t)4 << below(test, 18));
    return MIN(length, most);
}

static void do_make(struct test *test)
{
    struct file *parent = pick(test, S_IFDIR);
    int name = below(test, NAMES);
    struct volume_recipe recipe = {.mode = (below(test, 3) ? S_IFREG : S_IFDIR) | 0755};
    struct stat made;
    if (!find(&test->model, 0))
        return;
    assert_int_equal(volume_make(test->rig->volume, parent->inode, names[name], &recipe, &made),
                     parent->children[name] ? -EEXIST : 0);
    if (parent->children[name])
        return;
    volume_forget(test->rig->volume, made.st_ino, 1);
    parent->children[name] = add_file(&test->model, made.st_ino, recipe.mode)->inode;
}

static void do_link(struct test *test, struct file *file)
{
    struct file *parent = pick(test, S_IFDIR);
    int name = below(test, NAMES);
    struct stat made;
    assert_int_equal(volume_link(test->rig->volume, file->inode, parent->inode, names[name], &made),
                     parent->children[name] ? -EEXIST : 0);
    if (parent->children[name])
        return;
    volume_forget(test->rig->volume, file->inode, 1);
    parent->children[name] = file->inode;
}

static int removal_error(const struct file *file, bool as_directory)
{
    if (S_ISDIR(file->mode) != as_directory)
        return as_directory ? -ENOTDIR : -EISDIR;
    for (int name = 0; name < NAMES; name++)
        if (file->children[name])
            return -ENOTEMPTY;
    return 0;
}

static void lose_link(struct test *test, struct file *file)
{
    if (S_ISDIR(file->mode) || links_of(&test->model, file) == 0)
        drop_file(file);
}

static void do_remove(struct test *test)
{
    struct file *parent = pick(test, S_IFDIR);
    int name = below(test, NAMES);
    bool as_directory = below(test, 2);
    struct file *file = parent->children[name] ? find(&test->model, parent->children[name]) : NULL;
    int expected = file ? removal_error(file, as_directory) : -ENOENT;
    assert_int_equal((as_directory ? volume_rmdir : volume_unlink)(test->rig->volume, parent->inode,
                                                                   names[name]),
                     expected);
    if (expected == 0) {
        parent->children[name] = 0;
        lose_link(test, file);
    }
}

static void do_rename(struct test *test)
{
    struct file *parents[2] = {pick(test, S_IFDIR), pick(test, S_IFDIR)};
    int from = below(test, NAMES);
    int to = below(test, NAMES);
    unsigned flags = (unsigned[]){0, 0, RENAME_NOREPLACE, RENAME_EXCHANGE}[below(test, 4)];
    uint64_t *slots[2] = {&parents[0]->children[from], &parents[1]->children[to]};
    struct file *source = *slots[0] ? find(&test->model, *slots[0]) : NULL;
    struct file *target = *slots[1] ? find(&test->model, *slots[1]) : NULL;
    bool exchange = flags == RENAME_EXCHANGE;
    int expected = 0;
    if (!source || (exchange && !target))
        expected = -ENOENT;
    else if (flags == RENAME_NOREPLACE && target)
        expected = -EEXIST;
    else if (contains(&test->model, source, parents[1]) ||
             (exchange && contains(&test->model, target, parents[0])))
        expected = -EINVAL;
    else if (target && target != source && !exchange)
        expected = removal_error(target, S_ISDIR(source->mode));
    assert_int_equal(volume_rename(test->rig->volume, parents[0]->inode, names[from],
                                   parents[1]->inode, names[to], flags),
                     expected);
    if (expected || source == target)
        return;
    *slots[0] = exchange ? *slots[1] : 0;
    *slots[1] = source->inode;
    if (target && !exchange)
        lose_link(test, target);
}

static void do_write(struct test *test, struct file *file)
{
    uint64_t offset =
        below(test, 2) && file->size < FILE_BYTES ? file->size : below(test, FILE_BYTES);
    uint64_t length = pick_length(test, FILE_BYTES - offset);
    AUTO(free) uint8_t *data = rig_bytes(random_next(&test->random), length);
    rig_write(test->rig, file->inode, offset, data, length);
    memcpy(file->data + offset, data, length);
    memset(file->written + offset, 1, length);
    file->size = MAX(file->size, offset + length);
}

static void do_truncate(struct test *test, struct file *file)
{
    file->size =
        below(test, 2) ? file->size - pick_length(test, file->size) : below(test, FILE_BYTES);
    rig_truncate(test->rig, file->inode, file->size);
    clear_range(file, file->size, FILE_BYTES);
}

static void do_allocate(struct test *test, struct file *file)
{
    int mode = (int[]){0, FALLOC_FL_ZERO_RANGE, FALLOC_FL_ZERO_RANGE | FALLOC_FL_KEEP_SIZE,
                       FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE}[below(test, 4)];
    uint64_t offset = below(test, FILE_BYTES);
    uint64_t length = pick_length(test, FILE_BYTES - offset);
    OK(volume_allocate(test->rig->volume, file->inode, mode, offset, length));
    if (mode)
        clear_range(file, offset, offset + length);
    if (!(mode & FALLOC_FL_KEEP_SIZE))
        file->size = MAX(file->size, offset + length);
}

static void do_clone(struct test *test, struct file *source)
{
    struct file *target = pick(test, S_IFREG);
    uint64_t from = below(test, source->size + 1);
    uint64_t to = below(test, FILE_BYTES);
    uint64_t asked = pick_length(test, FILE_BYTES - to);
    uint64_t length = MIN(asked, source->size - from);
    bool overlap = source == target && from < to + length && to < from + length;
    assert_int_equal(volume_clone(test->rig->volume, source->inode, from, target->inode, to, asked),
                     overlap ? -EINVAL : (int64_t)length);
    if (overlap || length == 0)
        return;
    memcpy(target->data + to, source->data + from, length);
    memcpy(target->written + to, source->written + from, length);
    target->size = MAX(target->size, to + length);
}

static void do_attributes(struct test *test, struct file *file)
{
    struct volume *volume = test->rig->volume;
    uint8_t tag = below(test, 4);
    if (tag == 3) {
        file->mode = S_IFREG | below(test, 01000);
        OK(volume_change(volume, file->inode, VOLUME_SET_MODE,
                         &(struct stat){.st_mode = file->mode}, NULL));
        return;
    }
    if (tag)
        OK(volume_set_xattr(volume, file->inode, "user.tag", &tag, 1, 0));
    else
        assert_int_equal(volume_remove_xattr(volume, file->inode, "user.tag"),
                         file->tag ? 0 : -ENODATA);
    file->tag = tag;
}

static void do_read(struct test *test, struct file *file)
{
    uint64_t offset = below(test, file->size + 1);
    uint64_t asked = pick_length(test, FILE_BYTES);
    uint64_t length = MIN(asked, file->size - offset);
    AUTO(free) uint8_t *data = memory_aligned(asked);
    assert_int_equal(volume_read(test->rig->volume, file->inode, offset, data, asked), length);
    OK(memcmp(data, file->data + offset, length));
}

static void do_seek(struct test *test, struct file *file)
{
    bool data = below(test, 2);
    uint64_t offset = below(test, file->size + 1);
    uint64_t page = offset - offset % PAGE_BYTES;
    while (page < file->size && (memchr(file->written + page, 1, PAGE_BYTES) != NULL) != data)
        page += PAGE_BYTES;
    bool none = offset == file->size || (data && page >= file->size);
    assert_int_equal(
        volume_seek(test->rig->volume, file->inode, offset, data ? SEEK_DATA : SEEK_HOLE),
        none ? -ENXIO : (int64_t)MAX(offset, MIN(page, file->size)));
}

static void do_move_file(struct test *test, struct file *file)
{
    struct volume_moved moved = {0};
    if (below(test, 8) != 0)
        return;
    struct volume_range range = {file->inode, below(test, file->size + 1) / 2, 0};
    range.end = range.start + below(test, FILE_BYTES);
    OK(volume_move_ranges(test->rig->volume, &range, 1, POOL_STREAM_COLD, NULL, &moved, NULL));
}

static void operate(struct test *test, int count)
{
    static void (*const on_names[])(struct test *) = {do_make, do_make, do_remove, do_rename};
    static void (*const on_files[])(struct test *, struct file *) = {
        do_write, do_write,    do_write,    do_write, do_write,      do_link,      do_read,
        do_seek,  do_truncate, do_allocate, do_clone, do_attributes, do_move_file, do_clone};
    for (int i = 0; i < count; i++) {
        struct file *file = pick(test, S_IFREG);
        if (!file || below(test, 3) == 0)
            on_names[below(test, COUNT_OF(on_names))](test);
        else
            on_files[below(test, COUNT_OF(on_files))](test, file);
    }
}

static int name_index(const void *name)
{
    int index = 0;
    while (names[index][0] != *(const char *)name)
        index++;
    return index;
}

static bool note_child(void *context, const char *name, const struct stat *found, uint64_t cookie)
{
    (void)cookie;
    if (name[0] != '.')
        ((uint64_t *)context)[name_index(name)] = found->st_ino;
    return true;
}

static void compare_file(struct test *test, const struct file *file)
{
    struct volume *volume = test->rig->volume;
    struct stat found = rig_stat(test->rig, file->inode);
    unsigned links = links_of(&test->model, file);
    assert_int_equal(found.st_mode, file->mode);
    assert_int_equal(found.st_nlink, links);
    AUTO_BUFFER struct buffer paths = {0};
    OK(volume_paths(volume, file->inode, SIZE_MAX, &paths));
    unsigned named = 0;
    for (size_t at = 0; at < paths.length; at += strlen((char *)paths.data + at) + 1, named++)
        assert_int_equal(rig_resolve(test->rig, (char *)paths.data + at), file->inode);
    assert_int_equal(named, S_ISDIR(file->mode) ? 1 : links);
    if (S_ISDIR(file->mode)) {
        uint64_t children[NAMES] = {0};
        bool left_out;
        OK(volume_list(volume, file->inode, 0, false, note_child, children, &left_out));
        assert_false(left_out);
        assert_memory_equal(children, file->children, sizeof children);
        return;
    }
    uint64_t written = 0;
    for (uint64_t at = 0; at < file->size; at += 8)
        written += __builtin_popcountll(*(uint64_t *)(file->written + at));
    assert_int_equal(found.st_blocks * 512, roundup(written, PAGE_BYTES));
    rig_expect(test->rig, file->inode, file->data, file->size);
}

static void compare_volume(struct test *test)
{
    uint64_t count = 0;
    for (int i = 0; i < FILES_MAX; i++) {
        if (test->model.files[i].inode) {
            compare_file(test, &test->model.files[i]);
            count++;
        }
    }
    OK(volume_settle(test->rig->volume, false, NULL));
    struct volume_usage usage;
    volume_usage(test->rig->volume, &usage);
    assert_int_equal(usage.inodes, count);
    OK(rig_problems(test->rig));
}

static void replay_extent(struct test *test, struct tree *before, const struct view_record *record)
{
    const struct view_extent *extent = &record->extent;
    AUTO(free) uint8_t *data = memory_aligned(extent->length);
    struct pool_address address = {extent->segment, extent->position};
    int result = pool_read(test->rig->pool, address, data, extent->length);
    /* Bytes that were moved and then overwritten between two views are not held. */
    if (result == -ESTALE && record->kind == VIEW_OLD_EXTENT)
        return;
    OK(result);
    if (!extent->fresh) {
        const struct file *old = find(before, record->inode);
        assert_non_null(old);
        OK(memcmp(data, old->data + extent->offset, extent->length));
        *(record->kind == VIEW_EXTENT ? &test->kept_bytes : &test->old_bytes) += extent->length;
    }
    if (record->kind == VIEW_EXTENT) {
        struct file *file = find(&test->backup, record->inode);
        memcpy(file->data + extent->offset, data, extent->length);
        memset(file->written + extent->offset, 1, extent->length);
    }
}

static void replay_inode(struct test *test, struct tree *before, const struct view_record *record)
{
    struct file *file = find(&test->backup, record->inode);
    if (record->kind == VIEW_INODE_GONE && file) {
        drop_file(file);
    } else if (record->kind == VIEW_INODE) {
        file = file ?: add_file(&test->backup, record->inode, 0);
        file->mode = record->attributes.mode;
        file->tag = 0;
        if (record->attributes.data_changed) {
            file->size = record->attributes.size;
            clear_range(file, 0, FILE_BYTES);
        }
    } else if (record->kind == VIEW_XATTR) {
        file->tag = record->value[0];
    } else if (record->kind != VIEW_INODE_GONE) {
        replay_extent(test, before, record);
    }
}

/* Inodes first, since the model keeps an entry in its directory. */
static void replay(struct test *test, const struct buffer *records)
{
    struct tree before = copy_tree(&test->backup);
    for (int entries = 0; entries < 2; entries++) {
        struct cursor cursor = cursor_over(records->data, records->length);
        while (cursor.left) {
            struct view_record record;
            OK(view_record_decode(&cursor, &record));
            struct file *parent = record.parent ? find(&test->backup, record.parent) : NULL;
            if (!entries && record.kind > VIEW_ENTRY)
                replay_inode(test, &before, &record);
            else if (entries && parent)
                parent->children[name_index(record.name)] = record.inode;
        }
    }
    free_tree(&before);
}

static void compare_trees(struct tree *one, struct tree *other)
{
    for (const struct file *file = one->files; file < one->files + FILES_MAX; file++) {
        const struct file *twin = find(other, file->inode);
        assert_non_null(twin);
        assert_true(file->mode == twin->mode && file->size == twin->size && file->tag == twin->tag);
        assert_memory_equal(file->children, twin->children, sizeof file->children);
        assert_true(!file->inode || memcmp(file->data, twin->data, 2 * FILE_BYTES) == 0);
    }
}

/* The volume goes on changing, and is compacted, while the view is read. */
static void back_up(struct test *test)
{
    struct tree instant = copy_tree(&test->model);
    struct view *view;
    struct view_info info;
    uint64_t since = below(test, 12) ? test->backup_view : 0;
    OK(view_begin(test->rig->volume, since, &view, &info, NULL));
    assert_int_equal(info.full, since == 0);
    AUTO_BUFFER struct buffer records = {0};
    for (size_t before = SIZE_MAX; records.length != before; operate(test, 3)) {
        before = records.length;
        OK(view_next(view, 500, &records, NULL));
    }
    struct volume_moved moved;
    if (below(test, 3) == 0)
        OK(rig_move_all(test->rig, NULL, &moved));
    enum {
        ABANDONED,
        UNREPORTED
    } fate = below(test, 6);
    if (fate != ABANDONED) {
        if (info.full)
            free_tree(&test->backup);
        replay(test, &records);
        compare_trees(&instant, &test->backup);
        compare_trees(&test->backup, &instant);
        test->backup_view = info.number;
    }
    if (fate > UNREPORTED)
        OK(view_publish(test->rig->volume, info.number, NULL, NULL, 0, NULL));
    view_close(view);
    free_tree(&instant);
}

static void run(struct rig *rig, bool with_views)
{
    AUTO(free) struct test *test = NEW(struct test);
    test->rig = rig;
    test->random = rig_seed();
    add_file(&test->model, VOLUME_ROOT, S_IFDIR | 0755);
    for (uint64_t round = 0; round < 40 * rig_scale(); round++) {
        operate(test, 100);
        struct volume_moved moved;
        if (below(test, 4) == 0)
            OK(rig_move_all(rig, NULL, &moved));
        if (below(test, 6) == 0)
            rig_reopen(rig);
        if (with_views)
            back_up(test);
        if (round % 4 == 3)
            compare_volume(test);
    }
    assert_true(!with_views || (test->old_bytes > 0 && test->kept_bytes > 0));
    free_tree(&test->model);
    free_tree(&test->backup);
}

static void random_operations_agree_with_a_model(void **state)
{
    run(*state, false);
}

static void replayed_views_give_the_volume_as_it_was_at_each_instant(void **state)
{
    run(*state, true);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(random_operations_agree_with_a_model),
        RIG_TEST(replayed_views_give_the_volume_as_it_was_at_each_instant),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
