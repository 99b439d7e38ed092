#include "backend/meta/remap.h"

#include "backend/base/log.h"
#include "backend/meta/tables/placement.h"
#include "backend/pool/io/block.h"

/* The segments that files need, and that lack their own row or their stripe's. */
static const char find_unmapped[] =
    "DELETE FROM segments WHERE stripe NOT IN (SELECT id FROM stripes) AND live_bytes = 0;"
    "CREATE TEMP TABLE unmapped (id INTEGER PRIMARY KEY, stream, length, live_bytes);"
    "INSERT INTO unmapped SELECT segment, ifnull(stream, 0),"
    " ifnull(s.length, max(position + e.length)), sum(e.length)"
    " FROM extents e LEFT JOIN segments s ON id = segment"
    " WHERE segment != 0 AND ifnull(stripe, 0) NOT IN (SELECT id FROM stripes) GROUP BY segment;"
    "DELETE FROM segments WHERE stripe NOT IN (SELECT id FROM stripes)";

static const char give_up_on_the_rest[] =
    "DELETE FROM stripes WHERE id NOT IN (SELECT stripe FROM segments);"
    "DELETE FROM old_extents WHERE segment IN (SELECT id FROM unmapped);"
    "DELETE FROM damage WHERE segment > 0 AND segment NOT IN (SELECT id FROM segments);"
    "CREATE TEMP TABLE unplaced AS SELECT inode, offset,"
    " (SELECT ifnull(max(position + length), 0) FROM extents WHERE segment = 0)"
    "  + sum(length) OVER (ORDER BY inode, offset) - length AS position"
    " FROM extents WHERE segment IN (SELECT id FROM unmapped EXCEPT SELECT id FROM segments);"
    "UPDATE extents SET segment = 0, position = u.position FROM unplaced u"
    " WHERE u.inode = extents.inode AND u.offset = extents.offset;"
    "REPLACE INTO damage SELECT inode, 0, min(position), max(position + length) FROM extents"
    " WHERE segment = 0 GROUP BY inode";

/*
 * The true length is not known, and parity covers whole blocks, so the segment takes them whole.
 * Copies that were open at a crash are longer than their stripe says, and are loaded as open.
 */
static int map_to_slot(struct sql *sql, const struct stripe_info *stripe, uint32_t slot,
                       uint64_t segment, uint64_t blocks)
{
    return sql_run(sql,
                   "INSERT OR IGNORE INTO segments SELECT id, ?2, ?3, stream, length <= ?4,"
                   " max(?4, (length + ?5 - 1) / ?5 * ?5), live_bytes"
                   " FROM unmapped WHERE id = ?1 AND (length <= ?4 OR ?6 = 1)",
                   SQL_INT(segment), SQL_INT(stripe->id), SQL_INT(slot),
                   SQL_INT(blocks * POOL_BLOCK_PAYLOAD), SQL_INT(POOL_BLOCK_PAYLOAD),
                   SQL_INT(stripe->k));
}

static int map_to_flow(struct sql *sql, struct pool *pool, const struct stripe_info *stripe)
{
    uint64_t blocks = 0;
    for (uint32_t i = 0; i < MIN(stripe->k, stripe->n); i++)
        blocks += stripe->shards[i].blocks;
    return map_to_slot(sql, stripe, 0, pool_identify_segment(pool, &stripe->shards[0]), blocks);
}

/* A segment that has left a stripe still has a shard in it, so the newest stripe goes first. */
static int map_to_stripes(struct sql *sql, struct pool *pool, uint64_t *last_file)
{
    AUTO(sql_done)
    struct sql_rows *rows =
        sql_query(sql, "SELECT id, layout, k, shards, NULL, id IN (SELECT stripe FROM segments)"
                       " FROM stripes ORDER BY id DESC");
    struct stripe_info stripe;
    int result;
    while ((result = placement_next_stripe(rows, &stripe)) > 0) {
        *last_file = MAX(*last_file, stripe.id);
        for (uint32_t i = 0; i < stripe.n; i++) {
            *last_file = MAX(*last_file, stripe.shards[i].file);
            if (i < stripe.k && stripe.layout == STRIPE_BLOCK)
                TRY(map_to_slot(sql, &stripe, i, stripe.shards[i].file, stripe.shards[i].blocks));
        }
        if (stripe.layout == STRIPE_FLOW && stripe.n > 0 && !sql_int(rows, 5))
            TRY(map_to_flow(sql, pool, &stripe));
    }
    return result;
}

