"""Running out of space, getting it back, and what the metadata and clones take."""
import errno
import os
import random
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.disks import SizedDisk
from support.pool import write_durably
from support.waiting import wait_until

KIB = 1 << 10
MIB = 1 << 20
GIB = 1 << 30


def available(path):
    space = os.statvfs(path)
    return space.f_bavail * space.f_frsize


def piece(number):
    return random.Random(number).randbytes(256 * KIB)


def fill(path):
    """Writes pieces until there is no space. Returns the bytes that were acknowledged."""
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT)
    size = 0
    try:
        with pytest.raises(OSError) as caught:
            while True:
                size += os.write(descriptor, piece(size // (256 * KIB))[size % (256 * KIB):])
        assert caught.value.errno == errno.ENOSPC
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
    return size


def assert_filled(path, size):
    assert path.stat().st_size == size
    with path.open("rb") as file:
        for number, offset in enumerate(range(0, size, 256 * KIB)):
            assert file.read(256 * KIB) == piece(number)[:size - offset], f"at {offset}"


def assert_clean(pool):
    assert pool.sandbox.json("fsck", "--json", pool.target)["clean"]


def sized_pool(make_pool, sandbox, count, size, **options):
    return make_pool([SizedDisk(sandbox, size) for _ in range(count)], **options)


def test_a_full_pool_keeps_what_it_took_and_rm_brings_the_space_back(make_pool, sandbox, scale):
    pool = sized_pool(make_pool, sandbox, 3, 48 * MIB * scale)
    promised = available(pool)
    size = fill(pool / "first")
    assert 0.95 * promised <= size <= 1.05 * promised
    assert available(pool) < 0.03 * promised
    pool.kill()
    pool.mount()
    assert_filled(pool / "first", size)

    (pool / "first").unlink()
    assert fill(pool / "second") >= 0.95 * size
    assert_clean(pool)


def test_a_pool_full_of_small_files_can_be_emptied(make_pool, sandbox):
    pool = sized_pool(make_pool, sandbox, 2, 48 * MIB)
    promised = available(pool)
    contents = random.randbytes(20 * KIB)
    count = 0
    with pytest.raises(OSError) as caught:
        while True:
            (pool / str(count)).write_bytes(contents)
            count += 1
    assert caught.value.errno == errno.ENOSPC
    pool.remount()
    assert all((pool / str(number)).read_bytes() == contents for number in range(count))

    for number in range(0, count, 2):
        (pool / str(number)).unlink()
    assert fill(pool / "large") >= 0.35 * promised
    for name in os.listdir(pool):
        (pool / name).unlink()
    wait_until(lambda: available(pool) >= 0.9 * promised, "the space to come back")
    assert_clean(pool)


@pytest.mark.parametrize("metadata", [False, True], ids=["a data disk", "a metadata disk"])
def test_another_writer_filling_a_disk_loses_nothing(make_pool, sandbox, metadata):
    pool = sized_pool(make_pool, sandbox, 4, 40 * MIB)
    promised = available(pool)
    before = random.randbytes(8 * MIB)
    write_durably(pool / "before", before)
    write_durably(pool / "spare", before)
    disk = next(disk for disk in pool.disks if (disk / "tierfs/meta.db").exists() == metadata)
    fill(disk / "intruder")

    size = fill(pool / "during")
    (pool / "spare").unlink()
    pool.commit()
    pool.kill()
    pool.mount()
    assert sorted(os.listdir(pool)) == ["before", "during"]
    assert (pool / "before").read_bytes() == before
    assert_filled(pool / "during", size)

    (pool / "during").unlink()
    (disk / "intruder").unlink()
    pool.run("upkeep", expect=(0, 3))
    assert fill(pool / "after") >= 0.9 * (promised - len(before))
    assert_clean(pool)


def test_rm_works_when_something_else_has_filled_every_disk(make_pool, sandbox):
    pool = sized_pool(make_pool, sandbox, 2, 64 * MIB)
    (pool / "tree").mkdir()
    for number in range(500):
        (pool / "tree" / str(number)).write_bytes(bytes(40 * KIB))
    write_durably(pool / "kept", piece(0))
    for disk in pool.disks:
        fill(disk / "intruder")
    with pytest.raises(OSError) as caught:
        write_durably(pool / "more", bytes(8 * MIB))
    assert caught.value.errno == errno.ENOSPC

    sandbox.run("rm", "-r", pool / "tree")
    write_durably(pool / "more", piece(1) * 32)
    pool.remount()
    assert (pool / "kept").read_bytes() == piece(0)
    assert (pool / "more").read_bytes() == piece(1) * 32
    assert_clean(pool)


def make_links(folder, count):
    """Each takes most of a page of the database."""
    folder.mkdir()
    for number in range(count):
        (folder / str(number)).symlink_to(f"{number:03500}")


def test_files_that_find_no_room_for_their_metadata_are_taken_once_there_is_some(make_pool,
                                                                                 sandbox):
    pool = sized_pool(make_pool, sandbox, 2, 64 * MIB)
    for disk in pool.disks:
        fill(disk / "intruder")
    with pytest.raises(OSError) as caught:
        make_links(pool / "links", 400)
    assert caught.value.errno == errno.ENOSPC
    pool.commit()
    accepted = sorted(os.listdir(pool / "links"))
    problem = pool.status()["problems"][0]
    assert problem["kind"] == "metadata_full" and "umount" not in problem["command"]

    with pool.frozen():
        for disk in pool.disks:
            (disk / "intruder").unlink()
    write_durably(pool / "after", piece(0))
    pool.run("status")
    pool.kill()
    assert sorted(os.listdir(pool.mount() / "links")) == accepted
    assert (pool / "after").read_bytes() == piece(0)
    assert_clean(pool)


@pytest.mark.first
def test_overwriting_at_random_in_a_pool_that_is_80_percent_full(make_pool, sandbox, seed, scale):
    pool = sized_pool(make_pool, sandbox, 2, 40 * MIB * scale)
    block = 64 * KIB
    blocks = int(0.8 * available(pool)) // block
    chance = random.Random(seed)
    expected = bytearray(chance.randbytes(blocks * block))
    write_durably(pool / "image", expected)
    pool.run("upkeep")
    stored, free = pool.stored_bytes(), available(pool)

    with open(pool / "image", "r+b", buffering=0) as file:
        for _ in range(10 * blocks):
            offset = chance.randrange(blocks) * block
            data = expected[offset:offset + block] = chance.randbytes(block)
            assert os.pwrite(file.fileno(), data, offset) == block
    pool.run("upkeep")
    print(f"stored {stored} then {pool.stored_bytes()}; free {free} then {available(pool)}")
    # Each stream keeps a segment or two open, and they are allocated in full.
    assert pool.stored_bytes() <= 1.01 * stored + 3 * MIB * scale
    assert available(pool) >= free - 0.02 * len(expected)
    pool.remount()
    assert (pool / "image").read_bytes() == expected
    assert_clean(pool)


def churn(folder, seed, rounds):
    """Makes, overwrites, renames and deletes files. Returns what should be left."""
    chance = random.Random(seed)
    folder.mkdir()
    expected = {}
    for _ in range(rounds):
        name = str(chance.randrange(12))
        data = chance.randbytes(chance.choice([100, 5 * KIB, 150 * KIB]))
        if name in expected and chance.random() < 0.5:
            offset = chance.randrange(len(expected[name]))
            with open(folder / name, "r+b") as file:
                file.seek(offset)
                file.write(data)
            expected[name][offset:offset + len(data)] = data
            continue
        if chance.random() < 0.1:
            write_durably(folder / "new", data)
        else:
            (folder / "new").write_bytes(data)
        (folder / "new").rename(folder / name)
        expected[name] = bytearray(data)
    return expected


@pytest.mark.first
@pytest.mark.threads
def test_32_writers_during_upload_and_compaction_keep_the_log_bounded(make_pool, bucket, seed,
                                                                      scale):
    pool = make_pool(3, backup=bucket, settings={"backup.interval": "1s"})
    done = threading.Event()
    logs = [log for disk in pool.disks if (log := disk / "tierfs/meta.wal").exists()]

    def maintain():
        while not done.is_set():
            pool.run("upkeep")
            pool.sync()

    def watch():
        largest = 0
        while not done.wait(0.05):
            largest = max(largest, *(log.stat().st_size for log in logs))
        return largest

    with ThreadPoolExecutor(34) as threads:
        maintenance, watcher = threads.submit(maintain), threads.submit(watch)
        writers = [threads.submit(churn, pool / str(number), seed + number, 60 * scale)
                   for number in range(32)]
        try:
            results = [writer.result() for writer in writers]
        finally:
            done.set()
        maintenance.result()
    print(f"the log reached {watcher.result()} bytes")
    assert 0 < watcher.result() <= 32 * MIB
    pool.remount()
    for number, expected in enumerate(results):
        assert {path.name: path.read_bytes() for path in (pool / str(number)).iterdir()} == expected
    assert_clean(pool)


def test_copying_10_gib_inside_the_mount_takes_no_space(pool, sandbox):
    """The source is itself made of clones, so that the test needs no 10 GiB of disk."""
    first = random.randbytes(8 * MIB)
    write_durably(pool / "source", first)
    with open(pool / "source", "r+b") as file:
        while (size := os.fstat(file.fileno()).st_size) < 10 * GIB:
            os.copy_file_range(file.fileno(), file.fileno(), min(size, 10 * GIB - size), 0, size)
    pool.commit()
    stored = pool.stored_bytes()

    sandbox.run("cp", pool / "source", pool / "copy")
    with open(pool / "source", "r+b") as file:
        file.write(b"changed")
    (pool / "source").unlink()
    pool.run("upkeep")
    pool.remount()
    assert pool.stored_bytes() <= stored + 4 * MIB
    assert (pool / "copy").stat().st_blocks * 512 == 10 * GIB
    with open(pool / "copy", "rb") as file:
        for offset in (0, 4 * GIB, 10 * GIB - len(first)):
            assert os.pread(file.fileno(), len(first), offset) == first
    assert_clean(pool)
