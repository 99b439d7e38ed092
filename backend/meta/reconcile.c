#include "backend/meta/reconcile.h"

#include <errno.h>
#include <unistd.h>

#include "backend/meta/tables/damage_table.h"
#include "backend/meta/tables/inode_table.h"

#define DIRECTORY "0x4000"
#define HAS_GAP(table) "EXISTS (SELECT 1 FROM gaps WHERE name = '" table "')"
/* The rows on either side count, since an inode may have had others beside them. */
#define NEAR_GAP(table, inode)                                                                     \
    "EXISTS (SELECT 1 FROM gaps WHERE name = '" table "' AND " inode " BETWEEN low AND high)"

_Static_assert(EXTENT_LOST_SEGMENT == 0 && DAMAGE_TO_ATTRIBUTES == (uint64_t)-1 &&
                   (INODE_HAS_XATTRS | INODE_HAS_CAPABILITY | INODE_HAS_ACCESS_ACL |
                    INODE_HAS_DEFAULT_ACL) == 15 &&
                   INODE_SHARES == 16,
               "the statements below spell these numbers out");

const struct reconcile_index reconcile_indexes[] = {
    {"SELECT parent, cookie, name, inode, type FROM entries INDEXED BY listings"
     " ORDER BY parent, cookie",
     "listed"},
    {"SELECT inode, offset, segment, position FROM extents INDEXED BY places"
     " ORDER BY segment, position",
     "placed"},
    {0},
};

