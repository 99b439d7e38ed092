"""A pool and its mount, driven through the tierfs command."""
import os
import signal
from contextlib import contextmanager, suppress

from .mounts import detach, mount_at
from .sandbox import kill
from .waiting import wait_until


class Mounted:
    """Something that `tierfs mount` can mount at `path`: a pool, or a backup's URL."""

    def __init__(self, sandbox, source=None):
        self.sandbox = sandbox
        self.source = source
        self.path = sandbox.directory()
        self.process = None

    def __truediv__(self, name):
        return self.path / name

    def __fspath__(self):
        return str(self.path)

    @property
    def mounted(self):
        return mount_at(self.path) is not None

    def mount(self, *flags, source=None, background=False, env=None, program="tierfs"):
        """By default runs `mount -f`, so that log() has its messages and umount() its status."""
        command = [program, "mount", *flags, source or self.source or self.target, self.path]
        env = {"TEST_MOUNT": self.path, **(env or {})}
        if background:
            self.process = None
            self.sandbox.run(*command, env=env, expect=(0, 3))
            assert self.mounted
            return self
        self.process = self.sandbox.start(*command[:2], "-f", *command[2:], env=env)
        wait_until(lambda: self.mounted or self.process.returncode is not None, "the mount")
        assert self.mounted, f"mount exited with {self.process.returncode}: {self.log()}"
        os.statvfs(self.path)
        return self

    def umount(self):
        self.sandbox.tierfs("umount", self.path, expect=(0, 3))
        assert not self.mounted
        if self.process:
            assert self.process.wait(60) in (0, 3), self.log()

    def remount(self, *flags, **options):
        self.umount()
        return self.mount(*flags, **options)

    def log(self):
        """What the latest foreground mount has printed."""
        return self.process.log.read_text(errors="replace")

    def pids(self, name=None):
        """The processes of this mount; `name` is "tierfs" or "tierd"."""
        return self.sandbox.processes(name, marker=f"TEST_MOUNT={self.path}")

    @property
    def pid(self):
        return self.process.pid if self.process else min(self.pids("tierfs"))

    def tierd_pid(self):
        return wait_until(lambda: self.pids("tierd"), "tierd to start")[0]

    def kill(self):
        """kill -9 of the mount and its tierd; then clears the dead mount point."""
        while pids := self.pids():
            kill(pids)
        if self.mounted:
            detach(self.path)

    @contextmanager
    def frozen(self):
        """Holds the mount's process still, for example to cut the power to all disks at once."""
        if not self.mounted:
            yield
            return
        pid = self.pid
        os.kill(pid, signal.SIGSTOP)
        try:
            yield
        finally:
            if pid in self.pids():
                os.kill(pid, signal.SIGCONT)


class Pool(Mounted):
    """`disks` is a number of new directories, or a list of paths or of support.disks objects."""

    def __init__(self, sandbox, disks=2):
        super().__init__(sandbox)
        if isinstance(disks, int):
            disks = [sandbox.directory() for _ in range(disks)]
        self.disks = [sandbox.path / disk for disk in disks]

    @property
    def target(self):
        """The POOL argument: the mount point while mounted, else the disks that have a label."""
        if self.mounted:
            return str(self.path)
        present = [disk for disk in self.disks if os.path.exists(disk / "tierfs" / "label")]
        return ":".join(map(str, present or self.disks))

    def init(self, *flags, backup=None, settings=None, **options):
        """`backup` is a URL or a Bucket. `settings` maps keys to values."""
        flags = list(flags)
        if backup:
            flags += ["--backup", getattr(backup, "url", backup)]
        for key, value in (settings or {}).items():
            flags += ["--set", f"{key}={value}"]
        self.sandbox.tierfs("init", *flags, *self.disks, **options)
        return self

    def run(self, command, *arguments, **options):
        """run("disk add", path) runs `tierfs disk add POOL path`."""
        return self.sandbox.tierfs(*command.split(), self.target, *arguments, **options)

    def status(self):
        return self.sandbox.json("status", "--json", self.target)

    def where(self, name):
        return self.sandbox.json("where", "--json", self.path / name)

    def get(self, key):
        return self.run("get", key).stdout.strip()

    def set(self, key, value):
        self.run("set", f"{key}={value}")

    def sync(self):
        """Returns once everything written is in the backup."""
        self.run("sync")

    def commit(self):
        """Returns once everything written is on the disks."""
        fsync(self.path)

    def stored_bytes(self):
        """The space that segments take on all the disks together."""
        return sum(status.st_blocks * 512 for disk in self.disks
                   for status in shard_statuses(disk).values())


def shard_statuses(disk):
    """The stat of each shard file, by path. Upkeep may be deleting some meanwhile."""
    found = {}
    for path in (disk / "tierfs").glob("segments/*/*"):
        with suppress(FileNotFoundError):
            found[path] = path.stat()
    return found


def fsync(path):
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def write_durably(path, data):
    with open(path, "wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
