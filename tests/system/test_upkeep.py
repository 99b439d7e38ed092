"""Repair, scrub, fsck and compaction, on request and by themselves."""
import os
import random
import time
from pathlib import Path

import pytest

from support.damage import (KIB, MIB, Files, absent, assert_whole, corrupt, disk_of, disks_of,
                            read_uncached, shard_bytes, shard_files, shard_homes, small_disks, wipe,
                            work)
from support.disks import XfsDisk
from support.pool import fsync, write_durably
from support.waiting import wait_until


def test_repair_waits_out_its_delay_then_copies_only_what_was_lost(sandbox, make_pool):
    pool = make_pool(small_disks(sandbox, 6))
    files = Files(pool)
    files.add(60)
    pool.umount()
    victim = pool.disks[5]
    lost = shard_bytes(victim)
    partners = {disk for disks in shard_homes(pool).values() if str(victim) in disks
                for disk in disks} - {str(victim)}
    wipe(victim)

    waiting = pool.mount().status()
    assert waiting["repair"]["starts_at"] == pytest.approx(time.time() + 1800, abs=120)
    files.check()
    assert pool.status()["degraded_bytes"] == waiting["degraded_bytes"] > 0
    # The time that it has been missing counts across mounts.
    assert pool.remount().status()["repair"]["starts_at"] == waiting["repair"]["starts_at"]

    pool.set("repair.delay", "2s")
    wait_until(lambda: pool.status()["degraded_bytes"] == 0, "the repair")
    assert pool.status()["totals"]["repaired_bytes"] == lost
    assert len(partners) > 1
    assert all(disk_of(pool, disk)["read_bytes"] > lost / 8 for disk in partners)
    pool.run("disk remove", victim)
    assert_whole(pool, files)


def test_a_slow_repair_lets_the_pool_unmount_and_resumes_after_it(sandbox, make_pool):
    pool = make_pool(small_disks(sandbox, 3), settings={"upkeep.bandwidth": "1MiB"})
    files = Files(pool)
    files.add(80)
    pool.remount()
    lost = shard_bytes(pool.disks[0])
    pool.run("disk fail", pool.disks[0])
    wait_until(lambda: pool.status()["totals"]["repaired_bytes"] > MIB, "some repair")
    pool.set("upkeep.bandwidth", "1KiB")
    assert wait_until(lambda: pool.status()["work"])[0]["task"] == "repair"
    pool.umount()

    assert 0 < work(pool, "upkeep")["repaired_bytes"] < lost - MIB
    assert_whole(pool.mount(), files)


def test_one_copy_becomes_two_when_the_setting_is_raised(sandbox, make_pool):
    pool = make_pool(small_disks(sandbox, 2), settings={"copies": "1"})
    files = Files(pool)
    files.add()
    pool.set("copies", "2")
    pool.run("upkeep")
    assert_whole(pool, files)


def rot_both_copies(pool):
    for disk in pool.disks:
        corrupt(shard_files(disk)[2], every=16)


def test_files_with_no_good_copy_give_eio_and_are_named(sandbox, make_pool):
    pool = make_pool(small_disks(sandbox, 2))
    files = Files(pool)
    files.add(12, 100 * KIB)
    pool.umount()
    rot_both_copies(pool)
    pool.run("scrub", expect=3)

    named = pool.mount().status()["unreadable_files"]["paths"]
    lost = files.unreadable()
    assert lost and sorted(named) == sorted(f"/{name}" for name in lost)
    assert named[0] in pool.run("status", expect=3).stdout
    pool.run("fsck", expect=3)
    files.remove(lost)
    pool.run("scrub")
    assert_whole(pool, files)


@pytest.mark.parametrize("mender", ["read", "scrub"])
def test_bytes_with_no_good_copy_come_from_the_backup(sandbox, make_pool, bucket, mender):
    pool = make_pool(small_disks(sandbox, 2), backup=bucket)
    files = Files(pool)
    files.add(12, 100 * KIB)
    pool.sync()
    pool.umount()
    rot_both_copies(pool)
    if mender == "read":
        pool.mount()
        files.check()
        pool.run("scrub")
    else:
        assert work(pool, "scrub")["fetched_bytes"] > 0
        pool.mount()
    pool.set("backup.url", "")
    pool.run("scrub")
    files.check()


