"""Reading and writing files in all the ways that Linux offers."""
import errno
import fcntl
import mmap
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from support import calls
from support.calls import fails_with, fallocate, opened
from support.disks import XfsDisk, cut_power
from support.pool import write_durably
from support.rig import Rig
from support.trees import assert_same_tree, data_ranges, describe
from support.waiting import wait_until

MIB = 1 << 20


def ranges_of(path):
    with opened(path, os.O_RDONLY) as descriptor:
        return data_ranges(descriptor)


def test_stores_into_a_shared_mapping_reach_the_file(pool):
    expected = bytearray(3 * MIB + 5)
    with opened(pool / "file") as descriptor:
        os.ftruncate(descriptor, len(expected))
        mapping = mmap.mmap(descriptor, 0)
        os.pwrite(descriptor, b"written", 5000)
        expected[5000:5007] = b"written"
        assert mapping[5000:5007] == b"written"
    for offset in (0, 4093, 2 * MIB, len(expected) - 6):
        mapping[offset:offset + 6] = expected[offset:offset + 6] = b"stored"
    assert (pool / "file").read_bytes() == expected
    mapping.close()
    assert (pool.remount() / "file").read_bytes() == expected


@pytest.mark.parametrize("read_before", [False, True])
def test_a_sparse_copy_sees_stores_that_the_kernel_still_holds(sandbox, pool, read_before):
    with opened(pool / "file", os.O_WRONLY | os.O_CREAT) as descriptor:
        os.ftruncate(descriptor, 8 * MIB)
    if read_before:
        (pool / "file").read_bytes()
    with opened(pool / "file") as descriptor, mmap.mmap(descriptor, 0) as mapping:
        mapping[5 * MIB] = 1
        assert any(start <= 5 * MIB < end for start, end in ranges_of(pool / "file"))
        sandbox.run("cp", "--sparse=always", pool / "file", "copy")
    assert (sandbox.path / "copy").read_bytes()[5 * MIB] == 1
    wait_until(lambda: ranges_of(pool / "file") != [(0, 8 * MIB)], "the holes to show again")


def test_a_sparse_copy_sees_a_store_into_a_page_that_was_punched_in_pieces(pool):
    with opened(pool / "file") as descriptor:
        os.write(descriptor, b"x" * 3 * mmap.PAGESIZE)
        fallocate(descriptor, calls.PUNCH_HOLE, 0, mmap.PAGESIZE + 100)
        fallocate(descriptor, calls.PUNCH_HOLE, mmap.PAGESIZE + 100, 2 * mmap.PAGESIZE - 100)
        with mmap.mmap(descriptor, 0) as mapping:
            mapping[mmap.PAGESIZE] = 1
            assert any(start <= mmap.PAGESIZE < end for start, end in data_ranges(descriptor))


@pytest.mark.parametrize("lengthened", [False, True])
def test_a_sparse_copy_sees_a_store_into_a_page_that_was_truncated_into_its_hole(pool, lengthened):
    with opened(pool / "file") as descriptor:
        os.pwrite(descriptor, b"x" * 100, mmap.PAGESIZE - 100)
        with mmap.mmap(descriptor, 0) as mapping:
            assert mapping[-1] == ord("x")
            os.ftruncate(descriptor, 1000)
            if lengthened:
                os.ftruncate(descriptor, 3 * mmap.PAGESIZE)
            mapping[5] = 1
            assert any(start <= 5 < end for start, end in data_ranges(descriptor))


def test_on_a_machine_with_large_pages_no_hole_shares_a_page_with_data(sandbox, make_pool):
    page = 16384
    rig = Rig(sandbox)
    rig.env["RIG_PAGE_BYTES"] = page
    pool = rig.mount(make_pool(mount=False))
    with opened(pool / "file", os.O_WRONLY | os.O_CREAT) as descriptor:
        for offset in (0, 2 * page - 1, 3 * page + 8192):
            os.pwrite(descriptor, b"x", offset)
        os.ftruncate(descriptor, 5 * page)
    assert ranges_of(pool / "file") == [(0, 2 * page), (3 * page, 4 * page)]


