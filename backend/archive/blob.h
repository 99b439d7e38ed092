/*
 * Where blobs are, and their bytes.
 *
 * The calls below trust one `index`. To read a generation's blobs, let locator.h choose it.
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
    bool lost; /* it could not be read or replaced, so nothing new may rest on it */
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
    bool cold;    /* it was sent with a storage class */
    bool missing; /* a repair has found it absent or of another size */
};

struct archive_key pack_key(uint64_t pack);
/* False if `key` is not a pack's. */
bool pack_parse_key(const char *key, uint64_t *pack);

/* Counts the packs in the order in which they were begun. */
static inline uint64_t pack_serial(uint64_t pack)
{
    return pack >> 32;
}

/* As archive_is_damage(), but also for what the medium of a pack cannot give. */
bool blob_is_damage(int code);
/* Whether two rows, perhaps of different indexes, stand for the same bytes. */
bool blob_is_same(const struct blob *a, const struct blob *b);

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

/*
 * Decodes the blob and compares it with its hash. `pack` is the whole of its pack, or NULL. If it
 * finds damage, `*culprit` is where that lies: in the blob itself, or in one that it rests on.
 */
int blob_check(struct catalog *index, const struct blob *blob, const struct buffer *pack,
               struct blob *culprit, struct error *error);

/* Appends the blob as its frame holds it: whole, or as a delta. */
int blob_read_stored(struct archive *archive, const struct blob *blob, struct buffer *stored,
                     struct error *error);
void blob_hash(const struct archive *archive, const void *data, size_t length,
               uint8_t hash[BLOB_HASH_BYTES]);

/* Reads a range of a file, with zeroes for holes and for what lies past its end. */
typedef int blob_reader(void *context, uint64_t number, void *data, size_t length,
                        struct error *error);
int blob_read_range(struct catalog *files, const struct catalog_piece *range, void *data,
                    blob_reader *read, void *context, struct error *error);
/* The same through one index, which must be of the same history as `files`. */
int blob_read_file(struct catalog *files, struct catalog *index, uint64_t inode, uint64_t offset,
                   void *data, size_t length, struct error *error);

/* Walks by number, as those of catalog.h do. Blob numbers follow the order of upload. */
typedef int blob_visitor(void *context, const struct blob *blob, struct error *error);
int blob_each(struct catalog *index, blob_visitor *visit, void *context, struct error *error);
typedef int blob_pack_visitor(void *context, const struct blob_pack *pack, struct error *error);
int blob_each_pack(struct catalog *index, blob_pack_visitor *visit, void *context,
                   struct error *error);

#endif
