"""Runs the commands of docs/operations.md and docs/troubleshooting.md as they are written."""
import os
import re

from support.damage import disks_of
from support.pool import Pool
from support.sandbox import SOURCE_TREE
from support.trees import assert_same_tree, make_varied_tree


def scripts_on(name, pool):
    page = (SOURCE_TREE / "docs" / name).read_text()
    page = page.replace("/mnt/", f"{pool.sandbox.path}/mnt/").replace("/tank", str(pool.path))
    return re.findall(r"```sh\n(.*?)```", page, re.DOTALL)


def five_disks(sandbox):
    return [sandbox.directory(f"mnt/disk{number}") for number in range(1, 6)]


def backdate(sandbox, tree):
    """rsync leaves a time unset if it falls in the current second."""
    sandbox.run("find", tree, "-exec", "touch", "-h", "-d", "2020-02-02", "{}", "+")


def files_listed(done):
    return re.findall(r"^[>h]f\S* (\S+)", done.stdout, re.MULTILINE)


def test_the_commands_on_both_pages_work_in_order_on_one_pool(sandbox):
    disks = five_disks(sandbox)
    pool = Pool(sandbox, disks)
    original = make_varied_tree(sandbox.directory())
    os.truncate(original / "sparse", 10 << 20)
    backdate(sandbox, original)
    sandbox.run("rsync", "-aHAXS", f"{original}/", disks[0] / "photos")
    sandbox.run("rsync", "-aHAXS", f"{original}/", sandbox.path / "expected")

    for script in scripts_on("operations.md", pool) + scripts_on("troubleshooting.md", pool):
        assert files_listed(sandbox.shell(script)) == []

    assert set(disks_of(pool)) == {str(disks[3]), str(disks[4])}
    assert_same_tree(sandbox.path / "expected", pool / "photos")
    pool.run("status")
    pool.umount()


def test_moving_in_keeps_hard_links_between_folders_and_overwrites_nothing(sandbox):
    disks = five_disks(sandbox)
    pool = Pool(sandbox, disks)
    for disk in disks[:2]:
        for folder in ("torrents", "films", "lost+found"):
            (disk / folder).mkdir()
        (disk / "torrents" / disk.name).write_text(f"a film on {disk.name}")
        os.link(disk / "torrents" / disk.name, disk / "films" / disk.name)
        (disk / ".notes").write_text(disk.name)
        backdate(sandbox, disk)
    start, copy, delete = scripts_on("operations.md", pool)[:3]
    sandbox.shell(start)

    assert files_listed(sandbox.shell(copy)) == []
    sandbox.shell(delete)
    copy, delete = (script.replace(str(disks[0]), str(disks[1])) for script in (copy, delete))
    assert files_listed(sandbox.shell(copy)) == [".notes"]
    (disks[1] / ".notes").rename(disks[1] / ".notes2")
    assert files_listed(sandbox.shell(copy)) == []
    sandbox.shell(delete)

    pool.remount()
    assert sorted(os.listdir(pool.path)) == [".notes", ".notes2", "films", "torrents"]
    assert [(pool / name).read_text() for name in (".notes", ".notes2")] == ["disk1", "disk2"]
    for disk in disks[:2]:
        assert sorted(os.listdir(disk)) == ["lost+found", "tierfs"]
        assert (pool / "films" / disk.name).samefile(pool / "torrents" / disk.name)
        assert (pool / "films" / disk.name).read_text() == f"a film on {disk.name}"
    pool.umount()
