/*
 * What both ends of the socket protocol share. A frame is, in little-endian order:
 *
 *     "TFSW", version (u8), kind (u8), JSON length (u32), body length (u32), JSON object, body
 */
#ifndef TIERFS_BASE_WIRE_FRAME_H
#define TIERFS_BASE_WIRE_FRAME_H

#include "backend/base/wire.h"

enum wire_kind {
    WIRE_REQUEST = 1,
    WIRE_PROGRESS, /* {step, done, total} */
    WIRE_RESULT,
    WIRE_ERROR, /* {code, message} */
};

struct wire_frame {
    enum wire_kind kind;
    json_t *object;
};

/* `body` may be NULL. -EMSGSIZE, with nothing sent, if either part is too long. */
int wire_frame_send(int fd, struct wire_frame frame, const struct buffer *body);

/*
 * Appends to `body`; the caller owns frame->object. -ENOTCONN at the end of the stream, -EPROTO
 * for anything that is not a frame, -EPROTONOSUPPORT for another version.
 */
int wire_frame_receive(int fd, struct wire_frame *frame, struct buffer *body);

/* A socket that is connected to `path`, or bound to it. */
int wire_socket(const char *path, bool bound);

#endif
