#include "backend/archive/audit.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>
#include <sys/stat.h>

#include "backend/archive/envelope.h"
#include "backend/archive/frame.h"
#include "backend/archive/merge.h"
#include "backend/archive/rows.h"

struct contents {
    uint64_t last;
    struct buffer steps; /* varints: each blob's number, minus the one before */
};

struct audit {
    struct catalog *index;
    struct map packs;
};

static int list_blob(void *context, const struct blob *blob, struct error *error)
{
    struct audit *audit = context;
    struct contents *contents = map_get(&audit->packs, blob->frame.pack);

    (void)error;
    if (!contents) {
        contents = NEW(struct contents);
        map_put(&audit->packs, blob->frame.pack, contents);
    }
    buffer_put_varint(&contents->steps, blob->number - contents->last);
    contents->last = blob->number;
    return 0;
}

int audit_open(struct catalog *index, struct audit **audit, struct error *error)
{
    AUTO(audit_close) struct audit *self = NEW(struct audit);

    self->index = index;
    TRY(blob_each(index, list_blob, self, error));
    *audit = TAKE(self);
    return 0;
}

void audit_close(struct audit *audit)
{
    MAP_EACH (slot, &audit->packs) {
        buffer_free(&((struct contents *)slot->value)->steps);
        free(slot->value);
    }
    map_free(&audit->packs);
    free(audit);
}

static int download(struct catalog *index, uint64_t pack, struct buffer *object,
                    struct error *error)
{
    struct archive_key key = pack_key(pack);
    struct blob_pack row;

    TRY(blob_find_pack(index, pack, &row, error));
    int result =
        object_get(archive_store(catalog_archive(index)), key.text, row.size, object, error);
    if (result == -EFBIG || (result == 0 && object->length != row.size))
        return error_set(error, -EBADMSG, "%s is damaged: it has the wrong length", key.text);
    return result;
}

int audit_pack(const struct audit *audit, uint64_t pack, uint64_t *other, struct error *error)
{
    const struct contents *contents = map_get(&audit->packs, pack) ?: &(struct contents){0};
    struct cursor steps = cursor_over(contents->steps.data, contents->steps.length);
    struct object_cipher object_cipher =
        object_cipher_for(catalog_archive(audit->index), PACK_MAGIC, pack_key(pack));
    AUTO_BUFFER struct buffer object = {0};

    *other = 0;
    TRY(download(audit->index, pack, &object, error));
    for (uint64_t number = 0; steps.left > 0;) {
        struct blob blob;
        struct blob culprit;
        number += cursor_varint(&steps);
        TRY(blob_find(audit->index, number, &blob, error));
        int result = blob_check(audit->index, &blob, &object, &culprit, error);
        if (blob_is_damage(result) && culprit.frame.pack != pack)
            *other = culprit.frame.pack;
        else if (result != -ENOMEDIUM)
            TRY(result);
    }
    return envelope_check_object(&object_cipher, &object, error);
}

static int check_piece(struct catalog *catalog, const struct row *row, struct error *error)
{
    struct catalog_piece piece;
    struct catalog_inode inode;
    struct blob blob;

    TRY(row_decode_piece(row, &piece, error));
    TRY(catalog_stat(catalog, piece.inode, &inode, NULL, error));
    blob.length = piece.length;
    if (piece.blob != 0)
        TRY(blob_find(catalog, piece.blob, &blob, error));
    if (blob.length != piece.length || piece.offset + piece.length > inode.size)
        return error_set(error, -EBADMSG, "the catalog's pieces of inode %" PRIu64 " do not fit",
                         piece.inode);
    return 0;
}

static int check_row(struct catalog *catalog, const struct row *row, struct error *error)
{
    struct catalog_inode inode;
    char name[256];
    uint64_t number;

    switch (row->key[0]) {
    case ROWS_ENTRY:
        TRY(row_decode_entry(row, name, &number, error));
        return catalog_stat(catalog, number, &inode, NULL, error);
    case ROWS_PIECE:
        return check_piece(catalog, row, error);
    case ROWS_INODE:
        return row_decode_inode(row, &inode, NULL, error);
    case ROWS_XATTR:
        return row_decode_xattr_name(row, name, error);
    default:
        return 0;
    }
}

static int check_if_shown(void *catalog, const struct merge_version *versions, size_t count,
                          struct error *error)
{
    const struct row *row = &versions[0].row;
    struct row_key key = {.length = row->key_length};
    AUTO_BUFFER struct buffer value = {0};

    (void)count;
    int result = row->value ? check_row(catalog, row, error) : 0;
    if (!archive_is_damage(result))
        return result;
    /* A row that a later run has replaced may well refer to what is gone. */
    memcpy(key.bytes, row->key, key.length);
    int found = catalog_get(catalog, &key, &value, NULL);
    struct row shown = row_of(&key, &value);
    return found == -ENOENT || (found == 0 && !row_same_value(&shown, row)) ? 0 : -EBADMSG;
}

int audit_catalog(struct catalog *catalog, struct map *sound, struct error *error)
{
    const struct commit *commit = catalog_commit(catalog);
    struct catalog_inode root;

    TRY(catalog_stat(catalog, CATALOG_ROOT, &root, NULL, error));
    if (!S_ISDIR(root.mode))
        return error_set(error, -EBADMSG, "the catalog's root is no directory");
    for (size_t i = 0; i < commit->run_count; i++) {
        AUTO(run_close) struct run *run = NULL;
        if (map_get(sound, commit->runs[i].id))
            continue;
        TRY(run_open(catalog_archive(catalog), &commit->runs[i], NULL, &run, error));
        TRY(merge_walk(&run, 1, &(struct row){.key = (const uint8_t *)""}, 0, check_if_shown,
                       catalog, error));
        map_put(sound, commit->runs[i].id, sound);
    }
    return 0;
}
