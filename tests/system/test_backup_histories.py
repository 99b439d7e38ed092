"""The backup and the disks are rolled back, copied and put back, in any order (invariant 13)."""
import random
import shutil

import pytest

from support.backups import assert_restores
from support.damage import absent
from support.publishing import AT_ONCE, MIB, backed_up, churn, listed, newest, tierd_folder
from support.reader import Reader
from support.trees import assert_same_tree, describe
from support.waiting import wait_until

KEEP_ALL = {"backup.keep": "all", "backup.grace": "0"}


class Image:
    """A copy of some directories, as they are now."""

    def __init__(self, sandbox, *paths):
        self.copies = {path: shutil.copytree(path, sandbox.directory() / "copy") for path in paths}

    def put_back(self):
        for path, copy in self.copies.items():
            shutil.rmtree(path)
            shutil.copytree(copy, path)

    def add_missing(self):
        """As a tool does that neither deletes nor overwrites."""
        for path, copy in self.copies.items():
            for file in copy.rglob("*"):
                if file.is_file() and not (target := path / file.relative_to(copy)).exists():
                    shutil.copy(file, target)


def publish(pool, backup, name, size=20_000):
    """Writes a file. Returns its generation, and what that must restore."""
    (pool / name).write_bytes(random.Random(name).randbytes(size))
    pool.sync()
    return newest(pool.sandbox, backup.url), describe(pool)


def assert_generation(pool, backup, published):
    generation, tree = published
    assert_restores(pool.sandbox, backup.url, tree, "--generation", generation)


def follow_the_advice(pool):
    (problem,) = [one for one in pool.status()["problems"] if one["kind"] == "backup_fenced"]
    pool.sandbox.shell(problem["command"])


def fork(sandbox, pool, backup):
    """Runs the disks and the backup on twice from one image. Returns the first run's backup."""
    publish(pool, backup, "shared", MIB)
    pool.umount()
    image = Image(sandbox, backup.path, *pool.disks)
    first = publish(pool.mount(), backup, "only in the first")
    pool.umount()
    original = Image(sandbox, backup.path)
    image.put_back()
    pool.mount()
    for number in range(3):
        publish(pool, backup, f"only in the second {number}")
    return original, first


@pytest.mark.parametrize("cache", ["kept", "lost"])
def test_the_backup_of_a_fork_is_refused_until_the_pool_takes_it_over(sandbox, make_pool, cache):
    pool, backup = backed_up(make_pool, sandbox, AT_ONCE)
    original, first = fork(sandbox, pool, backup)
    pool.umount()
    original.put_back()
    if cache == "lost":
        shutil.rmtree(tierd_folder(pool))
    before, size = backup.objects(), backup.size()

    pool.mount()
    for command in ("sync", "prune"):
        assert "fenced" in sandbox.refused(command, pool.path)
    assert backup.objects() == before

    follow_the_advice(pool)
    assert backup.size() < size + 100_000
    pool.run("prune")
    assert_restores(sandbox, backup.url, pool)
    assert_generation(pool, backup, first)
    pool.run("status")


def test_generations_of_two_histories_in_one_backup_keep_their_own_bytes(sandbox, make_pool):
    pool, backup = backed_up(make_pool, sandbox, KEEP_ALL)
    original, first = fork(sandbox, pool, backup)
    (backup.path / f"commits/{first[0]:016x}").unlink()
    original.add_missing()

    assert_generation(pool, backup, first)
    pool.run("prune")
    assert_generation(pool, backup, first)
    assert_same_tree(first[1], Reader(backup.path).restore(first[0], sandbox.path / "by the page"))
    sandbox.tierfs("verify", "--data", backup.url)


def test_disks_that_were_rolled_back_take_over_and_fence_the_newer_ones(sandbox, make_pool):
    pool, backup = backed_up(make_pool, sandbox, AT_ONCE)
    publish(pool, backup, "shared", MIB)
    pool.umount()
    older = Image(sandbox, *pool.disks)
    (pool.mount() / "shared").write_bytes(random.Random(1).randbytes(MIB))
    later = publish(pool, backup, "later")
    pool.umount()
    newer = Image(sandbox, *pool.disks)

    older.put_back()
    assert "fenced" in sandbox.refused("sync", pool.mount().path)
    size = backup.size()
    follow_the_advice(pool)
    assert backup.size() < size + 50_000 and pool.get("backup.keep") == "all"
    assert_restores(sandbox, backup.url, pool)
    assert_generation(pool, backup, later)
    pool.umount()

    newer.put_back()
    assert "fenced" in sandbox.refused("sync", pool.target)


def test_taking_over_changes_nothing_in_a_pool_that_is_not_fenced(sandbox, make_pool):
    pool, backup = backed_up(make_pool, sandbox, AT_ONCE)
    before = backup.objects()
    pool.run("sync", "--take-over")
    assert backup.objects() == before and pool.get("backup.keep") == "1 last"


