#include "backend/object/s3_client.h"

#include <errno.h>
#include <openssl/evp.h>
#include <string.h>

#include "backend/base/clock.h"
#include "backend/base/random.h"
#include "backend/object/credentials.h"
#include "backend/object/s3_address.h"
#include "backend/object/s3_failure.h"
#include "backend/object/sigv4.h"

#define DEFAULT_ATTEMPTS 8
#define DEFAULT_STALL_NS (30 * SECOND_NS)
/* A server that has never answered is more likely mistyped than busy. */
#define FIRST_CONTACT_ATTEMPTS 3
#define CORRECTIONS_MAX 3
#define FIRST_PAUSE_NS (250 * MILLISECOND_NS)
#define PAUSE_MAX_NS (10 * SECOND_NS)
#define SKEW_MAX_SECONDS 300
#define HEADERS_MAX 10
#define REGIONS_MAX 16

struct s3_client {
    struct traffic *traffic;
    struct http *http;
    struct s3_address address;
    char *endpoint;
    char *credentials_file;
    unsigned attempts;
    atomic_bool answered;
    atomic_bool bucket_exists;

    struct mutex lock;
    struct profile keys;
    char *regions[REGIONS_MAX]; /* every one that was in use, since callers keep pointers */
    size_t region_count;
    int64_t skew_seconds;
    uint64_t corrections; /* how often the three above have changed */
};

/* One request, over all its attempts. */
struct call {
    struct s3_client *client;
    const struct s3_request *request;
    char payload_hash[SIGV4_HASH_TEXT];
    char digest[32]; /* MD5 in base 64; empty without a body */
    size_t buffer_start;
    uint64_t corrections; /* the client's, when the last attempt was signed */
    int64_t asked_pause_ns;
};

static int set_up(struct s3_client *client, const char *location,
                  const struct object_options *options, struct error *error)
{
    TRY(credentials_find(options, &client->keys, error));
    char **values = client->keys.values;
    TRY(s3_address_parse(&client->address, location, values[PROFILE_ENDPOINT], error));
    client->endpoint = memory_string(values[PROFILE_ENDPOINT] ? values[PROFILE_ENDPOINT] : "");
    client->regions[client->region_count++] = memory_string(values[PROFILE_REGION]);
    if (options->credentials_file)
        client->credentials_file = memory_string(options->credentials_file);
    client->attempts = options->attempts ? options->attempts : DEFAULT_ATTEMPTS;
    return http_open(client->traffic, values[PROFILE_CA_BUNDLE],
                     options->stall_ns ? options->stall_ns : DEFAULT_STALL_NS, &client->http,
                     error);
}

int s3_client_open(const char *location, const struct object_options *options,
                   struct traffic *traffic, struct s3_client **client, struct error *error)
{
    struct s3_client *opened = NEW(struct s3_client);
    opened->traffic = traffic;
    mutex_init(&opened->lock, RANK_S3_CLIENT);
    int result = set_up(opened, location, options, error);
    if (result < 0)
        s3_client_close(opened);
    else
        *client = opened;
    return result;
}

void s3_client_close(struct s3_client *client)
{
    if (client->http)
        http_close(client->http);
    for (size_t i = 0; i < client->region_count; i++)
        free(client->regions[i]);
    s3_address_free(&client->address);
    profile_free(&client->keys);
    mutex_destroy(&client->lock);
    free(client->credentials_file);
    free(client->endpoint);
    free(client);
}

const char *s3_client_prefix(struct s3_client *client)
{
    return client->address.prefix;
}

const char *s3_client_endpoint(struct s3_client *client)
{
    return client->endpoint;
}

const char *s3_client_region(struct s3_client *client)
{
    LOCKED(&client->lock);
    return client->regions[client->region_count - 1];
}

struct object_counters *s3_client_counters(struct s3_client *client)
{
    return &client->traffic->counters;
}

/*
 * Object Lock and batch deletes demand an MD5. Being signed, it also vouches for an object's
 * bytes, which saves both ends a second pass over them.
 */
static int digest_body(struct call *call, struct error *error)
{
    const struct s3_request *request = call->request;
    bool is_put = strcmp(request->method, "PUT") == 0;
    if (is_put)
        memcpy(call->payload_hash, "UNSIGNED-PAYLOAD", sizeof "UNSIGNED-PAYLOAD");
    else
        sigv4_hash(call->payload_hash, request->body, request->body_length);
    if (!is_put && request->body_length == 0)
        return 0;
    uint8_t digest[EVP_MAX_MD_SIZE];
    unsigned length;
    if (!EVP_Digest(request->body, request->body_length, digest, &length, EVP_md5(), NULL))
        return error_set(error, -EIO, "S3 needs MD5, which this system's OpenSSL has disabled");
    EVP_EncodeBlock((uint8_t *)call->digest, digest, (int)length);
    return 0;
}

