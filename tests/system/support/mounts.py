"""The mount table, read without touching any mounted filesystem."""
import ctypes
import os
import re
from collections import namedtuple
from pathlib import Path

CLONE_NEWNS = 0x20000
MS_REC_PRIVATE = 0x4000 | 0x40000
MNT_DETACH = 2

libc = ctypes.CDLL(None, use_errno=True)
Mount = namedtuple("Mount", "path type source device options")


def checked(result):
    """Turns a C call's failure into an OSError."""
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result


def _unescape(field):
    return os.fsdecode(re.sub(rb"\\([0-7]{3})", lambda m: bytes([int(m[1], 8)]), field))


def mounts():
    found = []
    for line in Path("/proc/thread-self/mountinfo").read_bytes().split(b"\n")[:-1]:
        own, shared = ([_unescape(f) for f in half.split(b" ")] for half in line.split(b" - ", 1))
        options = set(f"{own[5]},{shared[2]}".split(","))
        found.append(Mount(Path(own[4]), shared[0], shared[1], own[2], options))
    return found


def mount_at(path):
    """The topmost mount on `path`, or None."""
    return next((mount for mount in reversed(mounts()) if mount.path == Path(path)), None)


def detach(path):
    checked(libc.umount2(os.fsencode(path), MNT_DETACH))


def detach_all_under(root):
    while inside := [mount.path for mount in mounts() if mount.path.is_relative_to(root)]:
        detach(inside[-1])


def enter_private_namespace():
    """From now on, mounts are hidden from other processes and vanish with this one's children."""
    checked(libc.unshare(CLONE_NEWNS))
    checked(libc.mount(None, b"/", None, ctypes.c_ulong(MS_REC_PRIVATE), None))
    # Our copy of somebody's mounted pool would keep it from stopping when they unmount it.
    for mount in reversed(mounts()):
        if mount.type == "fuse.tierfs" and not Path(__file__).is_relative_to(mount.path):
            libc.umount2(os.fsencode(mount.path), MNT_DETACH)
