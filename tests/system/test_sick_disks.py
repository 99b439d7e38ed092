"""What can be read is read, and the pool resumes by itself (invariants 15 and 16)."""
import os
from contextlib import ExitStack

import pytest

from support.backups import assert_restores
from support.damage import (KIB, MIB, Files, absent, assert_whole, disk_of, shard_files,
                            small_disks, wipe, work)
from support.disks import Ext4Disk, XfsDisk, frozen
from support.mounts import detach
from support.pool import write_durably
from support.rig import Rig
from support.waiting import wait_until

QUICK_TIMEOUT = {"disk.timeout": "3s"}


def kinds(pool):
    return {problem["kind"] for problem in pool.status()["problems"]}


def remount(sandbox, disk, how):
    sandbox.run("mount", "-o", f"remount,{how}", disk)


def takes_writes(pool):
    try:
        write_durably(pool / "probe", b"x")
        return True
    except OSError:
        return False


def test_a_read_only_disk_is_read_and_rebuilt_from(sandbox, make_pool):
    *disks, spare = small_disks(sandbox, 4)
    pool = make_pool(disks)
    files = Files(pool)
    files.add(24)
    pool.umount()
    wipe(disks[2])
    remount(sandbox, disks[1], "ro")
    pool.mount()
    files.add(1)
    files.check()
    assert {"disk_read_only", "disk_missing"} <= kinds(pool)
    pool.run("disk replace", "3", spare, expect=(0, 3))
    pool.run("upkeep", expect=3)
    pool.umount()
    with absent(sandbox, disks[1]):
        pool.mount("-o", "ro")
        files.check()
        pool.umount()


def test_a_pool_whose_last_disk_is_read_only_is_read_and_rebuilt_from_it(sandbox, make_pool):
    dead, last, *spares = small_disks(sandbox, 4)
    pool = make_pool([dead, last])
    files = Files(pool)
    files.add(8)
    pool.umount()
    wipe(dead)
    remount(sandbox, last, "ro")
    pool.mount()
    files.check()
    assert not takes_writes(pool)
    pool.remount()
    sandbox.shell(pool.status()["problems"][0]["command"].replace("NEW-DISK", str(spares[0])))
    pool.run("disk replace", "1", spares[1])
    files.add(1)
    pool.run("disk remove", last)
    pool.disks = [spare.path for spare in spares]
    assert_whole(pool, files)


def test_a_disk_that_is_made_writable_again_catches_up_by_itself(sandbox, make_pool):
    pool = make_pool(small_disks(sandbox, 2))
    files = Files(pool)
    files.add(4)
    pool.umount()
    remount(sandbox, pool.disks[1], "ro")
    pool.mount()
    files.add(4)
    pool.run("status", expect=3)
    remount(sandbox, pool.disks[1], "rw")
    wait_until(lambda: pool.status()["healthy"], "the disk to catch up")
    assert_whole(pool, files)


def test_a_disk_that_turns_read_only_in_use_goes_on_serving_its_only_copies(sandbox, make_pool):
    disks = [Ext4Disk(sandbox) for _ in range(3)]
    pool = make_pool(disks)
    files = Files(pool)
    files.add(24)
    disks[2].cut_power()
    disks[1].meet_an_error()
    files.add(2)
    wait_until(lambda: disk_of(pool, disks[1])["read_only"], "the disk to be found read-only")
    files.check()


def test_the_metadata_is_copied_from_a_read_only_disk_that_alone_has_it(sandbox, make_pool):
    pool = make_pool(small_disks(sandbox, 2))
    files = Files(pool)
    pool.umount()
    with absent(sandbox, pool.disks[0]):
        pool.mount()
        files.add(4)
        pool.kill()  # so that the log is not empty
    remount(sandbox, pool.disks[1], "ro")
    pool.mount()
    files.add(2)
    pool.run("upkeep", expect=3)
    pool.umount()
    with absent(sandbox, pool.disks[1]):
        pool.mount("-o", "ro")
        files.check()
        pool.umount()


@pytest.mark.first
@pytest.mark.parametrize("size", [KIB, 40 * MIB])
def test_a_pool_whose_disks_all_stall_loses_nothing_and_resumes(sandbox, make_pool, size):
    disks = [XfsDisk(sandbox) for _ in range(2)]
    pool = make_pool(disks, settings=QUICK_TIMEOUT)
    files = Files(pool)
    files.add(2)
    (pool / "unsynced").write_bytes(os.urandom(size))
    unsynced = (pool / "unsynced").read_bytes()
    with frozen(*disks):
        assert not takes_writes(pool)
        assert pool.status()["waiting_for_disks"]
    wait_until(lambda: takes_writes(pool), "writes to resume")
    files.add(2)
    wait_until(lambda: pool.status()["healthy"], "repair")
    assert_whole(pool, files)
    assert (pool / "unsynced").read_bytes() == unsynced


def test_data_that_every_disk_lost_from_its_cache_is_written_again(sandbox, make_pool):
    disks = [XfsDisk(sandbox) for _ in range(2)]
    pool = make_pool(disks)
    files = Files(pool)
    files.add(2)
    unsynced = os.urandom(3 * MIB)
    (pool / "unsynced").write_bytes(unsynced)
    with pool.frozen():
        for disk in disks:
            disk.cut_power()
    assert not takes_writes(pool)
    for disk in disks:
        wait_until(lambda: sandbox.run("umount", disk, expect=None).returncode == 0, "its release")
        disk.mount()
    wait_until(lambda: takes_writes(pool), "writes to resume")
    wait_until(lambda: pool.status()["healthy"], "repair")
    assert_whole(pool, files)
    assert (pool / "unsynced").read_bytes() == unsynced


