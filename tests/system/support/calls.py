"""System calls that Python does not wrap, and a way to assert how one fails."""
import ctypes
import errno
import os
import struct
from contextlib import contextmanager

import pytest

from .mounts import checked, libc

AT_FDCWD = -100
RENAME_NOREPLACE, RENAME_EXCHANGE, RENAME_WHITEOUT = 1, 2, 4
KEEP_SIZE, PUNCH_HOLE, COLLAPSE_RANGE, ZERO_RANGE = 1, 3, 8, 16
HANDLE_BYTES = 128


@contextmanager
def fails_with(number):
    with pytest.raises(OSError) as raised:
        yield
    assert errno.errorcode[raised.value.errno] == errno.errorcode[number]


@contextmanager
def opened(path, flags=os.O_RDWR | os.O_CREAT):
    descriptor = os.open(path, flags, 0o644)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def rename(source, target, flags):
    checked(libc.renameat2(AT_FDCWD, os.fsencode(source), AT_FDCWD, os.fsencode(target), flags))


def fallocate(descriptor, mode, offset, length):
    checked(libc.fallocate64(descriptor, mode, ctypes.c_int64(offset), ctypes.c_int64(length)))


def drop_cache(descriptor):
    os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)


def handle_of(path):
    """What an NFS server gives its clients for a file."""
    handle = ctypes.create_string_buffer(struct.pack("I", HANDLE_BYTES), 8 + HANDLE_BYTES)
    mount_id = ctypes.c_int()
    checked(libc.name_to_handle_at(AT_FDCWD, os.fsencode(path), handle, ctypes.byref(mount_id), 0))
    return handle.raw


def open_handle(mount, handle):
    with opened(mount, os.O_RDONLY) as root:
        return checked(libc.open_by_handle_at(root, handle, os.O_RDONLY | os.O_CLOEXEC))


def write_asynchronously(descriptor, mapping):
    """Writes a whole mmap object at offset 0 through io_submit, and waits for it."""
    libaio = ctypes.CDLL("libaio.so.1")
    address = ctypes.addressof(ctypes.c_char.from_buffer(mapping))
    write = 1
    block = ctypes.create_string_buffer(
        struct.pack("=16xHxxIQQq16x", write, descriptor, address, len(mapping), 0))
    context, event, one = ctypes.c_void_p(), ctypes.create_string_buffer(32), ctypes.c_long(1)
    assert libaio.io_setup(1, ctypes.byref(context)) == 0
    assert libaio.io_submit(context, one, (ctypes.c_void_p * 1)(ctypes.addressof(block))) == 1
    assert libaio.io_getevents(context, one, one, event, None) == 1
    assert struct.unpack("=16xq8x", event.raw) == (len(mapping),)
    return lambda: libaio.io_destroy(context)
