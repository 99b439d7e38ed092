"""Disks that disagree about the pool's history are refused, never merged (invariants 8 and 10)."""
import os
import shutil

import pytest

from support.damage import Files, absent, assert_whole, shard_files, small_disks
from support.pool import write_durably


def run_apart(sandbox, pool, writes):
    """Mounts each half alone, and writes a file named after it if it is in `writes`."""
    for half in (0, 1):
        with absent(sandbox, pool.disks[1 - half]):
            pool.mount()
            if half in writes:
                write_durably(pool / f"half{half}", bytes([half + 1]) * 400000)
            pool.umount()


def snapshot(pool):
    return {path: path.read_bytes() for disk in pool.disks for path in disk.rglob("*")
            if path.is_file()}


@pytest.mark.parametrize("winner", [0, 1])
def test_halves_that_ran_apart_are_refused_until_one_is_picked(sandbox, make_pool, winner):
    pool = make_pool(small_disks(sandbox, 2))
    files = Files(pool)
    files.add(4)
    pool.umount()
    run_apart(sandbox, pool, writes=(0, 1))

    before = snapshot(pool)
    assert "tierfs fsck --pick" in sandbox.refused("mount", pool.target, pool.path)
    assert "tierfs fsck --pick" in sandbox.refused("upkeep", pool.disks[1])
    assert snapshot(pool) == before

    pool.run("fsck", "--pick", pool.disks[winner], expect=(0, 3))
    pool.mount().run("upkeep")
    assert (pool / f"half{winner}").read_bytes() == bytes([winner + 1]) * 400000
    assert not (pool / f"half{1 - winner}").exists()
    assert_whole(pool, files)


@pytest.mark.parametrize("writer", [0, 1])
def test_a_half_that_was_only_looked_at_rejoins_without_a_question(sandbox, make_pool, writer):
    pool = make_pool(small_disks(sandbox, 2))
    files = Files(pool)
    files.add(4)
    pool.umount()
    run_apart(sandbox, pool, writes=(writer,))
    pool.mount().run("upkeep")
    assert (pool / f"half{writer}").read_bytes() == bytes([writer + 1]) * 400000
    assert_whole(pool, files)


def test_a_half_that_ran_apart_is_not_taken_back_by_a_running_mount(sandbox, make_pool):
    pool = make_pool(small_disks(sandbox, 2))
    Files(pool).add(4)
    pool.umount()
    run_apart(sandbox, pool, writes=(0, 1))
    before = {path: path.read_bytes() for path in shard_files(pool.disks[1])}
    with absent(sandbox, pool.disks[1]):
        pool.mount()
    pool.run("upkeep", expect=3)
    assert {path: path.read_bytes() for path in shard_files(pool.disks[1])} == before


def save_databases(sandbox, pool):
    saved = {}
    for path in (path for disk in pool.disks for path in (disk / "tierfs").glob("meta.*")):
        saved[path] = shutil.copy(path, sandbox.directory())
    return saved


def test_an_old_database_on_every_disk_is_refused_and_deletes_nothing(sandbox, make_pool):
    pool = make_pool(small_disks(sandbox, 3))
    files = Files(pool)
    files.add(4)
    pool.umount()
    old = save_databases(sandbox, pool)
    pool.mount()
    files.add(8)
    pool.umount()
    new = save_databases(sandbox, pool)

    for path, copy in old.items():
        shutil.copy(copy, path)
    before = snapshot(pool)
    for command in (["mount", pool.target, pool.path], ["upkeep", pool.target],
                    ["fsck", pool.target]):
        assert "older" in sandbox.refused(*command)
    assert snapshot(pool) == before

    for path, copy in new.items():
        shutil.copy(copy, path)
    assert_whole(pool.mount(), files)


def test_a_whole_disk_restored_from_an_old_image_is_brought_up_to_date(sandbox, make_pool):
    pool = make_pool(small_disks(sandbox, 2))
    files = Files(pool)
    deleted = files.add(4)
    pool.umount()
    shutil.copytree(pool.disks[0] / "tierfs", sandbox.path / "image")
    pool.mount()
    files.add(8)
    files.remove(deleted)
    pool.umount()

    shutil.rmtree(pool.disks[0] / "tierfs")
    shutil.copytree(sandbox.path / "image", pool.disks[0] / "tierfs")
    pool.mount(source=pool.disks[0])
    assert set(os.listdir(pool)) == set(files.sizes)
    pool.run("upkeep")
    assert_whole(pool, files)
