"""What a backup has lost may come back, or be repaired by another disk (invariants 12 and 13)."""
import random
import shutil
import time

from support.backups import assert_restores, flipped
from support.damage import absent
from support.publishing import (AT_ONCE, UNCUT, backed_up, listed, newest, spoil_segments,
                                tierd_folder)
from support.trees import describe


def publish(pool, backup, name, data):
    """Returns the generation, what it must restore, and its new packs."""
    before = backup.objects("packs")
    (pool / name).write_bytes(data)
    pool.sync()
    packs = [backup.path / key for key in backup.objects("packs").keys() - before.keys()]
    return newest(pool.sandbox, backup.url), describe(pool), packs


def noise(marker):
    return marker + random.Random(marker).randbytes(UNCUT)


def flip_records(backup, *generations):
    """Doing it again repairs them."""
    for generation in generations:
        path = backup.path / f"commits/{generation:016x}"
        path.write_bytes(flipped(path.read_bytes()))


def prune_without_records(pool, backup, *generations):
    """Returns whether the records are still there, and then they are sound again."""
    if pool.mounted:
        pool.umount()
    shutil.rmtree(tierd_folder(pool))
    flip_records(backup, *generations)
    pool.run("prune", expect=None)
    if not {f"commits/{one:016x}" for one in generations} <= backup.objects("commits").keys():
        return False
    flip_records(backup, *generations)
    return True


def spoil_on(disk, marker):
    (path,) = [path for path in (disk / "tierfs/segments").rglob("*")
               if path.is_file() and marker in path.read_bytes()]
    with open(path, "r+b") as file:
        file.seek(path.read_bytes().find(marker))
        file.write(marker.upper())


def test_an_unreadable_generation_stays_if_it_may_have_bytes_that_the_pool_has_lost(sandbox,
                                                                                    make_pool):
    pool, backup = backed_up(make_pool, sandbox, AT_ONCE)
    sound, tree, _ = publish(pool, backup, "file", noise(b"sound"))
    (pool / "file").write_bytes(noise(b"the marker"))
    pool.umount()
    spoil_segments(pool, b"the marker")
    assert "cannot read" in sandbox.refused("sync", pool.mount().path)

    assert prune_without_records(pool, backup, sound)
    assert_restores(sandbox, backup.url, tree, "--generation", sound)


def test_an_unreadable_generation_stays_if_it_may_be_the_last_whole_one(sandbox, make_pool):
    pool, backup = backed_up(make_pool, sandbox, AT_ONCE)
    sound, tree, _ = publish(pool, backup, "file", noise(b"sound"))
    _, _, (pack,) = publish(pool, backup, "file", noise(b"lost"))
    pool.set("backup.daemon", "external")
    (pool / "file").write_text("not yet published")
    pool.umount()
    pool.set("backup.daemon", "mount")
    pack.unlink()
    pool.run("prune", expect=3)

    assert prune_without_records(pool, backup, sound)
    assert_restores(sandbox, backup.url, tree, "--generation", sound)


def test_unreadable_generations_do_not_expire_with_an_older_one(sandbox, make_pool):
    pool, backup = backed_up(make_pool, sandbox, {"backup.keep": "4s"})
    time.sleep(4)
    first, _, _ = publish(pool, backup, "file", b"first")
    began = time.monotonic()
    second, _, _ = publish(pool, backup, "file", b"second")
    publish(pool, backup, "file", b"third")
    assert prune_without_records(pool, backup, first, second) or time.monotonic() - began >= 4


def test_giving_up_damaged_generations_spares_one_whose_pack_has_come_back(sandbox, make_pool):
    pool, backup = backed_up(make_pool, sandbox, {"backup.keep": "all", "backup.grace": "0"})
    found, tree, (returning,) = publish(pool, backup, "file", noise(b"found"))
    lost, _, (gone,) = publish(pool, backup, "file", noise(b"lost"))
    publish(pool, backup, "file", noise(b"newest"))
    gone.unlink()
    returning.rename(sandbox.path / "away")
    pool.run("prune", expect=3)

    (sandbox.path / "away").rename(returning)
    pool.run("prune", "--drop-damaged")
    assert lost not in listed(sandbox, backup.url)
    assert_restores(sandbox, backup.url, tree, "--generation", found)


def test_a_half_mends_what_the_other_found_lost_and_keeps_what_only_the_backup_has(sandbox,
                                                                                   make_pool):
    pool, backup = backed_up(make_pool, sandbox, {"backup.keep": "all"})
    _, _, (pack,) = publish(pool, backup, "one", noise(b"only on the second disk"))
    publish(pool, backup, "other", noise(b"not on the second disk"))
    _, tree, _ = publish(pool, backup, "later", b"later")
    pool.umount()
    pack.unlink()
    spoil_on(pool.disks[0], b"only on the second disk")
    spoil_on(pool.disks[1], b"not on the second disk")

    with absent(sandbox, pool.disks[1]):
        pool.run("prune", expect=3)
    with absent(sandbox, pool.disks[0]):
        pool.sync()
    assert_restores(sandbox, backup.url, tree)
