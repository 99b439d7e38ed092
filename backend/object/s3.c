/* A store in an S3 bucket: what each operation sends, and what makes its answer believable. */
#include <errno.h>
#include <inttypes.h>
#include <openssl/evp.h>
#include <stdio.h>
#include <string.h>

#include "backend/base/clock.h"
#include "backend/object/driver.h"
#include "backend/object/s3_address.h"
#include "backend/object/s3_client.h"
#include "backend/object/s3_failure.h"
#include "backend/object/sigv4.h"

#define DOCUMENT_MAX (16 * MIB)
#define DIGEST_TEXT 33
#define DELETE_BATCH 1000
#define EMPTY_PAGES_MAX 10000
#define CLASS_LETTERS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_-"

static int s3_check(const char *location, struct error *error)
{
    AUTO_S3_ADDRESS struct s3_address address = {0};
    return s3_address_parse(&address, location, NULL, error);
}

static int s3_open(const char *location, const struct object_options *options,
                   struct traffic *traffic, void **self, struct error *error)
{
    struct s3_client *client;
    TRY(s3_client_open(location, options, traffic, &client, error));
    *self = client;
    return 0;
}

static void s3_close(void *self)
{
    s3_client_close(self);
}

static const char *s3_endpoint(void *self)
{
    return s3_client_endpoint(self);
}

static const char *s3_region(void *self)
{
    return s3_client_region(self);
}

/* A web console or a captive portal says 200 to anything. S3 names the object by an ETag. */
static int check_object(const struct s3_request *request, const struct http_answer *answer,
                        struct error *error)
{
    (void)request;
    if (http_header(answer, "etag"))
        return 0;
    const char *type = http_header(answer, "content-type");
    if (type && strstr(type, "html"))
        return error_set(error, -EPROTO, "a web page answered; check the endpoint and its port");
    return error_set(error, -EAGAIN, "the answer names no object");
}

static int s3_put(void *self, const struct driver_write *write, struct error *error)
{
    const char *class = write->storage_class && *write->storage_class ? write->storage_class : NULL;
    if (class && class[strspn(class, CLASS_LETTERS)] != '\0')
        return error_set(error, -EINVAL, "\"%s\" is not the name of a storage class", class);
    struct s3_request request = {.method = "PUT",
                                 .key = write->key,
                                 .storage_class = class,
                                 .if_absent = write->if_absent,
                                 .body = write->data,
                                 .body_length = write->length,
                                 .counter = &s3_client_counters(self)->puts,
                                 .check = check_object};
    return s3_client_send(self, &request, error);
}

/*
 * An ETag of 32 digits is as a rule the object's MD5, which shows up a body that was spoilt on its
 * way. Not always, though: so other bytes are believed once they have come twice.
 */
static bool is_vouched_for(const struct s3_request *request, const struct http_answer *answer)
{
    const char *tag = http_header(answer, "etag");
    const char *encryption = http_header(answer, "x-amz-server-side-encryption");
    tag += tag[0] == '"';
    uint8_t digest[EVP_MAX_MD_SIZE];
    const struct buffer *body = request->buffer;
    if (strcspn(tag, "\"") != DIGEST_TEXT - 1 || (encryption && strstr(encryption, "kms")) ||
        !EVP_Digest(answer->length ? body->data + body->length - answer->length : NULL,
                    answer->length, digest, NULL, EVP_md5(), NULL))
        return true;
    char text[DIGEST_TEXT];
    char *earlier = request->context;
    bytes_to_hex(text, digest, DIGEST_TEXT / 2);
    bool vouched = strncasecmp(text, tag, DIGEST_TEXT - 1) == 0 || strcmp(text, earlier) == 0;
    memcpy(earlier, text, sizeof text);
    return vouched;
}

static int check_whole(const struct s3_request *request, const struct http_answer *answer,
                       struct error *error)
{
    TRY(check_object(request, answer, error));
    if (answer->too_long)
        return -EFBIG;
    /* Without either header, a broken connection would look like the end of the object. */
    if (answer->status != 200 ||
        (!http_header(answer, "content-length") && !http_header(answer, "transfer-encoding")))
        return error_set(error, -EAGAIN, "the answer may be incomplete");
    return is_vouched_for(request, answer) ? 0 : error_set(error, -EAGAIN, "the answer is spoilt");
}

static int s3_get(void *self, const char *key, size_t limit, struct buffer *contents,
                  struct error *error)
{
    struct s3_request request = {.method = "GET",
                                 .key = key,
                                 .buffer = contents,
                                 .limit = limit,
                                 .counter = &s3_client_counters(self)->gets,
                                 .check = check_whole,
                                 .context = (char[DIGEST_TEXT]){0}};
    return s3_client_send(self, &request, error);
}

