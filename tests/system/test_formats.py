"""What released versions have stored stays usable, and what later ones store is left alone."""
import os
import re
import shutil
import stat
import struct
import time
from contextlib import closing

import pytest

from support import stored
from support.backups import assert_restores
from support.fixtures import LARGE_XATTRS, PASSPHRASE, RARE, Fixture
from support.pool import Pool, write_durably
from support.publishing import AT_ONCE, ON_REQUEST, edited, prose
from support.reader import Fields, Reader, crc32c, parse_inode, under
from support.rig import Rig
from support.sandbox import SOURCE_TREE
from support.trees import assert_same_tree, describe

EVERY_FORMAT = pytest.mark.parametrize(
    "name", sorted(path.name for path in (SOURCE_TREE / "tests/fixtures").glob("format-*")))


@pytest.fixture
def first(sandbox):
    return Fixture(sandbox, "format-1")


def reader_of(fixture, backup):
    return Reader(fixture.path / backup, PASSPHRASE.encode() if backup == "encrypted" else b"")


@EVERY_FORMAT
def test_the_pool_is_read_whole_without_any_one_disk_and_its_stripes_without_two(sandbox, name):
    fixture = Fixture(sandbox, name)
    pool, tree, before = fixture.pool, fixture.trees["pool"], fixture.files()
    for absent in [[], *([disk] for disk in pool.disks), pool.disks[:2], pool.disks[-2:]]:
        for disk in absent:
            os.rename(disk / "tierfs", disk / "away")
        pool.mount("-o", "ro")
        if len(absent) < 2:
            assert_same_tree(tree, pool)
        for folder in (b"block/", b"flow/"):
            coded = {path.removeprefix(folder): facts for path, facts in tree.items()
                     if path.startswith(folder)}
            assert_same_tree(coded, pool / folder.decode(), ignore=["links"])
        pool.umount()
        for disk in absent:
            os.rename(disk / "away", disk / "tierfs")
    assert fixture.files() == before


@EVERY_FORMAT
@pytest.mark.parametrize("days", [-3650, 3650])
def test_the_pool_and_its_backup_go_on_whatever_the_date(sandbox, name, days):
    fixture, rig = Fixture(sandbox, name), Rig(sandbox)
    pool, url = fixture.pool, fixture.url("encrypted")
    rig.go_to_day(days)
    assert_same_tree(fixture.trees["pool"], rig.mount(pool))
    pool.run("fsck")
    pool.run("set", f"backup.url={url}", "backup.daemon=mount")
    packs = set(fixture.path.glob("encrypted/packs/*"))
    write_durably(pool / "versions", edited((pool / "versions").read_bytes(), 9, 9000))
    write_durably(pool / "flow/new", b"a new stripe" * 500)
    shutil.copy(pool / "repacked", pool / "known")
    (pool / "hot").unlink()
    pool.sync()
    assert 0 < sum(path.stat().st_size
                   for path in set(fixture.path.glob("encrypted/packs/*")) - packs) < 4000
    tree = describe(pool)
    for command in ("upkeep", "scrub", "fsck", "prune"):
        pool.run(command)
    pool.umount()
    # An old pool has been given a copy of its schema too.
    for folder in stored.mirrors(pool):
        with open(folder / "meta.db", "r+b") as image:
            os.pwrite(image.fileno(), b"rot", 4096 + 100)
    assert_same_tree(tree, pool.mount())
    assert "schema has been made again" in pool.log()
    pool.umount()
    assert_restores(sandbox, url, tree)
    report = sandbox.json("verify", "--json", "--data", url, expect=0)
    kept = {one["generation"] for one in report["generations"]}
    assert kept > set(fixture.generations("encrypted"))


@EVERY_FORMAT
@pytest.mark.parametrize("backup", ["encrypted", "plain"])
def test_every_generation_is_restored_and_the_backup_can_be_taken_over(sandbox, name, backup):
    fixture = Fixture(sandbox, name)
    url, trees = fixture.url(backup), fixture.generations(backup)
    report = sandbox.json("verify", "--json", "--data", url, expect=0)
    assert [one["generation"] for one in report["generations"]] == sorted(trees)
    for generation, tree in trees.items():
        assert_restores(sandbox, url, tree, "--generation", generation)

    pool = Pool(sandbox, 5)
    assert "left out" not in sandbox.tierfs("restore", url, "--take-over", "--disks",
                                            *pool.disks).stderr
    assert_same_tree(trees[max(trees)], pool.mount())
    assert pool.get("backup.prune-interval") == "off"
    (pool / "later").write_text("by a later release")
    pool.sync()
    assert_restores(sandbox, url, pool)
    pool.umount()


@pytest.mark.parametrize("backup", ["encrypted", "plain"])
def test_the_format_s_page_is_enough_to_restore_every_generation(sandbox, first, backup):
    reader, trees = reader_of(first, backup), first.generations(backup)
    assert reader.generations() == sorted(trees)
    for generation, tree in trees.items():
        assert_same_tree(tree, reader.restore(generation, sandbox.directory() / "restored"))