def test_holes_take_no_space_and_can_be_found(pool):
    with opened(pool / "file") as descriptor:
        os.pwrite(descriptor, b"a" * MIB, MIB)
        os.pwrite(descriptor, b"b" * MIB, 1 << 40)
        os.ftruncate(descriptor, 1 << 41)
        expected = [(MIB, 2 * MIB), (1 << 40, (1 << 40) + MIB)]
        assert data_ranges(descriptor) == expected
        assert os.pread(descriptor, 4, 2 * MIB - 2) == b"aa\0\0"
        with fails_with(errno.ENXIO):
            os.lseek(descriptor, 1 << 41, os.SEEK_HOLE)
    for _ in ("from the kernel's cache", "from the disks"):
        assert os.stat(pool / "file").st_blocks * 512 == 2 * MIB
        assert ranges_of(pool.remount() / "file") == expected


def test_fallocate_punches_zeroes_and_extends(pool):
    expected = bytearray(os.urandom(4 * MIB))
    with opened(pool / "file") as descriptor:
        os.write(descriptor, expected)
        fallocate(descriptor, calls.PUNCH_HOLE, MIB, MIB)
        assert os.fstat(descriptor).st_blocks * 512 == 3 * MIB
        assert data_ranges(descriptor) == [(0, MIB), (2 * MIB, 4 * MIB)]
        fallocate(descriptor, calls.ZERO_RANGE, 4 * MIB - 7, 100)
        fallocate(descriptor, calls.KEEP_SIZE, 0, 9 * MIB)
        assert os.fstat(descriptor).st_size == 4 * MIB + 93
        fallocate(descriptor, 0, 0, 5 * MIB)
        with fails_with(errno.ENOSPC):
            fallocate(descriptor, 0, 0, 1 << 58)
        with fails_with(errno.EOPNOTSUPP):
            fallocate(descriptor, calls.COLLAPSE_RANGE, 0, MIB)
    expected[MIB:2 * MIB] = bytes(MIB)
    expected[-7:] = bytes(MIB + 7)
    assert (pool.remount() / "file").read_bytes() == expected


def test_cp_inside_the_mount_shares_data_and_the_copies_then_part(sandbox, pool):
    data = os.urandom(16 * MIB)
    write_durably(pool / "original", data)
    before = pool.stored_bytes()
    for number in range(10):
        sandbox.run("cp", pool / "original", pool / f"copy{number}")
    pool.commit()
    assert pool.stored_bytes() - before < MIB
    with opened(pool / "copy0") as descriptor:
        os.pwrite(descriptor, b"changed", 5)
    os.unlink(pool / "original")
    pool.remount()
    assert (pool / "copy0").read_bytes() == data[:5] + b"changed" + data[12:]
    assert (pool / "copy1").read_bytes() == data


def test_a_copy_longer_than_a_reply_can_count_is_whole(pool):
    size = (9 << 30) + 3
    with opened(pool / "from") as source, opened(pool / "to") as target:
        os.pwrite(source, b"end", size - 3)
        while os.copy_file_range(source, target, size):
            pass
        assert (os.fstat(target).st_size, os.pread(target, 9, size - 3)) == (size, b"end")


def test_appends_from_many_writers_never_overlap(pool):
    def append(writer):
        with opened(pool / "log", os.O_WRONLY | os.O_CREAT | os.O_APPEND) as descriptor:
            for number in range(100):
                os.write(descriptor, f"{writer} {number} {'x' * 7 * number}\n".encode())

    with ThreadPoolExecutor(8) as threads:
        list(threads.map(append, range(8)))
    assert sorted((pool.remount() / "log").read_text().splitlines()) == sorted(
        f"{writer} {number} {'x' * 7 * number}" for writer in range(8) for number in range(100))


def test_direct_and_cached_access_agree(pool):
    buffer = mmap.mmap(-1, 3 * MIB)
    buffer[:] = data = os.urandom(len(buffer))
    with opened(pool / "file") as cached, opened(pool / "file", os.O_RDWR | os.O_DIRECT) as direct:
        os.write(cached, bytes(MIB))
        assert os.pwrite(direct, buffer, 0) == len(data)
        assert os.pread(cached, 4 * MIB, 0) == data
        os.pwrite(cached, b"cached", 0)
        assert os.preadv(direct, [buffer], 0) == len(data)
        assert buffer[:] == b"cached" + data[6:]


