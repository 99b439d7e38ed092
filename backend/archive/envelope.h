/* Object headers, and the envelopes that encrypt and authenticate what follows them. */
#ifndef TIERFS_ARCHIVE_ENVELOPE_H
#define TIERFS_ARCHIVE_ENVELOPE_H

#include "backend/archive/archive.h"

#define ENVELOPE_HEADER_BYTES 8
#define ENVELOPE_NONCE_BYTES 12
#define ENVELOPE_TAG_BYTES 16
#define ENVELOPE_OVERHEAD (4 + ENVELOPE_NONCE_BYTES + ENVELOPE_TAG_BYTES)

/* Encrypts one object. Its key follows from the object's name, so no other object can stand in. */
struct object_cipher {
    uint8_t key[32];
    uint8_t header[ENVELOPE_HEADER_BYTES];
    bool encrypted;
    struct archive_key name;
};

struct object_cipher object_cipher_for(const struct archive *archive, const char *magic,
                                       struct archive_key name);

void envelope_put_header(struct buffer *object, const char *magic);
/* For a kind of object that has had several versions. Returns the one that it has. */
int envelope_check_version(const void *object, size_t length, const char *magic, uint32_t newest,
                           const char *name, struct error *error);
int envelope_check_header(const void *object, size_t length, const char *magic, const char *name,
                          struct error *error);

/* Appends an envelope to the object so far, and before it the header if the object is empty. */
void envelope_put(const struct object_cipher *object_cipher, struct buffer *object,
                  const void *body, size_t length);
/*
 * Opens, in place, the envelope at `data`, which lay at `offset` in its object and takes at most
 * `length` bytes. It takes ENVELOPE_OVERHEAD more than its body.
 */
int envelope_open(const struct object_cipher *object_cipher, uint64_t offset, uint8_t *data,
                  size_t length, struct cursor *body, struct error *error);

/* Whether the envelope at `offset`, the object's last, opens to exactly this body. */
bool envelope_holds(const struct object_cipher *object_cipher, const struct buffer *object,
                    size_t offset, const struct buffer *body);

/* Authenticates the header and every envelope of an object, and spoils its bytes. */
int envelope_check_object(const struct object_cipher *object_cipher, struct buffer *object,
                          struct error *error);

/* AES-256-GCM, in place. `data` is followed by its tag and follows its nonce. */
struct aead {
    const uint8_t *key;
    const void *associated;
    size_t associated_length;
    bool in_clear; /* the data is only authenticated */
};
void aead_encrypt(const struct aead *cipher, uint8_t *data, size_t length);
bool aead_decrypt(const struct aead *cipher, uint8_t *data, size_t length);

/* HMAC-SHA-256. */
void hmac_sha256(const uint8_t key[32], const void *data, size_t length, uint8_t digest[32]);

#endif
