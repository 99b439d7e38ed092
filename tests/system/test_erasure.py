"""Cold data in erasure-coded stripes, and their repair (invariants 3, 4 and 9)."""
import errno
import itertools
import mmap
import os
import random
import shutil
import subprocess

import pytest

from support.calls import fails_with
from support.disks import FuseDisk, SizedDisk, XfsDisk, cut_power
from support.pool import Pool, shard_statuses
from support.waiting import wait_until

MIB = 1 << 20
LAYOUTS = ["block", "flow"]


def coded_pool(make_pool, disks, scheme, layout="block", limit="64MiB", settings=None, **options):
    """Small disks have small segments, so that a little data makes many stripes."""
    settings = {"cold.scheme": scheme, "cold.layout": layout, **(settings or {})}
    pool = make_pool(disks, settings=settings, **options)
    for disk in pool.disks if limit else []:
        pool.run("disk set", disk, "--limit", limit)
    return pool


def write_files(pool, sizes, seed=1):
    generator = random.Random(seed)
    contents = {f"file{number}": generator.randbytes(size) for number, size in enumerate(sizes)}
    for name, data in contents.items():
        (pool / name).write_bytes(data)
    pool.commit()
    return contents


def freeze(pool, name="."):
    pool.sandbox.tierfs("class", pool / name, "cold")
    pool.run("upkeep")


def assert_contents(pool, contents):
    assert [name for name, data in contents.items() if (pool / name).read_bytes() != data] == []


def parities(pool, name):
    return {place["shards"] - place["needed_shards"] for place in pool.where(name)["placements"]}


def hide(disks, hidden=True):
    for disk in disks:
        here, away = disk / "tierfs", disk / "away"
        os.rename(*((here, away) if hidden else (away, here)))


def test_a_scheme_wider_than_the_pool_is_refused_with_the_reason(sandbox, pool):
    assert "needs 9 disks" in sandbox.refused("set", pool.target, "cold.scheme=6+3")
    assert "255" in sandbox.refused("set", pool.target, "cold.scheme=250+6")
    assert pool.get("cold.scheme") == "copies"


@pytest.mark.first
@pytest.mark.parametrize("layout", LAYOUTS)
def test_six_plus_three_reads_back_without_any_three_disks(make_pool, sandbox, layout):
    pool = coded_pool(make_pool, 9, "6+3", layout)
    contents = write_files(pool, [1400000, 70000, 1, 200000])
    assert parities(pool, "file0") == {1}, "writes land as copies"
    freeze(pool)
    assert all(parities(pool, name) == {3} for name in contents)
    assert pool.status()["metadata"]["mirrors"] == 4
    assert sandbox.json("plan", "pool", "--json", pool.target)
    pool.umount()
    for lost in itertools.combinations(pool.disks, 3):
        hide(lost)
        pool.mount("-o", "ro")
        assert_contents(pool, contents)
        subprocess.run(["umount", pool.path], check=True)
        pool.process.wait(60)
        hide(lost, False)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("has_backup", [False, True])
def test_with_four_disks_lost_a_read_gives_the_backups_bytes_or_eio(make_pool, sandbox, layout,
                                                                    has_backup):
    backup = f"file://{sandbox.directory()}" if has_backup else None
    pool = coded_pool(make_pool, 9, "6+3", layout, backup=backup)
    contents = write_files(pool, [3 * MIB])
    freeze(pool)
    if has_backup:
        pool.sync()
    pool.umount()
    hide([disk for disk in pool.disks if not (disk / "tierfs/meta.db").exists()][:4])
    pool.mount()
    if has_backup:
        assert_contents(pool, contents)
    else:
        with fails_with(errno.EIO):
            (pool / "file0").read_bytes()


