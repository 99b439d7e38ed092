#include "backend/archive/envelope.h"

#include <errno.h>
#include <inttypes.h>
#include <limits.h>
#include <openssl/evp.h>
#include <openssl/hmac.h>
#include <string.h>

#include "backend/archive/private.h"
#include "backend/base/random.h"

#define FORMAT_VERSION 1

DEFINE_AUTO(EVP_CIPHER_CTX_free)

void hmac_sha256(const uint8_t key[32], const void *data, size_t length, uint8_t digest[32])
{
    REQUIRE(HMAC(EVP_sha256(), key, 32, data, length, digest, NULL));
}

static bool run_cipher(const struct aead *cipher, bool encrypt, uint8_t *data, size_t length)
{
    AUTO(EVP_CIPHER_CTX_free) EVP_CIPHER_CTX *context = EVP_CIPHER_CTX_new();
    uint8_t *tag = data + length;
    int done;

    REQUIRE(context && length <= INT_MAX);
    REQUIRE(EVP_CipherInit_ex(context, EVP_aes_256_gcm(), NULL, cipher->key,
                              data - ENVELOPE_NONCE_BYTES, encrypt));
    REQUIRE(
        EVP_CipherUpdate(context, NULL, &done, cipher->associated, (int)cipher->associated_length));
    REQUIRE(EVP_CipherUpdate(context, cipher->in_clear ? NULL : data, &done, data, (int)length));
    if (!encrypt)
        REQUIRE(EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_GCM_SET_TAG, ENVELOPE_TAG_BYTES, tag));
    if (EVP_CipherFinal_ex(context, tag, &done) != 1)
        return false;
    return !encrypt ||
           EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_GCM_GET_TAG, ENVELOPE_TAG_BYTES, tag) == 1;
}

void aead_encrypt(const struct aead *cipher, uint8_t *data, size_t length)
{
    random_bytes(data - ENVELOPE_NONCE_BYTES, ENVELOPE_NONCE_BYTES);
    REQUIRE(run_cipher(cipher, true, data, length));
}

bool aead_decrypt(const struct aead *cipher, uint8_t *data, size_t length)
{
    return run_cipher(cipher, false, data, length);
}

static void store_header(uint8_t *header, const char *magic)
{
    memcpy(header, magic, 4);
    bytes_store_u32(header + 4, FORMAT_VERSION);
}

void envelope_put_header(struct buffer *object, const char *magic)
{
    store_header(buffer_extend(object, ENVELOPE_HEADER_BYTES), magic);
}

int envelope_check_version(const void *object, size_t length, const char *magic, uint32_t newest,
                           const char *name, struct error *error)
{
    if (length < ENVELOPE_HEADER_BYTES || memcmp(object, magic, 4) != 0)
        return error_set(error, -EBADMSG, "%s is damaged: it has no valid header", name);
    uint32_t version = bytes_load_u32((const uint8_t *)object + 4);
    if (version > newest)
        return error_set(error, -EPROTONOSUPPORT,
                         "%s has format %" PRIu32 ", newer than this program's %" PRIu32
                         ": upgrade tierfs",
                         name, version, newest);
    if (version == 0)
        return error_set(error, -EBADMSG, "%s is damaged: it has no valid version", name);
    return (int)version;
}

int envelope_check_header(const void *object, size_t length, const char *magic, const char *name,
                          struct error *error)
{
    TRY(envelope_check_version(object, length, magic, FORMAT_VERSION, name, error));
    return 0;
}

struct object_cipher object_cipher_for(const struct archive *archive, const char *magic,
                                       struct archive_key name)
{
    struct object_cipher object_cipher = {.encrypted = archive->secret.encrypted, .name = name};
    hmac_sha256(archive->secret.master, name.text, strlen(name.text), object_cipher.key);
    store_header(object_cipher.header, magic);
    return object_cipher;
}

static struct aead cipher_at(const struct object_cipher *object_cipher, uint64_t offset,
                             uint8_t associated[ENVELOPE_HEADER_BYTES + 8])
{
    memcpy(associated, object_cipher->header, ENVELOPE_HEADER_BYTES);
    bytes_store_u64(associated + ENVELOPE_HEADER_BYTES, offset);
    return (struct aead){object_cipher->key, associated, ENVELOPE_HEADER_BYTES + 8,
                         !object_cipher->encrypted};
}

void envelope_put(const struct object_cipher *object_cipher, struct buffer *object,
                  const void *body, size_t length)
{
    if (object->length == 0)
        buffer_put(object, object_cipher->header, ENVELOPE_HEADER_BYTES);

    uint8_t associated[ENVELOPE_HEADER_BYTES + 8];
    struct aead cipher = cipher_at(object_cipher, object->length, associated);
    uint8_t *envelope = buffer_extend(object, length + ENVELOPE_OVERHEAD);
    bytes_store_u32(envelope, (uint32_t)length);
    memcpy(envelope + 4 + ENVELOPE_NONCE_BYTES, body, length);
    aead_encrypt(&cipher, envelope + 4 + ENVELOPE_NONCE_BYTES, length);
}

int envelope_open(const struct object_cipher *object_cipher, uint64_t offset, uint8_t *data,
                  size_t length, struct cursor *body, struct error *error)
{
    uint8_t associated[ENVELOPE_HEADER_BYTES + 8];
    struct aead cipher = cipher_at(object_cipher, offset, associated);

    if (length < ENVELOPE_OVERHEAD || bytes_load_u32(data) > length - ENVELOPE_OVERHEAD ||
        !aead_decrypt(&cipher, data + 4 + ENVELOPE_NONCE_BYTES, bytes_load_u32(data)))
        return error_set(error, -EBADMSG, "%s is damaged or was altered, at byte %" PRIu64,
                         object_cipher->name.text, offset);
    *body = cursor_over(data + 4 + ENVELOPE_NONCE_BYTES, bytes_load_u32(data));
    return 0;
}

bool envelope_holds(const struct object_cipher *object_cipher, const struct buffer *object,
                    size_t offset, const struct buffer *body)
{
    AUTO(free) uint8_t *copy = memory_copy(object->data + offset, object->length - offset);
    struct cursor opened;

    return envelope_open(object_cipher, offset, copy, object->length - offset, &opened, NULL) ==
               0 &&
           opened.left == body->length && memcmp(opened.at, body->data, opened.left) == 0;
}

int envelope_check_object(const struct object_cipher *object_cipher, struct buffer *object,
                          struct error *error)
{
    struct cursor body;

    /* The catalog that names this object has our version, so any other is damage. */
    if (object->length < ENVELOPE_HEADER_BYTES ||
        memcmp(object->data, object_cipher->header, ENVELOPE_HEADER_BYTES) != 0)
        return error_set(error, -EBADMSG, "%s is damaged: it has no valid header",
                         object_cipher->name.text);
    for (size_t at = ENVELOPE_HEADER_BYTES; at < object->length;
         at += body.left + ENVELOPE_OVERHEAD)
        TRY(envelope_open(object_cipher, at, object->data + at, object->length - at, &body, error));
    return 0;
}
