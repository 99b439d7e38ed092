"""The programs by which mount(8) and umount(8) reach tierfs."""
import os
from contextlib import contextmanager

from .mounts import detach
from .sandbox import prefix


@contextmanager
def installed_helpers(sandbox):
    """They are looked for only in /sbin, which this overlays in the worker's own namespace."""
    sbin = os.path.realpath("/sbin")
    sandbox.run("mount", "-t", "overlay", "-o", f"lowerdir={prefix()}/sbin:{sbin}", "sbin", sbin)
    try:
        yield
    finally:
        detach(sbin)
