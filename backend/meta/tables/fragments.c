#include "backend/meta/tables/fragments.h"

/* A break is two extents that meet in the file, so holes, which rewriting keeps, are not breaks. */
#define BREAKS_LEAST 64

int fragments_find(struct sql *sql, uint64_t first_segment, struct fragments **windows,
                   size_t *count)
{
    AUTO(sql_done)
    struct sql_rows *rows =
        sql_query(sql, "SELECT inode, offset, length, segment FROM extents ORDER BY inode, offset");
    struct fragments window = {0};
    uint64_t end = 0;
    size_t breaks = 0;
    for (;;) {
        int more = sql_next(rows);
        TRY(more);
        uint64_t inode = more ? (uint64_t)sql_int(rows, 0) : 0;
        uint64_t offset = more ? (uint64_t)sql_int(rows, 1) : 0;
        if (inode != window.inode || offset - window.offset >= FRAGMENTS_WINDOW_BYTES) {
            if (breaks >= BREAKS_LEAST && window.newest_segment >= first_segment)
                APPEND(*windows, *count, window);
            window = (struct fragments){inode, offset - offset % FRAGMENTS_WINDOW_BYTES, 0};
            breaks = 0;
        } else if (offset == end) {
            breaks++;
        }
        if (!more)
            return 0;
        end = offset + (uint64_t)sql_int(rows, 2);
        window.newest_segment = MAX(window.newest_segment, (uint64_t)sql_int(rows, 3));
    }
}
