/* AWS Signature Version 4, for S3. libcurl's own signs queries and paths wrongly before 8.14. */
#ifndef TIERFS_OBJECT_SIGV4_H
#define TIERFS_OBJECT_SIGV4_H

#include "backend/base/bytes.h"

#define SIGV4_HASH_TEXT 65

struct sigv4_header {
    const char *name; /* in lower case */
    const char *value;
};

struct sigv4_request {
    const char *method;
    const char *path;                   /* escaped */
    const char *query;                  /* escaped, sorted by name, each name with its '=' */
    const struct sigv4_header *headers; /* sorted by name */
    size_t header_count;
    const char *payload_hash;
    const char *time; /* 20130524T000000Z */
    const char *region;
    const char *access_key;
    const char *secret_key;
};

/* The value of the Authorization header. The caller frees it. */
char *sigv4_authorization(const struct sigv4_request *request);

void sigv4_hash(char text[SIGV4_HASH_TEXT], const void *data, size_t length);
/* Appends `text` percent-encoded, keeping a NUL after it as buffer_printf() does. */
void sigv4_escape(struct buffer *buffer, const char *text, bool keep_slashes);

#endif
