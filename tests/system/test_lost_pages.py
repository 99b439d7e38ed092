"""A page of the metadata that is bad on every mirror costs only what it held (invariant 15)."""
import errno
import os
import random
import sqlite3
import stat

import pytest

from support.backups import restore
from support.damage import (Files, absent, assert_survives_any_disk, read_uncached, shard_files,
                            wipe)
from support.pool import write_durably
from support.publishing import backed_up, listed

FILES = 400
PAGE = 4096
MIB = 1 << 20
MAP = ["stripes", "segments", "copysets", "pool_counters"]


def name_of(number):
    return f"file {number:04} " + "." * 30


def contents(number):
    return random.Random(number).randbytes(100 + number)


def attribute(number):
    return f"{number:04}".encode() * 20


def populate(pool):
    for number in range(FILES):
        path = pool / name_of(number)
        path.write_bytes(contents(number))
        os.setxattr(path, "user.tag", attribute(number))


def mirrors(pool):
    return [path for disk in pool.disks for path in disk.glob("tierfs/meta.db")]


def pages_of(pool, tree, kind="leaf"):
    """The numbers of the pages of a table or an index, in the order of its keys."""
    plain = pool.sandbox.directory() / "plain.db"
    plain.write_bytes(mirrors(pool)[0].read_bytes()[PAGE:])
    database = sqlite3.connect(plain)
    rows = database.execute(
        "SELECT pageno FROM dbstat WHERE name = ? AND pagetype = ? ORDER BY path", (tree, kind))
    numbers = [number for number, in rows]
    database.close()
    return numbers


def spoil(pool, *numbers):
    for path in mirrors(pool):
        with open(path, "r+b") as image:
            for number in numbers:
                os.pwrite(image.fileno(), b"rot", number * PAGE + 100)