/* clang-format off */
static const char *const steps[] = {
    /* The plan for adaptive redundancy is made anew, as for a pool that never had one. */
    "CREATE TEMP VIEW unplanned AS SELECT 1 FROM gaps"
    " WHERE name IN ('redundancy_groups', 'redundancy_members', 'transitions');"
    "DELETE FROM redundancy_groups WHERE EXISTS (SELECT 1 FROM unplanned);"
    "DELETE FROM redundancy_members WHERE EXISTS (SELECT 1 FROM unplanned);"
    "DELETE FROM transitions WHERE EXISTS (SELECT 1 FROM unplanned)",

    /*
     * The backup may know of inodes and views that left no trace here, so both counters leap. The
     * clock keeps a second leap from ending where the first did. Nothing counts as backed up.
     */
    "INSERT INTO volume SELECT 1, last + (1 << 24), 0, 0, 0, view, 0, 0, view, 0, 0, 0, 1, 0, now"
    " * 1000000000, 0, 0 FROM (SELECT ifnull(max(id), 1) AS last, strftime('%s') + 0 AS now,"
    "  max(ifnull(max(stamp), 0) + (1 << 32), strftime('%s') * 1000000) AS view FROM inodes)"
    " WHERE EXISTS (SELECT 1 FROM gaps WHERE name = 'volume')",

    /* A name is also in the index of listings. */
    "INSERT OR IGNORE INTO entries SELECT l.parent, name, l.cookie, inode, type, ifnull(type != "
    DIRECTORY " AND (i.parent != l.parent OR i.cookie != l.cookie), 0) FROM listed l"
    " LEFT JOIN inodes i ON id = inode WHERE " HAS_GAP("entries"),

    /*
     * A lost inode is made again from its names and extents, for the pool's owner alone. Its
     * cookies go on from far ahead, because the greatest that it gave out is not known.
     */
    "CREATE TEMP TABLE remade AS SELECT inode AS id, type, parent, cookie, min(extra) FROM"
    " (SELECT inode, type, parent, cookie, extra FROM entries"
    "  UNION ALL SELECT 1, " DIRECTORY ", 1, 0, 0) WHERE " NEAR_GAP("inodes", "inode")
    " AND inode NOT IN (SELECT id FROM inodes) GROUP BY inode;"
    "INSERT INTO inodes SELECT id, type | iif(type = " DIRECTORY ", 448, 384), owner_uid,"
    " owner_gid, 1, iif(id IN (SELECT inode FROM xattrs), 31, 16), 0, ifnull((SELECT"
    " length(target) FROM targets WHERE inode = id),"
    "  (SELECT ifnull(max(offset + length), 0) FROM extents WHERE inode = id)),"
    " (SELECT ifnull(sum(length), 0) FROM extents"
    " WHERE inode = id), 0, 0, 0, 0, 0, 0, parent, cookie,"
    " (SELECT ifnull(max(cookie), 0) + 1000000 FROM entries e WHERE e.parent = id), 1, 1,"
    " (SELECT running FROM volume) FROM remade, owner;"
    "INSERT INTO harmed SELECT id FROM remade",

    /* One that had no name was waiting to be deleted. */
    "DELETE FROM extents WHERE " NEAR_GAP("inodes", "inode") " AND inode NOT IN (SELECT id"
    " FROM inodes);"
    "DELETE FROM xattrs WHERE " NEAR_GAP("inodes", "inode") " AND inode NOT IN (SELECT id"
    " FROM inodes);"
    "DELETE FROM targets WHERE " NEAR_GAP("inodes", "inode") " AND inode NOT IN (SELECT id"
    " FROM inodes)",

    /* An inode whose name was lost in both places gets a new one, in the same directory. */
    "CREATE TEMP TABLE nameless AS SELECT id, parent, cookie, mode & 0xf000 AS type"
    " FROM inodes WHERE " HAS_GAP("entries") " AND id != 1 AND links > 0 AND id NOT IN"
    " (SELECT inode FROM entries);"
    "UPDATE nameless SET parent = 1, cookie = (SELECT last_cookie FROM inodes"
    " WHERE id = 1) + rowid WHERE parent NOT IN (SELECT id FROM inodes WHERE links > 0);"
    "INSERT INTO entries SELECT parent, CAST('salvaged-' || id AS BLOB), cookie, id, type, 0"
    " FROM nameless;"
    "UPDATE inodes SET parent = n.parent, cookie = n.cookie FROM nameless n"
    " WHERE n.id = inodes.id;"
    "UPDATE inodes SET last_cookie = max(last_cookie, (SELECT ifnull(max(cookie), 0)"
    " FROM nameless WHERE parent = 1)) WHERE id = 1;"
    "INSERT INTO harmed SELECT id FROM nameless",

    "UPDATE inodes SET links = 2 + (SELECT count(*) FROM entries e"
    "  WHERE e.parent = id AND type = " DIRECTORY ") WHERE id IN (SELECT id FROM remade)"
    " AND mode & 0xf000 = " DIRECTORY ";"
    "UPDATE inodes SET links = found FROM (SELECT inode, count(*) AS found FROM entries"
    "  WHERE type != " DIRECTORY " AND (" HAS_GAP("entries") " OR " HAS_GAP("inodes") ")"
    "  GROUP BY inode) WHERE id = inode AND links != found",

    /*
     * The index of places has all of an extent but its length, which is at most the distance to the
     * next. If those distances add up to the bytes that the file has, each is exact.
     */
    "CREATE TEMP TABLE found AS SELECT * FROM placed p WHERE " NEAR_GAP("extents", "inode")
    " AND NOT " HAS_GAP("placed") " AND inode IN (SELECT id FROM inodes EXCEPT SELECT id"
    " FROM remade) AND NOT EXISTS (SELECT 1 FROM extents WHERE inode = p.inode"
    " AND offset = p.offset);"
    "INSERT INTO extents SELECT inode, offset, 0, segment, position, data_stamp"
    " FROM found JOIN inodes ON id = inode;"
    "UPDATE extents SET length = ifnull((SELECT min(offset) FROM extents e"
    "  WHERE e.inode = extents.inode AND e.offset > extents.offset), (SELECT size"
    " FROM inodes WHERE id = inode)) - offset WHERE (inode, offset) IN (SELECT inode, offset"
    " FROM found);"
    "CREATE TEMP TABLE short AS SELECT id, size, data_stamp FROM inodes"
    " WHERE " NEAR_GAP("extents", "id") " AND allocated != (SELECT ifnull(sum(length), 0)"
    " FROM extents WHERE inode = id);"
    "DELETE FROM extents WHERE (inode, offset) IN (SELECT inode, offset FROM found"
    " WHERE inode IN (SELECT id FROM short))",

    /* Otherwise every hole that reaches into the gap may have been data. */
    "INSERT INTO extents SELECT id, start, finish - start, 0,"
    " (SELECT ifnull(max(position + length), 0) FROM extents WHERE segment = 0)"
    "  + sum(finish - start) OVER (ORDER BY id, start) - (finish - start), data_stamp FROM"
    " (SELECT id, data_stamp, start, ifnull((SELECT min(offset) FROM extents"
    "   WHERE inode = id AND offset >= start), size) AS finish"
    "  FROM (SELECT *, 0 AS start FROM short"
    "   UNION SELECT short.*, offset + length FROM short JOIN extents ON inode = id))"
    " WHERE start < finish AND EXISTS (SELECT 1 FROM gaps WHERE name = 'extents'"
    "  AND (id, finish) > (low, low_second) AND (id, start) < (high, high_second));"
    "REPLACE INTO damage SELECT inode, 0, min(position), max(position + length) FROM extents"
    " WHERE segment = 0 GROUP BY inode",

    "INSERT INTO harmed SELECT id FROM inodes WHERE flags & 1 AND " NEAR_GAP("xattrs", "id") ";"
    "INSERT INTO harmed SELECT id FROM inodes WHERE mode & 0xf000 = 0xa000"
    " AND " NEAR_GAP("targets", "id") " AND id NOT IN (SELECT inode FROM targets);"
    "REPLACE INTO damage SELECT id, -1, 0, 0 FROM harmed",

    /* The backup knows of no new name, and of no link that was lost. */
    "REPLACE INTO named_values SELECT '" RECONCILE_MARK "', CAST(" HAS_GAP("changes") " OR ("
    HAS_GAP("entries") " AND " HAS_GAP("listed") ") OR EXISTS (SELECT 1 FROM named_values"
    "  WHERE name = '" RECONCILE_MARK "' AND value = x'31') AS BLOB)",
};
/* clang-format on */

