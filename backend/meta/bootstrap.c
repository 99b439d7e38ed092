#include "backend/meta/bootstrap.h"

#include "backend/base/log.h"
#include "backend/meta/tables/ditto.h"
#include "backend/meta/tables/values.h"
#include "backend/meta/vfs.h"

/* In SQLite's header. With zero there, it goes by the size of the file. */
#define PAGE_COUNT_AT 28

static void disconnect(struct sql *sql)
{
    vfs_disconnect(sql);
}
DEFINE_AUTO(disconnect)

static int lay_first_page(struct pool *pool, struct vfs_overlay *overlay)
{
    AUTO(store_close) struct store *scratch = store_create(pool);
    AUTO(disconnect) struct sql *sql = NULL;
    uint8_t page[BLOCK_BYTES];
    TRY(vfs_connect(scratch, NULL, &sql, NULL));
    TRY(sql_script(sql, value_schema));
    TRY(store_read(scratch, NULL, 1, page));
    memset(page + PAGE_COUNT_AT, 0, sizeof(uint32_t));
    vfs_overlay_put(overlay, 1, page);
    return 0;
}

static int write_schema(struct store *store, struct vfs_overlay *overlay)
{
    AUTO(disconnect) struct sql *sql = NULL;
    AUTO_BUFFER struct buffer schema = {0};
    TRY(vfs_connect_overlay(store, overlay, &sql));
    TRY(ditto_read_schema(sql, &schema));
    return ditto_write_schema(sql, &schema);
}

/* This is also the proof that SQLite accepts the new schema. */
static int leave_mark(struct store *store, struct vfs_overlay *overlay)
{
    AUTO(disconnect) struct sql *sql = NULL;
    TRY(vfs_connect_overlay(store, overlay, &sql));
    return values_put(sql, BOOTSTRAP_MARK, "", 0);
}

bool bootstrap_if_lost(struct pool *pool, struct store *store)
{
    /* With no loss on record, the trouble is a disk that may come back. */
    if (vfs_schema_is_readable(store) || store_losses(store) == 0)
        return false;
    struct vfs_overlay overlay = {0};
    bool made = lay_first_page(pool, &overlay) == 0 && write_schema(store, &overlay) == 0 &&
                leave_mark(store, &overlay) == 0;
    MAP_EACH (slot, &overlay.pages) {
        if (made)
            store_write(store, slot->key, slot->value);
        free(slot->value);
    }
    map_free(&overlay.pages);
    if (made)
        log_warning("the metadata's schema has been made again from its copy");
    return made;
}
