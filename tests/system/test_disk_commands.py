"""tierfs disk add, remove, replace, fail, set and list, while the pool is in use."""
import errno
import os
import signal

import pytest

from support.damage import (KIB, MIB, Files, absent, assert_whole, disk_of, disks_of,
                            shard_bytes, shard_files, shard_homes, small_disks, wipe, work)
from support.disks import FuseDisk, SizedDisk
from support.waiting import wait_until


def fill(pool):
    """Writes until there is no space, and returns how much went in."""
    piece = os.urandom(MIB)
    descriptor = os.open(pool / "filler", os.O_WRONLY | os.O_CREAT | os.O_APPEND)
    with pytest.raises(OSError) as full:
        while True:
            os.write(descriptor, piece)
            os.fsync(descriptor)
    os.close(descriptor)
    assert full.value.errno == errno.ENOSPC
    return (pool / "filler").stat().st_size


def test_an_added_disk_gets_its_share_by_itself_and_little_else_moves(sandbox, make_pool):
    pool = make_pool(small_disks(sandbox, 3))
    files = Files(pool)
    files.add(60)
    new = SizedDisk(sandbox, 64 * MIB)
    pool.run("disk add", new)
    fair = 2 * files.total / 4
    wait_until(lambda: shard_bytes(new) > 0.85 * fair, "the new disk to fill")
    pool.run("upkeep")
    assert all(abs(disk["used_bytes"] - fair) < 0.2 * fair for disk in disks_of(pool).values())
    assert pool.status()["totals"]["moved_bytes"] < 1.5 * fair
    assert work(pool, "upkeep")["moved_bytes"] == 0
    assert_whole(pool, files)


@pytest.mark.parametrize("mounted", [True, False])
def test_every_first_disk_can_be_removed_once_others_are_added(sandbox, make_pool, mounted):
    pool = make_pool(small_disks(sandbox, 2))
    files = Files(pool)
    files.add(16)
    if not mounted:
        pool.umount()
    old, new = pool.disks, [disk.path for disk in small_disks(sandbox, 2)]
    pool.run("disk add", *new)
    pool.disks = old + new
    for disk in old:
        pool.run("disk remove", disk)
        wait_until(lambda: os.listdir(disk) == [], "the disk to be left empty")
    assert set(disks_of(pool)) == set(map(str, new))
    assert_whole(pool.remount() if mounted else pool.mount(), files)


def test_a_removal_that_would_not_fit_is_refused_and_changes_nothing(sandbox, make_pool):
    pool = make_pool(small_disks(sandbox, 3, 32 * MIB))
    files = Files(pool)
    names = files.add(34, MIB)
    before = shard_homes(pool)
    assert "would not fit" in sandbox.refused("disk", "remove", pool.path, pool.disks[0])
    assert {disk["state"] for disk in disks_of(pool).values()} == {"online"}
    assert shard_homes(pool) == before

    files.remove(names[16:])
    pool.run("disk remove", pool.disks[0])
    assert "needs 2 disks" in sandbox.refused("disk", "remove", pool.path, pool.disks[1])
    assert_whole(pool, files)


def test_an_interrupted_removal_is_finished_by_the_next_mount(sandbox, make_pool):
    server = FuseDisk(sandbox)
    pool = make_pool(small_disks(sandbox, 2))
    files = Files(pool)
    files.add(100)
    pool.set("upkeep.bandwidth", "1KiB")
    pool.run("disk add", server.path)
    removal = sandbox.start("tierfs", "disk", "remove", pool.path, pool.disks[0])
    wait_until(lambda: len(shard_files(server.behind)) > 2, "the removal to be under way")
    with server.hung():
        removal.send_signal(signal.SIGKILL)
        removal.wait()
        os.kill(pool.pid, signal.SIGKILL)
    pool.kill()
    assert disk_of(pool, pool.disks[0])["state"] == "draining"
    pool.mount().set("upkeep.bandwidth", "off")
    wait_until(lambda: str(pool.disks[0]) not in disks_of(pool), "the removal to finish")
    assert_whole(pool, files)