@pytest.mark.first
def test_a_sector_that_outlasts_the_timeout_is_rewritten_and_the_scrub_waits_for_it(sandbox,
                                                                                    make_pool):
    pool, rig = make_pool(2, settings=QUICK_TIMEOUT), Rig(sandbox)
    files = Files(pool)
    files.add(1, 4 * MIB)
    pool.umount()
    rig.make_sector_slow(shard_files(pool.disks[0])[0], 400 * KIB)
    rig.mount(pool)
    assert work(pool, "scrub", expect=3)["skipped_shards"] > 0
    assert pool.status()["scrub"]["finished_at"] is None
    rig.let_slow_read_fail()
    wait_until(lambda: not rig.sector_is_slow, "the sector to be rewritten")
    wait_until(lambda: pool.status()["scrub"]["finished_at"], "the scrub to finish")
    assert_whole(pool, files)


def test_a_disk_that_comes_and_goes_is_repaired_from_when_it_first_went(sandbox, make_pool):
    pool, rig = make_pool(small_disks(sandbox, 3), settings={"repair.delay": "3d"}), Rig(sandbox)
    Files(pool).add(12)
    pool.umount()
    with absent(sandbox, pool.disks[2]):
        rig.mount(pool)
    rig.go_to_day(2)
    wait_until(lambda: pool.status()["healthy"], "the disk to be back")
    pool.umount()
    rig.go_to_day(4)
    with absent(sandbox, pool.disks[2]):
        rig.mount(pool)
        wait_until(lambda: pool.status()["degraded_bytes"] == 0, "repair")
        pool.umount()


@pytest.mark.parametrize("restart", [False, True])
def test_a_clock_that_is_set_back_does_not_put_off_repair(sandbox, make_pool, restart):
    pool, rig = make_pool(small_disks(sandbox, 3), settings={"repair.delay": "1d"}), Rig(sandbox)
    Files(pool).add(12)
    pool.umount()
    rig.go_to_day(365)
    with absent(sandbox, pool.disks[2]):
        rig.mount(pool)
        assert pool.status()["degraded_bytes"] > 0
        if restart:
            pool.umount()
        rig.go_to_day(0)
        if restart:
            rig.mount(pool)
        assert pool.status()["degraded_bytes"] > 0
        rig.go_to_day(2)
        wait_until(lambda: pool.status()["degraded_bytes"] == 0, "repair")
        pool.umount()


def disk_with_tierd(disks):
    return next(disk for disk in disks if (disk / "tierfs/tierd").exists())


@pytest.mark.first
@pytest.mark.parametrize("busy", [False, True])
def test_a_hung_disk_under_tierd_holds_up_no_backup_unmount_or_mount(sandbox, make_pool, busy):
    sandbox.skip_leak_checks()
    disks, url = [XfsDisk(sandbox) for _ in range(3)], f"file://{sandbox.directory()}"
    pool = make_pool(disks, "--no-encryption", backup=url,
                     settings={**QUICK_TIMEOUT, "backup.interval": "1h"})
    files = Files(pool)
    files.add(2)
    with frozen(disk_with_tierd(disks)):
        if busy:
            files.add(2)
        pool.sync()
        sandbox.tierfs("umount", pool.path)
        pool.mount()
        files.add(2)
        pool.sync()
        assert_restores(sandbox, url, pool)
    wait_until(lambda: pool.status()["healthy"], "the disk to return")
    assert_whole(pool, files)


def test_a_disk_that_hangs_as_it_comes_back_holds_up_no_mount(sandbox, make_pool):
    sandbox.skip_leak_checks()
    disks = [Ext4Disk(sandbox, 64 * MIB) for _ in range(2)]
    pool = make_pool(disks, settings=QUICK_TIMEOUT)
    files = Files(pool)
    files.add(2)
    disks[1].cut_power()
    detach(disks[1].path)
    wait_until(lambda: "disk_missing" in kinds(pool), "the disk to vanish")
    wait_until(lambda: not sandbox.run("losetup", "-j", disks[1].image).stdout, "it to be let go")
    # With nothing of it cached, the pool gets its lock, and hangs before it has taken it back.
    with ExitStack() as until_thawed:
        with pool.frozen():
            disks[1].mount()
            until_thawed.enter_context(frozen(disks[1]))
        pool.run("upkeep", expect=3)
        sandbox.tierfs("umount", pool.path, expect=(0, 3))
        pool.mount()
        files.check()
    wait_until(lambda: pool.run("upkeep", expect=(0, 3)).returncode == 0, "the disk to return")
    assert_whole(pool, files)


@pytest.mark.first
def test_a_hung_backup_directory_fails_a_sync_and_holds_up_no_unmount_or_mount(sandbox, make_pool):
    usb = XfsDisk(sandbox)
    url = f"file://{usb}/backup"
    pool = make_pool(2, "--no-encryption", backup=url, settings={"backup.interval": "1h"})
    files = Files(pool)
    with frozen(usb):
        files.add(2)
        assert "does not answer" in sandbox.refused("sync", pool.path)
        pool.remount()
        files.check()
    wait_until(lambda: pool.run("sync", expect=(0, 1)).returncode == 0, "the backup to resume")
    assert_restores(sandbox, url, pool)
