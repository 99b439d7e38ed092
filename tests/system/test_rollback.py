"""A disk that goes back to an earlier state is caught up, or refused (invariants 12 and 13)."""
import os
import shutil

import pytest

from support.damage import KIB, MIB, Files, absent, disk_of, shard_files, small_disks, wipe
from support.pool import write_durably
from support.waiting import wait_until


def take_image(sandbox, pool, disk):
    """As a snapshot below the filesystem would, of a pool that is in use."""
    image = sandbox.directory()
    with pool.frozen():
        shutil.copytree(disk / "tierfs", image / "tierfs")
    return image


def put_back(image, disk):
    wipe(disk)
    shutil.copytree(image / "tierfs", disk / "tierfs")


def assert_survives_without(sandbox, pool, files, disk):
    with absent(sandbox, disk):
        pool.mount("-o", "ro")
        files.check()
        pool.umount()


@pytest.mark.parametrize("end", ["umount", "kill"])
@pytest.mark.parametrize("more", [10 * KIB, 3 * MIB])
def test_a_disk_that_was_rolled_back_is_not_counted_until_it_has_caught_up(sandbox, make_pool,
                                                                           more, end):
    """A little more goes into a file that the image has at its full size, but unwritten."""
    pool = make_pool(small_disks(sandbox, 2))
    files = Files(pool)
    files.add(1, 10 * KIB)
    image = take_image(sandbox, pool, pool.disks[1])
    files.add(1, more)
    getattr(pool, end)()
    put_back(image, pool.disks[1])

    status = pool.status()
    assert not status["healthy"] and status["degraded_bytes"] >= more
    pool.mount()
    wait_until(lambda: pool.status()["healthy"], "the disk to catch up")
    pool.umount()
    assert_survives_without(sandbox, pool, files, pool.disks[0])


def pool_with_second_disk_rolled_back(sandbox, make_pool):
    pool = make_pool(small_disks(sandbox, 2))
    files = Files(pool)
    files.add(1, 10 * KIB)
    image = take_image(sandbox, pool, pool.disks[1])
    files.add(1, 10 * KIB)
    pool.umount()
    put_back(image, pool.disks[1])
    return pool, files


def test_a_disk_that_comes_back_rolled_back_to_a_running_mount_catches_up(sandbox, make_pool):
    pool, files = pool_with_second_disk_rolled_back(sandbox, make_pool)
    with absent(sandbox, pool.disks[1]):
        pool.mount()
    pool.run("upkeep")
    pool.umount()
    assert_survives_without(sandbox, pool, files, pool.disks[0])


def test_doubt_about_a_disk_outlasts_a_command_that_does_not_settle_it(sandbox, make_pool):
    pool, _ = pool_with_second_disk_rolled_back(sandbox, make_pool)
    pool.set("scrub.period", "40d")
    assert pool.status()["degraded_bytes"] > 0


def test_a_copy_whose_label_was_taken_after_its_data_is_not_believed(sandbox, make_pool):
    pool = make_pool(small_disks(sandbox, 2))
    files = Files(pool)
    files.add(1, 10 * KIB)
    image = take_image(sandbox, pool, pool.disks[1])
    files.add(2, MIB)
    pool.umount()
    for name in ("label", "witness"):
        shutil.copy(pool.disks[1] / "tierfs" / name, image / "tierfs")
    put_back(image, pool.disks[1])
    pool.run("upkeep")
    assert_survives_without(sandbox, pool, files, pool.disks[0])


def test_a_mount_settles_a_little_doubt_before_it_warns(make_pool):
    pool = make_pool(2)
    files = Files(pool)
    files.add(1, 10 * KIB)
    labels = [pool.disks[1] / "tierfs" / name for name in ("label", "witness")]
    early = {path: path.read_bytes() for path in labels}
    files.add(2, 20 * MIB)
    pool.umount()
    for path, contents in early.items():
        path.write_bytes(contents)
    assert pool.mount().status()["healthy"]
    assert "See tierfs status" not in pool.log()


def test_more_doubt_than_status_reads_by_itself_is_called_unknown(sandbox, make_pool):
    pool = make_pool(2)
    files = Files(pool)
    files.add(1, 10 * KIB)
    labels = [pool.disks[1] / "tierfs" / name for name in ("label", "witness")]
    early = {path: path.read_bytes() for path in labels}
    files.add(3, 90 * MIB)
    pool.umount()
    for path, contents in early.items():
        path.write_bytes(contents)
    status = pool.status()
    assert status["unverified_bytes"] == files.total and "NOT YET KNOWN" in status["summary"]
    sandbox.shell(status["problems"][0]["command"])
    assert pool.status()["healthy"]


@pytest.mark.parametrize("witness", ["current", "lost in a power cut"])
@pytest.mark.parametrize("returns", ["at a mount", "while mounted"])
def test_a_disk_that_went_on_from_an_image_never_wins_over_its_partner(sandbox, make_pool, witness,
                                                                       returns):
    pool = make_pool(small_disks(sandbox, 2))
    ahead, behind = pool.disks
    files = Files(pool)
    files.add(1)
    image, early = take_image(sandbox, pool, behind), take_image(sandbox, pool, ahead)
    files.add(2)
    files.add(2)
    pool.kill()
    if witness != "current":
        shutil.copy(early / "tierfs/witness", ahead / "tierfs")
    put_back(image, behind)
    before = shard_files(ahead)
    with absent(sandbox, ahead):
        pool.mount()
        write_durably(pool / "apart", b"x")
        if returns == "at a mount":
            pool.umount()
    if pool.mounted:
        pool.run("upkeep", expect=3)
        assert "ran apart" in disk_of(pool, ahead)["trouble"]
        pool.umount()
    assert "tierfs fsck --pick" in sandbox.refused("mount", pool.target, pool.path)
    assert shard_files(ahead) == before

    pool.run("fsck", "--pick", ahead, expect=(0, 3))
    pool.run("upkeep")
    assert_survives_without(sandbox, pool, files, ahead)


def test_an_image_that_was_only_read_loses_to_its_partner_however_often(sandbox, make_pool):
    pool = make_pool(small_disks(sandbox, 2))
    files = Files(pool)
    files.add(1)
    image = take_image(sandbox, pool, pool.disks[1])
    files.add(1)
    pool.kill()
    put_back(image, pool.disks[1])
    with absent(sandbox, pool.disks[0]):
        for _ in range(3):
            assert os.listdir(pool.mount()) == ["1"]
            pool.umount()
    pool.mount().run("upkeep")
    files.check()