int reconcile_begin(struct sql *sql)
{
    TRY(sql_script(sql, "CREATE TEMP TABLE gaps (name, low, low_second, high, high_second);"
                        "CREATE TEMP TABLE listed (parent, cookie, name, inode, type);"
                        "CREATE TEMP TABLE placed (inode, offset, segment, position);"
                        "CREATE TEMP TABLE harmed (id);"
                        "CREATE TEMP TABLE owner (owner_uid, owner_gid)"));
    TRY(sql_run(sql, "INSERT INTO owner VALUES (?1, ?2)", SQL_INT(geteuid()), SQL_INT(getegid())));
    return 0;
}

int reconcile_note_gap(struct sql *sql, const char *table, struct reconcile_key before,
                       struct reconcile_key after)
{
    TRY(sql_run(sql, "INSERT INTO gaps VALUES (?1, ?2, ?3, ?4, ?5)", SQL_TEXT(table),
                SQL_INT(before.first), SQL_INT(before.second), SQL_INT(after.first),
                SQL_INT(after.second)));
    return 0;
}

int reconcile_forget(struct sql *sql, const char *table)
{
    AUTO(free) char *text = memory_format("DELETE FROM %s", table);
    TRY(sql_run(sql, "DELETE FROM gaps WHERE name = ?1", SQL_TEXT(table)));
    return sql_script(sql, text);
}

int reconcile_begin_ditto(struct sql *sql, const char *table)
{
    AUTO(free)
    char *text = memory_format(
        "CREATE TEMP TABLE " RECONCILE_DITTO " AS SELECT * FROM %s WHERE false", table);
    return sql_script(sql, text);
}

int reconcile_merge_ditto(struct sql *sql, const char *table)
{
    AUTO(free)
    char *text = memory_format("INSERT OR IGNORE INTO %s SELECT * FROM " RECONCILE_DITTO
                               "; DROP TABLE " RECONCILE_DITTO,
                               table);
    TRY(sql_run(sql, "DELETE FROM gaps WHERE name = ? AND NOT " HAS_GAP(RECONCILE_DITTO),
                SQL_TEXT(table)));
    TRY(sql_run(sql, "DELETE FROM gaps WHERE name = '" RECONCILE_DITTO "'"));
    return sql_script(sql, text);
}

int reconcile_has_gap(struct sql *sql, const char *table)
{
    AUTO(sql_done)
    struct sql_rows *rows = sql_query(sql, "SELECT 1 FROM gaps WHERE name = ?", SQL_TEXT(table));
    return sql_next(rows);
}

int reconcile_check_whole(struct sql *sql)
{
    int64_t gaps;
    TRY(sql_integer(sql, &gaps, "SELECT count(*) FROM gaps"));
    return gaps > 0 ? -EBADMSG : 0;
}

/* Guessed epochs could accept another history, and guessed disks overlook one that is away. */
int reconcile_check(struct sql *sql, bool loaded, struct error *error)
{
    AUTO(sql_done)
    struct sql_rows *rows = sql_query(
        sql,
        "SELECT name FROM gaps WHERE name NOT IN ('inodes', 'targets', 'xattrs', 'entries',"
        " 'extents', 'changes', 'old_extents', 'damage', 'heat', 'heat_state', 'pins',"
        " 'disk_facts', 'disk_rates', 'volume', 'stripes', 'segments', 'copysets', 'pool_counters',"
        " 'settings', 'redundancy_groups', 'redundancy_members', 'transitions')"
        " AND NOT (? AND name IN ('disks', 'epochs'))",
        SQL_INT(loaded));
    int result = sql_next(rows);
    if (result <= 0)
        return result;
    return error_set(error, -EBADMSG, "the pool cannot do without its table of %s",
                     sql_text(rows, 0));
}

int reconcile_run(struct sql *sql)
{
    for (size_t i = 0; i < COUNT_OF(steps); i++)
        TRY(sql_script(sql, steps[i]));
    return 0;
}
