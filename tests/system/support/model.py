"""Random operations, each applied to a mount and to a plain directory, which must agree."""
import errno
import hashlib
import mmap
import os
import random
import stat
from collections import Counter, deque

from . import calls
from .calls import opened
from .trees import acl, data_ranges

OPERATIONS = []
SHARED_STRIPE = 50_001
SHARED_STRIPES = 8


def operation(weight):
    """Registers a method that draws its arguments and returns a function of one Side."""
    def register(method):
        OPERATIONS.extend([method] * weight)
        return method
    return register


class Side:
    """One of the two trees, as one worker sees it."""

    def __init__(self, root):
        self.root = root
        self.held = []

    def __truediv__(self, name):
        return self.root / name

    def open(self, file):
        """`file` is a name, or the index of a held descriptor, whose file may have no name."""
        if isinstance(file, int):
            return opened(f"/proc/self/fd/{self.held[file]}", os.O_RDWR)
        return opened(self.root / file, os.O_RDWR | os.O_NOFOLLOW)


def summary(found):
    size = None if stat.S_ISDIR(found.st_mode) else found.st_size
    return oct(found.st_mode), found.st_nlink, found.st_uid, found.st_gid, size


def digest(data):
    return len(data), hashlib.sha1(data).hexdigest()


class Worker:
    """
    Workers share the root directory and the file "shared", but each keeps to its own names and
    byte ranges there. So the seed fixes every result, however the threads interleave.
    """

    def __init__(self, number, count, seed, mount, plain):
        self.number, self.count = number, count
        self.random = random.Random(f"{seed}/{number}")
        self.sides = Side(plain), Side(mount)
        self.successes = Counter()
        self.history = deque(maxlen=15)

    def run(self, steps):
        try:
            for _ in range(steps):
                self.step()
        finally:
            for side in self.sides:
                while side.held:
                    os.close(side.held.pop())

    def step(self):
        method = self.random.choice(OPERATIONS)
        self.history.append([method.__name__])
        action = method(self)
        expected, actual = (self.outcome(action, side) for side in self.sides)
        assert actual == expected, f"worker {self.number}, after {list(self.history)}"
        self.successes[method.__name__] += expected[0] == "ok"

    @staticmethod
    def outcome(action, side):
        try:
            return "ok", action(side)
        except OSError as error:
            # POSIX allows either for a directory that is in the way.
            return errno.errorcode[error.errno].replace("ENOTEMPTY", "EEXIST"), None

    def drawn(self, value):
        self.history[-1].append(value)
        return value

    def name(self, wanted=None):
        """Walks down the plain tree, mostly to something whose mode satisfies `wanted`."""
        plain, best = self.sides[0], None
        for _ in range(8):
            best = f"{self.number}{self.random.choice('abcdef')}"
            while (plain / best).is_dir() and best.count("/") < 3 and self.random.random() < 0.75:
                best += f"/{self.random.choice('abcd')}"
            path = plain / best
            if not wanted or os.path.lexists(path) and wanted(os.lstat(path).st_mode):
                break
        return self.drawn(best)

    def existing(self):
        return self.name(bool)

    def file(self):
        held = self.sides[0].held
        if held and self.random.random() < 0.25:
            return self.drawn(self.random.randrange(len(held)))
        return self.name(stat.S_ISREG)

    def size(self):
        """Of every magnitude, and often at or next to a boundary of blocks or chunks."""
        if self.random.random() < 0.3:
            edge = self.random.choice([4096, 8192, 65536, 1 << 20])
            return self.drawn(edge + self.random.choice([-1, 0, 0, 1]))
        return self.drawn(self.random.randrange(1 << self.random.choice([4, 12, 14, 17, 21])))

    def on_file(self, action):
        file = self.file()

        def run(side):
            with side.open(file) as descriptor:
                return action(descriptor), summary(os.fstat(descriptor))
        return run

    @operation(8)
    def create(self):
        name, data = self.name(), self.random.randbytes(self.size())
        how = self.drawn(self.random.choice([os.O_EXCL, os.O_TRUNC, os.O_APPEND]))

        def run(side):
            with opened(side / name, os.O_WRONLY | os.O_CREAT | os.O_NOFOLLOW | how) as descriptor:
                return os.write(descriptor, data)
        return run

    @operation(14)
    def write(self):
        offset, data = self.size(), self.random.randbytes(self.size())
        return self.on_file(lambda descriptor: os.pwrite(descriptor, data, offset))

    @operation(12)
    def read(self):
        offset, length = self.size(), self.size()

        def read_uncached(descriptor):
            calls.drop_cache(descriptor)
            return digest(os.pread(descriptor, length, offset))
        return self.on_file(read_uncached)

    @operation(2)
    def read_around_holes(self):
        def read_sparsely(descriptor):
            data = bytearray(os.fstat(descriptor).st_size)
            for start, end in data_ranges(descriptor):
                data[start:end] = os.pread(descriptor, end - start, start)
            return digest(data)
        return self.on_file(read_sparsely)

    @operation(3)
    def store(self):
        offset, data = self.size(), self.random.randbytes(self.size() % 20_000)

        def store_mapped(descriptor):
            if os.fstat(descriptor).st_size > offset + len(data):
                with mmap.mmap(descriptor, 0) as mapping:
                    mapping[offset:offset + len(data)] = data
        return self.on_file(store_mapped)

    @operation(4)
    def truncate(self):
        size = self.size()
        return self.on_file(lambda descriptor: os.ftruncate(descriptor, size))

    @operation(4)
    def allocate(self):
        mode = self.drawn(self.random.choice([0, calls.KEEP_SIZE, calls.PUNCH_HOLE,
                                              calls.PUNCH_HOLE, calls.ZERO_RANGE]))
        offset, length = self.size(), self.size()
        return self.on_file(lambda descriptor: calls.fallocate(descriptor, mode, offset, length))

    @operation(5)
    def copy_range(self):
        files, length, start, to = (self.file(), self.file()), self.size(), self.size(), self.size()

        def run(side):
            with side.open(files[0]) as source, side.open(files[1]) as target:
                done, wanted = 0, min(length, max(0, os.fstat(source).st_size - start))
                while done < wanted:
                    more = os.copy_file_range(source, target, wanted - done, start + done,
                                              to + done)
                    assert more > 0
                    done += more
                return done
        return run

    @operation(1)
    def sync(self):
        return self.on_file(os.fsync)

    @operation(3)
    def use_shared_file(self):
        stripe = self.random.randrange(SHARED_STRIPES) * self.count + self.number
        skipped = self.random.randrange(SHARED_STRIPE)
        data = self.random.randbytes(self.random.randrange(SHARED_STRIPE - skipped))

        def run(side):
            with side.open("shared") as descriptor:
                os.pwrite(descriptor, data, stripe * SHARED_STRIPE + skipped)
                calls.drop_cache(descriptor)
                return digest(os.pread(descriptor, SHARED_STRIPE, stripe * SHARED_STRIPE))
        return run

    @operation(2)
    def hold_open(self):
        name = self.name(stat.S_ISREG)

        def run(side):
            side.held.append(os.open(side / name, os.O_RDWR | os.O_NOFOLLOW))
            if len(side.held) > 3:
                os.close(side.held.pop(0))
        return run

    @operation(5)
    def mkdir(self):
        name, mode = self.name(), self.random.randrange(0o2000)
        return lambda side: os.mkdir(side / name, mode)

    @operation(1)
    def symlink(self):
        name, target = self.name(), "nowhere" * self.random.randint(1, 30)
        return lambda side: (os.symlink(target, side / name), os.readlink(side / name))

    @operation(3)
    def link(self):
        old, new = self.existing(), self.name()
        return lambda side: os.link(side / old, side / new, follow_symlinks=False)

    @operation(5)
    def unlink(self):
        name = self.existing()
        return lambda side: os.unlink(side / name)

    @operation(2)
    def rmdir(self):
        name = self.name(stat.S_ISDIR)
        return lambda side: os.rmdir(side / name)

    @operation(7)
    def rename(self):
        old, new = self.existing(), self.name()
        flags = self.drawn(self.random.choice([0, 0, calls.RENAME_NOREPLACE,
                                               calls.RENAME_EXCHANGE]))
        return lambda side: calls.rename(side / old, side / new, flags)

    @operation(3)
    def list(self):
        name = self.name(stat.S_ISDIR)
        return lambda side: sorted((entry.name, summary(entry.stat(follow_symlinks=False)))
                                   for entry in os.scandir(side / name))

    @operation(2)
    def list_root(self):
        own = str(self.number)
        return lambda side: sorted(name for name in os.listdir(side.root) if name[:-1] == own)

    def on_name(self, action):
        name = self.existing()
        return lambda side: (action(side / name), summary(os.lstat(side / name)))

    @operation(2)
    def chmod(self):
        mode = self.drawn(self.random.randrange(0o10000))
        return self.on_name(lambda path: os.chmod(path, mode))

    @operation(2)
    def chown(self):
        owner, group = (self.drawn(self.random.choice([-1, 0, 7, 70_000])) for _ in range(2))
        return self.on_name(lambda path: os.lchown(path, owner, group))

    @operation(1)
    def utime(self):
        time_ns = self.random.randrange(-10**18, 2 * 10**18)
        return self.on_name(lambda path: (os.utime(path, ns=(time_ns, time_ns)),
                                          os.stat(path).st_mtime_ns))

    @operation(3)
    def set_attribute(self):
        key, value = f"user.{self.random.choice('abc')}", self.random.randbytes(self.size() % 9000)
        flags = self.drawn(self.random.choice([0, os.XATTR_CREATE, os.XATTR_REPLACE]))
        return self.on_name(lambda path: os.setxattr(path, key, value, flags))

    @operation(2)
    def remove_attribute(self):
        key = f"user.{self.random.choice('abc')}"
        return self.on_name(lambda path: os.removexattr(path, key))

    @operation(2)
    def set_acl(self):
        key = self.drawn(f"system.posix_acl_{self.random.choice(['access', 'default'])}")
        bits = [self.random.randrange(8) for _ in range(5)]
        value = acl(*bits[:4], {1234: bits[4]}) if self.random.random() < 0.7 else acl(*bits[:3])
        return self.on_name(lambda path: os.setxattr(path, key, value))
