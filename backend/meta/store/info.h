/* What the page store reports, through meta.h, to the layers above. */
#ifndef TIERFS_META_STORE_INFO_H
#define TIERFS_META_STORE_INFO_H

#include <stdint.h>

enum meta_room {
    META_ROOM_AMPLE,
    META_ROOM_LOW,   /* none for new files, data or attributes */
    META_ROOM_SPENT, /* only for deleting things */
};

struct meta_scrub_result {
    uint64_t checked_bytes;
    uint64_t bad_pages;
    uint64_t healed_pages;
};

#endif