@pytest.mark.parametrize("layout", LAYOUTS)
def test_six_plus_three_takes_little_more_than_one_and_a_half_times_the_data(make_pool, layout,
                                                                             scale):
    """With --scale 64 this is 1.5 GiB in segments of the full size, metadata included."""
    pool = coded_pool(make_pool, 9, "6+3", layout, limit="256MiB" if scale == 1 else None)
    contents = write_files(pool, [MIB * scale] * 24)
    freeze(pool)
    pool.remount()
    stored = pool.stored_bytes()
    if scale > 1:
        stored = sum(path.stat().st_blocks * 512 for disk in pool.disks for path in disk.rglob("*"))
    print(f"{layout}: {stored / (24 * MIB * scale):.3f} times the data")
    assert 1.5 <= stored / (24 * MIB * scale) <= 1.65
    assert_contents(pool, contents)

    for name in list(contents)[::2]:
        os.unlink(pool / name)
        del contents[name]
    pool.run("upkeep")
    pool.remount()
    assert pool.stored_bytes() / (12 * MIB * scale) <= 1.8, "deleting gives the space back"
    assert_contents(pool, contents)


def shard_files(pool):
    return {path for disk in pool.disks for path in shard_statuses(disk)}


def test_the_block_layout_writes_only_parity_and_reads_from_one_disk(make_pool):
    pool = coded_pool(make_pool, 6, "4+2")
    contents = write_files(pool, [1000] + [6 * MIB])
    pool.remount()
    before = shard_files(pool)
    freeze(pool)
    pool.remount()
    after = shard_files(pool)
    written = sum(path.stat().st_size for path in after if path not in before)
    assert written <= 0.7 * 6 * MIB

    def traffic():
        return {disk["path"]: disk["read_bytes"] for disk in pool.status()["disks"]}
    # These two leave no upkeep to do and no metadata to fetch, so all that is read next is data.
    pool.run("upkeep")
    assert parities(pool, "file1") == {2}
    with open(pool / "file1", "rb", buffering=0) as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_RANDOM)
        earlier = traffic()
        assert os.pread(file.fileno(), 100, 8192) == contents["file1"][8192:8292]
    fetched = [now - earlier[path] for path, now in traffic().items() if now > earlier[path]]
    assert len(fetched) == 1 and fetched[0] <= 2 * mmap.PAGESIZE


def test_a_degraded_read_in_the_flow_layout_fetches_about_what_it_returns(make_pool):
    pool = coded_pool(make_pool, 6, "4+2", "flow", limit="512MiB")
    contents = write_files(pool, [8 * MIB])
    freeze(pool)
    pool.umount()
    hide(pool.disks[:2])
    pool.mount()
    earlier = sum(disk["read_bytes"] for disk in pool.status()["disks"])
    assert_contents(pool, contents)
    fetched = sum(disk["read_bytes"] for disk in pool.status()["disks"]) - earlier
    assert 8 * MIB <= fetched <= 1.3 * 8 * MIB


def test_a_read_in_the_flow_layout_asks_for_spare_shards_when_a_disk_is_slow(sandbox, make_pool):
    """The disk would time out only long after the test has."""
    slow = FuseDisk(sandbox)
    # The last disk gets no mirror, and the smallest gets the parity.
    pool = coded_pool(make_pool, [sandbox.directory() for _ in range(4)] + [slow.path], "4+1",
                      "flow", limit="256MiB", settings={"disk.timeout": "1h"})
    pool.run("disk set", pool.disks[0], "--limit", "128MiB")
    contents = write_files(pool, [200000])
    freeze(pool)
    assert str(slow) in pool.where("file0")["placements"][0]["disks"][:4]
    pool.remount()
    with slow.hung():
        assert_contents(pool, contents)
    pool.run("status")


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_scheme_of_48_shards_is_read_and_rebuilt_without_eight(sandbox, make_pool, layout):
    shelf = SizedDisk(sandbox, 2 << 30)
    disks = [shelf / str(number) for number in range(56)]
    for disk in disks:
        disk.mkdir()
    pool = coded_pool(make_pool, disks, "40+8", layout, limit=None)
    contents = write_files(pool, [10 * MIB if layout == "block" else 200000])
    freeze(pool)

    def widest():
        return max(pool.where("file0")["placements"], key=lambda place: place["shards"])
    assert widest()["scheme"] == "40+8"
    holders = [sandbox.path / path for path in widest()["disks"]]
    for lost, available in ((holders[:8], 48), (holders[8:16], 40)):
        pool.umount()
        hide(lost)
        assert_contents(pool.mount(), contents)
        pool.run("upkeep", expect=3)
        assert widest()["available_shards"] == available


