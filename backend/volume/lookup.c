/* From names to inodes, and back. */
#include "backend/volume/names.h"
#include "backend/volume/orphan.h"
#include "backend/volume/space.h"

static int find(struct volume *volume, uint64_t parent, const char *name, uint64_t *inode)
{
    if (strlen(name) > VOLUME_NAME_MAX)
        return -ENAMETOOLONG;
    if (strcmp(name, ".") == 0) {
        *inode = parent;
        return 0;
    }
    struct node *directory;
    TRY(node_get_directory(volume, parent, &directory));
    if (strcmp(name, "..") == 0) {
        *inode = directory->row.parent;
        return directory->row.links ? 0 : -ENOENT;
    }
    struct entry entry;
    TRY(entry_table_get(volume->sql, parent, name, &entry));
    *inode = entry.inode;
    return 0;
}

int volume_lookup(struct volume *volume, uint64_t parent, const char *name, struct stat *found)
{
    volume_count_activity(volume);
    LOCKED(&volume->lock);
    uint64_t inode;
    TRY(find(volume, parent, name, &inode));
    struct node *node;
    TRY(node_get(volume, inode, &node));
    /* An old file handle must not bring back a file that is half deleted. */
    if (node->row.links == 0 && !map_get(&volume->references, inode))
        return -ESTALE;
    orphan_retain(volume, inode);
    node_stat(node, found);
    return 0;
}

void volume_forget(struct volume *volume, uint64_t inode, uint64_t count)
{
    LOCKED(&volume->lock);
    /* The references go whatever fails; an orphan that is left is deleted at the next start. */
    (void)space_admit_removal(volume);
    (void)orphan_release(volume, inode, count);
}

static int list_entries(struct volume *volume, uint64_t directory, uint64_t cookie, uint64_t end,
                        bool plus, volume_lister *take, void *context, bool *left_out)
{
    AUTO(sql_done)
    struct sql_rows *rows = entry_table_after(volume->sql, directory, MIN(cookie, INT64_MAX));
    struct entry entry;
    int result;
    while ((result = entry_table_next(rows, &entry)) > 0) {
        *left_out = entry.cookie > end;
        if (*left_out)
            return 0;
        struct stat found = {.st_ino = entry.inode, .st_mode = entry.type};
        if (plus) {
            struct node *node;
            TRY(node_get(volume, entry.inode, &node));
            node_stat(node, &found);
        }
        if (!take(context, entry.name, &found, entry.cookie))
            return 0;
        if (plus)
            orphan_retain(volume, entry.inode);
    }
    return result;
}

int volume_list(struct volume *volume, uint64_t directory, uint64_t cookie, bool plus,
                volume_lister *take, void *context, bool *left_out)
{
    volume_count_activity(volume);
    *left_out = false;
    LOCKED(&volume->lock);
    struct node *node;
    TRY(node_get_directory(volume, directory, &node));
    if (node->row.links == 0)
        return 0;
    /*
     * New names get higher cookies, so a program that makes one for each that it reads would never
     * finish. One end serves all listings: none of them began after the last to begin.
     */
    if (cookie == 0 || node->listing_end == 0)
        node->listing_end = MAX(node->row.last_cookie, NAMES_DOT_DOT_COOKIE);
    struct stat self = {.st_ino = directory, .st_mode = S_IFDIR};
    struct stat parent = {.st_ino = node->row.parent, .st_mode = S_IFDIR};
    if (cookie < NAMES_DOT_COOKIE && !take(context, ".", &self, NAMES_DOT_COOKIE))
        return 0;
    if (cookie < NAMES_DOT_DOT_COOKIE && !take(context, "..", &parent, NAMES_DOT_DOT_COOKIE))
        return 0;
    return list_entries(volume, directory, cookie, node->listing_end, plus, take, context,
                        left_out);
}

/* The entry that an inode was made with. `*found` is false if it has been removed. */
static int first_entry(struct volume *volume, uint64_t inode, struct entry *entry, bool *found)
{
    *found = false;
    struct inode row;
    TRY(node_peek(volume, inode, &row));
    if (row.cookie == 0)
        return 0;
    AUTO(sql_done)
    struct sql_rows *rows = entry_table_after(volume->sql, row.parent, row.cookie - 1);
    int result = entry_table_next(rows, entry);
    if (result <= 0 || entry->cookie != row.cookie || entry->inode != inode)
        return MIN(result, 0);
    /* A hard link may have been renamed into its place. */
    struct entry listed = *entry;
    TRY(entry_table_get(volume->sql, listed.parent, listed.name, entry));
    *found = !entry->extra;
    return 0;
}

static int put_path(struct volume *volume, struct entry entry, struct buffer *paths)
{
    AUTO_BUFFER struct buffer backwards = {0};
    for (uint64_t depth = 0;; depth++) {
        for (size_t i = strlen(entry.name); i > 0; i--)
            buffer_put_u8(&backwards, entry.name[i - 1]);
        buffer_put_u8(&backwards, '/');
        if (entry.parent == VOLUME_ROOT)
            break;
        bool found;
        if (depth > volume->counters.inodes ||
            first_entry(volume, entry.parent, &entry, &found) < 0 || !found)
            return -EIO;
    }
    for (size_t i = backwards.length; i > 0; i--)
        buffer_put_u8(paths, backwards.data[i - 1]);
    buffer_put_u8(paths, 0);
    return 0;
}

int volume_paths(struct volume *volume, uint64_t inode, size_t limit, struct buffer *paths)
{
    if (limit == 0)
        return 0;
    if (inode == VOLUME_ROOT) {
        buffer_put(paths, "/", sizeof "/");
        return 0;
    }
    LOCKED(&volume->lock);
    struct entry entry;
    bool found;
    TRY(first_entry(volume, inode, &entry, &found));
    if (found) {
        TRY(put_path(volume, entry, paths));
        limit--;
    }
    AUTO(sql_done) struct sql_rows *rows = entry_table_extras(volume->sql, inode);
    int result = 0;
    for (; limit && (result = entry_table_next(rows, &entry)) > 0; limit--)
        TRY(put_path(volume, entry, paths));
    return MIN(result, 0);
}