static int check_range(const struct s3_request *request, const struct http_answer *answer,
                       struct error *error)
{
    TRY(check_object(request, answer, error));
    uint64_t offset = *(const uint64_t *)request->context;
    bool whole = answer->length == request->limit && !answer->too_long;
    if (answer->status == 200 && offset == 0 && whole)
        return 0;
    const char *range = http_header(answer, "content-range");
    AUTO(free) char *start = memory_format("bytes %" PRIu64 "-", offset);
    if (answer->status != 206 || !range || strncmp(range, start, strlen(start)) != 0)
        return error_set(error, -EAGAIN, "the answer is not the range that was asked for");
    const char *size = strchr(range, '/');
    if (!whole && size && size[1] != '*' && strtoull(size + 1, NULL, 10) < offset + request->limit)
        return -ERANGE;
    return whole ? 0 : error_set(error, -EAGAIN, "the answer is incomplete");
}

static int s3_read(void *self, const char *key, uint64_t offset, void *data, size_t length,
                   struct error *error)
{
    AUTO(free)
    char *range = memory_format("bytes=%" PRIu64 "-%" PRIu64, offset, offset + length - 1);
    struct s3_request request = {.method = "GET",
                                 .key = key,
                                 .range = range,
                                 .memory = data,
                                 .limit = length,
                                 .counter = &s3_client_counters(self)->gets,
                                 .check = check_range,
                                 .context = &offset};
    return s3_client_send(self, &request, error);
}

static int check_head(const struct s3_request *request, const struct http_answer *answer,
                      struct error *error)
{
    TRY(check_object(request, answer, error));
    struct object_info *info = request->context;
    const char *size = http_header(answer, "content-length");
    int64_t modified = http_header_time(answer, "last-modified");
    if (!size || modified < 0)
        return error_set(error, -EAGAIN, "the answer lacks the object's size or time");
    info->size = strtoull(size, NULL, 10);
    info->modified_ns = modified * SECOND_NS;

    const char *class = http_header(answer, "x-amz-storage-class");
    const char *thaw = http_header(answer, "x-amz-restore");
    snprintf(info->storage_class, sizeof info->storage_class, "%s", class ? class : "");
    if (thaw)
        info->state = strstr(thaw, "ongoing-request=\"true\"") ? OBJECT_THAWING : OBJECT_READABLE;
    else if (s3_xml_is(class, "GLACIER") || s3_xml_is(class, "DEEP_ARCHIVE") ||
             http_header(answer, "x-amz-archive-status"))
        info->state = OBJECT_ARCHIVED;
    return 0;
}

static int s3_head(void *self, const char *key, struct object_info *info, struct error *error)
{
    struct s3_request request = {.method = "HEAD",
                                 .key = key,
                                 .counter = &s3_client_counters(self)->heads,
                                 .check = check_head,
                                 .context = info};
    int result = s3_client_send(self, &request, error);
    if (result != -ENODATA)
        return result;
    /* The refusal of a GET gives the reason, and may put right the region or the keys. */
    uint8_t byte;
    result = s3_read(self, key, 0, &byte, 1, error);
    if (result < 0 && result != -ERANGE && result != -ENOMEDIUM)
        return result;
    result = s3_client_send(self, &request, error);
    return result == -ENODATA ? error_set(error, -EPROTO, "the server refuses HEAD") : result;
}

/* Parses the answer into the request's context. */
static int check_document(const struct s3_request *request, const struct http_answer *answer,
                          const char *root, struct error *error)
{
    struct s3_document *document = request->context;
    s3_document_free(document);
    if (!answer->too_long && s3_xml_parse(request->buffer->data, answer->length, document) &&
        s3_xml_is(document->root, root))
        return 0;
    TRY(check_object(request, answer, error) == -EPROTO ? -EPROTO : 0);
    return error_set(error, -EAGAIN, "the answer is incomplete, or not S3's");
}

static int check_page(const struct s3_request *request, const struct http_answer *answer,
                      struct error *error)
{
    TRY(check_document(request, answer, "ListBucketResult", error));
    const struct s3_document *page = request->context;
    if (s3_xml_is(page->truncated, "false") ||
        (s3_xml_is(page->truncated, "true") && page->token && page->token[0]))
        return 0;
    return error_set(error, -EAGAIN, "the listing neither ends nor says how to go on");
}

static int list_page(struct s3_client *client, const char *prefix, const char *after,
                     const char *token, struct s3_document *page, struct error *error)
{
    AUTO_BUFFER struct buffer query = {0};
    if (token) {
        buffer_printf(&query, "continuation-token=");
        sigv4_escape(&query, token, false);
        buffer_printf(&query, "&");
    }
    buffer_printf(&query, "encoding-type=url&list-type=2&prefix=");
    sigv4_escape(&query, prefix, false);
    if (!token && after[0]) {
        buffer_printf(&query, "&start-after=");
        sigv4_escape(&query, after, false);
    }
    AUTO_BUFFER struct buffer text = {0};
    struct s3_request request = {.method = "GET",
                                 .query = (const char *)query.data,
                                 .buffer = &text,
                                 .limit = DOCUMENT_MAX,
                                 .counter = &s3_client_counters(client)->lists,
                                 .check = check_page,
                                 .context = page};
    int result = s3_client_send(client, &request, error);
    if (result == -ENOENT)
        return error_set(error, -EPROTO, "the endpoint must not include the bucket's name");
    return result;
}