def test_pages_read_during_a_direct_asynchronous_write_do_not_outlive_it(pool):
    buffer = mmap.mmap(-1, 4 * MIB)
    done = threading.Event()

    def read_backwards(descriptor):
        os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_RANDOM)
        while not done.is_set():
            for offset in reversed(range(0, len(buffer), 65536)):
                os.pread(descriptor, 1, offset)

    with opened(pool / "file") as cached, ThreadPoolExecutor(1) as threads, \
            opened(pool / "file", os.O_RDWR | os.O_DIRECT) as direct:
        os.pwrite(direct, buffer, 0)
        for number in range(1, 41):
            buffer[:] = bytes([number]) * len(buffer)
            done.clear()
            reader = threads.submit(read_backwards, cached)
            try:
                release = calls.write_asynchronously(direct, buffer)
            finally:
                done.set()
            reader.result()
            release()
            assert os.pread(cached, len(buffer), 0).count(number) == len(buffer)


def write_with_msync(descriptor, data):
    os.ftruncate(descriptor, len(data))
    with mmap.mmap(descriptor, 0) as mapping:
        mapping[:] = data
        mapping.flush()


def overwrite_asynchronously(descriptor, data):
    # The kernel makes a write that extends the file synchronous.
    os.ftruncate(descriptor, len(data))
    return calls.write_asynchronously(descriptor, data)


def test_every_kind_of_synchronous_write_survives_a_power_cut(sandbox, make_pool):
    disks = [XfsDisk(sandbox), XfsDisk(sandbox)]
    pool = make_pool(disks)
    data = mmap.mmap(-1, 65536)
    for number, (flags, write) in enumerate([
            (os.O_SYNC, os.write), (os.O_DSYNC, os.write), (0, write_with_msync),
            (os.O_DSYNC | os.O_DIRECT, overwrite_asynchronously)]):
        data[:] = os.urandom(len(data))
        with opened(pool / str(number), os.O_RDWR | os.O_CREAT | flags) as descriptor:
            release = write(descriptor, data)
        cut_power(pool, disks)
        if callable(release):
            release()
        assert (pool.mount() / str(number)).read_bytes() == data[:], write.__name__


def test_record_locks_and_flock_exclude_other_processes(sandbox, pool):
    def other_gets(call):
        script = f"from fcntl import *; file = open('{pool / 'file'}', 'r+'); {call}"
        done = sandbox.run("/usr/bin/python3", "-Sc", script, expect=None)
        assert done.returncode == 0 or "BlockingIOError" in done.stderr
        return done.returncode == 0

    with opened(pool / "file") as descriptor:
        fcntl.lockf(descriptor, fcntl.LOCK_EX, 10, 0)
        fcntl.flock(descriptor, fcntl.LOCK_SH)
        assert not other_gets("lockf(file, LOCK_SH | LOCK_NB, 10, 5)")
        assert other_gets("lockf(file, LOCK_EX | LOCK_NB, 10, 10)")
        assert not other_gets("flock(file, LOCK_EX | LOCK_NB)")
        assert other_gets("flock(file, LOCK_SH | LOCK_NB)")
    assert other_gets("lockf(file, LOCK_EX | LOCK_NB); flock(file, LOCK_EX | LOCK_NB)")


def test_changes_set_the_times_and_reading_does_not(pool):
    path = pool / "file"
    path.write_text("contents")
    for change in (lambda: path.write_text("new"), lambda: os.truncate(path, 1), path.touch,
                   lambda: path.write_text(""), lambda: path.write_text("")):
        os.utime(path, ns=(1, 2))
        start = time.time_ns() - 10**9
        change()
        assert start < os.stat(path).st_mtime_ns <= os.stat(path).st_ctime_ns
    path.write_text("contents")
    os.utime(path, ns=(1, 2))
    before = describe(pool)
    assert (pool.remount() / "file").read_text() == "contents"
    assert os.stat(path).st_atime_ns == 1
    assert_same_tree(before, pool.path)
