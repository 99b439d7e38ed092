"""A success or a "safe" rests on what was checked and stored (invariant 12)."""
import errno
import os
import shutil

import pytest

from support.backups import restore
from support.damage import KIB, MIB, corrupt, shard_files
from support.disks import SizedDisk, XfsDisk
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
