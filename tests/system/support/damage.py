"""Files whose contents are known, and ways to harm the disks under them."""
import os
import random
import shutil
from contextlib import contextmanager

from .disks import SizedDisk
from .pool import shard_statuses

KIB = 1 << 10
MIB = 1 << 20


class Files:
    """Files in a pool, each of which can be checked against the bytes that its name stands for."""

    def __init__(self, pool):
        self.pool = pool
        self.sizes = {}

    def expected(self, name):
        return random.Random(name).randbytes(self.sizes[name])

    def add(self, count=8, size=300 * KIB):
        """Writes more files durably, and returns their names."""
        first = max(map(int, self.sizes), default=0) + 1
        names = [str(number) for number in range(first, first + count)]
        for name in names:
            self.sizes[name] = size
            (self.pool / name).write_bytes(self.expected(name))
        self.pool.commit()
        return names

    def remove(self, names):
        for name in list(names):
            (self.pool / name).unlink()
            del self.sizes[name]
        self.pool.commit()

    @property
    def total(self):
        return sum(self.sizes.values())

    def unreadable(self):
        """The names that give EIO. Every other file must be exact (invariant 3)."""
        assert set(self.sizes) <= set(os.listdir(self.pool))
        failed = set()
        for name in self.sizes:
            try:
                same = read_uncached(self.pool / name) == self.expected(name)
                assert same, f"file {name} has wrong bytes"
            except OSError as error:
                assert error.errno == 5, error
                failed.add(name)
        return failed

    def check(self):
        assert self.unreadable() == set()


def read_uncached(path):
    with open(path, "rb") as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        return file.read()


def small_disks(sandbox, count, size=64 * MIB):
    """Segments are small on small disks, so a few megabytes make many stripes."""
    return [SizedDisk(sandbox, size) for _ in range(count)]


def shard_files(disk):
    return sorted(shard_statuses(disk))


def shard_bytes(disk):
    return sum(status.st_size for status in shard_statuses(disk).values())


def corrupt(path, every=1):
    """Flips a byte in every so many blocks, in place, and leaves the times as they were."""
    before = path.stat()
    with open(path, "r+b", buffering=0) as file:
        for start in range(0, before.st_size, 4096 * every):
            at = min(start + 40, before.st_size - 1)
            os.pwrite(file.fileno(), bytes([os.pread(file.fileno(), 1, at)[0] ^ 0x55]), at)
        os.fsync(file.fileno())
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def wipe(disk):
    shutil.rmtree(disk / "tierfs")


@contextmanager
def absent(sandbox, *disks):
    """Leaves an empty directory at each path, as when a disk has not been mounted."""
    for disk in disks:
        sandbox.run("mount", "-t", "tmpfs", "-o", "size=32m", "cover", disk)
    yield
    for disk in disks:
        assert os.listdir(disk) == [], "an empty mount point was written to (invariant 5)"
        sandbox.run("umount", disk)


def disks_of(pool):
    """`disk list`, by path."""
    listing = pool.sandbox.json("disk", "list", "--json", pool.target)
    return {disk["path"]: disk for disk in listing["disks"]}


def disk_of(pool, path):
    return disks_of(pool)[str(path)]


def work(pool, command, expect=0):
    """Runs `upkeep` or `scrub`, and returns what it did."""
    return pool.sandbox.json(command, "--json", pool.target, expect=expect)["done"]


def assert_whole(pool, files):
    """The pool is clean, and every shard file is on exactly two of its disks. Remounts it."""
    pool.run("fsck")
    files.check()
    # While it is mounted, upkeep may be in the middle of a move.
    pool.umount()
    homes = shard_homes(pool)
    assert homes and all(len(disks) == 2 for disks in homes.values()), homes
    pool.mount()


def shard_homes(pool):
    """Maps the contents of each shard file, trailers aside, to the members that hold it."""
    homes = {}
    for path, disk in disks_of(pool).items():
        if disk["state"] != "online":
            continue
        for shard in shard_files(pool.sandbox.path / path):
            with open(shard, "rb") as file:
                header = file.read(36)
            if any(header):
                homes.setdefault(header, set()).add(path)
    return homes


def assert_survives_any_disk(sandbox, pool, files):
    pool.umount()
    for disk in pool.disks:
        with absent(sandbox, disk):
            pool.mount("-o", "ro")
            files.check()
            pool.umount()
