#include "backend/restore/browser.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "backend/base/map.h"
#include "backend/base/thread.h"

/* A stat looks this far for holes, and takes the rest of a file for data. */
#define COUNTED_PIECES_MAX 4096
#define SECTOR_BYTES 512

struct open_file {
    uint64_t openings;
    struct catalog *files; /* the last that had it */
};

struct browser {
    struct reader *reader;
    struct mutex lock;
    struct catalog *files;
    struct map open; /* inode -> struct open_file */
};

struct browser *browser_new(struct reader *reader, struct catalog *files)
{
    struct browser *browser = NEW(struct browser);
    browser->reader = reader;
    browser->files = files;
    mutex_init(&browser->lock, RANK_BROWSER);
    return browser;
}

static void free_open_file(struct open_file *file)
{
    catalog_close(file->files);
    free(file);
}

void browser_free(struct browser *browser)
{
    MAP_EACH (slot, &browser->open)
        free_open_file(slot->value);
    map_free(&browser->open);
    catalog_close(browser->files);
    mutex_destroy(&browser->lock);
    free(browser);
}

struct catalog *browser_files(struct browser *browser, uint64_t inode)
{
    LOCKED(&browser->lock);
    const struct open_file *file = map_get(&browser->open, inode);
    return catalog_share(file ? file->files : browser->files);
}

int browser_hold(struct browser *browser, uint64_t inode, struct error *error)
{
    LOCKED(&browser->lock);
    struct open_file *file = map_get(&browser->open, inode);
    if (!file) {
        struct catalog_inode attributes;
        TRY(catalog_stat(browser->files, inode, &attributes, NULL, error));
        file = NEW(struct open_file);
        file->files = catalog_share(browser->files);
        map_put(&browser->open, inode, file);
    }
    file->openings++;
    return 0;
}

void browser_release(struct browser *browser, uint64_t inode)
{
    LOCKED(&browser->lock);
    struct open_file *file = map_get(&browser->open, inode);
    if (file && --file->openings == 0)
        free_open_file(map_remove(&browser->open, inode));
}

static bool same_time(struct timespec a, struct timespec b)
{
    return a.tv_sec == b.tv_sec && a.tv_nsec == b.tv_nsec;
}

/* Returns whether the file differs there. */
static bool move_open_file(struct open_file *file, uint64_t inode, struct catalog *newest)
{
    struct catalog_inode before;
    struct catalog_inode after;
    if (catalog_stat(newest, inode, &after, NULL, NULL) < 0)
        return false;
    AUTO(catalog_close) struct catalog *old = file->files;
    file->files = catalog_share(newest);
    return catalog_stat(old, inode, &before, NULL, NULL) < 0 || before.size != after.size ||
           !same_time(before.changed, after.changed) || !same_time(before.modified, after.modified);
}

int browser_advance(struct browser *browser, uint64_t **changed, size_t *count, struct error *error)
{
    *changed = NULL;
    *count = 0;
    TRY(reader_refresh(browser->reader, error));
    AUTO(catalog_close) struct catalog *newest = reader_index(browser->reader);
    LOCKED(&browser->lock);
    if (newest == browser->files)
        return 0;
    catalog_close(browser->files);
    browser->files = catalog_share(newest);
    MAP_EACH (slot, &browser->open) {
        if (move_open_file(slot->value, slot->key, newest))
            APPEND(*changed, *count, slot->key);
    }
    return 0;
}

struct usage {
    size_t pieces;
    uint64_t bytes;
    uint64_t end;
};

static int count_piece(void *context, const struct catalog_piece *piece, struct error *error)
{
    (void)error;
    struct usage *usage = context;
    usage->bytes += piece->length;
    usage->end = piece->offset + piece->length;
    return ++usage->pieces == COUNTED_PIECES_MAX;
}

int browser_stat(struct catalog *files, uint64_t inode, struct stat *found, struct error *error)
{
    struct catalog_inode attributes;
    TRY(catalog_stat(files, inode, &attributes, NULL, error));
    struct usage usage = {0};
    int stopped =
        S_ISREG(attributes.mode) ? catalog_pieces(files, inode, 0, count_piece, &usage, error) : 0;
    TRY(stopped);
    if (stopped && usage.end < attributes.size)
        usage.bytes += attributes.size - usage.end;
    *found = (struct stat){.st_ino = inode,
                           .st_mode = attributes.mode,
                           .st_nlink = attributes.links,
                           .st_uid = attributes.uid,
                           .st_gid = attributes.gid,
                           .st_rdev = attributes.device,
                           .st_size = (off_t)attributes.size,
                           .st_blksize = BLOB_BYTES_MAX,
                           .st_blocks = (usage.bytes + SECTOR_BYTES - 1) / SECTOR_BYTES,
                           .st_atim = attributes.accessed,
                           .st_mtim = attributes.modified,
                           .st_ctim = attributes.changed};
    return 0;
}

static int stop_at_data(void *context, const struct catalog_piece *piece, struct error *error)
{
    (void)error;
    uint64_t *offset = context;
    *offset = MAX(*offset, piece->offset);
    return VISIT_STOP;
}

static int stop_at_hole(void *context, const struct catalog_piece *piece, struct error *error)
{
    (void)error;
    uint64_t *offset = context;
    if (piece->offset > *offset)
        return VISIT_STOP;
    *offset = piece->offset + piece->length;
    return 0;
}

int64_t browser_seek(struct catalog *files, uint64_t inode, uint64_t offset, int whence,
                     struct error *error)
{
    struct catalog_inode attributes;
    TRY(catalog_stat(files, inode, &attributes, NULL, error));
    if (offset >= attributes.size)
        return -ENXIO;
    int stopped = catalog_pieces(files, inode, offset,
                                 whence == SEEK_DATA ? stop_at_data : stop_at_hole, &offset, error);
    TRY(stopped);
    return whence == SEEK_DATA && !stopped ? -ENXIO : (int64_t)MIN(offset, attributes.size);
}
