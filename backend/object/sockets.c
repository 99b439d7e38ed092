#include "backend/object/sockets.h"

#include <linux/tcp.h>
#include <netinet/in.h>
#include <unistd.h>

#include "backend/base/memory.h"

static int note_opened(void *context, curl_socket_t fd, curlsocktype purpose)
{
    (void)purpose;
    struct sockets *sockets = context;
    APPEND(sockets->fds, sockets->count, fd);
    return CURL_SOCKOPT_OK;
}

static int close_socket(void *context, curl_socket_t fd)
{
    struct sockets *sockets = context;
    for (size_t i = sockets->count; i-- > 0;)
        if (sockets->fds[i] == fd)
            sockets->fds[i] = sockets->fds[--sockets->count];
    return close(fd) < 0;
}

void sockets_follow(struct sockets *sockets, CURL *easy)
{
    REQUIRE(curl_easy_setopt(easy, CURLOPT_SOCKOPTFUNCTION, note_opened) == CURLE_OK);
    REQUIRE(curl_easy_setopt(easy, CURLOPT_SOCKOPTDATA, sockets) == CURLE_OK);
    REQUIRE(curl_easy_setopt(easy, CURLOPT_CLOSESOCKETFUNCTION, close_socket) == CURLE_OK);
    REQUIRE(curl_easy_setopt(easy, CURLOPT_CLOSESOCKETDATA, sockets) == CURLE_OK);
}

void sockets_free(struct sockets *sockets)
{
    free(sockets->fds);
}

uint64_t sockets_moved_bytes(const struct sockets *sockets)
{
    uint64_t bytes = 0;
    for (size_t i = 0; i < sockets->count; i++) {
        struct tcp_info info = {0};
        socklen_t length = sizeof info;
        if (getsockopt(sockets->fds[i], IPPROTO_TCP, TCP_INFO, &info, &length) == 0)
            bytes += info.tcpi_bytes_acked + info.tcpi_bytes_received;
    }
    return bytes;
}