def test_the_first_backups_hold_every_structure_of_their_format(first):
    reader, plain = reader_of(first, "encrypted"), reader_of(first, "plain")
    assert reader.encrypted and not plain.encrypted
    assert len({plain.commit(number).writer for number in plain.generations()}) == 2
    commits = [reader.commit(number) for number in reader.generations()]
    last, rows = commits[-1], reader.rows(commits[-1].generation)
    assert len(commits) > 5 and len(last.runs) > 1
    assert min(last.deduplicated, last.deltas, last.similarity, last.compression) > 0
    runs = [reader.blocks(run) for commit in commits for run in commit.runs]
    assert any(len(blocks) > 1 for blocks in runs)
    assert any(None in block.values() for blocks in runs for block in blocks)
    assert {key[:1].decode() for key in rows} == set("BDEIPSX")

    inodes = [parse_inode(value) for key, value in rows.items() if key[:1] == b"I"]
    assert {stat.filemode(inode.mode)[0] for inode in inodes} == set("-dlcbps")
    assert {inode.file_class for inode in inodes} == {0, 1, 2}
    assert {inode.pin for inode in inodes} >= {0, 2, 3}

    def blobs_of(name):
        inode = Fields(dict(under(rows, b"D", 1))[name]).varint()
        return [reader.locate(Fields(value).named(length="varint", blob="varint").blob)
                for _, value in under(rows, b"E", inode)]

    numbers = [int.from_bytes(key[1:], "big") for key in rows if key[:1] == b"B"]
    blobs = list(map(reader.locate, numbers))
    assert {reader.frame(blob)[0] for blob in blobs} == {0, 1}
    assert max(blob.chain for blob in blobs) > 2 and max(len(blob.bases) for blob in blobs) > 1
    # Two similar files lie whole and side by side in one frame, and a later one is a delta.
    (one,), (two,), (three,) = map(blobs_of, (b"similar one", b"similar two", b"similar three"))
    assert (one.pack, one.frame_offset, one.chain) == (two.pack, two.frame_offset, 0)
    assert two.chain == 0 and abs(one.offset - two.offset) == one.length and three.chain == 1
    # A generation's own index names a pack that repacking has removed.
    assert any(not (reader.path / f"packs/{key[1:].hex()}").exists()
               for key in reader.rows(commits[0].generation) if key[:1] == b"P")


def test_the_first_pool_holds_every_structure_of_its_format(sandbox, first):
    folder = stored.mirrors(first.pool)[0]
    unlogged = "SELECT count(*) FROM entries WHERE name = CAST('only in the log' AS BLOB)"
    with closing(stored.open_database(folder, sandbox.path / "image", with_log=False)) as image:
        assert image.execute(unlogged).fetchone() == (0,)
    with closing(stored.open_database(folder, sandbox.path / "logged")) as database:
        assert database.execute(unlogged).fetchone() == (1,)
        assert database.execute("PRAGMA user_version").fetchone() == (1,)
        shapes = {(layout, k, len(stored.shard_disks(shards))) for layout, k, shards in
                  database.execute("SELECT layout, k, shards FROM stripes WHERE id IN"
                                   " (SELECT stripe FROM segments WHERE live_bytes > 0)")}
        assert shapes == {(0, 1, 2), (0, 3, 5), (1, 2, 4)}
        for rows in ("inodes WHERE links = 0", "volume WHERE NOT closed", "changes", "xattrs",
                     "targets", "pins", "transitions",
                     "extents GROUP BY segment, position HAVING count(*) > 1"):
            assert database.execute(f"SELECT 1 FROM {rows}").fetchone(), rows


def assert_large_tree(tree, root, unlucky):
    """`unlucky` is what should be left of the file whose last 1,000 bytes are missing."""
    found = describe(root)
    del found[unlucky.encode()]
    assert_same_tree({name: facts for name, facts in tree.items() if name != b"unlucky"}, found)
    assert all(facts["xattrs"] == LARGE_XATTRS for facts in found.values())
    assert (root / unlucky).read_bytes() == prose(9, 3000) + bytes(1000)


@EVERY_FORMAT
def test_a_catalog_in_parts_is_restored_and_missing_bytes_are_named(sandbox, name):
    fixture, pool = Fixture(sandbox, name, RARE), Pool(sandbox)
    url, trees = fixture.url("large"), fixture.generations("large")
    report = sandbox.json("verify", "--json", "--data", url, expect=3)
    assert [one["damaged_files"] for one in report["generations"]] == [0, 0, 1]
    done = sandbox.tierfs("restore", url, "--disks", *pool.disks, expect=3)
    assert "not restored: unlucky" in done.stdout
    assert_large_tree(trees[max(trees)], pool.mount("-o", "ro"), "unlucky.damaged")
    pool.umount()


