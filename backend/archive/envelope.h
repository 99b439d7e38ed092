/* Object headers, and the seals that encrypt and authenticate what follows them. */
#ifndef TIERFS_ARCHIVE_ENVELOPE_H
#define TIERFS_ARCHIVE_ENVELOPE_H

#include "backend/archive/archive.h"

#define SEAL_HEADER_BYTES 8
#define SEAL_NONCE_BYTES 12
#define SEAL_TAG_BYTES 16
#define SEAL_OVERHEAD (4 + SEAL_NONCE_BYTES + SEAL_TAG_BYTES)

/* Seals one object. Its key follows from the object's name, so no other object can stand in. */
struct sealer {
    uint8_t key[32];
    uint8_t header[SEAL_HEADER_BYTES];
    bool encrypted;
    struct archive_key name;
};

struct sealer sealer_for(const struct archive *archive, const char *magic, struct archive_key name);

void seal_put_header(struct buffer *object, const char *magic);
/* For a kind of object that has had several versions. Returns the one that it has. */
int seal_check_version(const void *object, size_t length, const char *magic, uint32_t newest,
                       const char *name, struct error *error);
int seal_check_header(const void *object, size_t length, const char *magic, const char *name,
                      struct error *error);

/* Appends a seal to the object so far, and before it the header if the object is empty. */
void seal_put(const struct sealer *sealer, struct buffer *object, const void *body, size_t length);
/*
 * Opens, in place, the seal at `data`, which lay at `offset` in its object and takes at most
 * `length` bytes. It takes SEAL_OVERHEAD more than its body.
 */
int seal_open(const struct sealer *sealer, uint64_t offset, uint8_t *data, size_t length,
              struct cursor *body, struct error *error);

/* Whether the seal at `offset`, the object's last, opens to exactly this body. */
bool seal_holds(const struct sealer *sealer, const struct buffer *object, size_t offset,
                const struct buffer *body);

/* Authenticates the header and every seal of an object, and spoils its bytes. */
int seal_check_object(const struct sealer *sealer, struct buffer *object, struct error *error);

/* AES-256-GCM, in place. `data` is followed by its tag and follows its nonce. */
struct seal_cipher {
    const uint8_t *key;
    const void *associated;
    size_t associated_length;
    bool in_clear; /* the data is only authenticated */
};
void seal_encrypt(const struct seal_cipher *cipher, uint8_t *data, size_t length);
bool seal_decrypt(const struct seal_cipher *cipher, uint8_t *data, size_t length);

/* HMAC-SHA-256. */
void seal_hmac(const uint8_t key[32], const void *data, size_t length, uint8_t digest[32]);

#endif
