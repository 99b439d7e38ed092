"""Restores onto filesystems that can hold less than a pool does."""
import os
import random

import pytest

from support.disks import ExfatDisk, XfsDisk

KIB = 1 << 10


def publish(pool, names, size=100 * KIB):
    contents = {name: random.Random(name).randbytes(size) for name in names}
    for name, data in contents.items():
        (pool / name).parent.mkdir(exist_ok=True)
        (pool / name).write_bytes(data)
    pool.sync()
    return contents


def files_under(root):
    return {str(path.relative_to(root)): path.read_bytes()
            for path in root.rglob("*") if path.is_file()}


def test_a_resumed_restore_keeps_apart_names_that_the_target_takes_for_one(sandbox, source):
    kept = publish(source, ["Letter", "Photos/one", "Twin", "a"])
    os.link(source / "a", source / "twin")
    publish(source, ["letter", "photos/two"])
    kept |= publish(source, ["video"], 4000 * KIB)
    stick = ExfatDisk(sandbox, 8000 * KIB)
    (stick / "filler").write_bytes(bytes(3000 * KIB))
    command = ("restore", "--json", source.url, "--to", stick / "out")
    assert "No space left" in sandbox.tierfs(*command, expect=1).stderr
    (stick / "filler").unlink()
    lost = sandbox.json(*command, expect=3)["lost"]
    assert {entry["path"]: entry["error"] for entry in lost} == dict.fromkeys(
        ["letter", "photos", "twin"], "File exists")
    assert files_under(stick / "out") == kept


def test_a_damaged_file_is_not_set_aside_over_a_name_that_differs_in_case(sandbox, source):
    publish(source, ["report"])
    packs = list(source.backup.glob("packs/*"))
    kept = publish(source, ["REPORT.damaged"])
    for pack in packs:
        pack.unlink()
    stick = ExfatDisk(sandbox, 8000 * KIB)
    (lost,) = sandbox.json("restore", "--json", source.url, "--to", stick / "out", expect=3)["lost"]
    found = files_under(stick / "out")
    assert lost["path"] == "report" and found.pop(lost["kept_as"]) is not None
    assert found == kept


@pytest.mark.parametrize("times", [(0, -2**33), (2**40, 0)], ids=["modified", "accessed"])
def test_a_restore_says_when_the_target_clamps_a_time(sandbox, source, times):
    publish(source, ["odd", "usual"])
    disk = XfsDisk(sandbox)
    assert sandbox.tierfs("restore", source.url, "--to", disk / "first").stderr == ""
    os.utime(source / "odd", times)
    source.sync()
    said = sandbox.tierfs("restore", source.url, "--to", disk / "second", expect=3).stderr
    assert "clamped" in said and "1 file: odd" in said
    assert files_under(disk / "second") == files_under(source.path)
