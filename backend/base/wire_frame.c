#include "backend/base/wire_frame.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "backend/base/io.h"

#define MAGIC "TFSW"
#define MAGIC_BYTES 4
#define VERSION_NOW 1
#define HEADER_BYTES 14
#define JSON_MAX (16 * MIB)

static int socket_failure(void)
{
    return errno == EAGAIN ? -ETIMEDOUT : -ENOTCONN;
}

static int send_all(int fd, const uint8_t *data, size_t length)
{
    for (size_t done = 0; done < length;) {
        ssize_t count = TEMP_FAILURE_RETRY(send(fd, data + done, length - done, MSG_NOSIGNAL));
        if (count < 0)
            return socket_failure();
        done += count;
    }
    return 0;
}

static int receive_all(int fd, uint8_t *data, size_t length)
{
    for (size_t done = 0; done < length;) {
        ssize_t count = TEMP_FAILURE_RETRY(recv(fd, data + done, length - done, 0));
        if (count <= 0)
            return count < 0 ? socket_failure() : -ENOTCONN;
        done += count;
    }
    return 0;
}

/* Grows with what arrives, so that a length alone claims little memory. */
static int receive_onto(int fd, struct buffer *buffer, size_t length)
{
    while (length > 0) {
        size_t piece = MIN(length, 256 * KIB);
        TRY(receive_all(fd, buffer_extend(buffer, piece), piece));
        length -= piece;
    }
    return 0;
}

int wire_frame_send(int fd, struct wire_frame frame, const struct buffer *body)
{
    AUTO(free) char *json = json_dumps(frame.object, JSON_COMPACT);
    size_t body_length = body ? body->length : 0;
    if (!json || strlen(json) > JSON_MAX || body_length > WIRE_BODY_MAX)
        return -EMSGSIZE;
    AUTO_BUFFER struct buffer head = {0};
    buffer_put(&head, MAGIC, MAGIC_BYTES);
    buffer_put_u8(&head, VERSION_NOW);
    buffer_put_u8(&head, frame.kind);
    buffer_put_u32(&head, strlen(json));
    buffer_put_u32(&head, body_length);
    buffer_put(&head, json, strlen(json));
    TRY(send_all(fd, head.data, head.length));
    return body ? send_all(fd, body->data, body_length) : 0;
}

int wire_frame_receive(int fd, struct wire_frame *frame, struct buffer *body)
{
    uint8_t header[HEADER_BYTES];
    TRY(receive_all(fd, header, sizeof header));
    if (memcmp(header, MAGIC, MAGIC_BYTES) != 0)
        return -EPROTO;
    struct cursor cursor = cursor_over(header + MAGIC_BYTES, sizeof header - MAGIC_BYTES);
    if (cursor_u8(&cursor) != VERSION_NOW)
        return -EPROTONOSUPPORT;
    uint8_t kind = cursor_u8(&cursor);
    uint32_t json_length = cursor_u32(&cursor);
    uint32_t body_length = cursor_u32(&cursor);
    if (kind < WIRE_REQUEST || kind > WIRE_ERROR || json_length == 0 || json_length > JSON_MAX ||
        body_length > WIRE_BODY_MAX)
        return -EPROTO;
    AUTO_BUFFER struct buffer json = {0};
    TRY(receive_onto(fd, &json, json_length));
    AUTO(json_decref) json_t *object = json_loadb((char *)json.data, json.length, 0, NULL);
    if (!json_is_object(object))
        return -EPROTO;
    TRY(receive_onto(fd, body, body_length));
    *frame = (struct wire_frame){kind, TAKE(object)};
    return 0;
}

int wire_socket(const char *path, bool bound)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    AUTO_FD int directory = -1;
    int length = snprintf(address.sun_path, sizeof address.sun_path, "%s", path);
    const char *name = strrchr(path, '/');
    if (length >= (int)sizeof address.sun_path && name) {
        /* An address holds about 100 bytes, so a long path is reached through its directory. */
        AUTO(free) char *copy = memory_string(path);
        directory = open(dirname(copy), O_PATH | O_DIRECTORY | O_CLOEXEC);
        if (directory < 0)
            return -errno;
        length = snprintf(address.sun_path, sizeof address.sun_path, "/proc/self/fd/%d%s",
                          directory, name);
    }
    if (length < 0 || length >= (int)sizeof address.sun_path)
        return -ENAMETOOLONG;
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | (bound ? SOCK_NONBLOCK : 0), 0);
    if (fd < 0)
        return -errno;
    const struct sockaddr *generic = (const struct sockaddr *)&address;
    if ((bound ? bind(fd, generic, sizeof address) : connect(fd, generic, sizeof address)) == 0)
        return fd;
    int result = -errno;
    io_close(&fd);
    return result;
}
