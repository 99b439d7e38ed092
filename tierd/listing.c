#include "tierd/listing.h"

#include <stdio.h>
#include <string.h>

#include "backend/archive/run.h"

static int note_object(void *context, const char *key, const struct object_info *info,
                       struct error *error)
{
    struct listing *listing = context;
    struct listed_object object = {.info = *info};
    uint64_t number;
    uint32_t part;

    (void)error;
    if (!pack_parse_key(key, &number) && !run_parse_key(key, &number, &part))
        return 0;
    snprintf(object.key.text, sizeof object.key.text, "%s", key);
    APPEND(listing->objects, listing->count, object);
    return 0;
}

static int compare_objects(const void *a, const void *b)
{
    return strcmp(a, b); /* Each starts with its key. */
}

int listing_take(struct listing *listing, struct object_store *store, uint64_t after_pack,
                 struct error *error)
{
    struct archive_key after = pack_key(after_pack);

    TRY(object_list(store, RUN_PREFIX, NULL, note_object, listing, error));
    TRY(object_list(store, PACK_PREFIX, after_pack ? after.text : NULL, note_object, listing,
                    error));
    if (listing->objects)
        qsort(listing->objects, listing->count, sizeof *listing->objects, compare_objects);
    return 0;
}

void listing_free(struct listing *listing)
{
    free(listing->objects);
}

const struct object_info *listing_find(const struct listing *listing, const char *key)
{
    if (!listing->objects)
        return NULL;
    const struct listed_object *found =
        bsearch(key, listing->objects, listing->count, sizeof *listing->objects, compare_objects);
    return found ? &found->info : NULL;
}

bool listing_has_pack(const struct listing *listing, const struct blob_pack *pack)
{
    const struct object_info *info = listing_find(listing, pack_key(pack->pack).text);
    return info && info->size == pack->size;
}

bool listing_has_run(const struct listing *listing, const struct commit_run *run)
{
    uint64_t bytes = 0;

    for (uint32_t part = 0; part < run->parts; part++) {
        const struct object_info *info = listing_find(listing, run_key(run->id, part).text);
        bytes += info ? info->size : 0;
    }
    return bytes == run->bytes;
}
