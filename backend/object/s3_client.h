/* S3 requests: signed, retried, corrected for clock and region, and their failures explained. */
#ifndef TIERFS_OBJECT_S3_CLIENT_H
#define TIERFS_OBJECT_S3_CLIENT_H

#include "backend/object/http.h"
#include "backend/object/s3_xml.h"

struct s3_client;

int s3_client_open(const char *location, const struct object_options *options,
                   struct traffic *traffic, struct s3_client **client, struct error *error);
void s3_client_close(struct s3_client *client);

/* Valid until the client is closed. */
const char *s3_client_prefix(struct s3_client *client);
const char *s3_client_endpoint(struct s3_client *client);
const char *s3_client_region(struct s3_client *client);
struct object_counters *s3_client_counters(struct s3_client *client);

struct s3_request {
    const char *method;
    const char *key;   /* without the prefix; NULL for the bucket */
    const char *query; /* as sigv4.h wants it, or NULL */
    const char *range;
    const char *storage_class;
    bool if_absent;
    const void *body;
    size_t body_length;
    /* Where the answer's body goes, as in http.h. */
    void *memory;
    struct buffer *buffer;
    size_t limit;
    uint64_t *counter; /* a field of s3_client_counters() */
    /* Judges a 2xx answer; -EAGAIN asks for another attempt. May be NULL. */
    int (*check)(const struct s3_request *request, const struct http_answer *answer,
                 struct error *error);
    void *context;
};

/*
 * Returns the codes of object.h and driver.h, and also -EALREADY for a thaw that is already
 * under way, and -ENODATA for a HEAD that was refused for a reason which only a body could give.
 */
int s3_client_send(struct s3_client *client, const struct s3_request *request, struct error *error);

#endif
