#include "backend/meta/vfs.h"

#include <errno.h>
#include <sqlite3.h>
#include <stdio.h>
#include <string.h>

struct vfs {
    sqlite3_vfs base;
    char name[32];
    struct store *store;
    struct store_snapshot *snapshot;
    struct vfs_overlay *overlay;
    vfs_substitute *substitute;
    void *substitute_context;
};

struct vfs_file {
    sqlite3_file base;
    struct vfs *vfs;
};

static struct vfs *vfs_of(sqlite3_file *file)
{
    return ((struct vfs_file *)file)->vfs;
}

void vfs_overlay_put(struct vfs_overlay *overlay, uint32_t number, const uint8_t *page)
{
    free(map_put(&overlay->pages, number, memory_copy(page, BLOCK_BYTES)));
    overlay->last_page = MAX(overlay->last_page, number);
}

static uint32_t page_count(const struct vfs *vfs)
{
    uint32_t count = store_page_count(vfs->store, vfs->snapshot);
    return vfs->overlay ? MAX(count, vfs->overlay->last_page) : count;
}

static bool read_page(struct vfs *vfs, uint32_t number, uint8_t *page)
{
    const uint8_t *overlaid = vfs->overlay ? map_get(&vfs->overlay->pages, number) : NULL;
    if (overlaid) {
        memcpy(page, overlaid, BLOCK_BYTES);
        return true;
    }
    return store_read(vfs->store, vfs->snapshot, number, page) == 0 ||
           (vfs->substitute && vfs->substitute(vfs->substitute_context, number, page));
}

static int file_read(sqlite3_file *file, void *data, int length, sqlite3_int64 offset)
{
    struct vfs *vfs = vfs_of(file);
    uint64_t number = offset / BLOCK_BYTES + 1;
    if (number > page_count(vfs)) {
        memset(data, 0, length);
        return SQLITE_IOERR_SHORT_READ;
    }
    if (offset % BLOCK_BYTES + length > BLOCK_BYTES)
        return SQLITE_CORRUPT;
    uint8_t page[BLOCK_BYTES];
    uint8_t *whole = length == BLOCK_BYTES ? data : page;
    if (!read_page(vfs, number, whole))
        return SQL_UNREADABLE;
    if (length != BLOCK_BYTES)
        memcpy(data, page + offset % BLOCK_BYTES, length);
    return SQLITE_OK;
}

static int file_write(sqlite3_file *file, const void *data, int length, sqlite3_int64 offset)
{
    struct vfs *vfs = vfs_of(file);
    if (vfs->snapshot || length != BLOCK_BYTES || offset % BLOCK_BYTES)
        return SQLITE_IOERR_WRITE;
    if (vfs->overlay)
        vfs_overlay_put(vfs->overlay, offset / BLOCK_BYTES + 1, data);
    else
        store_write(vfs->store, offset / BLOCK_BYTES + 1, data);
    return SQLITE_OK;
}

static int file_size(sqlite3_file *file, sqlite3_int64 *size)
{
    *size = (sqlite3_int64)page_count(vfs_of(file)) * BLOCK_BYTES;
    return SQLITE_OK;
}

/* Page 1 has the true length, so pages past it can stay. */
static int file_truncate(sqlite3_file *file, sqlite3_int64 size)
{
    (void)file;
    (void)size;
    return SQLITE_OK;
}

static int file_close(sqlite3_file *file)
{
    (void)file;
    return SQLITE_OK;
}

/* Syncs are the store's business, and the disks' locks keep other processes out. */
static int file_ignore(sqlite3_file *file, int argument)
{
    (void)file;
    (void)argument;
    return SQLITE_OK;
}

static int file_is_reserved(sqlite3_file *file, int *reserved)
{
    (void)file;
    *reserved = 0;
    return SQLITE_OK;
}

static int file_control(sqlite3_file *file, int operation, void *argument)
{
    (void)file;
    (void)operation;
    (void)argument;
    return SQLITE_NOTFOUND;
}

static int file_sector_size(sqlite3_file *file)
{
    (void)file;
    return BLOCK_BYTES;
}

static int file_characteristics(sqlite3_file *file)
{
    (void)file;
    return SQLITE_IOCAP_POWERSAFE_OVERWRITE;
}

static const sqlite3_io_methods methods = {
    .iVersion = 1,
    .xClose = file_close,
    .xRead = file_read,
    .xWrite = file_write,
    .xTruncate = file_truncate,
    .xSync = file_ignore,
    .xFileSize = file_size,
    .xLock = file_ignore,
    .xUnlock = file_ignore,
    .xCheckReservedLock = file_is_reserved,
    .xFileControl = file_control,
    .xSectorSize = file_sector_size,
    .xDeviceCharacteristics = file_characteristics,
};

static int vfs_open(sqlite3_vfs *vfs, const char *name, sqlite3_file *file, int flags, int *granted)
{
    (void)name;
    file->pMethods = NULL;
    if (!(flags & SQLITE_OPEN_MAIN_DB))
        return SQLITE_CANTOPEN;
    *(struct vfs_file *)file = (struct vfs_file){{&methods}, (struct vfs *)vfs};
    if (granted)
        *granted = flags;
    return SQLITE_OK;
}

