"""Any one disk can vanish, fail, rot or hang, and nothing is lost (invariants 3, 4 and 5)."""
import itertools
import os
import shutil

import pytest

from support.damage import (KIB, MIB, Files, absent, assert_survives_any_disk, assert_whole,
                            corrupt, disk_of, shard_bytes, shard_files, shard_homes, small_disks,
                            wipe, work)
from support.disks import FuseDisk, XfsDisk, frozen
from support.waiting import wait_until


@pytest.mark.parametrize("mounted", [False, True])
def test_each_disk_in_turn_is_wiped_and_replaced_at_the_same_path(sandbox, make_pool, mounted):
    pool = make_pool(small_disks(sandbox, 3))
    files = Files(pool)
    files.add()
    for disk in pool.disks:
        if not mounted:
            pool.umount()
        wipe(disk)
        if not mounted:
            pool.mount()
        files.check()
        files.add(2)
        wait_until(lambda: disk_of(pool, disk)["state"] == "missing", "the loss to be noticed")
        pool.run("status", expect=3)
        assert os.listdir(disk) == []
        pool.run("disk replace", disk, disk)
        pool.run("status")
    assert_whole(pool.remount(), files)


@pytest.mark.parametrize("count", [2, 3])
def test_each_disk_in_turn_gives_eio_in_use_and_comes_back(sandbox, make_pool, count):
    disks = [XfsDisk(sandbox) for _ in range(count)]
    pool = make_pool(disks)
    files = Files(pool)
    files.add()
    for disk in disks:
        with open(pool / "open", "wb", buffering=0) as unsynced:
            unsynced.write(b"a" * 100000)
            disk.cut_power()
            unsynced.write(b"b" * 100000)
            os.fsync(unsynced.fileno())
        files.add(2)
        files.check()
        wait_until(lambda: not disk_of(pool, disk)["online"], "the failure to be noticed")
        # The mount lets go of a failed disk, so that it can be mounted anew.
        wait_until(lambda: sandbox.run("umount", disk, expect=None).returncode == 0, "its release")
        disk.mount()
        pool.run("upkeep")
        assert (pool / "open").read_bytes() == b"a" * 100000 + b"b" * 100000
    assert_whole(pool.remount(), files)


def test_a_disk_that_gives_eio_at_mount_is_left_out(sandbox, make_pool):
    disks = [XfsDisk(sandbox) for _ in range(2)]
    pool = make_pool(disks)
    files = Files(pool)
    files.add()
    for disk in disks:
        pool.umount()
        both = pool.target
        disk.cut_power()
        pool.mount(source=both)
        files.add(1)
        files.check()
        pool.umount()
        disk.power_on()
        pool.mount().run("upkeep")
    assert_whole(pool, files)


def own_files(disk, kind):
    if kind == "segments":
        return shard_files(disk)
    return [path for path in (disk / "tierfs").rglob(kind) if path.is_file()]


@pytest.mark.parametrize("mounted", [False, True])
def test_each_kind_of_file_on_each_disk_rots_and_scrub_heals_it(sandbox, make_pool, mounted):
    pool = make_pool(small_disks(sandbox, 2))
    files = Files(pool)
    files.add(4)
    everything = ":".join(map(str, pool.disks))
    kinds = ["label", "witness", "meta.db", "meta.wal", "segments", "*"]
    for kind, disk in itertools.product(kinds, pool.disks):
        print(f"rotting {kind} on {disk}")
        files.add(1, 10 * KIB)
        if not mounted:
            # A crash, so that the log still holds commits.
            pool.kill()
        assert own_files(disk, kind)
        for path in own_files(disk, kind):
            corrupt(path)
        if not mounted:
            pool.mount(source=everything)
        files.add(1, 10 * KIB)
        if kind == "*" and not mounted:
            # Nothing is left to know the disk by.
            files.check()
            wipe(disk)
            pool.run("disk replace", disk, disk)
        pool.run("scrub")
    assert_whole(pool, files)
    assert_survives_any_disk(sandbox, pool, files)


@pytest.mark.parametrize("harm", [os.unlink, lambda path: os.truncate(path, 5000)])
def test_deleted_and_shortened_files_are_rebuilt(sandbox, make_pool, harm):
    pool = make_pool(small_disks(sandbox, 2))
    files = Files(pool)
    for disk in pool.disks:
        files.add(4)
        for path in shard_files(disk) + own_files(disk, "meta.*"):
            harm(path)
        files.add(1)
        pool.run("scrub")
    assert_whole(pool.remount(), files)


def test_a_read_that_meets_a_bad_copy_rewrites_it(sandbox, make_pool):
    pool = make_pool(small_disks(sandbox, 2), settings={"location": "near"})
    pool.run("disk set", pool.disks[0], "--location", "near")
    files = Files(pool)
    files.add()
    pool.umount()
    before = {path: path.read_bytes() for path in shard_files(pool.disks[0])}
    for path in before:
        corrupt(path, every=5)
    pool.mount()
    files.check()
    assert disk_of(pool, pool.disks[0])["checksum_errors"] > 0
    wait_until(lambda: all(path.read_bytes() == good for path, good in before.items()), "healing")


