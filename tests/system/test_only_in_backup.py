"""Bytes that the disks have lost stay in the backup's newest generation, whatever their name."""
import os
import random

import pytest

from support.backups import restore
from support.damage import MIB, corrupt, read_uncached, shard_files
from support.pool import Pool, write_durably
from support.publishing import newest
from support.reader import Reader

PRECIOUS = random.Random(1).randbytes(2 * MIB + 123)
ONLY_ON_REQUEST = {"backup.interval": "1h"}


def lose_all_data(pool):
    for disk in pool.disks:
        for shard in shard_files(disk):
            corrupt(shard)


def clone(source, target):
    with open(source, "rb") as reading, open(target, "wb") as writing:
        size = os.fstat(reading.fileno()).st_size
        assert os.copy_file_range(reading.fileno(), writing.fileno(), size) == size


def pool_that_lost_its_file(make_pool, backup):
    """`older` has the lower inode number, so it is the first user of whatever it is given."""
    pool = make_pool(2, "--no-encryption", backup=backup, settings=ONLY_ON_REQUEST)
    (pool / "older").touch()
    write_durably(pool / "original", PRECIOUS)
    pool.sync()
    pool.umount()
    lose_all_data(pool)
    pool.mount().sync()
    return pool


FATES = {
    "kept": lambda path: None,
    "deleted": os.unlink,
    "emptied": lambda path: os.truncate(path, 0),
    "overwritten": lambda path: write_durably(path, bytes(len(PRECIOUS))),
}


@pytest.mark.parametrize("fate", FATES)
def test_copies_of_lost_bytes_are_backed_up_whatever_becomes_of_the_original(sandbox, make_pool,
                                                                             fate):
    url = f"file://{sandbox.path}/backup"
    pool = pool_that_lost_its_file(make_pool, url)
    clone(pool / "original", pool / "older")
    clone(pool / "older", pool / "second")
    (pool / "second").rename(pool / "renamed")
    FATES[fate](pool / "original")
    pool.sync()
    restored = restore(sandbox, url).path
    for name in ["older", "renamed"] + ["original"] * (fate == "kept"):
        assert (restored / name).read_bytes() == PRECIOUS
        assert read_uncached(pool / name) == PRECIOUS


def test_a_copy_that_is_not_yet_backed_up_is_read_from_its_deleted_original(sandbox, make_pool):
    pool = pool_that_lost_its_file(make_pool, f"file://{sandbox.path}/backup")
    clone(pool / "original", pool / "copy")
    (pool / "original").unlink()
    assert read_uncached(pool / "copy") == PRECIOUS


def instants(backup):
    """A generation that only notes missing packs has its parent's."""
    reader = Reader(backup)
    return {reader.commit(number).time_ns for number in reader.generations()}


def test_no_generation_gives_up_bytes_that_could_not_be_fetched_just_then(sandbox, make_pool):
    backup = sandbox.path / "backup"
    url = f"file://{backup}"
    pool = pool_that_lost_its_file(make_pool, url)
    clone(pool / "original", pool / "copy")
    (pool / "original").unlink()
    before = instants(backup)
    packs = list((backup / "packs").iterdir())
    for pack in packs:
        pack.rename(sandbox.path / pack.name)
        pack.mkdir()
    assert "only the backup has" in pool.run("sync", expect=1).stderr
    assert instants(backup) == before

    for pack in packs:
        pack.rmdir()
        (sandbox.path / pack.name).rename(pack)
    pool.sync()
    assert (restore(sandbox, url).path / "copy").read_bytes() == PRECIOUS


def test_a_pool_taken_over_from_an_older_generation_can_lose_its_data_at_once(sandbox, make_pool):
    url = f"file://{sandbox.path}/backup"
    old = make_pool(2, "--no-encryption", backup=url, settings=ONLY_ON_REQUEST)
    write_durably(old / "file", PRECIOUS)
    wanted = sandbox.json("sync", "--json", old.path)["generation"]
    write_durably(old / "file", b"ransom note")
    old.sync()
    old.umount()

    heir = Pool(sandbox)
    sandbox.tierfs("restore", url, "--generation", wanted, "--take-over", "--disks", *heir.disks)
    lose_all_data(heir)
    heir.mount().sync()
    assert (restore(sandbox, url).path / "file").read_bytes() == PRECIOUS
    assert read_uncached(heir / "file") == PRECIOUS
    heir.umount()


def test_a_prune_right_after_a_take_over_leaves_the_backup_what_the_pool_loses(sandbox, make_pool):
    url = f"file://{sandbox.path}/backup"
    old = make_pool(2, "--no-encryption", backup=url,
                    settings={**ONLY_ON_REQUEST, "backup.keep": "1 last"})
    write_durably(old / "file", PRECIOUS)
    write_durably(old / "goes", b"for the prune to forget")
    old.sync()
    (old / "goes").unlink()
    old.sync()
    old.umount()

    heir = Pool(sandbox)
    sandbox.tierfs("restore", url, "--take-over", "--disks", *heir.disks)
    taken_over = newest(sandbox, url)
    heir.run("prune")
    assert newest(sandbox, url) == taken_over + 1
    lose_all_data(heir)
    heir.mount().sync()
    assert (restore(sandbox, url).path / "file").read_bytes() == PRECIOUS
    heir.umount()
