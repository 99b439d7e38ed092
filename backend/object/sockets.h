/*
 * Follows the sockets of one libcurl handle, to learn from the kernel whether bytes still move.
 * libcurl's callbacks cannot tell: it asks for a buffer of the upload at a time, and the kernel
 * queues more, which on a slow line is minutes of steady sending without a call.
 */
#ifndef TIERFS_OBJECT_SOCKETS_H
#define TIERFS_OBJECT_SOCKETS_H

#include <curl/curl.h>
#include <stdint.h>

/* Starts as {0}. It must outlive the handle's connections. For one thread at a time. */
struct sockets {
    int *fds;
    size_t count;
};

/* Call it again after curl_easy_reset(). */
void sockets_follow(struct sockets *sockets, CURL *easy);
void sockets_free(struct sockets *sockets);

/* Changes whenever a peer acknowledges bytes or sends some. Keepalive probes do not count. */
uint64_t sockets_moved_bytes(const struct sockets *sockets);

#endif
