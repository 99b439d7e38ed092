#include "backend/object/sigv4.h"

#include <openssl/hmac.h>
#include <openssl/sha.h>
#include <string.h>

#define UNRESERVED "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_.~"

void sigv4_hash(char text[SIGV4_HASH_TEXT], const void *data, size_t length)
{
    uint8_t hash[SHA256_DIGEST_LENGTH];
    REQUIRE(SHA256(data, length, hash));
    bytes_to_hex(text, hash, sizeof hash);
}

void sigv4_escape(struct buffer *buffer, const char *text, bool keep_slashes)
{
    for (const char *at = text; *at; at++) {
        if (strchr(UNRESERVED, *at) || (keep_slashes && *at == '/'))
            buffer_put_u8(buffer, *at);
        else
            buffer_printf(buffer, "%%%02X", (unsigned char)*at);
    }
    buffer_printf(buffer, "%s", "");
}

static void authenticate(uint8_t code[SHA256_DIGEST_LENGTH], const void *key, size_t key_length,
                         const char *text)
{
    uint8_t result[SHA256_DIGEST_LENGTH];
    REQUIRE(HMAC(EVP_sha256(), key, (int)key_length, (const uint8_t *)text, strlen(text), result,
                 NULL));
    memcpy(code, result, sizeof result);
}

char *sigv4_authorization(const struct sigv4_request *request)
{
    AUTO_BUFFER struct buffer names = {0};
    AUTO_BUFFER struct buffer canonical = {0};
    buffer_printf(&canonical, "%s\n%s\n%s\n", request->method, request->path, request->query);
    for (size_t i = 0; i < request->header_count; i++) {
        const struct sigv4_header *header = &request->headers[i];
        buffer_printf(&canonical, "%s:%s\n", header->name, header->value);
        buffer_printf(&names, "%s%s", i > 0 ? ";" : "", header->name);
    }
    buffer_printf(&canonical, "\n%s\n%s", (char *)names.data, request->payload_hash);

    char text[SIGV4_HASH_TEXT];
    sigv4_hash(text, canonical.data, canonical.length);
    AUTO(free) char *day = memory_format("%.8s", request->time);
    AUTO(free) char *scope = memory_format("%s/%s/s3/aws4_request", day, request->region);
    AUTO(free)
    char *claim = memory_format("AWS4-HMAC-SHA256\n%s\n%s\n%s", request->time, scope, text);

    AUTO(free) char *secret = memory_format("AWS4%s", request->secret_key);
    const char *steps[] = {request->region, "s3", "aws4_request", claim};
    uint8_t code[SHA256_DIGEST_LENGTH];
    authenticate(code, secret, strlen(secret), day);
    explicit_bzero(secret, strlen(secret));
    for (size_t i = 0; i < COUNT_OF(steps); i++)
        authenticate(code, code, sizeof code, steps[i]);
    bytes_to_hex(text, code, sizeof code);
    return memory_format("AWS4-HMAC-SHA256 Credential=%s/%s, SignedHeaders=%s, Signature=%s",
                         request->access_key, scope, (char *)names.data, text);
}
