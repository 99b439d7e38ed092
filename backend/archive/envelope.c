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

void seal_hmac(const uint8_t key[32], const void *data, size_t length, uint8_t digest[32])
{
    REQUIRE(HMAC(EVP_sha256(), key, 32, data, length, digest, NULL));
}

static bool run_cipher(const struct seal_cipher *cipher, bool encrypt, uint8_t *data, size_t length)
{
    AUTO(EVP_CIPHER_CTX_free) EVP_CIPHER_CTX *context = EVP_CIPHER_CTX_new();
    uint8_t *tag = data + length;
    int done;

    REQUIRE(context && length <= INT_MAX);
    REQUIRE(EVP_CipherInit_ex(context, EVP_aes_256_gcm(), NULL, cipher->key,
                              data - SEAL_NONCE_BYTES, encrypt));
    REQUIRE(
        EVP_CipherUpdate(context, NULL, &done, cipher->associated, (int)cipher->associated_length));
    REQUIRE(EVP_CipherUpdate(context, cipher->in_clear ? NULL : data, &done, data, (int)length));
    if (!encrypt)
        REQUIRE(EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_GCM_SET_TAG, SEAL_TAG_BYTES, tag));
    if (EVP_CipherFinal_ex(context, tag, &done) != 1)
        return false;
    return !encrypt || EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_GCM_GET_TAG, SEAL_TAG_BYTES, tag) == 1;
}

void seal_encrypt(const struct seal_cipher *cipher, uint8_t *data, size_t length)
{
    random_bytes(data - SEAL_NONCE_BYTES, SEAL_NONCE_BYTES);
    REQUIRE(run_cipher(cipher, true, data, length));
}

bool seal_decrypt(const struct seal_cipher *cipher, uint8_t *data, size_t length)
{
    return run_cipher(cipher, false, data, length);
}

static void store_header(uint8_t *header, const char *magic)
{
    memcpy(header, magic, 4);
    bytes_store_u32(header + 4, FORMAT_VERSION);
}

void seal_put_header(struct buffer *object, const char *magic)
{
    store_header(buffer_extend(object, SEAL_HEADER_BYTES), magic);
}

int seal_check_version(const void *object, size_t length, const char *magic, uint32_t newest,
                       const char *name, struct error *error)
{
    if (length < SEAL_HEADER_BYTES || memcmp(object, magic, 4) != 0)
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

int seal_check_header(const void *object, size_t length, const char *magic, const char *name,
                      struct error *error)
{
    TRY(seal_check_version(object, length, magic, FORMAT_VERSION, name, error));
    return 0;
}

struct sealer sealer_for(const struct archive *archive, const char *magic, struct archive_key name)
{
    struct sealer sealer = {.encrypted = archive->secret.encrypted, .name = name};
    seal_hmac(archive->secret.master, name.text, strlen(name.text), sealer.key);
    store_header(sealer.header, magic);
    return sealer;
}

static struct seal_cipher cipher_at(const struct sealer *sealer, uint64_t offset,
                                    uint8_t associated[SEAL_HEADER_BYTES + 8])
{
    memcpy(associated, sealer->header, SEAL_HEADER_BYTES);
    bytes_store_u64(associated + SEAL_HEADER_BYTES, offset);
    return (struct seal_cipher){sealer->key, associated, SEAL_HEADER_BYTES + 8, !sealer->encrypted};
}

void seal_put(const struct sealer *sealer, struct buffer *object, const void *body, size_t length)
{
    if (object->length == 0)
        buffer_put(object, sealer->header, SEAL_HEADER_BYTES);

    uint8_t associated[SEAL_HEADER_BYTES + 8];
    struct seal_cipher cipher = cipher_at(sealer, object->length, associated);
    uint8_t *seal = buffer_extend(object, length + SEAL_OVERHEAD);
    bytes_store_u32(seal, (uint32_t)length);
    memcpy(seal + 4 + SEAL_NONCE_BYTES, body, length);
    seal_encrypt(&cipher, seal + 4 + SEAL_NONCE_BYTES, length);
}

int seal_open(const struct sealer *sealer, uint64_t offset, uint8_t *data, size_t length,
              struct cursor *body, struct error *error)
{
    uint8_t associated[SEAL_HEADER_BYTES + 8];
    struct seal_cipher cipher = cipher_at(sealer, offset, associated);

    if (length < SEAL_OVERHEAD || bytes_load_u32(data) > length - SEAL_OVERHEAD ||
        !seal_decrypt(&cipher, data + 4 + SEAL_NONCE_BYTES, bytes_load_u32(data)))
        return error_set(error, -EBADMSG, "%s is damaged or was altered, at byte %" PRIu64,
                         sealer->name.text, offset);
    *body = cursor_over(data + 4 + SEAL_NONCE_BYTES, bytes_load_u32(data));
    return 0;
}

bool seal_holds(const struct sealer *sealer, const struct buffer *object, size_t offset,
                const struct buffer *body)
{
    AUTO(free) uint8_t *copy = memory_copy(object->data + offset, object->length - offset);
    struct cursor opened;

    return seal_open(sealer, offset, copy, object->length - offset, &opened, NULL) == 0 &&
           opened.left == body->length && memcmp(opened.at, body->data, opened.left) == 0;
}

int seal_check_object(const struct sealer *sealer, struct buffer *object, struct error *error)
{
    struct cursor body;

    /* The catalog that names this object has our version, so any other is damage. */
    if (object->length < SEAL_HEADER_BYTES ||
        memcmp(object->data, sealer->header, SEAL_HEADER_BYTES) != 0)
        return error_set(error, -EBADMSG, "%s is damaged: it has no valid header",
                         sealer->name.text);
    for (size_t at = SEAL_HEADER_BYTES; at < object->length; at += body.left + SEAL_OVERHEAD)
        TRY(seal_open(sealer, at, object->data + at, object->length - at, &body, error));
    return 0;
}