def test_a_full_disk_is_replaced_by_one_of_the_same_size(sandbox, make_pool):
    pool = make_pool(small_disks(sandbox, 2, 32 * MIB))
    files = Files(pool)
    files.remove(files.add(16, 100 * KIB)[::2])
    pool.run("disk set", pool.disks[0], "--location", "left")
    fill(pool)
    new = SizedDisk(sandbox, 32 * MIB)
    pool.run("disk replace", pool.disks[0], new)
    assert disk_of(pool, new)["location"] == "left"
    assert_whole(pool, files)


def test_a_replacement_that_is_too_small_is_refused_and_leaves_the_pool(sandbox, make_pool):
    pool = make_pool(small_disks(sandbox, 2))
    files = Files(pool)
    files.add(30, MIB)
    new = SizedDisk(sandbox, 24 * MIB)
    assert "would not fit" in sandbox.refused("disk", "replace", pool.path, "1", new)
    assert [disk["state"] for disk in disks_of(pool).values()] == ["online", "online"]
    assert_whole(pool, files)


def test_a_replacement_takes_the_old_disks_data_and_no_other_disk_is_written(sandbox, make_pool):
    pool = make_pool(small_disks(sandbox, 4))
    files = Files(pool)
    files.add(40)
    pool.remount()
    before = [shard_bytes(disk) for disk in pool.disks]
    new = SizedDisk(sandbox, 64 * MIB)
    pool.run("disk replace", pool.disks[3], new)
    pool.run("upkeep")
    totals = pool.status()["totals"]
    assert before[3] <= totals["moved_bytes"] < 1.25 * before[3]
    assert abs(shard_bytes(new) - before[3]) < 0.25 * before[3]
    assert_whole(pool, files)


def test_a_failed_disk_is_repaired_at_once_and_can_be_taken_back(sandbox, make_pool):
    pool = make_pool(small_disks(sandbox, 3))
    files = Files(pool)
    files.add(20)
    pool.run("disk fail", pool.disks[0])
    wait_until(lambda: pool.status()["healthy"], "the repair")
    assert disk_of(pool, pool.disks[0])["state"] == "failed"
    pool.run("status")
    assert_whole(pool, files)

    pool.run("disk set", "1", "--state", "active")
    pool.run("upkeep")
    assert shard_bytes(pool.disks[0]) > files.total / 2
    assert_whole(pool, files)


def test_data_on_two_failed_disks_that_still_answer_is_saved(sandbox, make_pool):
    pool = make_pool(small_disks(sandbox, 4))
    files = Files(pool)
    files.add(20)
    pair = next(iter(shard_homes(pool).values()))
    pool.umount()
    for disk in pair:
        pool.run("disk fail", disk)
    pool.run("upkeep")
    for disk in pair:
        pool.run("disk remove", disk)
    assert_whole(pool.mount(), files)


def test_a_dead_disk_with_the_last_copies_is_only_dropped_by_force(sandbox, make_pool):
    pool = make_pool(small_disks(sandbox, 5))
    files = Files(pool)
    files.add(20)
    pool.umount()
    pair = next(iter(shard_homes(pool).values()))
    for disk in pair:
        wipe(sandbox.path / disk)
    pool.mount()
    lost = files.unreadable()
    assert "--force" in sandbox.refused("disk", "remove", pool.path, min(pair))
    for disk in pair:
        pool.run("disk remove", disk, "--force")
    assert len(disks_of(pool)) == 3
    assert files.unreadable() == lost != set()
    files.remove(lost)
    pool.run("upkeep")
    assert_whole(pool, files)


def test_a_member_at_a_new_path_is_taken_back_by_add(sandbox, make_pool):
    pool = make_pool()
    files = Files(pool)
    files.add()
    pool.umount()
    moved = pool.disks[1].rename(sandbox.path / "moved")
    pool.mount()
    pool.run("disk list", expect=3)
    assert "is disk 2" in pool.run("disk add", moved).stdout
    assert work(pool, "upkeep")["repaired_bytes"] == 0
    assert_whole(pool, files)


def test_copies_move_into_different_failure_domains(sandbox, make_pool):
    pool = make_pool(small_disks(sandbox, 4))
    files = Files(pool)
    files.add(30)
    left = next(iter(shard_homes(pool).values()))
    for disk in pool.disks:
        side = "left" if str(disk) in left else "right"
        pool.run("disk set", disk, "--location", f"home/{side}")
    pool.run("upkeep")
    files.add(10)
    assert all(len(disks & left) == 1 for disks in shard_homes(pool).values())
    pool.umount()
    for shelf in (left, set(map(str, pool.disks)) - left):
        with absent(sandbox, *shelf):
            pool.mount("-o", "ro")
            files.check()
            pool.umount()


