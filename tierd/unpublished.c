/* The index cache's rows for blobs and packs that no generation has yet. */
#include <errno.h>

#include "backend/base/map.h"
#include "tierd/index_cache_private.h"

static int put_row(struct index_cache *cache, const struct row_key *key, const struct buffer *value,
                   struct error *error)
{
    ASSERT_LOCKED(&cache->lock);
    struct row row = row_of(key, value);
    TRY_SQL(sql_run(cache->sql, "REPLACE INTO unpublished VALUES(?1, ?2, ?3)", DATABASE_ROW(&row)));
    return 0;
}

static int put_blob(struct index_cache *cache, const struct blob *blob, struct error *error)
{
    struct row_key key = row_key(ROWS_BLOB, blob->number);
    AUTO_BUFFER struct buffer value = {0};

    row_encode_blob(blob, &value);
    return put_row(cache, &key, &value, error);
}

int index_cache_add_blob(struct index_cache *cache, const struct blob *blob, struct error *error)
{
    LOCKED(&cache->lock);
    TRY(put_blob(cache, blob, error));
    return index_cache_set_hash(cache, blob, error);
}

int index_cache_add_pack(void *context, const struct blob_pack *pack, const struct blob *blobs,
                         size_t count, struct error *error)
{
    struct index_cache *cache = context;
    struct row_key key = row_key(ROWS_PACK, pack->pack);
    AUTO_BUFFER struct buffer value = {0};

    LOCKED(&cache->lock);
    for (size_t i = 0; i < count; i++)
        TRY(put_blob(cache, &blobs[i], error));
    row_encode_pack(pack, &value);
    TRY(put_row(cache, &key, &value, error));
    return index_cache_commit(cache, error);
}

static int find_blob(struct index_cache *cache, struct catalog *head, uint64_t number,
                     struct blob *blob, struct error *error)
{
    struct row_key key = row_key(ROWS_BLOB, number);
    AUTO(sql_done)
    struct sql_rows *rows =
        sql_query(cache->sql, "SELECT key, value, crc FROM unpublished WHERE key = ?1",
                  SQL_BLOB(key.bytes, key.length));
    struct row row;

    int result = database_next_row(cache->sql, rows, &row, error);
    TRY(result);
    result = result ? row_decode_blob(&row, blob, error) : blob_find(head, number, blob, error);
    if (result == -ENOENT)
        return 0;
    return result < 0 ? result : blob->number == number && !blob->lost;
}

int index_cache_find_blob(struct index_cache *cache, struct catalog *head, uint64_t number,
                          struct blob *blob, struct error *error)
{
    LOCKED(&cache->lock);
    return number ? find_blob(cache, head, number, blob, error) : 0;
}

int index_cache_each_unpublished(struct index_cache *cache, catalog_row_visitor *visit,
                                 void *context, struct error *error)
{
    LOCKED(&cache->lock);
    AUTO(sql_done)
    struct sql_rows *rows =
        sql_query(cache->sql, "SELECT key, value, crc FROM unpublished ORDER BY key");
    struct row row;
    int result;

    while ((result = database_next_row(cache->sql, rows, &row, error)) > 0)
        TRY(visit(context, &row, error));
    return result;
}

struct settling {
    struct index_cache *cache;
    struct catalog *head;
    struct commit *commit;
    struct map arrived; /* packs */
};

static int drop_row(struct index_cache *cache, const struct row *row, struct error *error)
{
    AUTO(free) uint8_t *key = memory_copy(row->key, row->key_length);
    TRY_SQL(sql_run(cache->sql, "DELETE FROM unpublished WHERE key = ?1",
                    SQL_BLOB(key, row->key_length)));
    return 0;
}

static int settle_pack(void *context, const struct row *row, struct error *error)
{
    struct settling *settling = context;
    struct object_store *store = archive_store(catalog_archive(settling->head));
    struct blob_pack pack;
    struct object_info info;

    if (row->key[0] != ROWS_PACK)
        return 0;
    TRY(row_decode_pack(row, &pack, error));
    settling->commit->next_pack = MAX(settling->commit->next_pack, pack_serial(pack.pack) + 1);

    int result = object_head(store, pack_key(pack.pack).text, &info, error);
    if (result == -ENOENT || (result == 0 && info.size != pack.size))
        return drop_row(settling->cache, row, error);
    map_put(&settling->arrived, pack.pack, settling);
    return result;
}

/* Bases have lower numbers, so one pass in order finds all that depends on a lost pack. */
static int settle_blob(void *context, const struct row *row, struct error *error)
{
    struct settling *settling = context;
    struct blob blob;
    struct blob base;

    if (row->key[0] != ROWS_BLOB)
        return 0;
    TRY(row_decode_blob(row, &blob, error));
    settling->commit->next_blob = MAX(settling->commit->next_blob, blob.number + 1);

    int sound = map_get(&settling->arrived, blob.frame.pack) != NULL;
    for (size_t i = 0; i < blob.base_count && sound > 0; i++)
        sound = find_blob(settling->cache, settling->head, blob.bases[i], &base, error);
    TRY(sound);
    return sound ? 0 : drop_row(settling->cache, row, error);
}

int index_cache_settle(struct index_cache *cache, struct catalog *head, struct commit *commit,
                       struct error *error)
{
    struct settling settling = {cache, head, commit, {0}};

    int result = index_cache_each_unpublished(cache, settle_pack, &settling, error);
    if (result == 0)
        result = index_cache_each_unpublished(cache, settle_blob, &settling, error);
    map_free(&settling.arrived);
    return result;
}

struct dropping {
    struct index_cache *cache;
    struct marks *lost;
};

static int drop_delta(void *context, const struct row *row, struct error *error)
{
    struct dropping *dropping = context;
    struct blob blob;

    if (row->key[0] != ROWS_BLOB)
        return 0;
    TRY(row_decode_blob(row, &blob, error));
    if (!marks_has_base(dropping->lost, &blob))
        return 0;
    marks_add(dropping->lost, blob.number);
    return drop_row(dropping->cache, row, error);
}

int index_cache_drop_deltas(struct index_cache *cache, struct marks *lost, struct error *error)
{
    return index_cache_each_unpublished(cache, drop_delta, &(struct dropping){cache, lost}, error);
}

static int note_pack(void *packs, const struct row *row, struct error *error)
{
    (void)error;
    if (row->key[0] == ROWS_PACK)
        map_put(packs, row_number(row), packs);
    return 0;
}

int index_cache_abandon(struct index_cache *cache, struct map *packs, struct error *error)
{
    TRY(index_cache_each_unpublished(cache, note_pack, packs, error));
    LOCKED(&cache->lock);
    TRY_SQL(sql_script(cache->sql, "DELETE FROM unpublished"));
    return index_cache_commit(cache, error);
}