static int vfs_delete(sqlite3_vfs *vfs, const char *name, int sync)
{
    (void)vfs;
    (void)name;
    (void)sync;
    return SQLITE_OK;
}

static int vfs_access(sqlite3_vfs *vfs, const char *name, int flags, int *exists)
{
    (void)vfs;
    (void)name;
    (void)flags;
    *exists = 0;
    return SQLITE_OK;
}

static int vfs_full_name(sqlite3_vfs *vfs, const char *name, int size, char *full)
{
    (void)vfs;
    return snprintf(full, size, "%s", name) < size ? SQLITE_OK : SQLITE_CANTOPEN;
}

#define COMMON_SETUP                                                                               \
    "PRAGMA locking_mode = EXCLUSIVE; PRAGMA temp_store = MEMORY; PRAGMA trusted_schema = OFF;"

/* With no spilling, the store has nothing of the running transaction, so a salvage can redo it. */
const char vfs_writer_setup[] =
    COMMON_SETUP "PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA secure_delete = OFF;"
                 "PRAGMA cache_size = -98304; PRAGMA cache_spill = OFF";

static int configure(struct sql *sql, bool writer)
{
    int trailer = BLOCK_BYTES - POOL_BLOCK_PAYLOAD;
    if (!writer)
        return sql_script(sql, COMMON_SETUP "PRAGMA cache_size = -16384");
    TRY(sql_script(sql, COMMON_SETUP "PRAGMA page_size = 4096"));
    if (sqlite3_file_control(sql_connection(sql), "main", SQLITE_FCNTL_RESERVE_BYTES, &trailer) !=
        SQLITE_OK)
        return -EIO;
    return sql_script(sql, vfs_writer_setup);
}

/* Each connection has a VFS of its own, which starts as `model`. */
static int open_bare(struct vfs model, struct sql **sql)
{
    const sqlite3_vfs *system = sqlite3_vfs_find(NULL);
    if (!system)
        return -EIO;
    struct vfs *vfs = memory_copy(&model, sizeof model);
    REQUIRE(snprintf(vfs->name, sizeof vfs->name, "tierfs-%p", (void *)vfs) > 0);
    vfs->base = (sqlite3_vfs){.iVersion = 1,
                              .szOsFile = sizeof(struct vfs_file),
                              .mxPathname = 64,
                              .zName = vfs->name,
                              .xOpen = vfs_open,
                              .xDelete = vfs_delete,
                              .xAccess = vfs_access,
                              .xFullPathname = vfs_full_name,
                              .xRandomness = system->xRandomness,
                              .xSleep = system->xSleep,
                              .xCurrentTime = system->xCurrentTime};
    REQUIRE(sqlite3_vfs_register(&vfs->base, 0) == SQLITE_OK);
    int result = sql_open(vfs->name, vfs->snapshot, sql, NULL);
    if (result < 0) {
        REQUIRE(sqlite3_vfs_unregister(&vfs->base) == SQLITE_OK);
        free(vfs);
    }
    return result;
}

static int open_configured(struct vfs model, struct sql **sql)
{
    struct sql *opened;
    TRY(open_bare(model, &opened));
    int result = configure(opened, !model.snapshot);
    if (result < 0)
        vfs_disconnect(opened);
    else
        *sql = opened;
    return result;
}

int vfs_connect(struct store *store, struct store_snapshot *snapshot, struct sql **sql,
                struct error *error)
{
    int result = open_configured((struct vfs){.store = store, .snapshot = snapshot}, sql);
    return result < 0 ? error_set(error, result, "the metadata is damaged on every mirror") : 0;
}

int vfs_connect_overlay(struct store *store, struct vfs_overlay *overlay, struct sql **sql)
{
    return open_configured((struct vfs){.store = store, .overlay = overlay}, sql);
}

/* It asks SQLite directly, because sql.h would log a failure as the end of the database. */
bool vfs_schema_is_readable(struct store *store)
{
    struct sql *sql;
    if (open_bare((struct vfs){.store = store}, &sql) < 0)
        return false;
    int code = sqlite3_exec(sql_connection(sql), "SELECT * FROM sqlite_schema", NULL, NULL, NULL);
    vfs_disconnect(sql);
    return code == SQLITE_OK;
}

static struct vfs *vfs_under(struct sql *sql)
{
    sqlite3_vfs *base = NULL;
    REQUIRE(sqlite3_file_control(sql_connection(sql), "main", SQLITE_FCNTL_VFS_POINTER, &base) ==
            SQLITE_OK);
    return (struct vfs *)base;
}

void vfs_on_lost_page(struct sql *sql, vfs_substitute *substitute, void *context)
{
    struct vfs *vfs = vfs_under(sql);
    vfs->substitute = substitute;
    vfs->substitute_context = context;
}

struct store_snapshot *vfs_disconnect(struct sql *sql)
{
    AUTO(free) struct vfs *vfs = vfs_under(sql);
    sql_close(sql);
    REQUIRE(sqlite3_vfs_unregister(&vfs->base) == SQLITE_OK);
    return vfs->snapshot;
}
