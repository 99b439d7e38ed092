"""Getting out of trouble needs no free space (invariant 14), whatever filesystem the disks have."""
import errno
import itertools
import os
import random

import pytest

from support.backups import restore
from support.damage import KIB, MIB
from support.disks import LoopDisk, SizedDisk
from support.pool import Pool, write_durably
from support.publishing import ON_REQUEST, Backup, tierd_folder
from support.waiting import wait_until

FILESYSTEMS = ["xfs", "ext4", "btrfs"]


def available(path):
    space = os.statvfs(path)
    return space.f_bavail * space.f_frsize


def nearly_full_disk(sandbox, kind, free=40 * MIB):
    """These filesystems have a least size, and filling all of that through the pool is slow."""
    disk = LoopDisk(sandbox, kind, 300 * MIB)
    sandbox.run("fallocate", "-l", available(disk) - free, disk / "other files")
    return disk


def backed_up_pool(sandbox, make_pool, disks):
    backup = Backup(sandbox)
    return make_pool(disks, "--no-encryption", backup=backup, settings=ON_REQUEST), backup


def until_full(step):
    """Calls step(0), step(1), ... Returns how many of them worked."""
    for number in itertools.count():
        try:
            step(number)
        except OSError as error:
            assert error.errno == errno.ENOSPC
            return number


def fill_from_outside(disk):
    until_full(lambda number: (disk / str(number)).write_bytes(bytes(64 * KIB)))


def contents(number, size=30_000):
    return random.Random(number).randbytes(size)


def fill_with_data(pool):
    return until_full(lambda number: (pool / str(number)).write_bytes(contents(number)))


def fill_with_attributes(pool):
    def step(number):
        (pool / str(number)).touch()
        os.setxattr(pool / str(number), "user.large", contents(number, 60_000))
    return until_full(step)


@pytest.mark.parametrize("kind", FILESYSTEMS)
def test_a_pool_full_of_data_is_backed_up_and_compacted(sandbox, make_pool, kind):
    disks = [nearly_full_disk(sandbox, kind) for _ in range(2)]
    pool, backup = backed_up_pool(sandbox, make_pool, disks)
    count = fill_with_data(pool)
    assert count > 500
    pool.sync()
    restored = restore(sandbox, backup.url).path
    assert all((restored / str(number)).read_bytes() == contents(number) for number in range(count))

    for number in range(0, count, 4):
        (pool / str(number)).unlink()
    write_durably(pool / "new", contents(-1, 3 * MIB))
    pool.sync()
    pool.run("fsck")


@pytest.mark.parametrize("kind", FILESYSTEMS)
def test_a_pool_full_of_attributes_commits_and_deletes(sandbox, make_pool, kind):
    pool = make_pool([nearly_full_disk(sandbox, kind) for _ in range(2)])
    count = fill_with_attributes(pool)
    assert count * 60_000 > 25 * MIB
    pool.commit()
    assert os.statvfs(pool).f_favail == 0
    assert pool.status()["problems"][0]["kind"] == "metadata_full"

    pool.run("disk add", sandbox.directory())
    for number in range(20):
        (pool / str(number)).unlink()
    (pool / "new").touch()
    pool.commit()
    pool.run("status")
    pool.run("fsck")


@pytest.mark.parametrize("kept", [0, 200], ids=["all", "most"])
def test_deleting_attributes_gives_their_space_back_to_data(sandbox, make_pool, kept):
    pool = make_pool([SizedDisk(sandbox, 48 * MIB) for _ in "ab"])
    promised = available(pool)
    count = fill_with_attributes(pool)
    for number in range(kept, count):
        (pool / str(number)).unlink()
    if not kept:
        wait_until(lambda: available(pool) > 0.9 * promised, "df to show the space")
    data = contents(-1, int(0.9 * promised) - kept * 64 * KIB)
    write_durably(pool / "data", data)
    pool.kill()
    assert (pool.mount() / "data").read_bytes() == data
    for number in range(kept):
        assert os.getxattr(pool / str(number), "user.large") == contents(number, 60_000)
    pool.run("fsck")


def test_a_pool_full_of_attributes_is_backed_up(sandbox, make_pool):
    pool, backup = backed_up_pool(sandbox, make_pool, [SizedDisk(sandbox, 64 * MIB) for _ in "ab"])
    count = fill_with_attributes(pool)
    assert count > 100
    pool.sync()
    heir = Pool(sandbox)
    sandbox.tierfs("restore", backup.url, "--disks", *heir.disks)
    heir.mount()
    for number in range(count):
        assert os.getxattr(heir / str(number), "user.large") == contents(number, 60_000)
    heir.umount()