@pytest.mark.parametrize("layout", LAYOUTS)
def test_cold_files_are_packed_together_and_return_to_copies_when_hot(make_pool, layout):
    pool = coded_pool(make_pool, 5, "3+2", layout)
    (pool / "old").mkdir()
    generator = random.Random(3)
    contents = {f"{'old/' * (number % 3 == 0)}{number}": generator.randbytes(30000)
                for number in range(150)}
    for name, data in contents.items():
        (pool / name).write_bytes(data)
    freeze(pool, "old")
    assert [parities(pool, name) for name in ("old/0", "1", "old/75", "149")] == [{2}, {1}] * 2
    pool.sandbox.tierfs("class", pool / "old/0", "hot")
    pool.run("upkeep")
    assert [parities(pool, name) for name in ("old/0", "old/3")] == [{1}, {2}]
    pool.sandbox.tierfs("class", pool / "old", "hot")
    wait_until(lambda: parities(pool, "old/75") == {1}, "the return to copies")
    assert_contents(pool.remount(), contents)
    pool.run("fsck")


def test_unused_data_is_converted_in_the_background(make_pool):
    pool = coded_pool(make_pool, 5, "3+2", settings={"heat.epoch": "300ms"})
    contents = write_files(pool, [3 * MIB])
    wait_until(lambda: 2 in parities(pool, "file0"), "the conversion")
    assert_contents(pool.remount(), contents)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("midway", [False, True], ids=["from the start", "midway"])
def test_a_conversion_that_runs_out_of_space_loses_nothing_and_leaves_no_debris(sandbox, make_pool,
                                                                                layout, midway):
    """
    A lack of blocks is seen beforehand, but a folder's quota gives ENOSPC with a stripe half made.
    The disk is full before there is any data, so that no copy dropped from it can make room.
    """
    disks = [SizedDisk(sandbox, size * MIB) for size in (64, 64, 64, 64, 24)]
    pool = coded_pool(make_pool, disks, "3+2", layout, limit=None, mount=False)
    ballast = disks[4] / "ballast"
    ballast.mkdir()
    segments = disks[4] / "tierfs/segments"
    if midway:
        sandbox.run("mount", "--mkdir", "-t", "tmpfs", "-o", "nr_inodes=1", "quota", segments)
    else:
        with fails_with(errno.ENOSPC):
            for number in itertools.count():
                (ballast / str(number)).write_bytes(bytes(MIB))
    contents = write_files(pool.mount(), [8 * MIB])
    pool.umount()
    if midway:
        sandbox.run("mount", "-o", "remount,nr_inodes=5", segments)

    freeze(pool.mount())
    cause = f"writing to {disks[4]}: No space left" if midway else "a stripe needs 5 disks"
    assert f"stays as copies for now: {cause}" in pool.log()
    assert parities(pool, "file0") == ({1, 2} if midway else {1})
    pool.umount()
    assert pool.stored_bytes() <= 2.05 * 8 * MIB
    pool.run("fsck")
    assert_contents(pool.mount(), contents)

    shutil.rmtree(ballast)
    if midway:
        sandbox.run("mount", "-o", "remount,nr_inodes=1000", segments)
    pool.run("upkeep")
    assert parities(pool, "file0") == {2}
    assert_contents(pool.remount(), contents)
    pool.umount()
    assert pool.stored_bytes() <= 1.9 * 8 * MIB