/* Fills `lines`, and returns the URL. The caller frees them all. */
static char *sign(struct call *call, char *lines[HEADERS_MAX], size_t *count)
{
    struct s3_client *client = call->client;
    const struct s3_request *request = call->request;
    LOCKED(&client->lock);
    call->corrections = client->corrections;
    const char *region = client->regions[client->region_count - 1];
    AUTO(free) char *host = s3_address_host(&client->address, region);
    AUTO(free) char *path = s3_address_path(&client->address, request->key);
    time_t now = clock_now_ns() / SECOND_NS + client->skew_seconds;
    struct tm parts;
    char timestamp[32];
    REQUIRE(gmtime_r(&now, &parts) &&
            strftime(timestamp, sizeof timestamp, "%Y%m%dT%H%M%SZ", &parts));

    struct sigv4_header headers[HEADERS_MAX - 1] = {
        {"content-md5", call->digest[0] ? call->digest : NULL},
        {"host", host},
        {"if-none-match", request->if_absent ? "*" : NULL},
        {"range", request->range},
        {"x-amz-content-sha256", call->payload_hash},
        {"x-amz-date", timestamp},
        {"x-amz-security-token", client->keys.values[PROFILE_TOKEN]},
        {"x-amz-storage-class", request->storage_class},
    };
    for (size_t i = 0; i < COUNT_OF(headers); i++) {
        if (headers[i].value) {
            lines[*count] = memory_format("%s: %s", headers[i].name, headers[i].value);
            headers[(*count)++] = headers[i];
        }
    }
    const char *query = request->query ? request->query : "";
    AUTO(free)
    char *authorization = sigv4_authorization(&(struct sigv4_request){
        request->method, path, query, headers, *count, call->payload_hash, timestamp, region,
        client->keys.values[PROFILE_ACCESS_KEY], client->keys.values[PROFILE_SECRET_KEY]});
    lines[(*count)++] = memory_format("authorization: %s", authorization);
    return memory_format("%s://%s%s%s%s", client->address.scheme, host, path, query[0] ? "?" : "",
                         query);
}

static int exchange(struct call *call, struct http_answer *answer, struct error *error)
{
    const struct s3_request *request = call->request;
    char *lines[HEADERS_MAX];
    size_t count = 0;
    AUTO(free) char *url = sign(call, lines, &count);
    if (request->buffer)
        request->buffer->length = call->buffer_start;
    traffic_count(call->client->traffic, request->counter);
    struct http_request http = {.method = request->method,
                                .url = url,
                                .headers = lines,
                                .header_count = count,
                                .body = request->body,
                                .body_length = request->body_length,
                                .memory = request->memory,
                                .buffer = request->buffer,
                                .limit = request->limit};
    int result = http_exchange(call->client->http, &http, answer, error);
    for (size_t i = 0; i < count; i++)
        free(lines[i]);
    return result;
}

/* Takes the server's word on the time and the region. The answer to a HEAD has only headers. */
static void learn_from_refusal(struct s3_client *client, const struct http_answer *answer,
                               const struct s3_document *document)
{
    LOCKED(&client->lock);
    int64_t server_time = http_header_time(answer, "date");
    int64_t skew = server_time - clock_now_ns() / SECOND_NS;
    if (server_time >= 0 && (answer->status == 400 || answer->status == 403) &&
        llabs(skew - client->skew_seconds) > SKEW_MAX_SECONDS) {
        client->skew_seconds = skew;
        client->corrections++;
    }
    const char *region = http_header(answer, "x-amz-bucket-region");
    region = region ? region : document->region;
    if ((answer->status == 301 || answer->status == 307 || answer->status == 400) && region &&
        credentials_is_region(region) && client->region_count < REGIONS_MAX &&
        strcmp(region, client->regions[client->region_count - 1]) != 0) {
        client->regions[client->region_count++] = memory_string(region);
        client->corrections++;
    }
}

