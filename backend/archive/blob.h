/*
 * Where blobs are, and their bytes.
 *
 * Repacking moves blobs and rewrites no old catalog. So `index` below should be the NEWEST
 * readable catalog, whichever generation is being read: it locates the blobs of every kept one.
 * A reader that runs for longer than the grace period and meets -ENOENT should open it anew.
 */
#ifndef TIERFS_ARCHIVE_BLOB_H
#define TIERFS_ARCHIVE_BLOB_H

#include "backend/archive/catalog.h"

#define PACK_PREFIX "packs/"
#define BLOB_BYTES_MAX (256 * KIB)
#define BLOB_HASH_BYTES 16
#define BLOB_BASES_MAX 4
/* The most deltas that are applied to decode one blob, and a hot one. */
#define BLOB_CHAIN_MAX 16
#define BLOB_CHAIN_HOT_MAX 4

/* The unit of compression, encryption and ranged reading. */
struct blob_frame {
    uint64_t pack; /* later packs have higher numbers */
    uint32_t offset;
    uint32_t length;
};

struct blob {
    uint64_t number;
    uint8_t hash[BLOB_HASH_BYTES];
    uint32_t length;
    struct blob_frame frame;
    uint32_t stored_offset; /* of its bytes, or its delta, in the decoded frame */
    uint32_t stored_length;
    uint32_t chain;      /* 0 if it is stored whole */
    uint32_t base_count; /* a delta copies from its bases, joined; each has a lower number */
    uint64_t bases[BLOB_BASES_MAX];
};

struct blob_pack {
    uint64_t pack;
    uint64_t size;         /* of the object */
    uint64_t stored_bytes; /* the sum of stored_length over the blobs that were put in it */
    int64_t created_ns;
    bool cold; /* it was sent with a storage class */
};

struct archive_key pack_key(uint64_t pack);
/* False if `key` is not a pack's. */
bool pack_parse_key(const char *key, uint64_t *pack);

/* -ENOENT if the index lacks it. */
int blob_find(struct catalog *index, uint64_t number, struct blob *blob, struct error *error);
int blob_find_pack(struct catalog *index, uint64_t number, struct blob_pack *pack,
                   struct error *error);

/*
 * Every frame that reading the blob needs, its bases' too: for thawing and verifying. The first
 * is the one that most of its bytes come from. Reading blobs in the order of their first frames
 * fetches each frame about once.
 */
struct blob_frames {
    size_t count;
    struct blob_frame frames[BLOB_CHAIN_MAX * BLOB_BASES_MAX + 1];
};
int blob_locate(struct catalog *index, uint64_t number, struct blob_frames *frames,
                struct error *error);

/*
 * Fills `data` with the blob, which must have `length` bytes, and checks it against its hash.
 * Frames come by ranged reads through the archive's cache; threads that want the same one share
 * one read. -ENOENT if the blob or a pack is missing, -ENOMEDIUM if a pack must be thawed.
 */
int blob_read(struct catalog *index, uint64_t number, void *data, size_t length,
              struct error *error);

/* 1 if these are the blob's bytes, else 0. Uses no network. */
int blob_matches(struct catalog *index, uint64_t number, const void *data, size_t length,
                 struct error *error);

/* Downloads a pack, past the cache, and authenticates every byte of it. */
int pack_check(struct catalog *index, uint64_t pack, struct error *error);

/* Appends the blob as its frame holds it: whole, or as a delta. */
int blob_read_stored(struct archive *archive, const struct blob *blob, struct buffer *stored,
                     struct error *error);
void blob_hash(const struct archive *archive, const void *data, size_t length,
               uint8_t hash[BLOB_HASH_BYTES]);

/* Reads a range of a file, with zeroes for holes and for what lies past its end. */
int blob_read_file(struct catalog *files, struct catalog *index, uint64_t inode, uint64_t offset,
                   void *data, size_t length, struct error *error);

/* Walks by number, as those of catalog.h do. Blob numbers follow the order of upload. */
typedef int blob_visitor(void *context, const struct blob *blob, struct error *error);
int blob_each(struct catalog *index, blob_visitor *visit, void *context, struct error *error);
typedef int blob_pack_visitor(void *context, const struct blob_pack *pack, struct error *error);
int blob_each_pack(struct catalog *index, blob_pack_visitor *visit, void *context,
                   struct error *error);

#endif