def test_a_lost_copyset_is_rebuilt_from_the_backup_but_for_what_never_got_there(sandbox, make_pool):
    pool = make_pool(small_disks(sandbox, 5), backup=f"file://{sandbox.directory()}",
                     settings={"backup.interval": "1d"})
    files = Files(pool)
    files.add(20)
    pool.sync()
    late = files.add(20)
    pool.kill()
    homes = list(shard_homes(pool).values())
    pair = max(homes, key=homes.count)
    for disk in pair:
        wipe(sandbox.path / disk)

    pool.mount()
    assert work(pool, "upkeep", expect=3)["fetched_bytes"] > 0
    named = pool.status()["unreadable_files"]["paths"]
    lost = files.unreadable()
    assert lost and lost <= set(late) and sorted(named) == sorted(f"/{name}" for name in lost)
    files.remove(lost)
    for disk in pair:
        pool.run("disk remove", disk)
    pool.set("backup.url", "")
    files.check()


def test_files_on_missing_disks_are_named_and_come_back_with_them(sandbox, make_pool):
    pool = make_pool(small_disks(sandbox, 4))
    files = Files(pool)
    files.add(20)
    pool.umount()
    pair = next(iter(shard_homes(pool).values()))
    with absent(sandbox, *pair):
        named = pool.mount().status()["unreadable_files"]["paths"]
        assert named and sorted(named) == sorted(f"/{name}" for name in files.unreadable())
        pool.run("upkeep", expect=3)
    pool.run("upkeep")
    assert_whole(pool, files)


def test_fsck_finds_damage_and_leaves_it_for_scrub(sandbox, make_pool):
    pool = make_pool(small_disks(sandbox, 2))
    files = Files(pool)
    files.add()
    # The sweep that follows a mount would find the damage, and have it repaired.
    pool.remount().run("upkeep")
    shards = shard_files(pool.disks[1])
    # Not on the disk that has lost a file, all of which is then verified and healed.
    corrupt(shard_files(pool.disks[0])[0], every=1000)
    shards[1].unlink()
    corrupt(pool.disks[0] / "tierfs" / "meta.db", every=1000)
    for _ in range(2):
        problems = sandbox.json("fsck", "--json", pool.path, expect=3)["problems"]
        assert any("metadata" in line for line in problems), problems
        assert any("stripe" in line for line in problems), problems
    done = work(pool, "scrub")
    assert done["bad_blocks"] >= 2 and done["checked_bytes"] > 1.9 * files.total

    stray = shards[0].with_name(shards[0].name.replace("0", "7", 1))
    stray.write_bytes(b"stray")
    assert "nothing refers to" in pool.run("fsck", "--quick", expect=3).stdout
    assert work(pool, "upkeep")["swept_files"] == 1
    assert_whole(pool, files)


@pytest.mark.first
def test_the_background_scrub_heals_and_resumes_where_it_stopped(sandbox, make_pool):
    pool = make_pool(small_disks(sandbox, 2), settings={"upkeep.bandwidth": "2MiB"})
    files = Files(pool)
    files.add(60)
    pool.umount()
    last = max(shard_files(pool.disks[0]), key=lambda path: path.name)
    good = last.read_bytes()
    corrupt(last)
    pool.mount().set("scrub.period", "1s")
    wait_until(lambda: pool.status()["totals"]["checked_bytes"] > 4 * MIB, "part of a scrub")
    pool.run("set", "upkeep.bandwidth=1KiB", "scrub.period=30d")
    pool.umount()
    assert pool.status()["scrub"]["finished_at"] is None

    pool.mount().set("upkeep.bandwidth", "off")
    wait_until(lambda: pool.status()["scrub"]["finished_at"], "the scrub to finish")
    assert pool.status()["totals"]["checked_bytes"] < 2 * files.total - 2 * MIB
    assert pool.status()["scrub"]["healed_blocks"] > 0
    assert last.read_bytes() == good


@pytest.mark.parametrize("small", [True, False])
def test_upkeep_returns_the_space_of_deleted_files_and_then_has_nothing_to_do(sandbox, make_pool,
                                                                              small):
    pool = make_pool(small_disks(sandbox, 2) if small else 2)
    files = Files(pool)
    names = files.add(200, 40 * KIB) + files.add(500, 30)
    files.remove(names[0:200:2])
    assert work(pool, "upkeep")["rewritten_bytes"] > 0
    assert work(pool, "upkeep")["rewritten_bytes"] == 0
    assert_whole(pool, files)
    pool.umount()
    assert pool.stored_bytes() < 2.2 * files.total