def middle(pages):
    return pages[len(pages) // 2]


def spoiled_pool(sandbox, make_pool, choose):
    pool, backup = backed_up(make_pool, sandbox)
    populate(pool)
    pool.sync()
    pool.umount()
    spoil(pool, *choose(pool))
    return pool.mount(), backup


def damaged(pool):
    return {path.lstrip("/") for path in pool.status()["unreadable_files"]["paths"]}


def assert_goes_on(sandbox, pool, backup):
    """It changes, is backed up and survives a crash; and without the damaged files it is whole."""
    write_durably(pool / "after", b"new")
    pool.sync()
    assert (restore(sandbox, backup.url).path / "after").read_bytes() == b"new"
    pool.kill()
    pool.mount()
    for name in damaged(pool):
        if stat.S_ISDIR((pool / name).lstat().st_mode):
            (pool / name).chmod(0o755)
        else:
            (pool / name).unlink()
    pool.run("scrub")
    pool.run("fsck")
    pool.sync()
    pool.run("status")
    assert sorted(os.listdir(restore(sandbox, backup.url).path)) == sorted(os.listdir(pool))


def assert_intact(pool, but=()):
    for number in range(FILES):
        if name_of(number) not in but:
            assert read_uncached(pool / name_of(number)) == contents(number)
            assert os.getxattr(pool / name_of(number), "user.tag") == attribute(number)


@pytest.mark.parametrize("tree, kind", [("entries", "leaf"), ("entries", "internal"),
                                        ("listings", "leaf"), ("extents", "leaf"),
                                        ("extents", "internal"), ("places", "leaf")])
def test_a_page_of_names_or_extents_costs_nothing(sandbox, make_pool, tree, kind):
    pool, backup = spoiled_pool(sandbox, make_pool,
                                lambda pool: [middle(pages_of(pool, tree, kind))])
    assert_intact(pool)
    assert len(os.listdir(pool)) == FILES
    for number in range(FILES):
        (pool / name_of(number)).write_bytes(contents(number))
    assert "salvaged" in pool.log() and damaged(pool) == set()
    assert_goes_on(sandbox, pool, backup)
    assert_intact(pool)


def test_lost_attributes_give_eio_and_their_files_are_named(sandbox, make_pool):
    pool, backup = spoiled_pool(sandbox, make_pool, lambda pool: [middle(pages_of(pool, "xattrs"))])
    failed = set()
    for number in range(FILES):
        try:
            assert os.getxattr(pool / name_of(number), "user.tag") == attribute(number)
        except OSError as error:
            assert error.errno == errno.EIO
            failed.add(name_of(number))
        assert (pool / name_of(number)).read_bytes() == contents(number)
    pool.commit()
    # The files on either side may have had more attributes, for all that anyone can tell.
    assert 0 < len(failed) < 50 and failed <= damaged(pool) and len(damaged(pool) - failed) <= 2
    pool.sync()
    assert_intact(restore(sandbox, backup.url).path)
    assert_goes_on(sandbox, pool, backup)


@pytest.mark.parametrize("place", [0, 3, -1], ids=["with the root", "in the middle", "the last"])
def test_files_whose_inodes_are_lost_keep_their_names_and_bytes(sandbox, make_pool, place):
    pool, backup = spoiled_pool(sandbox, make_pool, lambda pool: [pages_of(pool, "inodes")[place]])
    write_durably(pool / "first", b"A new inode needs the last page.")
    assert_intact(pool)
    pool.commit()
    private = {name for name in os.listdir(pool) if (pool / name).stat().st_mode & 0o077 == 0}
    assert 0 < len(private) < 100 and private == damaged(pool) - {""}
    assert_goes_on(sandbox, pool, backup)


def test_a_file_whose_name_is_lost_twice_gets_another(sandbox, make_pool):
    pool, backup = spoiled_pool(
        sandbox, make_pool,
        lambda pool: [pages_of(pool, "entries")[0], pages_of(pool, "listings")[0]])
    pool.run("scrub", expect=(0, 3))
    pool.commit()
    found = {(pool / name).read_bytes() for name in os.listdir(pool)}
    assert found == {contents(number) for number in range(FILES)}
    assert damaged(pool) == {name for name in os.listdir(pool) if name.startswith("salvaged-")}
    assert_goes_on(sandbox, pool, backup)


@pytest.mark.parametrize("with_backup", [False, True], ids=["eio", "fetched"])
def test_bytes_whose_address_is_lost_never_read_as_a_hole(sandbox, make_pool, with_backup):
    pool = backed_up(make_pool, sandbox)[0] if with_backup else make_pool()
    expected = b"".join(contents(number)[:100].ljust(2 * PAGE, b"\0") for number in range(600))
    with open(pool / "sparse", "wb", buffering=0) as file:
        for offset in range(0, len(expected), 2 * PAGE):
            os.pwrite(file.fileno(), expected[offset:offset + 100], offset)
        file.truncate(len(expected))
    if with_backup:
        pool.sync()
    pool.umount()
    spoil(pool, middle(pages_of(pool, "extents")))
    pool.mount()

    failed = 0
    descriptor = os.open(pool / "sparse", os.O_RDONLY)
    for offset in range(0, len(expected), 2 * PAGE):
        try:
            assert os.pread(descriptor, 100, offset) == expected[offset:offset + 100]
        except OSError as error:
            assert error.errno == errno.EIO
            failed += 1
    os.close(descriptor)
    assert failed == 0 if with_backup else 0 < failed < 300
    pool.commit()
    assert damaged(pool) == (set() if with_backup else {"sparse"})
    (pool / "sparse").unlink()
    pool.run("fsck")


def test_a_long_value_that_lost_a_page_is_never_given_in_part(sandbox, make_pool):
    pool, backup = backed_up(make_pool, sandbox)
    (pool / "file").touch()
    os.setxattr(pool / "file", "user.long", random.randbytes(30_000))
    (pool / "link").symlink_to("x" * 4090)
    pool.umount()
    spoil(pool, middle(pages_of(pool, "xattrs", "overflow")),
          *pages_of(pool, "targets", "overflow"))
    pool.mount().sync()
    for read in (lambda: os.getxattr(pool / "file", "user.long"), (pool / "link").readlink):
        with pytest.raises(OSError) as caught:
            read()
        assert caught.value.errno == errno.EIO
    assert damaged(pool) == {"file", "link"}
    assert_goes_on(sandbox, pool, backup)


def test_changes_whose_log_is_lost_still_reach_the_backup(sandbox, make_pool):
    pool, backup = backed_up(make_pool, sandbox)
    populate(pool)
    pool.umount()
    spoil(pool, middle(pages_of(pool, "changes")))
    pool.run("sync")
    assert_intact(restore(sandbox, backup.url).path)


def test_nothing_is_salvaged_while_a_disk_that_may_have_the_page_is_away(sandbox, make_pool):
    pool = make_pool()
    populate(pool)
    pool.umount()
    spoil(pool, middle(pages_of(pool, "xattrs")))
    with absent(sandbox, pool.disks[1]):
        pool.mount()
        with pytest.raises(OSError) as caught:
            assert_intact(pool)
        assert caught.value.errno == errno.EIO
        write_durably(pool / "after", b"new")
        assert "salvaged" not in pool.log()
        pool.run("disk fail", "2")
        pool.commit()
        assert damaged(pool)
        pool.umount()


def spoil_tables(pool, *tables):
    spoil(pool, *(middle(pages_of(pool, table)) for table in tables))


@pytest.mark.parametrize("tables", [*MAP, "stripes segments", "volume"])
def test_a_page_of_the_map_or_the_counters_is_worked_out_at_opening(sandbox, make_pool, tables):
    pool, backup = backed_up(make_pool, sandbox)
    files = Files(pool)
    files.add(2)
    pool.sync()
    pool.kill()
    pool.mount()
    files.add(2)
    pool.umount()
    spoil_tables(pool, *tables.split())
    pool.mount()
    files.add(1)
    files.check()
    assert "salvaged" in pool.log() and damaged(pool) == set()
    assert_goes_on(sandbox, pool, backup)
    restored = restore(sandbox, backup.url).path
    assert all((restored / name).read_bytes() == files.expected(name) for name in files.sizes)
    assert_survives_any_disk(sandbox, pool, files)


def test_the_map_and_the_settings_are_stored_again_while_mounted(sandbox, make_pool):
    pool, backup = backed_up(make_pool, sandbox, {"backup.keep": "7 last"})
    files = Files(pool)
    files.add(2)
    pool.sync()
    pool.remount()
    pool.run("scrub")
    disks = [(disk["id"], disk["path"]) for disk in pool.status()["disks"]]
    spoil_tables(pool, *MAP, "disks", "epochs", "settings", "volume")
    pool.run("scrub", expect=(0, 3))
    pool.commit()
    assert "is salvaged" in pool.log()
    pool.kill()
    pool.mount()
    files.check()
    assert pool.get("backup.keep") == "7 last"
    assert [(disk["id"], disk["path"]) for disk in pool.status()["disks"]] == disks
    assert_goes_on(sandbox, pool, backup)


def test_one_page_among_many_of_stripes_and_of_segments_costs_nothing(make_pool):
    pool = make_pool(6)
    for disk in pool.disks:
        pool.run("disk set", disk, "--limit", "64MiB")
    files = Files(pool)
    files.add(100, MIB)
    pool.umount()
    stripes, segments = pages_of(pool, "stripes"), pages_of(pool, "segments")
    assert len(stripes) > 1 and len(segments) > 1
    spoil(pool, stripes[-1], segments[0])
    pool.mount()
    files.check()
    pool.run("fsck")
    assert not [path for disk in pool.disks for path in disk.glob("tierfs/set-aside/*")]


def coded_files(pool, layout):
    pool.set("cold.scheme", "2+1")
    pool.set("cold.layout", layout)
    files = Files(pool)
    for disk in pool.disks:
        pool.run("disk set", disk, "--limit", "64MiB")
    names = files.add(6, MIB)
    pool.sandbox.tierfs("class", pool / ".", "cold")
    pool.run("upkeep")
    assert "2+1" in {place["scheme"] for name in names for place in pool.where(name)["placements"]}
    return files


@pytest.mark.parametrize("layout, table", [("block", "stripes"), ("block", "segments"),
                                           ("flow", "segments"),
                                           ("flow", "settings settings_ditto"),
                                           ("block", "redundancy_groups")])
def test_coded_data_is_found_again_and_survives_a_disk(sandbox, make_pool, layout, table):
    pool = make_pool(3)
    files = coded_files(pool, layout)
    pool.umount()
    spoil_tables(pool, *table.split())
    pool.mount()
    files.check()
    for command in ("upkeep", "scrub", "fsck"):
        pool.run(command)
    assert "salvaged" in pool.log()
    assert (pool.get("cold.scheme"), pool.get("cold.layout")) == ("2+1", layout)
    assert_survives_any_disk(sandbox, pool, files)


@pytest.mark.parametrize("with_backup", [False, True], ids=["eio", "fetched"])
def test_shards_that_cannot_be_placed_are_kept_and_their_files_named(sandbox, make_pool,
                                                                     with_backup):
    pool = backed_up(make_pool, sandbox)[0] if with_backup else make_pool()
    pool.run("disk add", sandbox.directory())
    pool.disks = [sandbox.path / disk["path"] for disk in pool.status()["disks"]]
    files = coded_files(pool, "flow")
    if with_backup:
        pool.sync()
    pool.umount()
    before = {path.name for disk in pool.disks for path in shard_files(disk)}
    spoil_tables(pool, "stripes")
    pool.mount()
    aside = [path for disk in pool.disks for path in disk.glob("tierfs/set-aside/*")]
    kept = {path.name for disk in pool.disks for path in shard_files(disk)}
    assert aside and before <= kept | {path.stem for path in aside}
    failed = files.unreadable()
    pool.commit()
    assert bool(failed) != with_backup and damaged(pool) == failed
    files.remove(failed)
    pool.run("upkeep")
    pool.run("fsck")
    assert all(path.exists() for path in aside)


def schema_pages(pool):
    return pages_of(pool, "sqlite_schema", "internal") + pages_of(pool, "sqlite_schema")


def vital_pages(pool):
    """Each page of the schema, of the tables that have a ditto, and of the dittos."""
    trees = [table + suffix for table in ("settings", "named_values", "epochs", "disks")
             for suffix in ("", "_ditto")]
    return schema_pages(pool) + [page for tree in trees for kind in ("leaf", "overflow")
                                 for page in pages_of(pool, tree, kind)]


def test_no_one_page_of_the_schema_or_the_vital_tables_costs_anything(sandbox, make_pool):
    pool, backup = backed_up(make_pool, sandbox, {"backup.keep": "7 last"})
    files = Files(pool)
    files.add(2)
    pool.sync()
    pool.umount()
    count = len(vital_pages(pool))
    assert count >= 11 and schema_pages(pool)[0] == 1
    # Each round is on the database that the last one's salvage made.
    for index in range(count):
        spoil(pool, vital_pages(pool)[index])
        assert "is salvaged" in pool.run("scrub", expect=(0, 3)).stderr
        pool.run("fsck")
    pool.mount()
    files.check()
    assert pool.get("backup.keep") == "7 last" and damaged(pool) == set()
    assert_goes_on(sandbox, pool, backup)


def test_a_schema_that_is_lost_while_mounted_is_made_again(sandbox, make_pool):
    pool, backup = backed_up(make_pool, sandbox)
    files = Files(pool)
    files.add(2)
    pool.sync()
    pool.remount().run("scrub")
    spoil(pool, *schema_pages(pool))
    pool.run("scrub", expect=(0, 3))
    files.add(1)
    assert "schema has been made again" in pool.log() and "no more changes" not in pool.log()
    assert_goes_on(sandbox, pool, backup)
    files.check()


def test_a_schema_that_is_lost_while_a_disk_is_away_is_made_again(sandbox, make_pool):
    pool = make_pool(3)
    files = Files(pool)
    files.add(2)
    pool.umount()
    spoil(pool, *schema_pages(pool))
    with absent(sandbox, pool.disks[1]):
        pool.mount()
        files.add(1)
        files.check()
        pool.umount()
    pool.mount()
    files.add(1)
    files.check()
    pool.run("fsck")


def test_no_one_page_of_the_vital_tables_has_to_wait_for_a_disk_that_is_away(sandbox, make_pool):
    pool = make_pool(settings={"backup.keep": "7 last"})
    files = Files(pool)
    files.add(2)
    pool.umount()
    with absent(sandbox, pool.disks[1]):
        for index in range(len(schema_pages(pool)), len(vital_pages(pool))):
            spoil(pool, vital_pages(pool)[index])
            pool.mount()
            files.add(1)
            assert pool.get("backup.keep") == "7 last"
            pool.run("scrub", expect=3)
            pool.umount()
    pool.mount()
    files.check()
    for command in ("upkeep", "scrub", "fsck"):
        pool.run(command)


@pytest.mark.parametrize("table, command", [("stripes", "fail"), ("volume", "replace"),
                                            ("segments", "remove")])
def test_a_dead_disk_can_be_given_up_though_opening_needs_a_lost_page(sandbox, make_pool, table,
                                                                      command):
    pool = make_pool(3)
    files = Files(pool)
    files.add(6)
    pool.umount()
    dead = pool.disks[2]
    wipe(dead)
    spoil_tables(pool, table)
    image = mirrors(pool)[0].read_bytes()
    assert "tierfs disk fail" in pool.run("upkeep", expect=1).stderr
    assert "disk 3" in pool.run("disk fail", "1", expect=1).stderr
    pool.mount("-o", "ro")
    files.check()
    pool.umount()
    assert mirrors(pool)[0].read_bytes() == image

    pool.run(f"disk {command}", *{"fail": ["3"], "replace": [dead, dead], "remove": ["3"]}[command])
    pool.run("upkeep")
    pool.run("fsck")
    pool.disks = [disk for disk in pool.disks if (disk / "tierfs").exists()]
    assert_survives_any_disk(sandbox, pool.mount(), files)


def test_lost_settings_prune_nothing(sandbox, make_pool):
    pool, backup = backed_up(make_pool, sandbox, {"backup.keep": "7 last"})
    files = Files(pool)
    for _ in range(2):
        files.add(1)
        pool.sync()
    pool.umount()
    before = listed(sandbox, backup.url)
    spoil_tables(pool, "settings", "settings_ditto")
    pool.mount()
    files.check()
    assert "settings were lost" in pool.log() and pool.get("backup.keep") == "all"
    pool.set("backup.url", backup.url)
    assert_goes_on(sandbox, pool, backup)
    assert set(before) < set(listed(sandbox, backup.url))


@pytest.mark.parametrize("table", ["epochs", "disks"])
def test_a_pool_does_not_guess_its_history_or_its_members(sandbox, make_pool, table):
    pool = make_pool()
    Files(pool).add(1)
    pool.umount()
    before = [shard_files(disk) for disk in pool.disks]
    spoil_tables(pool, table, table + "_ditto")
    assert "damaged on every mirror" in pool.run("upkeep", expect=1).stderr
    assert [shard_files(disk) for disk in pool.disks] == before


@pytest.mark.parametrize("table", ["settings", "named_values", "epochs", "disks"])
def test_a_lost_ditto_does_not_stop_the_salvage_of_another_page(sandbox, make_pool, table):
    pool, backup = spoiled_pool(
        sandbox, make_pool,
        lambda pool: [middle(pages_of(pool, tree)) for tree in ("entries", table + "_ditto")])
    assert_intact(pool)
    assert_goes_on(sandbox, pool, backup)


@pytest.mark.parametrize("table", ["settings", "epochs", "disks"])
def test_a_table_lost_with_its_ditto_while_mounted_is_stored_again(sandbox, make_pool, table):
    pool, backup = backed_up(make_pool, sandbox, {"backup.keep": "7 last"})
    files = Files(pool)
    files.add(2)
    pool.sync()
    pool.remount().run("scrub")
    spoil_tables(pool, table, table + "_ditto")
    pool.run("scrub", expect=(0, 3))
    pool.commit()
    assert "is salvaged" in pool.log()
    assert_goes_on(sandbox, pool, backup)
    files.check()
    assert pool.get("backup.keep") == "7 last"
