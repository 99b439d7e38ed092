/* The key objects: the master key, wrapped by the passphrase. */
#include <errno.h>
#include <openssl/evp.h>
#include <string.h>

#include "backend/archive/commit.h"
#include "backend/archive/envelope.h"
#include "backend/archive/private.h"
#include "backend/base/random.h"
#include "backend/base/unicode.h"

#define KEYS_PREFIX "keys/"
#define KEYS_MAGIC "TFSK"
#define SCRYPT_LOG_COST 15
#define SCRYPT_BLOCK_SIZE 8
#define SCRYPT_LANES 3
#define SCRYPT_LANES_MAX 16
#define SCRYPT_MEMORY_MAX (300 * MIB)

/* Bytes only, so this is the stored layout. */
struct key_object {
    uint8_t header[ENVELOPE_HEADER_BYTES];
    uint8_t id[ARCHIVE_ID_BYTES];
    uint8_t encrypted;
    uint8_t log_cost, block_size, lanes;
    uint8_t salt[16];
    uint8_t wrapped[ENVELOPE_NONCE_BYTES + ARCHIVE_KEY_BYTES + ENVELOPE_TAG_BYTES];
    uint8_t crc[4];
};
_Static_assert(sizeof(struct key_object) == 108, "a key object has no padding");

int archive_secret_parse(const char *key, struct archive_secret *secret, struct error *error)
{
    if (!bytes_from_hex(secret, sizeof *secret, key) || secret->encrypted > 1)
        return error_set(error, -EINVAL, "the pool holds no valid key for its backup");
    return 0;
}

static char *secret_text(const struct archive_secret *secret)
{
    char *text = memory_zeroed(2 * sizeof *secret + 1, 1);
    bytes_to_hex(text, secret, sizeof *secret);
    return text;
}

static void wipe_text(char *text)
{
    explicit_bzero(text, strlen(text));
    free(text);
}
DEFINE_AUTO(wipe_text)

/* Encrypts or decrypts the master key in place. */
static int apply_passphrase(struct key_object *object, const char *passphrase, bool encrypt,
                            struct error *error)
{
    uint8_t key[ARCHIVE_KEY_BYTES];
    struct aead cipher = {key, object, offsetof(struct key_object, wrapped), false};
    uint8_t *master = object->wrapped + ENVELOPE_NONCE_BYTES;
    bool right = true;

    if (object->log_cost > 30 || object->lanes > SCRYPT_LANES_MAX ||
        !EVP_PBE_scrypt(passphrase, strlen(passphrase), object->salt, sizeof object->salt,
                        (uint64_t)1 << object->log_cost, object->block_size, object->lanes,
                        SCRYPT_MEMORY_MAX, key, sizeof key))
        return error_set(error, -EBADMSG, "the backup's key has unusable scrypt parameters");
    if (encrypt)
        aead_encrypt(&cipher, master, ARCHIVE_KEY_BYTES);
    else
        right = aead_decrypt(&cipher, master, ARCHIVE_KEY_BYTES);
    explicit_bzero(key, sizeof key);
    return right ? 0 : error_set(error, -EKEYREJECTED, "wrong passphrase");
}

static int store_key(struct object_store *store, uint64_t serial,
                     const struct archive_secret *secret, const char *passphrase,
                     struct error *error)
{
    AUTO_BUFFER struct buffer header = {0};
    struct key_object object = {
        .encrypted = secret->encrypted,
        .log_cost = secret->encrypted ? SCRYPT_LOG_COST : 1,
        .block_size = SCRYPT_BLOCK_SIZE,
        .lanes = SCRYPT_LANES,
    };

    /* Its owner will one day type what they see, on another keyboard, with the file long gone. */
    AUTO(wipe_text) char *seen = unicode_as_seen(passphrase, UNICODE_COMPOSED);
    if (secret->encrypted && !*seen)
        return error_set(error, -EINVAL, "the passphrase is empty%s",
                         *passphrase ? ", but for spaces and invisible characters" : "");
    envelope_put_header(&header, KEYS_MAGIC);
    memcpy(object.header, header.data, sizeof object.header);
    memcpy(object.id, secret->id, sizeof object.id);
    random_bytes(object.salt, sizeof object.salt);
    memcpy(object.wrapped + ENVELOPE_NONCE_BYTES, secret->master, ARCHIVE_KEY_BYTES);
    TRY(apply_passphrase(&object, seen, true, error));
    bytes_store_u32(object.crc, bytes_crc(0, &object, offsetof(struct key_object, crc)));
    return object_create(store, archive_numbered_key(KEYS_PREFIX, serial).text, &object,
                         sizeof object, error);
}

static int load_key(struct object_store *store, uint64_t serial, struct key_object *object,
                    struct error *error)
{
    AUTO_BUFFER struct buffer bytes = {0};
    struct archive_key name = archive_numbered_key(KEYS_PREFIX, serial);

    TRY(object_get(store, name.text, 64 * KIB, &bytes, error));
    TRY(envelope_check_header(bytes.data, bytes.length, KEYS_MAGIC, name.text, error));
    if (bytes.length == sizeof *object) {
        memcpy(object, bytes.data, sizeof *object);
        if (bytes_load_u32(object->crc) == bytes_crc(0, object, offsetof(struct key_object, crc)) &&
            object->encrypted <= 1)
            return 0;
    }
    return error_set(error, -EBADMSG,
                     "%s in %s is damaged: if the pool still exists, run tierfs passphrase POOL",
                     name.text, object_url(store));
}

