"""A success or a "safe" rests on what was checked and stored (invariant 12)."""
import errno
import os
import shutil

import pytest

from support.backups import restore
from support.damage import KIB, MIB, corrupt, shard_files, small_disks
from support.disks import SizedDisk, XfsDisk
from support.fixtures import Fixture
from support.pool import write_durably


def kinds(pool):
    return [problem["kind"] for problem in pool.status()["problems"]]


def test_no_sync_of_everything_succeeds_while_a_file_has_one_copy_for_want_of_room(sandbox,
                                                                                   make_pool):
    dying, full = XfsDisk(sandbox, 300 * MIB), SizedDisk(sandbox, 16 * MIB)
    pool = make_pool([dying, SizedDisk(sandbox, 300 * MIB), full])
    sandbox.run("dd", "if=/dev/zero", f"of={full}/intruder", "bs=64k", expect=1)
    (pool / "file").write_bytes(os.urandom(100 * KIB))
    pool.commit()
    with open(pool / "file", "ab") as file:
        file.write(os.urandom(100 * KIB))
        dying.cut_power()

    with pytest.raises(OSError) as caught:
        pool.commit()
    assert caught.value.errno == errno.ENOSPC
    assert "on one disk only" in pool.run("sync --local", expect=1).stderr

    (full / "intruder").unlink()
    pool.run("disk fail", dying)
    pool.run("upkeep")
    pool.commit()
    pool.run("sync --local")
    assert pool.status()["degraded_bytes"] == 0


def test_an_unmounted_pool_remembers_that_its_backup_lacks_data(sandbox, make_pool):
    url = f"file://{sandbox.path}/backup"
    pool = make_pool(2, "--no-encryption", backup=url, settings={"backup.interval": "1h"})
    write_durably(pool / "file", os.urandom(100 * KIB))
    pool.umount()
    shards = {shard: shard.read_bytes() for disk in pool.disks for shard in shard_files(disk)}
    for shard in shards:
        corrupt(shard)
    pool.run("sync", expect=1)
    for shard, contents in shards.items():
        shard.write_bytes(contents)

    restore(sandbox, url, expect=3)
    backup = pool.status()["backup"]
    assert backup["missing_bytes"] == 100 * KIB and not backup["up_to_date"]
    assert "INCOMPLETE" in pool.run("status", expect=3).stdout
    pool.run("sync")
    assert "all of it in the backup" in pool.run("status").stdout
    restore(sandbox, url)


def test_an_unmounted_pool_remembers_that_its_backup_failed(sandbox, make_pool):
    backup = sandbox.path / "backup"
    pool = make_pool(small_disks(sandbox, 2), "--no-encryption", backup=f"file://{backup}")
    shutil.move(backup, sandbox.path / "away")
    pool.run("sync", expect=1)
    pool.umount()
    assert kinds(pool) == ["backup_failing"]
    shutil.rmtree(backup, ignore_errors=True)
    shutil.move(sandbox.path / "away", backup)
    pool.run("sync")
    assert kinds(pool) == []


def test_an_unmounted_pool_remembers_that_it_is_fenced(sandbox, make_pool):
    url = f"file://{sandbox.path}/backup"
    pool = make_pool(small_disks(sandbox, 2), "--no-encryption", backup=url)
    sandbox.tierfs("restore", url, "--take-over", "--disks", sandbox.directory(),
                   sandbox.directory())
    pool.run("sync", expect=1)
    pool.umount()
    assert kinds(pool) == ["backup_fenced"]


def test_a_pool_with_no_record_of_its_backup_calls_it_unknown(sandbox):
    pool = Fixture(sandbox, "format-1").pool
    status = pool.status()
    assert status["backup"]["missing_bytes"] is None and not status["backup"]["up_to_date"]
    assert "backup_unchecked" in kinds(pool) and "safe" not in status["summary"]