def test_a_half_that_published_but_changed_nothing_fences_nobody(sandbox, make_pool):
    pool, backup = backed_up(make_pool, sandbox, KEEP_ALL)
    publish(pool, backup, "published")
    (pool / "waiting").write_bytes(b"before" * 3000)
    pool.umount()
    with absent(sandbox, pool.disks[1]):
        pool.sync()
    with absent(sandbox, pool.disks[0]):
        # The other half has published this file under the view that the change is stamped with.
        pool.set("backup.daemon", "external")
        with open(pool.mount() / "waiting", "r+b") as file:
            file.write(b"after!")
        pool.umount()
        pool.set("backup.daemon", "mount")
    pool.mount().sync()
    assert_restores(sandbox, backup.url, pool)


def test_a_backup_that_was_rolled_back_keeps_its_generations_and_goes_on(sandbox, make_pool):
    pool, backup = backed_up(make_pool, sandbox, AT_ONCE)
    old = publish(pool, backup, "pruned since")
    image = Image(sandbox, backup.path)
    (pool / "pruned since").unlink()
    publish(pool, backup, "gone by then")
    pool.run("prune")
    pool.run("set", "backup.keep=all")
    pool.sync()
    pool.umount()

    image.put_back()
    (pool.mount() / "gone by then").unlink()
    publish(pool, backup, "new")
    pool.run("prune")
    assert_generation(pool, backup, old)
    assert_restores(sandbox, backup.url, pool)
    sandbox.tierfs("verify", "--data", backup.url)


def test_status_does_not_say_that_a_rolled_back_backup_has_everything_until_it_does(sandbox,
                                                                                    make_pool):
    pool, backup = backed_up(make_pool, sandbox)
    image = Image(sandbox, backup.path)
    publish(pool, backup, "large", 4 * MIB)
    pool.umount()
    pool.set("backup.bandwidth", "16KiB")
    pool.sync()
    image.put_back()

    pool.mount()
    wait_until(lambda: pool.status()["backup"]["backlog_bytes"] >= 4 * MIB, "the upload to begin")
    status = pool.status()
    assert not status["backup"]["up_to_date"] and "unknown" in status["summary"]
    pool.set("backup.bandwidth", "off")
    pool.sync()
    assert pool.status()["backup"]["up_to_date"]


@pytest.mark.parametrize("under", ["packs", "catalog"])
def test_sync_completes_a_copy_that_was_made_while_the_backup_was_in_use(sandbox, make_pool, under):
    pool, backup = backed_up(make_pool, sandbox)
    publish(pool, backup, "early")
    copied_first = Image(sandbox, backup.path / under)
    publish(pool, backup, "late")
    copied_first.put_back()
    pool.sync()
    assert_restores(sandbox, backup.url, pool)


def test_a_generation_that_is_undeleted_restores_and_is_kept_whole(sandbox, make_pool):
    pool, backup = backed_up(make_pool, sandbox, AT_ONCE)
    old = publish(pool, backup, "photo")
    image = Image(sandbox, backup.path)
    (pool / "photo").unlink()
    pool.sync()
    pool.run("prune")
    assert old[0] not in listed(sandbox, backup.url)

    image.add_missing()
    assert_generation(pool, backup, old)
    pool.set("backup.keep", "all")
    pool.run("prune")
    assert_generation(pool, backup, old)
    sandbox.tierfs("verify", "--data", backup.url)
    pool.set("backup.keep", "1 last")
    pool.run("prune")
    assert not backup.objects("packs")


def test_a_record_that_was_away_finds_blobs_that_were_repacked_and_then_forgotten(sandbox,
                                                                                  make_pool):
    pool, backup = backed_up(make_pool, sandbox, {"backup.keep": "2 last", "backup.grace": "0"})
    churn(pool, 1)
    old = publish(pool, backup, "a")
    publish(pool, backup, "b")
    pool.run("prune")
    records = Image(sandbox, backup.path / "commits")
    pool.set("backup.keep", "all")
    (pool / "stays").unlink()
    pool.sync()
    for path in sorted((backup.path / "commits").iterdir())[:-1]:
        path.unlink()
    pool.run("prune", "--repair")

    records.add_missing()
    assert_generation(pool, backup, old)
    pool.run("prune")
    assert_generation(pool, backup, old)
    sandbox.tierfs("verify", "--data", backup.url)


def test_an_index_is_consulted_if_the_next_generation_has_lost_its_catalog(sandbox, make_pool):
    pool, backup = backed_up(make_pool, sandbox, {"backup.keep": "2 last", "backup.grace": "0"})
    churn(pool, 1)
    old = publish(pool, backup, "a")
    publish(pool, backup, "b")
    pool.run("prune")
    pool.set("backup.keep", "all")
    before = backup.objects("catalog")
    (pool / "stays").unlink()
    pool.sync()
    (increment,) = backup.objects("catalog").keys() - before.keys()
    records = Image(sandbox, backup.path / "commits")
    # These bring about a full catalog, so that the newest generation does without the increment.
    for turn in range(9):
        for name in range(20):
            (pool / f"{turn}-{name}").touch()
        pool.sync()
    for path in sorted((backup.path / "commits").iterdir())[:-1]:
        path.unlink()
    pool.run("prune", "--repair")
    pool.umount()
    min((backup.path / "commits").iterdir()).unlink()

    records.add_missing()
    (backup.path / increment).unlink()
    assert_generation(pool, backup, old)
