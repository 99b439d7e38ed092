"""Describing and comparing directory trees, and making one with every kind of thing in it."""
import errno
import hashlib
import os
import random
import socket
import stat
import struct

# Filesystems round holes to their own blocks, so they are compared in units of this many bytes.
HOLE_UNIT = 1 << 16
PIECE = 1 << 20


def data_ranges(descriptor):
    """The (start, end) pairs that SEEK_DATA and SEEK_HOLE report."""
    ranges, end = [], 0
    while True:
        try:
            start = os.lseek(descriptor, end, os.SEEK_DATA)
        except OSError as error:
            if error.errno != errno.ENXIO:
                raise
            return ranges
        end = os.lseek(descriptor, start, os.SEEK_HOLE)
        ranges.append((start, end))


def _rounded(ranges):
    merged = []
    for start, end in ranges:
        start, end = start // HOLE_UNIT * HOLE_UNIT, -(-end // HOLE_UNIT) * HOLE_UNIT
        if merged and start <= merged[-1][1]:
            start = merged.pop()[0]
        merged.append((start, end))
    return merged


def _describe_contents(path):
    """The digest leaves out pieces of zeros, so huge sparse files are cheap to compare."""
    digest = hashlib.sha256()
    with open(path, "rb", buffering=0) as file:
        ranges = data_ranges(file.fileno())
        pieces = {n for start, end in ranges for n in range(start // PIECE, (end - 1) // PIECE + 1)}
        for number in sorted(pieces):
            data = os.pread(file.fileno(), PIECE, number * PIECE)
            if data.count(0) != len(data):
                digest.update(struct.pack("<Q", number) + data)
    return {"contents": digest.hexdigest(), "holes": _rounded(ranges)}


def _describe_one(path, status):
    facts = {
        "type": stat.filemode(status.st_mode)[0],
        "mode": oct(stat.S_IMODE(status.st_mode)),
        "owner": (status.st_uid, status.st_gid),
        "mtime": status.st_mtime_ns,
        "xattrs": {name: os.getxattr(path, name, follow_symlinks=False)
                   for name in os.listxattr(path, follow_symlinks=False)},
    }
    if stat.S_ISREG(status.st_mode):
        facts.update(_describe_contents(path), size=status.st_size)
    elif stat.S_ISLNK(status.st_mode):
        facts["target"] = os.readlink(path)
    elif stat.S_ISCHR(status.st_mode) or stat.S_ISBLK(status.st_mode):
        facts["device"] = status.st_rdev
    return facts


def describe(root):
    """Maps each path below `root`, as bytes, to its facts. `root` itself is left out."""
    root = os.fsencode(root)
    tree, names_of, pending = {}, {}, [b""]
    while pending:
        folder = pending.pop()
        for name in sorted(os.listdir(os.path.join(root, folder))):
            name = os.path.join(folder, name)
            status = os.lstat(os.path.join(root, name))
            tree[name] = _describe_one(os.path.join(root, name), status)
            if stat.S_ISDIR(status.st_mode):
                pending.append(name)
                tree[name]["links"] = status.st_nlink
            else:
                names = names_of.setdefault(status.st_ino, set())
                names.add(name)
                tree[name]["links"] = (status.st_nlink, names)
    return tree


def differences(expected, actual, ignore=()):
    """Each argument is a directory or what describe() gave. `ignore` names facts."""
    expected, actual = (t if isinstance(t, dict) else describe(t) for t in (expected, actual))
    found = [f"missing: {name}" for name in sorted(expected.keys() - actual.keys())]
    found += [f"unexpected: {name}" for name in sorted(actual.keys() - expected.keys())]
    for name in sorted(expected.keys() & actual.keys()):
        found += [f"{name}: {fact} is {actual[name].get(fact)!r:.200}, not {value!r:.200}"
                  for fact, value in expected[name].items()
                  if fact not in ignore and actual[name].get(fact) != value]
    return found


def assert_same_tree(expected, actual, ignore=()):
    found = differences(expected, actual, ignore)
    assert not found, f"{len(found)} differences:\n" + "\n".join(found[:20])


def acl(owner, group, other, mask=None, users=None):
    """The value of system.posix_acl_access or _default. `users` maps ids to permissions."""
    anyone = 0xFFFFFFFF
    entries = [(1, owner, anyone), *((2, bits, uid) for uid, bits in sorted((users or {}).items())),
               (4, group, anyone), *([(16, mask, anyone)] if mask is not None else []),
               (32, other, anyone)]
    return struct.pack("<I", 2) + b"".join(struct.pack("<HHI", *entry) for entry in entries)


def _make_files(root, generator):
    for size in (0, 1, 4095, 4096, 4097, 70_000, (1 << 20) + 1, 3_000_000):
        (root / f"size-{size}").write_bytes(generator.randbytes(size))
    (root / "text").write_text("".join(f"line {n}\n" for n in range(20_000)))
    for name in (b"n" * 255, b"\xff\xfe not UTF-8", b"new\nline", b"-'\"<&>%s\\", "żółć".encode()):
        (root / os.fsdecode(name)).write_bytes(name)
    with open(root / "sparse", "wb") as file:
        for offset in (1 << 20, 9 << 20, 5 << 30):
            file.seek(offset)
            file.write(generator.randbytes(100_000))
        file.truncate(6 << 30)


def _make_special_files(root):
    os.symlink("text", root / "symlink")
    os.symlink(b"/nowhere/\xff" + b"x" * 900, root / "dangling")
    os.link(root / "text", root / "a/b/c/hard link")
    os.mkfifo(root / "fifo")
    os.link(root / "fifo", root / "a/fifo again")
    os.mknod(root / "character", stat.S_IFCHR | 0o640, os.makedev(1, 3))
    os.mknod(root / "block", stat.S_IFBLK | 0o600, os.makedev(500, 70_000))
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(root / "socket"))


def make_varied_tree(root, seed=1):
    """Fills the directory `root`, a Path, with about 5 MB. Returns it."""
    generator = random.Random(seed)
    (root / "a/b/c").mkdir(parents=True)
    for name in ("empty", "shared", "sticky"):
        (root / name).mkdir()
    _make_files(root, generator)
    _make_special_files(root)
    os.chown(root / "size-1", 1234, 4_000_000_000)
    os.chown(root / "symlink", 77, 88, follow_symlinks=False)
    for name, mode in (("size-1", 0o6755), ("size-0", 0), ("shared", 0o2775), ("sticky", 0o1777)):
        os.chmod(root / name, mode)
    os.setxattr(root / "text", "user.empty", b"")
    os.setxattr(root / "text", "user.binary", generator.randbytes(1500))
    os.setxattr(root / "a", "user." + "k" * 250, b"on a directory")
    os.setxattr(root / "symlink", "trusted.note", b"on a link", follow_symlinks=False)
    os.setxattr(root / "size-4096", "security.capability", struct.pack("<5I", 2 << 24, 1, 0, 0, 0))
    os.setxattr(root / "size-4097", "system.posix_acl_access", acl(6, 4, 0, 6, {1234: 6}))
    os.setxattr(root / "shared", "system.posix_acl_default", acl(7, 5, 0, 7, {1234: 7}))
    (root / "shared/inherits").write_text("an ACL")
    (root / "a/no ACL").write_text("none")
    os.rename(root / "a/no ACL", root / "shared/no ACL")
    for name, time_ns in (("size-4095", -1_234_567_890_123), ("a/b", 4_102_444_800_999_999_999),
                          ("symlink", 1_000_000_000_000_000_001), ("empty", 0)):
        os.utime(root / name, ns=(time_ns, time_ns), follow_symlinks=False)
    return root
