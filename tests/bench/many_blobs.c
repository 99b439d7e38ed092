/*
 * many_blobs URL COUNT: makes a backup whose first generation is one file of COUNT tiny blobs, and
 * whose second is empty. A pool can take it over at once, and then has an index of that size.
 */
#include <stdio.h>
#include <sys/stat.h>

#include "backend/archive/merge.h"
#include "backend/archive/packer.h"
#include "backend/archive/rows.h"
#include "backend/base/clock.h"
#include "backend/base/thread.h"

#define FILE_INODE 2
#define BLOB_BYTES 8

struct maker {
    struct archive *archive;
    uint64_t count;
    struct commit commit;
    struct mutex lock;
    struct blob_frame *frames; /* by blob number */
    uint32_t *offsets;
    struct blob_pack *packs;
    size_t pack_count;
    struct run_writer *writer;
    struct buffer value;
};

static struct blob blob_of(const struct maker *maker, uint64_t number)
{
    struct blob blob = {.number = number, .length = BLOB_BYTES, .stored_length = BLOB_BYTES};
    blob_hash(maker->archive, &number, BLOB_BYTES, blob.hash);
    return blob;
}

static int note_pack(void *context, const struct blob_pack *pack, const struct blob *blobs,
                     size_t count, struct error *error)
{
    struct maker *maker = context;
    (void)error;
    LOCKED(&maker->lock);
    APPEND(maker->packs, maker->pack_count, *pack);
    for (size_t i = 0; i < count; i++) {
        maker->frames[blobs[i].number] = blobs[i].frame;
        maker->offsets[blobs[i].number] = blobs[i].stored_offset;
    }
    return 0;
}

static int send_blobs(struct maker *maker, struct error *error)
{
    struct packer_options options = {.sending = note_pack, .context = maker};
    AUTO(packer_free) struct packer *packer = packer_new(maker->archive, &options);
    struct packer_totals totals;

    for (uint64_t number = 1; number <= maker->count; number++) {
        struct packer_item item = {
            .blob = {number, .length = BLOB_BYTES, .stored_length = BLOB_BYTES},
            .stored = (const uint8_t *)&number,
            .kind = PACKER_RAW};
        TRY(packer_add(packer, &item, error));
    }
    TRY(packer_finish(packer, &totals, error));
    maker->commit.next_blob = maker->count + 1;
    maker->commit.next_pack = totals.next_pack;
    maker->commit.pack_bytes = totals.sent_bytes;
    return 0;
}

static int put(struct maker *maker, struct row_key key, struct error *error)
{
    struct row row = row_of(&key, &maker->value);
    maker->value.length = 0;
    return run_writer_add(maker->writer, &row, error);
}

static int put_file(struct maker *maker, struct error *error)
{
    buffer_put_varint(&maker->value, FILE_INODE);
    TRY(put(maker, row_key_named(ROWS_ENTRY, CATALOG_ROOT, "many", 4), error));
    for (uint64_t number = 1; number <= maker->count; number++) {
        row_encode_piece(&(struct catalog_piece){.length = BLOB_BYTES, .blob = number},
                         &maker->value);
        TRY(put(maker, row_key_piece(FILE_INODE, number * BLOB_BYTES), error));
    }
    struct catalog_inode file = {
        .mode = S_IFREG | 0644, .links = 1, .size = maker->count * BLOB_BYTES};
    row_encode_inode(&file, NULL, 0, &maker->value);
    return put(maker, row_key(ROWS_INODE, FILE_INODE), error);
}

static int compare_packs(const void *a, const void *b)
{
    return ((const struct blob_pack *)a)->pack < ((const struct blob_pack *)b)->pack ? -1 : 1;
}

static int put_index(struct maker *maker, struct error *error)
{
    for (uint64_t number = 1; number <= maker->count; number++) {
        struct blob blob = blob_of(maker, number);
        blob.frame = maker->frames[number];
        blob.stored_offset = maker->offsets[number];
        row_encode_blob(&blob, &maker->value);
        TRY(put(maker, row_key(ROWS_BLOB, number), error));
    }
    row_encode_inode(&(struct catalog_inode){.mode = S_IFDIR | 0755, .links = 2}, NULL, 0,
                     &maker->value);
    TRY(put(maker, row_key(ROWS_INODE, CATALOG_ROOT), error));
    qsort(maker->packs, maker->pack_count, sizeof *maker->packs, compare_packs);
    for (size_t i = 0; i < maker->pack_count; i++) {
        row_encode_pack(&maker->packs[i], &maker->value);
        TRY(put(maker, row_key(ROWS_PACK, maker->packs[i].pack), error));
    }
    return 0;
}

static int add_run(struct maker *maker, int (*fill)(struct maker *, struct error *),
                   struct error *error)
{
    AUTO(run_writer_free) struct run_writer *writer = NULL;
    AUTO(run_close) struct run *run = NULL;

    TRY(run_writer_new(maker->archive, &writer, error));
    maker->writer = writer;
    TRY(fill(maker, error));
    TRY(run_writer_finish(writer, &run, error));
    maker->commit.runs[maker->commit.run_count++] = *run_description(run);
    return run_upload(run, error);
}

static int publish(struct maker *maker, uint64_t inodes, struct error *error)
{
    maker->commit = commit_after(&maker->commit, "many_blobs");
    maker->commit.time_ns = clock_now_ns();
    maker->commit.inodes = inodes;
    maker->commit.next_inode = FILE_INODE + 1;
    return commit_store(maker->archive, &maker->commit, error);
}

static int make_backup(const char *url, uint64_t count, struct error *error)
{
    AUTO(object_close) struct object_store *store = NULL;
    AUTO(archive_close) struct archive *archive = NULL;
    AUTO(free) char *key = NULL;
    AUTO(free) struct blob_frame *frames = NEW_ARRAY(struct blob_frame, count + 1);
    AUTO(free) uint32_t *offsets = NEW_ARRAY(uint32_t, count + 1);

    TRY(object_open(url, NULL, &store, error));
    TRY(archive_create(store, getenv("TIERFS_PASSPHRASE"), &key, error));
    TRY(archive_open(store, key, NULL, &archive, error));

    struct maker maker = {.archive = archive, .count = count, .frames = frames, .offsets = offsets};
    mutex_init(&maker.lock, RANK_TEST);
    int result = send_blobs(&maker, error)
                     ?: add_run(&maker, put_index, error)
                     ?: add_run(&maker, put_file, error) ?: publish(&maker, 2, error);
    maker.commit.run_count = 1;
    result = result ?: publish(&maker, 1, error);
    free(maker.packs);
    buffer_free(&maker.value);
    return result;
}

int main(int argc, char **argv)
{
    struct error error = {.message = "usage: many_blobs URL COUNT"};
    uint64_t count = argc == 3 ? strtoull(argv[2], NULL, 10) : 0;

    if (count > 0 && make_backup(argv[1], count, &error) == 0)
        return 0;
    fprintf(stderr, "%s\n", error.message);
    return 1;
}
