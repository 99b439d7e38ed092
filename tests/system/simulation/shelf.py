"""The simulated hardware: real filesystems in image files, which can be harmed in every way."""
import os
import shutil
import subprocess
from contextlib import suppress

from support.damage import MIB
from support.disks import Ext4Disk, XfsDisk
from support.mounts import detach, mount_at
from support.waiting import wait_until

ROOM = 48 * MIB


class Drive:
    """One disk. It is `present` while it is mounted, and `dead` once it will never be again."""

    def __init__(self, sandbox, kind):
        self.sandbox = sandbox
        self.disk = Ext4Disk(sandbox, ROOM) if kind == "ext4" else XfsDisk(sandbox, 300 * MIB)
        self.path = self.disk.path
        self.dead = self.read_only = False
        if kind == "xfs":
            self._take_room("padding", leave=ROOM)

    def __fspath__(self):
        return str(self.path)

    __str__ = __fspath__

    @property
    def present(self):
        return mount_at(self.path) is not None

    @property
    def writable(self):
        return self.present and not self.read_only

    @property
    def unknown(self):
        """Whether nothing is left to know it by, as in a copy that missed the label."""
        return self.present and not (self.path / "tierfs/witness").exists()

    def flush(self):
        self.sandbox.run("sync", "--file-system", self.path)

    def _take_room(self, name, leave=0):
        with open(self.path / name, "ab") as file:
            for step in (64 * MIB, MIB, 4096):
                with suppress(OSError):
                    while shutil.disk_usage(self.path).free - step >= leave:
                        os.posix_fallocate(file.fileno(), os.fstat(file.fileno()).st_size, step)
        self.flush()

    def fill(self):
        self._take_room("filler")

    def unfill(self):
        (self.path / "filler").unlink(missing_ok=True)
        self.flush()

    def unplug(self):
        """What was not synced is lost."""
        self.disk.cut_power()
        detach(self.path)

    def _await_release(self):
        wait_until(lambda: not self.sandbox.run("losetup", "-j", self.disk.image).stdout,
                   f"the pool to let go of {self}")

    def plug_in(self):
        self._await_release()
        self.disk.mount()
        self.read_only = False

    def set_read_only(self, read_only):
        self.sandbox.run("mount", "-o", f"remount,{'ro' if read_only else 'rw'}", self.path)
        self.read_only = read_only

    def snapshot(self, by_file=False):
        """Either below the filesystem, at one instant, or file by file, as they are changing."""
        copy = self.sandbox.directory() / "copy"
        if by_file:
            subprocess.run(["cp", "-a", "--sparse=always", self.path / "tierfs", copy],
                           stderr=subprocess.DEVNULL)
            return copy
        self.sandbox.run("fsfreeze", "--freeze", self.path)
        try:
            self.sandbox.run("cp", "--sparse=always", self.disk.image, copy)
        finally:
            self.sandbox.run("fsfreeze", "--unfreeze", self.path)
        return copy

    def roll_back(self, copy, pool):
        if self.present:
            self.unplug()
        self._await_release()
        if copy.is_file():
            self.sandbox.run("cp", "--sparse=always", copy, self.disk.image)
        # Or the pool would take the disk back, and write to it, before the files are in place.
        with pool.frozen():
            self.plug_in()
            if copy.is_dir():
                self.unfill()
                shutil.rmtree(self.path / "tierfs")
                self.sandbox.run("cp", "-a", copy, self.path / "tierfs")
                self.flush()
        self.dead = False
