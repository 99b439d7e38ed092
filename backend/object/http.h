/* Single HTTP exchanges over libcurl, on connections that are kept and shared between threads. */
#ifndef TIERFS_OBJECT_HTTP_H
#define TIERFS_OBJECT_HTTP_H

#include "backend/object/traffic.h"

struct http;

/* Without `ca_bundle`, the system's authorities are trusted. Proxies come from the environment. */
int http_open(struct traffic *traffic, const char *ca_bundle, int64_t stall_ns, struct http **http,
              struct error *error);
void http_close(struct http *http);

struct http_request {
    const char *method;
    const char *url;
    char **headers; /* "name: value" */
    size_t header_count;
    const void *body;
    size_t body_length;
    /* The body of a 2xx answer goes to `memory` if that is set, or is appended to `buffer`. */
    void *memory;
    struct buffer *buffer;
    size_t limit;
};

/* Starts as {0}. */
struct http_answer {
    long status;
    size_t length;         /* of the body of a 2xx answer */
    bool too_long;         /* it went past the limit, and was cut off */
    struct buffer opening; /* the first bytes of the body, whatever the status */
    struct buffer headers; /* each ends with a NUL */
};

void http_answer_free(struct http_answer *answer);
#define AUTO_HTTP_ANSWER __attribute__((cleanup(http_answer_free)))
/* NULL if the answer has no such header. */
const char *http_header(const struct http_answer *answer, const char *name);
/* Seconds since 1970, or -1. */
int64_t http_header_time(const struct http_answer *answer, const char *name);

/*
 * Returns 0 once there is a whole answer, of any status. Otherwise -ECANCELED; -EHOSTUNREACH if no
 * connection could be made; -EAGAIN if it broke or stalled; -EPROTO if trying again is no use.
 */
int http_exchange(struct http *http, const struct http_request *request, struct http_answer *answer,
                  struct error *error);

#endif
