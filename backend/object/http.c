#include "backend/object/http.h"

#include <ctype.h>
#include <curl/curl.h>
#include <errno.h>
#include <string.h>

#include "backend/base/clock.h"
#include "backend/object/sockets.h"

#define OPENING_MAX (8 * KIB)
#define TRANSFER_BUFFER_BYTES (256 * 1024L)
#define POLL_MS 250

DEFINE_AUTO(curl_slist_free_all)

/* Each has a multi handle of its own, so that a wait can also watch for cancellation. */
struct connection {
    CURLM *multi;
    CURL *easy;
    struct sockets sockets;
    struct connection *next;
};

struct http {
    struct traffic *traffic;
    char *ca_bundle;
    int64_t stall_ns;
    struct mutex lock;
    struct connection *idle;
};

struct transfer {
    struct http *http;
    const struct http_request *request;
    struct http_answer *answer;
    CURL *easy;
    size_t sent;
    bool cut_off;
    int64_t moved_ns; /* when a byte last did */
    uint64_t socket_bytes;
    char reason[CURL_ERROR_SIZE];
};

int http_open(struct traffic *traffic, const char *ca_bundle, int64_t stall_ns, struct http **http,
              struct error *error)
{
    CURLcode code = curl_global_init(CURL_GLOBAL_DEFAULT);
    if (code != CURLE_OK)
        return error_set(error, -EIO, "cannot start libcurl: %s", curl_easy_strerror(code));
    *http = NEW(struct http);
    (*http)->traffic = traffic;
    (*http)->ca_bundle = ca_bundle ? memory_string(ca_bundle) : NULL;
    (*http)->stall_ns = stall_ns;
    mutex_init(&(*http)->lock, RANK_HTTP);
    return 0;
}

void http_close(struct http *http)
{
    while (http->idle) {
        AUTO(free) struct connection *connection = http->idle;
        http->idle = connection->next;
        curl_easy_cleanup(connection->easy);
        REQUIRE(curl_multi_cleanup(connection->multi) == CURLM_OK);
        sockets_free(&connection->sockets);
    }
    mutex_destroy(&http->lock);
    free(http->ca_bundle);
    free(http);
    curl_global_cleanup();
}

static struct connection *take_connection(struct http *http)
{
    LOCKED(&http->lock);
    struct connection *connection = http->idle;
    if (connection) {
        http->idle = connection->next;
        return connection;
    }
    connection = NEW(struct connection);
    connection->multi = curl_multi_init();
    connection->easy = curl_easy_init();
    REQUIRE(connection->multi && connection->easy);
    return connection;
}

static void return_connection(struct http *http, struct connection *connection)
{
    curl_easy_reset(connection->easy);
    LOCKED(&http->lock);
    connection->next = http->idle;
    http->idle = connection;
}

void http_answer_free(struct http_answer *answer)
{
    buffer_free(&answer->opening);
    buffer_free(&answer->headers);
}

const char *http_header(const struct http_answer *answer, const char *name)
{
    size_t length = strlen(name);
    for (size_t at = 0; at < answer->headers.length;) {
        const char *line = (const char *)answer->headers.data + at;
        if (strncasecmp(line, name, length) == 0 && line[length] == ':')
            return line + length + 1 + strspn(line + length + 1, " \t");
        at += strlen(line) + 1;
    }
    return NULL;
}

int64_t http_header_time(const struct http_answer *answer, const char *name)
{
    const char *text = http_header(answer, name);
    int64_t seconds = text ? curl_getdate(text, NULL) : -1;
    return seconds >= 0 && seconds < INT64_MAX / SECOND_NS ? seconds : -1;
}

static size_t send_body(char *space, size_t size, size_t count, void *context)
{
    struct transfer *transfer = context;
    const struct http_request *request = transfer->request;
    struct traffic *traffic = transfer->http->traffic;
    size_t step = traffic_step(traffic, MIN(size * count, request->body_length - transfer->sent));
    if (traffic_admit(traffic, TRAFFIC_UP, step) < 0)
        return CURL_READFUNC_ABORT;
    if (step > 0)
        memcpy(space, (const char *)request->body + transfer->sent, step);
    transfer->sent += step;
    transfer->moved_ns = clock_monotonic_ns();
    return step;
}