def long_name(number):
    return f"{random.Random(number).getrandbits(64):0250}"


def test_every_name_can_be_deleted_though_the_change_log_has_no_room(sandbox, make_pool):
    disks = [SizedDisk(sandbox, 48 * MIB) for _ in "ab"]
    pool, backup = backed_up_pool(sandbox, make_pool, disks)
    names = [long_name(number) for number in range(3000)]
    for name in names:
        (pool / name).touch()
    pool.sync()
    for disk in disks:
        fill_from_outside(disk)
    (pool / "more").mkdir()
    until_full(lambda number: (pool / "more" / long_name(number)).touch())

    # Every third name frees no page, and each needs a row in the log.
    for name in names[::3]:
        (pool / name).unlink()
    pool.commit()
    for disk in disks:
        for path in disk.path.glob("[0-9]*"):
            path.unlink()
    pool.sync()
    assert sorted(os.listdir(restore(sandbox, backup.url).path)) == sorted(os.listdir(pool))
    pool.run("fsck")


def test_longer_names_cannot_take_the_room_that_deleting_needs(sandbox, make_pool):
    pool = make_pool([SizedDisk(sandbox, 48 * MIB) for _ in "ab"])
    for number in range(3000):
        (pool / str(number)).touch()
    for disk in pool.disks:
        fill_from_outside(disk)
    renamed = until_full(lambda number: (pool / str(number)).rename(pool / long_name(number)))
    pool.commit()
    (pool / str(renamed)).unlink()
    pool.commit()


def test_a_pool_of_one_disk_that_something_else_has_filled_deletes_any_number_of_files(sandbox,
                                                                                       make_pool):
    pool = make_pool([SizedDisk(sandbox, 48 * MIB)], settings={"copies": 1})
    names = [long_name(number) for number in range(3000)]
    for name in names:
        (pool / name).touch()
    pool.commit()
    fill_from_outside(pool.disks[0])
    for name in names[::5]:
        (pool / name).unlink()
    assert set(os.listdir(pool.remount())) == set(names) - set(names[::5])


def test_tierd_leaves_a_disk_that_something_else_has_filled(sandbox, make_pool):
    disks = [SizedDisk(sandbox, 64 * MIB) for _ in "abc"]
    pool, backup = backed_up_pool(sandbox, make_pool, disks)
    disk = tierd_folder(pool).parent.parent
    fill_from_outside(disk)
    (pool / "file").write_bytes(contents(0, MIB))
    pool.sync()
    assert (restore(sandbox, backup.url).path / "file").read_bytes() == contents(0, MIB)


def test_a_full_third_mirror_does_not_stop_two_disks_that_have_room(sandbox, make_pool):
    full = SizedDisk(sandbox, 16 * MIB)
    pool = make_pool([full, sandbox.directory(), sandbox.directory()])
    fill_from_outside(full)
    for number in range(50):
        (pool / str(number)).touch()
        os.setxattr(pool / str(number), "user.large", contents(number, 60_000))
    pool.commit()
    assert pool.status()["problems"][0]["kind"] == "degraded"


def test_a_mirror_that_had_no_room_is_made_as_soon_as_upkeep_is_asked(sandbox, make_pool):
    full = SizedDisk(sandbox, 16 * MIB)
    pool = make_pool([full, sandbox.directory(), sandbox.directory()])
    pool.umount()
    for name in ("meta.db", "meta.wal"):
        (full / "tierfs" / name).unlink()
    before = set(os.listdir(full))
    fill_from_outside(full)
    pool.mount()
    pool.run("upkeep", expect=3)
    problem = pool.status()["problems"][0]
    assert "no disk has room" in problem["message"] and "disk add" in problem["command"]

    for name in set(os.listdir(full)) - before:
        (full / name).unlink()
    pool.run("upkeep")
    assert pool.status()["metadata"]["mirrors"] == 3


def test_df_and_status_account_for_a_disk_that_is_out_of_inodes(sandbox, make_pool):
    starved = LoopDisk(sandbox, "ext4", 64 * MIB, "-N", "128")
    pool = make_pool([starved, SizedDisk(sandbox, 64 * MIB)])
    promised = available(pool)
    count = fill_with_data(pool)
    assert 0.9 * promised <= count * 30_000 <= promised < available(starved)
    assert available(pool) < MIB
    problem = pool.status()["problems"][0]
    assert (problem["kind"], problem["disk_path"]) == ("disk_out_of_inodes", str(starved))

    for number in range(0, count, 2):
        (pool / str(number)).unlink()
    write_durably(pool / "new", contents(-1, 3 * MIB))