/* The data shard of a coded stripe becomes a single copy, which upkeep protects again. */
static int map_to_copies(struct sql *sql, struct pool *pool, uint64_t segment, uint64_t length)
{
    struct stripe_info stripe;
    TRY(pool_find_copies(pool, segment, blocks_holding(length), &stripe));
    if (stripe.n == 0)
        return 0;
    AUTO_BUFFER struct buffer shards = {0};
    placement_encode_shards(&stripe, &shards);
    TRY(sql_run(sql, "INSERT INTO stripes (id, layout, k, shards) VALUES (?, ?, 1, ?)",
                SQL_INT(segment), SQL_INT(STRIPE_BLOCK), SQL_BLOB(shards.data, shards.length)));
    return sql_run(sql,
                   "INSERT INTO segments SELECT id, id, 0, stream, 1, ?2, live_bytes"
                   " FROM unmapped WHERE id = ?1",
                   SQL_INT(segment), SQL_INT(blocks_holding(length) * POOL_BLOCK_PAYLOAD));
}

static int map_to_files(struct sql *sql, struct pool *pool)
{
    AUTO(sql_done)
    struct sql_rows *rows =
        sql_query(sql, "SELECT id, length FROM unmapped WHERE id NOT IN (SELECT id FROM segments)");
    int result;
    while ((result = sql_next(rows)) > 0)
        TRY(map_to_copies(sql, pool, sql_int(rows, 0), sql_int(rows, 1)));
    return result;
}

int remap_run(struct sql *sql, struct pool *pool)
{
    uint64_t last_file = 0;
    TRY(sql_script(sql, find_unmapped));
    TRY(map_to_stripes(sql, pool, &last_file));
    TRY(map_to_files(sql, pool));
    TRY(sql_run(sql,
                "INSERT OR IGNORE INTO pool_counters SELECT 1,"
                " max(?, (SELECT ifnull(max(id), 0) FROM segments)),"
                " (SELECT max(id) FROM (SELECT id FROM disks UNION SELECT disk FROM disk_facts))",
                SQL_INT(last_file)));
    return sql_script(sql, give_up_on_the_rest);
}

static int keep_newest_scheme(struct sql *sql)
{
    AUTO(sql_done)
    struct sql_rows *rows =
        sql_query(sql, "SELECT id, layout, k, shards, NULL FROM stripes ORDER BY id DESC");
    struct stripe_info stripe;
    int result;
    while ((result = placement_next_stripe(rows, &stripe)) > 0)
        if (stripe.n > 2)
            return sql_run(sql,
                           "INSERT OR IGNORE INTO settings VALUES ('cold.scheme', ? || '+' || ?), "
                           "('cold.layout', ?)",
                           SQL_INT(stripe.k), SQL_INT(stripe.n - stripe.k),
                           SQL_TEXT(stripe.layout == STRIPE_FLOW ? "flow" : "block"));
    return result;
}

int remap_settings(struct sql *sql)
{
    log_error("the pool's settings were lost: look them over with tierfs get, and set backup.url "
              "and backup.keep again");
    TRY(keep_newest_scheme(sql));
    return sql_script(sql, "INSERT OR IGNORE INTO settings VALUES ('backup.keep', 'all');"
                           "INSERT OR IGNORE INTO settings SELECT 'copies', '1' WHERE (SELECT "
                           "count(*) FROM disks) = 1");
}
