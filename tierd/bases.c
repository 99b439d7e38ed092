#include "tierd/bases.h"

#include <string.h>

void bases_free(struct bases *bases)
{
    for (size_t i = 0; i < COUNT_OF(bases->recent); i++)
        buffer_free(&bases->recent[i].bytes);
}

static int load(struct bases *bases, const struct blob *blob, struct base *base,
                struct error *error)
{
    uint8_t hash[BLOB_HASH_BYTES];

    for (enum source_age age = SOURCE_EARLIER_VIEW; age <= SOURCE_NOW; age++) {
        int found = source_guess(bases->source, age, &base->home, &base->bytes, error);
        TRY(found);
        if (!found)
            continue;
        blob_hash(bases->archive, base->bytes.data, base->bytes.length, hash);
        if (memcmp(hash, blob->hash, sizeof hash) == 0)
            return 0;
    }
    base->bytes.length = 0;
    return 0;
}

int bases_load(struct bases *bases, const struct blob *blob, const struct catalog_piece *home,
               const uint8_t **bytes, struct error *error)
{
    struct base *base = NULL;

    for (size_t i = 0; i < COUNT_OF(bases->recent); i++) {
        const struct catalog_piece *known = &bases->recent[i].home;
        if (known->blob == blob->number && known->inode == home->inode &&
            known->offset == home->offset)
            base = &bases->recent[i];
    }
    if (!base) {
        base = &bases->recent[bases->loads++ % COUNT_OF(bases->recent)];
        base->home = (struct catalog_piece){home->inode, home->offset, blob->length, blob->number};
        TRY(load(bases, blob, base, error));
    }
    *bytes = base->bytes.data;
    return base->bytes.length > 0;
}

static int collect(void *context, const struct catalog_piece *piece, struct error *error)
{
    struct nearby *nearby = context;
    (void)error;
    if (piece->offset >= nearby->end)
        return VISIT_STOP;
    nearby->pieces[nearby->count++] = *piece;
    return nearby->count == COUNT_OF(nearby->pieces);
}

int bases_nearby(struct catalog *head, uint64_t inode, int64_t start, int64_t end,
                 struct nearby *nearby, struct error *error)
{
    nearby->end = end;
    nearby->count = 0;
    if (inode != 0 && end > 0)
        TRY(catalog_pieces(head, inode, MAX(start, 0), collect, nearby, error));
    return 0;
}
