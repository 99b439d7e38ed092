"""Pools that back up to a directory, for the tests of tierd."""
import os
import random

from .backups import generations
from .sandbox import kill

MIB = 1 << 20
# Random files of this size are never cut, and share one raw frame. A longer one may end in a blob
# of under 4 KiB, which goes in another frame, and the frames of a pack come in any order.
UNCUT = 10_000
ON_REQUEST = {"backup.interval": "1d"}
AT_ONCE = {"backup.keep": "1 last", "backup.grace": "0"}


class Backup:
    """A backup in a directory, with the methods of a Bucket that these tests use."""

    def __init__(self, sandbox):
        self.path = sandbox.directory() / "backup"
        self.url = f"file://{self.path}"

    def objects(self, under=""):
        return {str(path.relative_to(self.path)): path.stat().st_size
                for path in (self.path / under).rglob("[!.]*") if path.is_file()}

    def size(self, under=""):
        return sum(self.objects(under).values())

    def cost_of_sync(self, pool):
        before = self.size()
        pool.sync()
        return self.size() - before


def backed_up(make_pool, sandbox, settings=None, encrypted=False):
    """Encryption is off unless asked for, since unlocking is slow by design."""
    backup = Backup(sandbox)
    flags = [] if encrypted else ["--no-encryption"]
    return make_pool(2, *flags, backup=backup, settings={**ON_REQUEST, **(settings or {})}), backup


def listed(sandbox, url):
    return [entry["generation"] for entry in generations(sandbox, url)]


def newest(sandbox, url):
    return listed(sandbox, url)[-1]


def tierd_folder(pool):
    (folder,) = [path for disk in pool.disks if (path := disk / "tierfs/tierd").exists()]
    return folder


def kill_tierd(pool):
    kill([pool.tierd_pid()])


def prose(seed, size):
    """Compresses about as text does, and shares nothing with another seed's."""
    generator = random.Random(seed)
    words = [generator.randbytes(generator.randint(1, 4)).hex().encode() for _ in range(3000)]
    return b" ".join(generator.choices(words, k=size // 5))[:size]


def edited(data, seed, every):
    """The same, with one byte in about `every` changed."""
    generator, copy = random.Random(seed), bytearray(data)
    for at in range(0, len(copy) - every, every):
        copy[at + generator.randrange(every)] ^= 1
    return bytes(copy)


def churn(pool, seed):
    """Leaves a pack that is mostly dead, one that is all dead, and old generations."""
    generator = random.Random(seed)
    for name, size in (("stays", 200_000), ("goes", MIB)):
        (pool / name).write_bytes(generator.randbytes(size))
    for _ in range(2):
        pool.sync()
        (pool / "goes").write_bytes(generator.randbytes(MIB))
    (pool / "goes").unlink()
    pool.sync()


def spoil_segments(pool, marker):
    """Flips a byte of every local copy of `marker`. Doing it again repairs them."""
    spoilt = 0
    for path in (p for disk in pool.disks for p in (disk / "tierfs/segments").rglob("*")):
        if path.is_file() and (at := path.read_bytes().find(marker)) >= 0:
            with open(path, "r+b") as file:
                byte = os.pread(file.fileno(), 1, at + len(marker))
                os.pwrite(file.fileno(), bytes([byte[0] ^ 1]), at + len(marker))
            spoilt += 1
    assert spoilt == 2
