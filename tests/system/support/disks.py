"""Disks that are filesystems of their own. The sandbox unmounts them, which frees loop devices."""
import fcntl
import os
import signal
import struct
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

from .mounts import mount_at
from .waiting import wait_until

XFS_IOC_GOINGDOWN = 0x8004587D
XFS_NO_LOG_FLUSH = 2
FIFREEZE = 0xC0045877
FITHAW = 0xC0045878


class Disk:
    def __init__(self, sandbox):
        self.sandbox = sandbox
        self.path = sandbox.directory()

    def __fspath__(self):
        return str(self.path)

    __str__ = __fspath__

    def __truediv__(self, name):
        return self.path / name

    def unmount(self):
        self.sandbox.run("umount", self.path)


class SizedDisk(Disk):
    """A tmpfs of exactly `size` bytes."""

    def __init__(self, sandbox, size):
        super().__init__(sandbox)
        sandbox.run("mount", "-t", "tmpfs", "-o", f"size={size},mode=755", "disk", self.path)


class LoopDisk(Disk):
    """A filesystem of the given kind on a loop device. `options` go to its mkfs."""

    def __init__(self, sandbox, kind, size, *options):
        super().__init__(sandbox)
        self.image = self.path.with_suffix(".img")
        with self.image.open("wb") as image:
            image.truncate(size)
        sandbox.run(f"mkfs.{kind}", "-q", *options, self.image)
        self.mount()

    def mount(self):
        self.sandbox.run("mount", "-o", "loop", self.image, self.path)

    def cut_power(self):
        """For XFS and ext4. Unsynced writes are lost, and calls give EIO until power_on()."""
        descriptor = os.open(self.path, os.O_RDONLY)
        try:
            fcntl.ioctl(descriptor, XFS_IOC_GOINGDOWN, struct.pack("I", XFS_NO_LOG_FLUSH))
        finally:
            os.close(descriptor)

    def power_on(self):
        """Nothing may have the disk open."""
        self.unmount()
        self.mount()


class XfsDisk(LoopDisk):
    """mkfs.xfs needs at least 300 MiB."""

    def __init__(self, sandbox, size=512 << 20):
        super().__init__(sandbox, "xfs", size)


class Ext4Disk(LoopDisk):
    def __init__(self, sandbox, size=64 << 20):
        super().__init__(sandbox, "ext4", size, "-m0", "-b4096", "-e", "remount-ro")

    def meet_an_error(self):
        """The filesystem turns read-only under whatever has it open."""
        device = Path(mount_at(self.path).source).name
        Path("/sys/fs/ext4", device, "trigger_fs_error").write_text("by a test")


class ExfatDisk(Disk):
    """A memory stick: it has no modes or links, and takes names that differ in case for one."""

    def __init__(self, sandbox, size):
        super().__init__(sandbox)
        image = self.path.with_suffix(".img")
        image.write_bytes(bytes(size))
        sandbox.run("mkfs.exfat", image)
        sandbox.run("mount", "-t", "exfat-fuse", "-o", "loop", image, self.path)


class FuseDisk(Disk):
    """A directory served by bindfs, on which every call can be made to hang."""

    def __init__(self, sandbox):
        super().__init__(sandbox)
        self.behind = sandbox.directory()
        self.server = sandbox.start("bindfs", "-f", self.behind, self.path)
        wait_until(lambda: mount_at(self.path), "bindfs")

    @contextmanager
    def hung(self):
        self.server.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.server.send_signal(signal.SIGCONT)


@contextmanager
def frozen(*disks):
    """Every write to these filesystems hangs, and cannot be interrupted."""
    descriptors = [os.open(disk, os.O_RDONLY) for disk in disks]

    def thaw():
        for descriptor in descriptors:
            with suppress(OSError):
                fcntl.ioctl(descriptor, FITHAW)

    # Nothing can kill a process that waits on a frozen disk, so the thaw must not depend on it.
    rescue = threading.Timer(200, thaw)
    rescue.start()
    try:
        for descriptor in descriptors:
            fcntl.ioctl(descriptor, FIFREEZE)
        yield
        assert rescue.is_alive(), "something waited for a frozen disk"
    finally:
        rescue.cancel()
        thaw()
        for descriptor in descriptors:
            os.close(descriptor)


def cut_power(pool, disks):
    """A power cut of the whole machine: the mount dies, and the disks come back."""
    with pool.frozen():
        for disk in disks:
            disk.cut_power()
        pool.kill()
    for disk in disks:
        disk.power_on()
