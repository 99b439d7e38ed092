#include "tierd/readmit.h"

#include <errno.h>

struct readmission {
    struct catalog *head;
    /* Of the newest of a row of generations that were passed over together, then of this one. */
    struct catalog *indexes[2];
    struct catalog *index; /* the one being tried */
    struct changes *changes;
    bool any;
};

static int put_rows(struct readmission *self, const struct blob *blob, struct error *error)
{
    struct row_key key = row_key(ROWS_BLOB, blob->number);
    AUTO_BUFFER struct buffer value = {0};
    struct blob_pack pack;

    row_encode_blob(blob, &value);
    TRY(changes_put(self->changes, &key, &value, error));
    TRY(blob_find_pack(self->index, blob->frame.pack, &pack, error));
    key = row_key(ROWS_PACK, pack.pack);
    value.length = 0;
    row_encode_pack(&pack, &value);
    self->any = true;
    return changes_put(self->changes, &key, &value, error);
}

/*
 * Returns the blob's chain in the new index, where a base that the head has may be a longer delta
 * than it was. -ENOENT if it cannot be had within `limit`.
 */
static int take_blob(struct readmission *self, uint64_t number, int limit, bool put,
                     struct error *error)
{
    struct blob blob;

    int result = blob_find(self->head, number, &blob, error);
    if (result != -ENOENT)
        return result < 0 ? result : (int)blob.chain > limit ? -ENOENT : (int)blob.chain;
    TRY(blob_find(self->index, number, &blob, error));

    int chain = blob.base_count > 0;
    if (chain > limit)
        return -ENOENT;
    for (size_t i = 0; i < blob.base_count; i++) {
        result = take_blob(self, blob.bases[i], limit - chain, put, error);
        TRY(result);
        chain += result;
    }
    blob.chain = chain;
    if (put)
        TRY(put_rows(self, &blob, error));
    return chain;
}

static int take_piece(void *context, const struct catalog_piece *piece, struct error *error)
{
    struct readmission *self = context;

    for (size_t i = 0; i < COUNT_OF(self->indexes); i++) {
        self->index = self->indexes[i];
        int result = take_blob(self, piece->blob, BLOB_CHAIN_MAX, false, error);
        if (result >= 0)
            result = take_blob(self, piece->blob, BLOB_CHAIN_MAX, true, error);
        if (result != -ENOENT)
            return MIN(result, 0);
    }
    return 0;
}

int readmit(struct catalog *head, const struct commit_entry *entries, size_t count,
            struct changes *changes, struct error *error)
{
    struct readmission self = {.head = head, .changes = changes};
    AUTO(catalog_close) struct catalog *index = NULL;
    uint64_t parent = UINT64_MAX; /* of the next generation that was not passed over */

    for (size_t i = count; i-- > 0;) {
        AUTO(catalog_close) struct catalog *files = NULL;
        if (entries[i].error.code < 0)
            continue;
        if (entries[i].generation <= parent) {
            parent = entries[i].commit.parent_generation;
            if (index)
                catalog_close(TAKE(index));
            continue;
        }
        int result = catalog_open(catalog_archive(head), &entries[i].commit, &files, error);
        if (archive_is_damage(result))
            continue;
        TRY(result);
        index = index ?: catalog_share(files);
        self.indexes[0] = index;
        self.indexes[1] = files;
        TRY(catalog_pieces(files, 0, 0, take_piece, &self, error));
    }
    return self.any;
}