/* libcurl starts again by itself when a kept connection turns out to be closed. */
static int rewind_body(void *context, curl_off_t offset, int origin)
{
    if (offset != 0 || origin != SEEK_SET)
        return CURL_SEEKFUNC_CANTSEEK;
    ((struct transfer *)context)->sent = 0;
    return CURL_SEEKFUNC_OK;
}

static size_t receive_header(char *line, size_t size, size_t count, void *context)
{
    struct transfer *transfer = context;
    struct buffer *headers = &transfer->answer->headers;
    size_t length = size * count;
    while (length > 0 && isspace((unsigned char)line[length - 1]))
        length--;
    if (length > strlen("HTTP/") && memcmp(line, "HTTP/", strlen("HTTP/")) == 0)
        headers->length = 0; /* What came before was a proxy's answer, or an interim one. */
    if (headers->length + length > MIB)
        return 0;
    buffer_put(headers, line, length);
    buffer_put_u8(headers, 0);
    transfer->moved_ns = clock_monotonic_ns();
    return size * count;
}

static size_t receive_body(char *data, size_t size, size_t count, void *context)
{
    struct transfer *transfer = context;
    const struct http_request *request = transfer->request;
    struct http_answer *answer = transfer->answer;
    size_t length = size * count;
    if (traffic_admit(transfer->http->traffic, TRAFFIC_DOWN, length) < 0 ||
        curl_easy_getinfo(transfer->easy, CURLINFO_RESPONSE_CODE, &answer->status) != CURLE_OK)
        return 0;
    transfer->moved_ns = clock_monotonic_ns();
    buffer_put(&answer->opening, data, MIN(length, OPENING_MAX - answer->opening.length));
    if (answer->status / 100 == 2 && (request->memory || request->buffer))
        answer->too_long |= length > request->limit - answer->length;
    if (answer->status / 100 != 2 || answer->too_long || (!request->memory && !request->buffer)) {
        transfer->cut_off = answer->opening.length == OPENING_MAX;
        return transfer->cut_off ? 0 : length;
    }
    if (request->memory)
        memcpy((char *)request->memory + answer->length, data, length);
    else
        buffer_put(request->buffer, data, length);
    answer->length += length;
    return length;
}

#define SET(option, value) REQUIRE(curl_easy_setopt(transfer->easy, option, value) == CURLE_OK)

static void configure(struct transfer *transfer, struct curl_slist *headers)
{
    const struct http_request *request = transfer->request;
    SET(CURLOPT_URL, request->url);
    SET(CURLOPT_HTTPHEADER, headers);
    SET(CURLOPT_USERAGENT, "tierfs/" PACKAGE_VERSION);
    SET(CURLOPT_HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1);
    SET(CURLOPT_NOSIGNAL, 1L);
    SET(CURLOPT_QUICK_EXIT, 1L); /* Or giving up would wait for a name lookup that hangs. */
    SET(CURLOPT_TCP_KEEPALIVE, 1L);
    SET(CURLOPT_ERRORBUFFER, transfer->reason);
    SET(CURLOPT_BUFFERSIZE, (long)traffic_step(transfer->http->traffic, TRANSFER_BUFFER_BYTES));
    SET(CURLOPT_HEADERFUNCTION, receive_header);
    SET(CURLOPT_HEADERDATA, transfer);
    SET(CURLOPT_WRITEFUNCTION, receive_body);
    SET(CURLOPT_WRITEDATA, transfer);
    if (transfer->http->ca_bundle)
        SET(CURLOPT_CAINFO, transfer->http->ca_bundle);
    if (strcmp(request->method, "HEAD") == 0)
        SET(CURLOPT_NOBODY, 1L);
    else
        SET(CURLOPT_CUSTOMREQUEST, request->method);
    if (strcmp(request->method, "PUT") == 0 || strcmp(request->method, "POST") == 0) {
        SET(CURLOPT_UPLOAD, 1L);
        SET(CURLOPT_UPLOAD_BUFFERSIZE, TRANSFER_BUFFER_BYTES);
        SET(CURLOPT_INFILESIZE_LARGE, (curl_off_t)request->body_length);
        SET(CURLOPT_READFUNCTION, send_body);
        SET(CURLOPT_READDATA, transfer);
        SET(CURLOPT_SEEKFUNCTION, rewind_body);
        SET(CURLOPT_SEEKDATA, transfer);
    }
}