@pytest.mark.parametrize("preferred", [0, 1])
@pytest.mark.parametrize("trait", [("--location", "here", "there"), ("--medium", "ssd", "hdd")])
def test_reads_prefer_the_nearer_and_the_faster_copy(sandbox, make_pool, trait, preferred):
    pool = make_pool(small_disks(sandbox, 2), settings={"location": "here"})
    pool.run("disk set", pool.disks[preferred], trait[0], trait[1])
    pool.run("disk set", pool.disks[1 - preferred], trait[0], trait[2])
    files = Files(pool)
    files.add(30)
    pool.remount()
    before = [disk_of(pool, disk)["read_bytes"] for disk in pool.disks]
    files.check()
    read = [disk_of(pool, disk)["read_bytes"] - was for disk, was in zip(pool.disks, before)]
    assert read[preferred] > 10 * read[1 - preferred]


@pytest.mark.parametrize("sizes, best", [((1, 1, 2, 4), 4), ((3, 3, 3), 4.5)])
def test_mixed_sizes_give_95_percent_of_the_best_capacity(sandbox, make_pool, scale, sizes, best):
    unit = 128 * MIB * scale
    pool = make_pool([SizedDisk(sandbox, size * unit) for size in sizes])
    promised = os.statvfs(pool)
    share = fill(pool) / (best * unit)
    print(f"{share:.1%} of the best capacity")
    assert share >= 0.95, pool.run("status", expect=(0, 3)).stdout
    assert promised.f_bavail * promised.f_frsize == pytest.approx(share * best * unit, rel=0.03)


@pytest.mark.first
def test_a_pool_has_up_to_255_disks_and_a_stripe_can_span_them_all(sandbox, make_pool):
    shelf = SizedDisk(sandbox, 16 << 30)
    disks = [shelf / str(number) for number in range(256)]
    for disk in disks:
        disk.mkdir()
    assert "at most 255 disks" in sandbox.refused("init", *disks)
    pool = make_pool(disks[:255], settings={"cold.scheme": "250+5", "cold.layout": "flow"})
    assert "at most 255 disks" in sandbox.refused("disk", "add", pool.path, disks[255])
    assert os.listdir(disks[255]) == []
    files = Files(pool)
    (name,) = files.add(1, 3 * MIB)
    sandbox.tierfs("class", pool.path, "cold")
    pool.run("upkeep")
    assert {place["scheme"] for place in pool.where(name)["placements"]} == {"250+5"}
    pool.umount()

    for disk in disks[0:250:50]:
        wipe(disk)
    pool.mount(source=disks[254])
    assert len(disks_of(pool)) == 255
    files.check()


def test_mistakes_are_refused_in_one_line(sandbox, make_pool):
    pool, other = make_pool(), make_pool(mount=False)
    before = disks_of(pool)
    for words, cause in [
        (["add", pool.disks[0]], "pool"),
        (["add", other.disks[0]], "pool"),
        (["add", sandbox.path / "nowhere"], "nowhere"),
        (["add", pool.path], str(pool.path)),
        (["add", sandbox.directory(), "--medium", "tape"], "ssd or hdd"),
        (["remove", "7"], "not a disk of this pool"),
        (["remove", "1", "--force"], "online"),
        (["fail", sandbox.path], "not a disk of this pool"),
        (["replace", "1", pool.disks[1]], "pool"),
        (["set", "1"], "nothing to set"),
        (["set", "1", "--limit", "5"], "at least"),
        (["set", "1", "--location", "a\nb"], "printable"),
        (["set", "1", "--location", "a" * 256], "255"),
        (["set", "1", "--state", "gone"], "active"),
    ]:
        assert cause in sandbox.refused("disk", words[0], pool.path, *words[1:], timeout=60), words
    assert disks_of(pool).keys() == before.keys()
    pool.run("disk fail", "1")
    assert "no disk would be left" in sandbox.refused("disk", "fail", pool.path, "2")