def test_dead_bytes_that_clones_hide_are_returned_too(sandbox, make_pool):
    pool = make_pool(small_disks(sandbox, 2))
    files = Files(pool)
    names = files.add(200, 40 * KIB)
    for name in names[::2]:
        sandbox.run("cp", pool / name, pool / f"copy-{name}")
    files.remove(names[1::2])
    pool.run("upkeep")
    assert all(read_uncached(pool / f"copy-{name}") == files.expected(name) for name in files.sizes)
    pool.umount()
    assert pool.stored_bytes() < 2.2 * files.total


def test_space_comes_back_on_a_pool_with_a_backup(sandbox, make_pool):
    pool = make_pool(small_disks(sandbox, 2), backup=f"file://{sandbox.directory()}")
    files = Files(pool)
    files.remove(files.add(200, 40 * KIB)[::2])
    pool.sync()
    pool.run("upkeep")
    wait_until(lambda: pool.stored_bytes() < 2.4 * files.total, "the space", seconds=20)
    files.check()


@pytest.mark.first
def test_dead_space_comes_back_by_itself(sandbox, make_pool):
    pool = make_pool(small_disks(sandbox, 2))
    files = Files(pool)
    files.remove(name for name in files.add(300, 40 * KIB) if int(name) % 4)
    wait_until(lambda: pool.stored_bytes() < 3 * files.total, "compaction")
    assert_whole(pool, files)


def overwrite_at_random(path, contents, total, generator, piece):
    descriptor = os.open(path, os.O_WRONLY)
    for count in range(total // piece):
        at = generator.randrange(len(contents) // piece) * piece
        contents[at:at + piece] = generator.randbytes(piece)
        assert os.pwrite(descriptor, contents[at:at + piece], at) == piece
        if count % 64 == 0:
            os.fsync(descriptor)
    os.fsync(descriptor)
    os.close(descriptor)


@pytest.mark.threads
@pytest.mark.parametrize("share, times", [(0.8, 10), (0.95, 1)])
def test_overwriting_a_nearly_full_pool_finishes_and_leaves_it_no_fuller(sandbox, make_pool, seed,
                                                                         scale, share, times):
    generator = random.Random(seed)
    # df counts whole segments, so it moves in steps of up to 384 KiB here. 2% must be more.
    pool = make_pool(small_disks(sandbox, 3, 24 * MIB * scale))
    space = os.statvfs(pool)
    contents = bytearray(generator.randbytes(int(share * space.f_bavail * space.f_frsize)))
    write_durably(pool / "image", contents)
    before = os.statvfs(pool).f_bavail
    overwrite_at_random(pool / "image", contents, times * len(contents), generator, 32 * KIB)
    assert (before - os.statvfs(pool).f_bavail) * space.f_frsize < 0.02 * len(contents)
    assert read_uncached(pool / "image") == contents
    pool.run("fsck")


def test_a_file_overwritten_at_random_is_put_back_in_order(sandbox, make_pool, seed):
    generator = random.Random(seed)
    pool = make_pool(small_disks(sandbox, 2, 1024 * MIB))
    contents = bytearray(generator.randbytes(16 * MIB))
    write_durably(pool / "image", contents)
    overwrite_at_random(pool / "image", contents, 4 * MIB, generator, 4 * KIB)
    assert pool.where("image")["extents"] > 1000
    pool.run("upkeep")
    assert pool.where("image")["extents"] < 40
    assert work(pool, "upkeep")["rewritten_bytes"] == 0
    assert read_uncached(pool / "image") == contents


def device_requests(disk):
    device = os.stat(disk).st_dev
    counts = Path(f"/sys/dev/block/{os.major(device)}:{os.minor(device)}/stat").read_text().split()
    return int(counts[0]) + int(counts[4])


@pytest.mark.first
def test_listing_and_idling_leave_the_disks_asleep(sandbox, make_pool):
    disks = [XfsDisk(sandbox) for _ in range(4)]
    pool = make_pool(disks)
    files = Files(pool)
    files.add(20)
    pool.remount().run("upkeep")
    fsync(pool.path)
    data_only = [disk for disk in disks if not disks_of(pool)[str(disk)]["holds_metadata"]]
    assert data_only and all(shard_files(disk) for disk in data_only)
    for disk in disks:
        # Makes XFS finish the writes of its own that it would spread over the next minutes.
        sandbox.shell(f"fsfreeze --freeze {disk} && fsfreeze --unfreeze {disk}")

    before = list(map(device_requests, data_only))
    sandbox.run("ls", "-lR", pool.path)
    sandbox.run("df", pool.path)
    pool.run("status")
    assert list(map(device_requests, data_only)) == before

    before = list(map(device_requests, disks))
    time.sleep(15)
    assert list(map(device_requests, disks)) == before
