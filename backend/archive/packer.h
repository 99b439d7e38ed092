/*
 * Gathers blobs into frames and frames into packs, and uploads them. Compression and uploads run
 * on threads of its own, with bounded queues; one thread makes all the calls.
 */
#ifndef TIERFS_ARCHIVE_PACKER_H
#define TIERFS_ARCHIVE_PACKER_H

#include "backend/archive/blob.h"

/* A pack is closed at this many blobs, however small it is. */
#define PACK_BLOBS_MAX 65536

struct packer;

/* Blobs of one kind share frames. */
enum packer_kind {
    PACKER_PLAIN,
    PACKER_FAST, /* hot data: a fast level and small frames */
    PACKER_RAW,
    PACKER_DELTA,
    PACKER_KINDS,
};

struct packer_options {
    int level;
    uint64_t next_pack;     /* the serial in the first pack's number */
    const char *cold_class; /* the storage class of cold packs, or NULL */
    /* Told of each pack, with its blobs placed, just before it is sent. From any thread. */
    int (*sending)(void *context, const struct blob_pack *pack, const struct blob *blobs,
                   size_t count, struct error *error);
    void *context;
};

struct packer_item {
    struct blob blob; /* all but its place */
    const uint8_t *stored;
    enum packer_kind kind;
    bool cold;
    uint64_t beside; /* a blob that is waiting and should be compressed with it, or 0 */
};

struct packer *packer_new(struct archive *archive, const struct packer_options *options);
/* Abandons whatever has not been sent, but waits for uploads that are under way. */
void packer_free(struct packer *packer);
DEFINE_AUTO(packer_free)

/* Copies the item. May wait for room, and gives the first failure of the threads. */
int packer_add(struct packer *packer, const struct packer_item *item, struct error *error);
/* The bytes of a whole blob that still waits for its frame, until the next add; or NULL. */
const uint8_t *packer_waiting(struct packer *packer, uint64_t number, enum packer_kind kind,
                              bool cold);

struct packer_totals {
    uint64_t next_pack;
    uint64_t stored_bytes; /* as they were added */
    uint64_t sent_bytes;
};

/* On success every blob is durable in the store. */
int packer_finish(struct packer *packer, struct packer_totals *totals, struct error *error);

#endif