def test_the_format_s_page_is_enough_for_a_catalog_in_parts_and_missing_bytes(sandbox, pool):
    """Few filesystems but our own take attributes of this size."""
    fixture = Fixture(sandbox, "format-1", RARE)
    reader, trees = reader_of(fixture, "large"), fixture.generations("large")
    assert max(run.parts for run in reader.commit(max(trees)).runs) == 2
    root = reader.restore(max(trees), pool / "restored")
    assert reader.missing == [(bytes(root / "unlucky"), 3000, 1000)]
    assert_large_tree(trees[max(trees)], root, "unlucky")


@EVERY_FORMAT
def test_an_adaptive_pool_keeps_its_groups_and_goes_on_as_its_disks_age(sandbox, name):
    fixture, rig = Fixture(sandbox, name, RARE), Rig(sandbox)
    pool, tree = fixture.pool, fixture.trees["pool"]
    made = round((tree[b"cold"]["mtime"] / 1e9 - time.time()) / 86400)

    def state():
        pool.run("upkeep")
        groups = pool.status()["redundancy"]["groups"]
        return ({group["scheme"]: group["disks"] for group in groups},
                {part["scheme"] for part in pool.where("cold/3000")["placements"]})

    rig.go_to_day(made + 2)
    assert_same_tree(tree, rig.mount(pool))
    assert state() == ({"3+2": [1, 2, 3, 4, 5, 6], "1+1": [7]}, {"3+2"})
    disk = sandbox.json("disk", "rates", "--json", pool.path)["disks"][0]
    assert (disk["model"], disk["health"], disk["source"]) == ("Acme 1", "ok", "Acme")
    assert disk["afr"] == pytest.approx(0.01, rel=0.01) and 366 <= disk["age_days"] <= 368

    rig.go_to_day(made + 3650)  # The imported rates have long ended.
    groups, schemes = state()
    assert groups == {"2+2": [1, 2, 3, 4, 5, 6, 7]} and schemes <= {"2+2", "1+2"}
    pool.run("fsck")
    assert_same_tree(tree, pool.remount())
    pool.umount()


NEWER_POOLS = {
    "label": lambda folder: stored.raise_label(folder, "label"),
    "witness": lambda folder: stored.raise_label(folder, "witness"),
    "stamp": lambda folder: stored.raise_head(folder, "meta.db", 0, 512),
    "log": lambda folder: stored.raise_head(folder, "meta.wal",
                                            *list(stored.log_records(folder))[-1][:2]),
}


@pytest.mark.parametrize("structure", NEWER_POOLS)
def test_a_pool_with_one_newer_structure_is_refused_untouched(sandbox, first, structure):
    """Invariant 11. test_mirrors.c does the same for the tables."""
    pool = first.pool
    NEWER_POOLS[structure](stored.mirrors(pool)[-1])
    before = first.files()
    for command in (["mount", pool.target, pool.path], ["fsck", pool.target],
                    ["upkeep", pool.target], ["set", pool.target, "copies=1"]):
        assert re.search("newer.*upgrade", sandbox.refused(*command))
    assert first.files() == before


def raise_key(path, _):
    data = bytearray(path.read_bytes())
    data[4] += 1
    path.write_bytes(data[:-4] + struct.pack("<I", crc32c(data[:-4])))


def raise_commit(path, reader):
    key, header, nonce = f"commits/{path.name}", b"TFSC" + struct.pack("<I", 3), os.urandom(12)
    body = reader.seals(key, b"TFSC")[8]
    tag = reader.cipher(key).encrypt(nonce, b"", header + struct.pack("<Q", 8) + body)
    path.write_bytes(header + struct.pack("<I", len(body)) + nonce + body + tag)


@pytest.mark.parametrize("folder, make_newer", [("keys", raise_key), ("commits", raise_commit)])
def test_a_backup_with_a_newer_key_or_record_is_refused_untouched(sandbox, make_pool, folder,
                                                                  make_newer):
    """Invariant 11. A record's version covers the catalog and the packs that it names."""
    del sandbox.env["TIERFS_PASSPHRASE"]
    path = sandbox.directory()
    url, target, disk = f"file://{path}", sandbox.directory(), sandbox.directory()
    pool = make_pool(2, "--no-encryption", backup=url, settings={**ON_REQUEST, **AT_ONCE})
    for text in ("first", "second"):
        (pool / "file").write_text(text)
        pool.sync()
    make_newer(max((path / folder).iterdir()), Reader(path))
    before = {file: file.read_bytes() for file in path.rglob("*") if file.is_file()}
    (pool / "file").write_text("third")
    for command in (["sync", pool.path], ["prune", pool.path], ["prune", "--repair", pool.path],
                    ["passphrase", "--no-encryption", pool.path], ["verify", url],
                    ["mount", url, target], ["restore", url, "--to", target],
                    ["restore", url, "--take-over", "--set", "copies=1", "--disks", disk]):
        assert re.search("newer.*upgrade", sandbox.refused(*command)), command
    assert {file: file.read_bytes() for file in path.rglob("*") if file.is_file()} == before
    assert not os.listdir(target) and not os.listdir(disk)