static int list_keys(struct object_store *store, uint64_t **serials, size_t *count,
                     struct error *error)
{
    TRY(archive_list_numbers(store, KEYS_PREFIX, 0, serials, count, error));
    return *count ? 0 : error_set(error, -ENOENT, "%s holds no backup", object_url(store));
}

static int refuse_any(void *context, const char *key, const struct object_info *info,
                      struct error *error)
{
    (void)key, (void)info;
    return error_set(error, -EEXIST,
                     "%s already holds a backup: choose another prefix, or continue that backup "
                     "with tierfs restore --take-over",
                     object_url(context));
}

int archive_create(struct object_store *store, const char *passphrase, char **key,
                   struct error *error)
{
    struct archive_secret secret = {.encrypted = passphrase != NULL};

    if (passphrase && !*passphrase)
        return error_set(error, -EINVAL, "the passphrase is empty");
    TRY(object_prepare(store, error));
    TRY(object_list(store, KEYS_PREFIX, NULL, refuse_any, store, error));
    TRY(object_list(store, COMMIT_PREFIX, NULL, refuse_any, store, error));
    random_bytes(secret.id, sizeof secret.id);
    random_bytes(secret.master, sizeof secret.master);
    TRY(store_key(store, 1, &secret, passphrase ? passphrase : "", error));
    *key = secret_text(&secret);
    return 0;
}

/* Version 0.1.0 wrapped the key with the bytes that it was given, so those must go on working. */
static int unwrap(struct key_object *object, const char *passphrase, struct error *error)
{
    AUTO(wipe_text) char *composed = unicode_as_seen(passphrase, UNICODE_COMPOSED);
    AUTO(wipe_text) char *decomposed = unicode_as_seen(passphrase, UNICODE_DECOMPOSED);
    const char *spellings[] = {composed, passphrase, decomposed};
    const struct key_object stored = *object;
    int result = -EKEYREJECTED;

    for (size_t i = 0; i < COUNT_OF(spellings) && result == -EKEYREJECTED; i++) {
        if (i > 0 && strcmp(spellings[i], composed) == 0)
            continue;
        *object = stored;
        result = apply_passphrase(object, spellings[i], false, error);
    }
    return result;
}

static int unlock_one(struct object_store *store, uint64_t serial, const char *passphrase,
                      char **key, struct error *error)
{
    struct key_object object;
    struct archive_secret secret;

    TRY(load_key(store, serial, &object, error));
    if (object.encrypted && !passphrase)
        return error_set(error, -ENOKEY, "%s is encrypted, and needs its passphrase",
                         object_url(store));
    int result = unwrap(&object, object.encrypted ? passphrase : "", error);
    if (result < 0)
        return error_wrap(error, result, "cannot unlock %s", object_url(store));
    memcpy(secret.id, object.id, sizeof secret.id);
    secret.encrypted = object.encrypted;
    memcpy(secret.master, object.wrapped + ENVELOPE_NONCE_BYTES, sizeof secret.master);
    *key = secret_text(&secret);
    return 0;
}

int archive_unlock(struct object_store *store, const char *passphrase, char **key,
                   struct error *error)
{
    AUTO(free) uint64_t *serials = NULL;
    size_t count;

    TRY(list_keys(store, &serials, &count, error));
    int result = unlock_one(store, serials[--count], passphrase, key, error);
    while (result < 0 && count > 0)
        if (unlock_one(store, serials[--count], passphrase, key, NULL) == 0)
            return 0;
    return result;
}

int archive_check_identity(struct archive *archive, struct error *error)
{
    AUTO(free) uint64_t *serials = NULL;
    size_t count;
    struct key_object object;

    TRY(list_keys(archive->store, &serials, &count, error));
    TRY(load_key(archive->store, serials[count - 1], &object, error));
    if (memcmp(object.id, archive->secret.id, sizeof object.id) != 0)
        return error_set(error, -EKEYREJECTED, "%s holds another pool's backup",
                         object_url(archive->store));
    return 0;
}

int archive_change_passphrase(struct archive *archive, const char *passphrase, struct error *error)
{
    AUTO(free) uint64_t *serials = NULL;
    size_t count;

    if (!archive->secret.encrypted && *passphrase)
        return error_set(error, -EINVAL, "this backup is not encrypted, so it has no passphrase");
    /* A key object that is missing or damaged is replaced, since the pool has the master key. */
    int result = archive_check_identity(archive, error);
    if (result < 0 && !archive_is_damage(result))
        return result;
    TRY(archive_list_numbers(archive->store, KEYS_PREFIX, 0, &serials, &count, error));
    TRY(store_key(archive->store, count ? serials[count - 1] + 1 : 1, &archive->secret, passphrase,
                  error));
    for (size_t i = 0; i < count; i++) {
        struct archive_key name = archive_numbered_key(KEYS_PREFIX, serials[i]);
        result = object_delete(archive->store, &(const char *){name.text}, 1, error);
        if (result < 0)
            return error_wrap(error, result, "the new passphrase works, but so does the old one");
    }
    return 0;
}
