#include "backend/meta/tables/file_check.h"

#define TYPE "(mode & 0xf000)"
#define DIRECTORY "0x4000"
#define REGULAR "0x8000"
#define SYMLINK "0xa000"

/* Each gives one line of text for each fault. */
static const char *const checks[] = {
    "SELECT 'database: ' || replace(integrity_check, char(10), ' ') FROM pragma_integrity_check"
    " WHERE integrity_check != 'ok'",

    "SELECT 'there is no root directory' WHERE NOT EXISTS"
    " (SELECT 1 FROM inodes WHERE id = 1 AND links > 0 AND " TYPE " = " DIRECTORY ")",

    "SELECT printf('an entry for inode %d is in %d, which is no directory', inode, e.parent)"
    " FROM entries e LEFT JOIN inodes ON id = e.parent"
    " WHERE id IS NULL OR links = 0 OR " TYPE " != " DIRECTORY,

    "SELECT printf('directory %d has an entry that does not match inode %d', e.parent, inode)"
    " FROM entries e LEFT JOIN inodes i ON id = inode WHERE id IS NULL OR " TYPE " != type"
    " OR iif(extra, type = " DIRECTORY ", i.parent != e.parent OR i.cookie != e.cookie)",

    "SELECT printf('directory %d has an entry with a bad name or cookie', e.parent)"
    " FROM entries e JOIN inodes ON id = e.parent WHERE e.cookie NOT BETWEEN 3 AND last_cookie"
    " OR length(name) NOT BETWEEN 1 AND 255 OR name IN (x'2e', x'2e2e')"
    " OR instr(name, x'2f') OR instr(name, x'00')",

    "SELECT printf('directory %d uses cookie %d twice', parent, cookie)"
    " FROM entries GROUP BY parent, cookie HAVING count(*) > 1",

    "SELECT printf('inode %d has a link count of %d, but %d links', id, links, found) FROM"
    " (SELECT id, links, iif(" TYPE " = " DIRECTORY ","
    "   2 + (SELECT count(*) FROM entries WHERE parent = id AND type = " DIRECTORY "),"
    "   (SELECT count(*) FROM entries WHERE extra = 1 AND inode = id) +"
    "   (SELECT count(*) FROM entries e INDEXED BY listings WHERE e.parent = i.parent"
    "    AND e.cookie = i.cookie AND e.inode = id AND extra = 0)) AS found"
    "  FROM inodes i WHERE links > 0 OR " TYPE " != " DIRECTORY ") WHERE links != found",

    "WITH RECURSIVE reached (directory) AS (VALUES (1) UNION"
    " SELECT inode FROM reached JOIN entries ON parent = directory WHERE type = " DIRECTORY ")"
    " SELECT printf('directory %d is wrongly in or out of the tree', id) FROM inodes"
    " WHERE " TYPE " = " DIRECTORY " AND (links > 0) != (id IN reached)",

    "SELECT printf('inode %d has an extent at %d that it cannot have', inode, offset)"
    " FROM extents LEFT JOIN inodes ON id = inode WHERE id IS NULL OR " TYPE " != " REGULAR
    " OR length <= 0 OR offset < 0 OR position < 0 OR offset + length > size",

    "SELECT printf('inode %d has extents that overlap at %d', inode, offset) FROM extents e"
    " WHERE EXISTS (SELECT 1 FROM extents WHERE inode = e.inode"
    "  AND offset > e.offset AND offset < e.offset + e.length)",

    "SELECT printf('inode %d counts %d bytes, but its extents have %d', id, allocated, found) FROM"
    " (SELECT id, allocated, (SELECT ifnull(sum(length), 0) FROM extents WHERE inode = id) AS found"
    "  FROM inodes) WHERE allocated != found",

    "SELECT printf('symbolic link %d has no target of its size', id)"
    " FROM inodes LEFT JOIN targets ON inode = id"
    " WHERE " TYPE " = " SYMLINK " AND length(target) IS NOT size",

    "SELECT printf('inode %d has a target, but is no symbolic link', inode)"
    " FROM targets LEFT JOIN inodes ON id = inode WHERE " TYPE " IS NOT " SYMLINK,

    "SELECT printf('the extended attributes of inode %d do not match its flags', inode) FROM"
    " (SELECT inode, 1 + sum(CASE CAST(name AS TEXT) WHEN 'security.capability' THEN 2"
    "   WHEN 'system.posix_acl_access' THEN 4 WHEN 'system.posix_acl_default' THEN 8 ELSE 0 END)"
    "  AS found FROM xattrs GROUP BY inode) LEFT JOIN inodes ON id = inode"
    " WHERE flags & 15 IS NOT found",

    "SELECT printf('the volume counts %d inodes and %d bytes, but has %d and %d',"
    "  volume.inodes, file_bytes, found, bytes) FROM volume,"
    " (SELECT count(*) AS found, sum(allocated) AS bytes FROM inodes)"
    " WHERE volume.inodes != found OR file_bytes != bytes",

    "SELECT printf('inode %d is newer than the volume', inodes.id) FROM inodes, volume"
    " WHERE inodes.id >= next_inode OR stamp > running",
};

static int run_check(struct sql *sql, const char *text,
                     void (*complain)(void *context, const char *problem), void *context)
{
    AUTO(sql_done) struct sql_rows *rows = sql_query(sql, text);
    int result;
    while ((result = sql_next(rows)) > 0)
        complain(context, sql_text(rows, 0));
    return result;
}

int file_check_tables(struct sql *sql, const struct progress *progress,
                      void (*complain)(void *context, const char *problem), void *context)
{
    for (size_t i = 0; i < COUNT_OF(checks); i++) {
        TRY(progress_report(progress, PROGRESS_COUNTING("checking the metadata"), i,
                            COUNT_OF(checks)));
        TRY(run_check(sql, checks[i], complain, context));
    }
    return 0;
}

int file_check_segment_uses(struct sql *sql, struct segment_use **uses, size_t *count)
{
    AUTO(sql_done)
    struct sql_rows *rows = sql_query(sql, "SELECT segment, sum(length), max(position + length)"
                                           " FROM extents GROUP BY segment ORDER BY segment");
    *uses = NULL;
    *count = 0;
    int result;
    while ((result = sql_next(rows)) > 0)
        APPEND(*uses, *count,
               (struct segment_use){sql_int(rows, 0), sql_int(rows, 1), sql_int(rows, 2)});
    return result;
}
