"""
The limits in docs/filesystem.md: the last value that works, and the errno after it. The one on
links takes too long through the kernel, and is in tests/unit/test_volume_files.c.
"""
import errno
import os

from support.calls import fails_with, opened

KIB = 1024


def test_a_name_has_up_to_255_bytes(pool):
    assert os.statvfs(pool).f_namemax == 255
    (pool / ("n" * 255)).touch()
    for call in (os.mkdir, os.mknod, os.stat, lambda name: os.rename(pool / ("n" * 255), name)):
        with fails_with(errno.ENAMETOOLONG):
            call(pool / ("n" * 256))


def test_a_symbolic_link_has_up_to_4095_bytes(pool):
    os.symlink("t" * 4095, pool / "link")
    with fails_with(errno.ENAMETOOLONG):
        os.symlink("t" * 4096, pool / "longer")
    assert os.readlink(pool.remount() / "link") == "t" * 4095


def test_a_file_has_up_to_one_exbibyte(pool):
    limit = 1 << 60
    with opened(pool / "file") as descriptor:
        os.pwrite(descriptor, b"last", limit - 4)
        with fails_with(errno.EFBIG):
            os.pwrite(descriptor, b"x", limit)
        with fails_with(errno.EFBIG):
            os.ftruncate(descriptor, limit + 1)
    with opened(pool.remount() / "file") as descriptor:
        assert os.pread(descriptor, 9, limit - 4) == b"last"


def test_attributes_have_limits_on_name_value_and_total(pool):
    path = pool / "file"
    path.touch()
    value = os.urandom(64 * KIB)
    with fails_with(errno.ERANGE):
        os.setxattr(path, "user." + "n" * 251, b"")
    with fails_with(errno.E2BIG):
        os.setxattr(path, "user.large", value + b"x")
    for number in range(16):
        os.setxattr(path, f"user.{number}", value)
    with fails_with(errno.ENOSPC):
        os.setxattr(path, "user.more", b"x")
    pool.remount()
    assert [os.getxattr(path, name) for name in os.listxattr(path)] == [value] * 16


def test_all_the_attribute_names_of_a_file_can_always_be_listed(pool):
    names = [f"user.{number:0250}" for number in range(257)]
    for name in names[:256]:
        os.setxattr(pool, name, b"")
    with fails_with(errno.ENOSPC):
        os.setxattr(pool, names[256], b"")
    assert sorted(os.listxattr(pool)) == names[:256]


def test_times_from_long_ago_and_far_ahead_are_kept(pool):
    times = (-(2**40) * 10**9 + 1, 2**40 * 10**9 + 999_999_999)
    (pool / "file").touch()
    os.utime(pool / "file", ns=times)
    found = os.stat(pool.remount() / "file")
    assert (found.st_atime_ns, found.st_mtime_ns) == times