@pytest.mark.first
@pytest.mark.parametrize("layout", LAYOUTS)
def test_power_cuts_in_a_conversion_lose_nothing_and_leave_no_debris(sandbox, make_pool, layout):
    disks = [XfsDisk(sandbox) for _ in range(4)]
    pool = coded_pool(make_pool, disks, "2+2", layout)
    contents = write_files(pool, [5 * MIB])
    pool.set("upkeep.bandwidth", "1KiB")
    pool.remount()
    pool.sandbox.tierfs("class", pool.path, "cold")
    pool.umount()
    pool.set("upkeep.bandwidth", "3MB")
    for count in (3, 4, 5):
        before = shard_files(pool)
        pool.mount()
        wait_until(lambda: len(shard_files(pool) - before) >= count, "new shards")
        cut_power(pool, disks)
        # Read-only, so that the conversion does not run on to its end meanwhile.
        assert_contents(pool.mount("-o", "ro"), contents)
        assert 1 in parities(pool, "file0"), "the cut came too late"
        pool.umount()
    pool.mount()
    pool.run("upkeep")
    pool.run("fsck")
    assert parities(pool, "file0") == {2}
    assert pool.remount().stored_bytes() <= 2.15 * 5 * MIB


def bytes_read_by_repair(sandbox, make_pool, mode, spare_comes):
    """
    Nine of 30 disks fail in turn, and at last whatever repair is left is done, so that both modes
    end with a whole stripe. Also gives the shards that are available after each failure.
    """
    # Segments follow the size of the disks, and the file has to be one stripe.
    shelf = SizedDisk(sandbox, 64 << 30)
    disks = [shelf / str(number) for number in range(39)]
    for disk in disks:
        disk.mkdir()
    pool = coded_pool(make_pool, disks[:30], "20+10", "flow", limit=None,
                      settings={"repair.mode": mode})
    contents = write_files(pool, [4 * MIB])
    freeze(pool)

    def traffic():
        return sum(disk["read_bytes"] for disk in pool.status()["disks"])
    before = traffic()
    available = []
    for disk, spare in zip(disks[21:30], disks[30:]):
        steps = [("disk add", spare), ("disk fail", disk)]
        for step in steps if spare_comes == "before" else reversed(steps):
            pool.run(*step)
            # Or the next step would race with the repair for which spares there are.
            pool.run("upkeep", expect=(0, 3))
        (place,) = pool.where("file0")["placements"]
        available.append(place["available_shards"])
    pool.set("repair.mode", "eager")
    pool.run("upkeep", expect=(0, 3))
    assert [place["available_shards"] for place in pool.where("file0")["placements"]] == [30]
    total = traffic() - before
    pool.umount()
    for disk in disks[21:30]:
        shutil.rmtree(disk / "tierfs")
    assert_contents(pool.mount(), contents)
    pool.umount()
    return total, available


@pytest.mark.first
@pytest.mark.parametrize("spare_comes, last", [("before", [30, 29, 28]), ("after", [29, 28, 27])])
def test_lazy_repair_reads_at_most_a_third_of_what_eager_repair_reads(sandbox, make_pool,
                                                                      spare_comes, last):
    """
    The regulator goes by the latest failures, and by fewer as the stripe wears. With the seventh
    it sees only the burst, and has as many shards rebuilt at once as there are spares.
    """
    eager, available = bytes_read_by_repair(sandbox, make_pool, "eager", spare_comes)
    assert available == [30] * 9
    lazy, available = bytes_read_by_repair(sandbox, make_pool, "lazy", spare_comes)
    print(f"eager repair read {eager} bytes, lazy repair {lazy}")
    assert available == [29, 28, 27, 26, 25, 24] + last
    assert 4 * MIB <= lazy <= eager / 3


def test_lazy_repair_waits_out_an_absence_and_the_regulator_but_not_near_the_limit(sandbox):
    pool = Pool(sandbox, 12).init(settings={"cold.scheme": "4+4", "cold.layout": "flow",
                                            "repair.mode": "lazy", "repair.delay": "0"}).mount()
    write_files(pool, [MIB])
    freeze(pool)

    def place():
        return pool.where("file0")["placements"][0]
    holders = [sandbox.path / disk for disk in place()["disks"]]
    hide(holders[:1])
    pool.run("upkeep", expect=(0, 3))
    assert place()["available_shards"] == 7
    hide(holders[:1], False)
    pool.run("upkeep")
    assert pool.status()["totals"]["repaired_bytes"] == 0
    hide(holders[:3])
    wait_until(lambda: pool.status()["totals"]["repaired_bytes"] > 0, "the urgent repair")
    wait_until(lambda: place()["available_shards"] == 8, "all three shards")
    pool.umount()