/* A daemon outlives its keys: their file may have been given new ones. */
static void reload_keys(struct s3_client *client)
{
    AUTO_PROFILE struct profile fresh = {0};
    struct object_options options = {.credentials_file = client->credentials_file};
    if (credentials_find(&options, &fresh, NULL) < 0)
        return; /* The server's refusal is the error to report. */
    LOCKED(&client->lock);
    for (size_t i = 0; i <= PROFILE_TOKEN; i++) {
        char *old = client->keys.values[i];
        if (strcmp(old ? old : "", fresh.values[i] ? fresh.values[i] : "") != 0)
            client->corrections++;
        client->keys.values[i] = fresh.values[i];
        fresh.values[i] = old;
    }
}

static int judge_refusal(struct call *call, const struct http_answer *answer,
                         const struct s3_document *document, struct error *error)
{
    struct s3_client *client = call->client;
    learn_from_refusal(client, answer, document);
    const char *pause = http_header(answer, "retry-after");
    if (pause)
        call->asked_pause_ns = MIN(strtoul(pause, NULL, 10), PAUSE_MAX_NS / SECOND_NS) * SECOND_NS;

    int result = s3_failure_explain(answer->status, document, error);
    if (strcmp(call->request->method, "HEAD") == 0 && result != -EAGAIN) {
        if (answer->status == 404 && client->bucket_exists)
            return error_set(error, -ENOENT, "no such object");
        return -ENODATA;
    }
    if (result == -EKEYREJECTED) {
        reload_keys(client);
        return -EACCES;
    }
    if (s3_xml_is(document->code, "AccessDenied") && call->request->key &&
        strcmp(call->request->method, "GET") == 0)
        return error_set(error, result,
                         "the credentials do not allow this; without the right to list, a missing "
                         "object looks the same (AccessDenied)");
    if (result == -ENOENT)
        client->bucket_exists = true;
    if (result == -EPROTO && answer->status == 400 && call->request->if_absent)
        return -EOPNOTSUPP;
    return result;
}

static int attempt(struct call *call, struct error *error)
{
    AUTO_HTTP_ANSWER struct http_answer answer = {0};
    call->asked_pause_ns = 0;
    TRY(exchange(call, &answer, error));
    call->client->answered = true;

    /* A 200 may carry an error. Part of an object, in a 206, may be any text at all. */
    AUTO_S3_DOCUMENT struct s3_document document = {0};
    bool is_error = answer.status != 206 &&
                    s3_xml_parse(answer.opening.data, answer.opening.length, &document) &&
                    s3_xml_is(document.root, "Error");
    if (is_error || answer.status / 100 != 2)
        return judge_refusal(call, &answer, &document, error);
    if (call->request->check)
        TRY(call->request->check(call->request, &answer, error));
    call->client->bucket_exists = true;
    return 0;
}

static bool was_corrected(struct call *call)
{
    LOCKED(&call->client->lock);
    return call->corrections != call->client->corrections;
}

static int give_up(struct s3_client *client, unsigned attempts, struct error *error)
{
    AUTO(free) char *host = s3_address_host(&client->address, s3_client_region(client));
    if (error)
        error->code = -ENOTCONN;
    return error_wrap(error, -ENOTCONN, "%s, tried %u time%s", host, attempts,
                      attempts == 1 ? "" : "s");
}

int s3_client_send(struct s3_client *client, const struct s3_request *request, struct error *error)
{
    struct call call = {.client = client, .request = request};
    call.buffer_start = request->buffer ? request->buffer->length : 0;
    TRY(digest_body(&call, error));
    int64_t pause_ns = FIRST_PAUSE_NS;
    for (unsigned failures = 0, corrections = 0;;) {
        int result = attempt(&call, error);
        if (result == 0 || result == -ECANCELED)
            return result;
        if (!was_corrected(&call) || ++corrections > CORRECTIONS_MAX) {
            if (result != -EAGAIN && result != -EHOSTUNREACH) {
                if (error)
                    error->code = result;
                return result;
            }
            if (++failures >= client->attempts || (!client->answered && result == -EHOSTUNREACH &&
                                                   failures >= FIRST_CONTACT_ATTEMPTS))
                return give_up(client, failures, error);
            /* Spread out, so that parallel requests do not all return at once. */
            int64_t spread_ns = pause_ns / 2 + (int64_t)(random_u64() % (pause_ns / 2));
            TRY(traffic_pause(client->traffic, MAX(spread_ns, call.asked_pause_ns)));
            pause_ns = MIN(2 * pause_ns, PAUSE_MAX_NS);
        }
        traffic_count(client->traffic, &client->traffic->counters.retries);
    }
}