static int s3_list(void *self, const char *prefix, const char *after, object_visitor *visit,
                   void *context, struct error *error)
{
    const char *root = s3_client_prefix(self);
    AUTO(free) char *start = memory_format("%s%s", root, prefix);
    AUTO(free) char *last = memory_format("%s%s", after[0] ? root : "", after);
    AUTO(free) char *token = NULL;
    for (unsigned empty_pages = 0; empty_pages < EMPTY_PAGES_MAX;) {
        AUTO_S3_DOCUMENT struct s3_document page = {0};
        TRY(list_page(self, start, last, token, &page, error));
        for (size_t i = 0; i < page.count; i++) {
            struct s3_entry *entry = &page.entries[i];
            if (strncmp(entry->key, start, strlen(start)) != 0 || strcmp(entry->key, last) <= 0)
                return error_set(error, -EPROTO, "the server lists keys out of order or place");
            free(last);
            last = TAKE(entry->key);
            TRY(visit(context, last + strlen(root), &entry->info, error));
        }
        if (s3_xml_is(page.truncated, "false"))
            return 0;
        if (s3_xml_is(token, page.token))
            break;
        free(token);
        token = TAKE(page.token);
        empty_pages = page.count > 0 ? 0 : empty_pages + 1;
    }
    return error_set(error, -EPROTO, "the server's listing does not end");
}

static int check_deletes(const struct s3_request *request, const struct http_answer *answer,
                         struct error *error)
{
    TRY(check_document(request, answer, "DeleteResult", error));
    const struct s3_document *document = request->context;
    if (!document->code)
        return 0;
    /* A reason that we do not know is most likely a lock or a policy, and will not pass. */
    int result = s3_failure_explain(403, document, error);
    return result == -EKEYREJECTED ? -EACCES : result;
}

static int remove_batch(struct s3_client *client, const char *const *keys, size_t count,
                        struct error *error)
{
    AUTO_BUFFER struct buffer body = {0};
    buffer_printf(&body, "<Delete><Quiet>true</Quiet>");
    for (size_t i = 0; i < count; i++) {
        buffer_printf(&body, "<Object><Key>");
        s3_xml_escape(&body, s3_client_prefix(client));
        buffer_printf(&body, "%s</Key></Object>", keys[i]);
    }
    buffer_printf(&body, "</Delete>");
    AUTO_BUFFER struct buffer text = {0};
    AUTO_S3_DOCUMENT struct s3_document document = {0};
    struct s3_request request = {.method = "POST",
                                 .query = "delete=",
                                 .body = body.data,
                                 .body_length = body.length,
                                 .buffer = &text,
                                 .limit = DOCUMENT_MAX,
                                 .counter = &s3_client_counters(client)->deletes,
                                 .check = check_deletes,
                                 .context = &document};
    return s3_client_send(client, &request, error);
}

static int s3_remove(void *self, const char *const *keys, size_t count, struct error *error)
{
    for (size_t done = 0; done < count; done += DELETE_BATCH)
        TRY(remove_batch(self, keys + done, MIN(count - done, DELETE_BATCH), error));
    return 0;
}

static int s3_thaw(void *self, const char *key, unsigned days, struct error *error)
{
    struct object_info info = {0};
    TRY(s3_head(self, key, &info, error));
    if (info.state != OBJECT_ARCHIVED)
        return 0;
    /* Intelligent-Tiering moves the object back for good, and refuses a number of days. */
    AUTO(free)
    char *body = s3_xml_is(info.storage_class, "INTELLIGENT_TIERING")
                     ? memory_string("<RestoreRequest/>")
                     : memory_format("<RestoreRequest><Days>%u</Days></RestoreRequest>", days);
    struct s3_request request = {.method = "POST",
                                 .key = key,
                                 .query = "restore=",
                                 .body = body,
                                 .body_length = strlen(body),
                                 .counter = &s3_client_counters(self)->thaws};
    int result = s3_client_send(self, &request, error);
    return result == -EALREADY ? 0 : result;
}

const struct driver s3_driver = {
    .check = s3_check,
    .open = s3_open,
    .close = s3_close,
    .put = s3_put,
    .get = s3_get,
    .read = s3_read,
    .head = s3_head,
    .list = s3_list,
    .remove = s3_remove,
    .thaw = s3_thaw,
    .endpoint = s3_endpoint,
    .region = s3_region,
};