static int explain(struct transfer *transfer, CURLcode code, struct error *error)
{
    const char *reason = transfer->reason[0] ? transfer->reason : curl_easy_strerror(code);
    switch (code) {
    case CURLE_COULDNT_RESOLVE_HOST:
    case CURLE_COULDNT_RESOLVE_PROXY:
    case CURLE_COULDNT_CONNECT:
        return error_set(error, -EHOSTUNREACH, "%s; check the endpoint", reason);
    case CURLE_SSL_CONNECT_ERROR:
        return error_set(error, -EHOSTUNREACH, "TLS failed (%s); is the endpoint http://?", reason);
    case CURLE_PEER_FAILED_VERIFICATION:
        return error_set(error, -EPROTO, "%s; for a private CA, set AWS_CA_BUNDLE", reason);
    case CURLE_SSL_CACERT_BADFILE:
        return error_set(error, -EPROTO, "the CA bundle is unusable: %s", reason);
    case CURLE_URL_MALFORMAT:
    case CURLE_UNSUPPORTED_PROTOCOL:
    case CURLE_WEIRD_SERVER_REPLY:
        return error_set(error, -EHOSTUNREACH, "%s; check the endpoint and any proxy", reason);
    default:
        return error_set(error, -EAGAIN, "%s", reason);
    }
}

static bool has_stalled(struct transfer *transfer, const struct sockets *sockets)
{
    int64_t now_ns = clock_monotonic_ns();
    uint64_t bytes = sockets_moved_bytes(sockets);
    if (bytes != transfer->socket_bytes)
        transfer->moved_ns = now_ns;
    transfer->socket_bytes = bytes;
    return now_ns - transfer->moved_ns > transfer->http->stall_ns;
}

static int run(struct transfer *transfer, struct connection *connection, struct error *error)
{
    struct http *http = transfer->http;
    CURLM *multi = connection->multi;
    for (;;) {
        int running = 0;
        CURLMcode code = curl_multi_perform(multi, &running);
        if (http->traffic->cancelled)
            return -ECANCELED;
        if (code == CURLM_OK && running == 0)
            break;
        if (has_stalled(transfer, &connection->sockets))
            return error_set(error, -EAGAIN, "no answer for %.3g s",
                             (double)http->stall_ns / SECOND_NS);
        struct curl_waitfd cancel = {.fd = http->traffic->cancel_fd, .events = CURL_WAIT_POLLIN};
        if (code == CURLM_OK)
            code = curl_multi_poll(multi, &cancel, 1, POLL_MS, NULL);
        if (code != CURLM_OK)
            return error_set(error, -EAGAIN, "%s", curl_multi_strerror(code));
    }
    int queued;
    const CURLMsg *message = curl_multi_info_read(multi, &queued);
    REQUIRE(message && message->msg == CURLMSG_DONE);
    if (message->data.result != CURLE_OK && !transfer->cut_off)
        return explain(transfer, message->data.result, error);
    REQUIRE(curl_easy_getinfo(transfer->easy, CURLINFO_RESPONSE_CODE, &transfer->answer->status) ==
            CURLE_OK);
    return 0;
}

int http_exchange(struct http *http, const struct http_request *request, struct http_answer *answer,
                  struct error *error)
{
    /* Waiting for "100 Continue" would cost each upload a round trip. */
    AUTO(curl_slist_free_all) struct curl_slist *headers = curl_slist_append(NULL, "Expect:");
    REQUIRE(headers);
    for (size_t i = 0; i < request->header_count; i++)
        REQUIRE(curl_slist_append(headers, request->headers[i]));

    struct connection *connection = take_connection(http);
    struct transfer transfer = {.http = http,
                                .request = request,
                                .answer = answer,
                                .easy = connection->easy,
                                .moved_ns = clock_monotonic_ns()};
    configure(&transfer, headers);
    sockets_follow(&connection->sockets, connection->easy);
    REQUIRE(curl_multi_add_handle(connection->multi, connection->easy) == CURLM_OK);
    int result = run(&transfer, connection, error);
    REQUIRE(curl_multi_remove_handle(connection->multi, connection->easy) == CURLM_OK);
    return_connection(http, connection);
    return result;
}