def test_copies_that_are_bad_in_different_blocks_still_add_up(sandbox, make_pool):
    pool = make_pool(small_disks(sandbox, 2))
    files = Files(pool)
    files.add()
    pool.umount()
    for number, disk in enumerate(pool.disks):
        for path in shard_files(disk):
            with open(path, "r+b") as file:
                file.seek(4096 * number + 100)
                file.write(b"rot")
    pool.mount()
    files.check()
    pool.run("scrub")
    assert_whole(pool, files)


@pytest.mark.first
def test_a_disk_whose_writes_hang_is_timed_out_and_taken_back(sandbox, make_pool):
    disks = [XfsDisk(sandbox) for _ in range(2)]
    pool = make_pool(disks, settings={"disk.timeout": "3s"})
    files = Files(pool)
    files.add()
    with frozen(disks[0]):
        files.add()
        files.check()
        assert not disk_of(pool, disks[0])["online"]
    wait_until(lambda: pool.run("upkeep", expect=(0, 3)).returncode == 0, "the disk to return")
    assert_whole(pool, files)


@pytest.mark.first
def test_a_disk_on_which_every_call_hangs_stops_neither_reads_nor_a_mount(sandbox, make_pool):
    server = FuseDisk(sandbox)
    pool = make_pool([sandbox.directory(), server.path], settings={"disk.timeout": "3s"})
    files = Files(pool)
    files.add()
    pool.remount()
    with server.hung():
        files.check()
        files.add(2)
        pool.run("status", expect=3)
    pool.umount()
    with server.hung():
        pool.mount(source=pool.disks[0])
        files.check()
    wait_until(lambda: pool.run("upkeep", expect=(0, 3)).returncode == 0, "the disk to return")
    assert_whole(pool, files)


def test_disks_that_swap_paths_are_recognised(sandbox, make_pool):
    pool = make_pool(3)
    files = Files(pool)
    files.add()
    numbers = [disk_of(pool, disk)["id"] for disk in pool.disks]
    pool.umount()
    first, second, third = pool.disks
    first.rename(sandbox.path / "aside")
    second.rename(first)
    (sandbox.path / "aside").rename(second)
    pool.mount(source=third)
    assert [disk_of(pool, disk)["id"] for disk in (second, first, third)] == numbers
    assert work(pool, "upkeep")["repaired_bytes"] == 0
    assert_whole(pool, files)


def test_a_disk_of_another_pool_at_a_members_path_is_left_alone(sandbox, make_pool):
    pool, other = make_pool(), make_pool(mount=False)
    files = Files(pool)
    files.add()
    pool.umount()
    wipe(pool.disks[1])
    shutil.copytree(other.disks[0] / "tierfs", pool.disks[1] / "tierfs")
    pool.mount(source=pool.disks[0])
    files.add(2)
    pool.run("upkeep", expect=3)
    files.check()
    sandbox.run("diff", "-r", other.disks[0], pool.disks[1])


@pytest.mark.first
def test_a_disk_that_returns_catches_up_by_itself_on_only_what_it_missed(sandbox, make_pool):
    pool = make_pool(small_disks(sandbox, 2))
    files = Files(pool)
    deleted = files.add(8)
    files.add(40)
    pool.umount()
    with absent(sandbox, pool.disks[1]):
        pool.mount()
        files.add(1, MIB)
        files.remove(deleted)
        assert pool.status()["degraded_bytes"] == files.total
    wait_until(lambda: pool.status()["healthy"], "the disk to catch up")
    assert MIB <= pool.status()["totals"]["repaired_bytes"] < 2 * MIB
    assert disk_of(pool, pool.disks[1])["written_bytes"] < 3 * MIB
    assert_whole(pool, files)
    pool.umount()
    assert shard_bytes(pool.disks[1]) == shard_bytes(pool.disks[0])


def test_of_twelve_disks_only_a_pair_that_is_a_copyset_loses_data(sandbox, make_pool):
    pool = make_pool(small_disks(sandbox, 12))
    files = Files(pool)
    files.add(48, 250 * KIB)
    pool.umount()
    copysets = {frozenset(disks) for disks in shard_homes(pool).values()}
    assert 6 <= len(copysets) <= 13
    assert all(sum(str(disk) in pair for pair in copysets) <= 3 for disk in pool.disks)

    for pair in itertools.combinations(pool.disks, 2):
        with absent(sandbox, *pair):
            needs_backup = pool.status()["lost_bytes"] > 0
        assert needs_backup == (frozenset(map(str, pair)) in copysets), pair
