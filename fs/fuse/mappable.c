#include "fs/fuse/mappable.h"

struct mappable {
    uint64_t openings;
    bool cached;
};

void mappable_init(struct mappable_files *files)
{
    *files = (struct mappable_files){0};
    mutex_init(&files->lock, RANK_MAPPABLE_FILES);
}

void mappable_destroy(struct mappable_files *files)
{
    MAP_EACH (slot, &files->by_inode)
        free(slot->value);
    map_free(&files->by_inode);
    mutex_destroy(&files->lock);
}

bool mappable_open(struct mappable_files *files, uint64_t inode)
{
    LOCKED(&files->lock);
    struct mappable *file = map_get(&files->by_inode, inode);
    if (!file) {
        file = NEW(struct mappable);
        map_put(&files->by_inode, inode, file);
    }
    return ++file->openings == 1;
}

void mappable_close(struct mappable_files *files, uint64_t inode)
{
    LOCKED(&files->lock);
    struct mappable *file = map_get(&files->by_inode, inode);
    if (file && --file->openings == 0)
        free(map_remove(&files->by_inode, inode));
}

void mappable_note_cached(struct mappable_files *files, uint64_t inode)
{
    LOCKED(&files->lock);
    struct mappable *file = map_get(&files->by_inode, inode);
    if (file)
        file->cached = true;
}

bool mappable_hides_holes(struct mappable_files *files, uint64_t inode)
{
    LOCKED(&files->lock);
    struct mappable *file = map_get(&files->by_inode, inode);
    return file && file->cached;
}
