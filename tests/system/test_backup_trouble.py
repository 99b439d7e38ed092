"""A backup that is full, or has lost something, goes on (invariants 12, 14 and 15)."""
import os
import random
import shutil
import struct
from contextlib import suppress

import pytest

from support.backups import Forgery, assert_restores, flipped, restore
from support.disks import SizedDisk
from support.proxy import Proxy, s3_error
from support.publishing import (AT_ONCE, MIB, ON_REQUEST, UNCUT, Backup, backed_up, churn, edited,
                                listed, newest, spoil_segments, tierd_folder)
from support.reader import Reader, parse_block
from support.trees import describe
from support.waiting import wait_until

FILES = 6000  # Enough for several blocks of each table.


def prune(pool, *flags, expect=0):
    return pool.sandbox.json("prune", "--json", *flags, pool.target, expect=expect)


def advice(pool, kind):
    (problem,) = [one for one in pool.status()["problems"] if one["kind"] == kind]
    return problem["command"]


def lose_cache(pool):
    pool.umount()
    shutil.rmtree(tierd_folder(pool))
    pool.mount()


def on_small_disk(sandbox, make_pool, settings):
    disk, backup = SizedDisk(sandbox, 16 * MIB), Backup(sandbox)
    backup.path = disk / "backup"
    backup.url = f"file://{backup.path}"
    pool = make_pool(2, "--no-encryption", backup=backup, settings={**ON_REQUEST, **settings})
    return pool, backup


def fill(backup):
    with suppress(OSError), open(backup.path.parent / "filler", "ab", buffering=0) as file:
        while True:
            file.write(bytes(MIB))


def test_a_backup_with_no_free_byte_is_pruned_as_status_advises(sandbox, make_pool):
    pool, backup = on_small_disk(sandbox, make_pool, {"backup.keep": "1 last"})
    churn(pool, 1)
    fill(backup)
    (pool / "new").write_bytes(random.Random(2).randbytes(MIB))
    assert "No space" in sandbox.refused("sync", pool.path)

    packs = backup.objects("packs")
    sandbox.shell(advice(pool, "backup_failing"), expect=None)
    assert packs.keys() <= backup.objects("packs").keys()
    pool.set("backup.grace", "0")
    sandbox.shell(advice(pool, "backup_failing"))
    assert backup.size() < 250_000
    assert advice(pool, "backup_failing") == f"tierfs sync {pool.path}"
    pool.sync()
    assert_restores(sandbox, backup.url, pool)
    sandbox.tierfs("verify", "--data", backup.url)


def test_packs_that_are_all_partly_needed_are_repacked_with_no_free_byte(sandbox, make_pool):
    pool, backup = on_small_disk(sandbox, make_pool, AT_ONCE)
    generator = random.Random(3)
    for number in range(6):
        (pool / f"stays {number}").write_bytes(generator.randbytes(MIB // 2))
        (pool / "goes").write_bytes(generator.randbytes(MIB))
        pool.sync()
    (pool / "goes").unlink()
    pool.sync()
    fill(backup)
    assert prune(pool)["repacked_packs"] == 6
    assert backup.size() < 3 * MIB + 100_000 and (backup.path / ".reserve").stat().st_size > MIB
    assert_restores(sandbox, backup.url, pool)


def test_a_bucket_at_its_quota_is_repacked_through_its_reserve(make_pool, bucket):
    pool = make_pool(2, "--no-encryption", backup=bucket, settings={**ON_REQUEST, **AT_ONCE})
    for name, size in (("stays", MIB), ("goes", MIB)):
        (pool / name).write_bytes(os.urandom(size))
    pool.sync()
    with open(pool / "large enough for a reserve", "wb") as file:
        file.writelines(os.urandom(MIB) for _ in range(256))
    (pool / "goes").unlink()
    pool.sync()
    quota = sum(bucket.objects().values())
    with Proxy(bucket) as proxy:
        pool.set("backup.endpoint", proxy.endpoint)
        proxy.fault = lambda request: (
            request.method == "PUT" and
            sum(bucket.objects().values()) + len(request.body) > quota and
            s3_error(403, "QuotaExceeded"))
        assert prune(pool)["repacked_packs"] == 1
    assert "tierfs-reserve" in bucket.objects()
    assert sum(bucket.objects().values()) < quota - MIB // 2


def test_nothing_rests_on_packs_that_were_deleted_before_the_index_could_say_so(sandbox, make_pool,
                                                                                bucket, proxy):
    pool = make_pool(2, "--no-encryption", backup=bucket, settings={**ON_REQUEST, **AT_ONCE})
    data = random.Random(4).randbytes(100_000)
    (pool / "file").write_bytes(data)
    pool.sync()
    (pool / "file").unlink()
    pool.sync()
    proxy.fault = lambda request: request.method == "PUT" and s3_error(403, "QuotaExceeded")
    assert "full" in sandbox.refused("prune", pool.path)
    assert not bucket.objects("packs/")

    lose_cache(pool)
    proxy.fault = None
    (pool / "again").write_bytes(data)
    pool.sync()
    assert_restores(sandbox, bucket.url, pool)
    sandbox.tierfs("verify", "--data", bucket.url)


@pytest.mark.parametrize("under", ["commits", "catalog"])
def test_an_unreadable_generation_stops_no_pruning_and_keeps_what_it_needs(sandbox, make_pool,
                                                                           under):
    pool, backup = backed_up(make_pool, sandbox, {"backup.keep": "all", "backup.grace": "0"})
    churn(pool, 5)
    (pool / "only here").write_bytes(random.Random(6).randbytes(UNCUT))
    before = backup.objects(under)
    pool.sync()
    (key,), tree = backup.objects(under).keys() - before.keys(), describe(pool)
    generation = newest(sandbox, backup.url)
    (pool / "only here").unlink()
    pool.sync()
    sound = (backup.path / key).read_bytes()
    pool.umount()
    (backup.path / key).write_bytes(flipped(sound))
    shutil.rmtree(tierd_folder(pool))

    pool.mount().sync()
    pool.set("backup.keep", "4 last")
    totals = prune(pool, expect=3)
    assert totals["dropped_generations"] > 0 and totals["unreadable_generations"] > 0
    assert "--drop-unreadable" in advice(pool.remount(), "backup_unreadable")
    assert_restores(sandbox, backup.url, pool)
    (backup.path / key).write_bytes(sound)
    assert_restores(sandbox, backup.url, tree, "--generation", generation)

    (backup.path / key).write_bytes(flipped(sound))
    pool.set("backup.keep", "1 last")
    assert prune(pool)["unreadable_generations"] == 0
    assert backup.size() < 250_000
    pool.run("status")


@pytest.mark.parametrize("magic, cache", [(b"TFSC", "kept"), (b"TFSR", "kept"), (b"TFSC", "lost"),
                                          (b"TFSR", "lost")])
def test_a_record_or_catalog_on_a_bad_sector_stops_nothing(sandbox, make_pool, magic, cache):
    medium = make_pool()  # With both of its copies spoilt, it gives EIO as a bad sector does.
    url = f"file://{medium / 'backup'}"
    pool = make_pool(2, "--no-encryption", backup=url, settings={**ON_REQUEST, **AT_ONCE})
    before = set(medium.path.rglob("*"))
    (pool / "file").write_text("first")
    pool.sync()
    pool.umount()
    (path,) = [path for path in set(medium.path.rglob("*")) - before
               if path.is_file() and path.read_bytes().startswith(magic)]
    marker = path.read_bytes()[:24]
    medium.umount()
    spoil_segments(medium, marker)
    with pytest.raises(OSError):
        medium.mount()
        path.read_bytes()
    if cache == "lost":
        shutil.rmtree(tierd_folder(pool))

    (pool.mount() / "file").write_text("second")
    pool.sync()
    prune(pool, "--repair", expect=(0, 3))
    prune(pool)
    sandbox.tierfs("verify", "--data", url)
    assert_restores(sandbox, url, pool)


@pytest.mark.parametrize("table", [b"B", b"E", b"I"])
def test_a_bad_block_of_the_only_catalog_costs_only_the_files_that_it_describes(sandbox, make_pool,
                                                                                table):
    backup = Backup(sandbox)
    pool = make_pool()
    for number in range(FILES):
        (pool / f"{number}").write_text(f"file {number}")
    pool.run("set", "--no-encryption", f"backup.url={backup.url}", "backup.interval=1d")
    pool.sync()
    pool.umount()
    (key,), reader = backup.objects("catalog"), Reader(backup.path)
    offset, rows = [(offset, rows) for offset, body in reader.seals(key, b"TFSR").items()
                    if min(rows := parse_block(body))[:1] == table][-1]
    with open(backup.path / key, "r+b") as file:
        os.pwrite(file.fileno(), bytes(64), offset)

    restored = restore(sandbox, backup.url, expect=3).path
    whole = [path for path in restored.iterdir() if path.suffix != ".damaged"]
    assert FILES - len(rows) - 1 <= len(whole) < FILES and whole
    assert all(path.read_text() == f"file {path.name}" for path in whole)


def test_the_last_generation_with_bytes_that_the_pool_has_lost_is_kept(sandbox, make_pool):
    pool, backup = backed_up(make_pool, sandbox, AT_ONCE)
    (pool / "file").write_bytes(b"the sound version" * 1000)
    pool.sync()
    sound, tree = newest(sandbox, backup.url), describe(pool)
    (pool / "file").write_bytes(bytes(10_000) + b"the marker" + bytes(10_000))
    pool.umount()
    spoil_segments(pool, b"the marker")
    pool.mount()
    for name in "ab":
        (pool / name).write_text(name)
        assert "cannot read" in sandbox.refused("sync", pool.path)
        prune(pool)
    assert len(listed(sandbox, backup.url)) == 2
    assert_restores(sandbox, backup.url, tree, "--generation", sound)

    (pool / "file").write_text("replaced")
    pool.sync()
    prune(pool)
    assert sound not in listed(sandbox, backup.url)


def test_the_last_whole_generation_is_kept_while_the_newest_is_beyond_repair(sandbox, make_pool):
    pool, backup = backed_up(make_pool, sandbox, AT_ONCE)
    (pool / "file").write_bytes(random.Random(7).randbytes(UNCUT))
    pool.sync()
    sound, tree, packs = newest(sandbox, backup.url), describe(pool), backup.objects("packs")
    (pool / "file").write_bytes(random.Random(8).randbytes(UNCUT))
    pool.sync()
    (pool / "file").write_text("not yet published")
    for key in backup.objects("packs").keys() - packs.keys():
        (backup.path / key).unlink()
    for _ in range(2):
        assert prune(pool, expect=3)["lost_blobs"] > 0
    assert_restores(sandbox, backup.url, tree, "--generation", sound)


def test_lost_data_is_remembered_without_the_cache_until_it_is_given_up(sandbox, make_pool):
    pool, backup = backed_up(make_pool, sandbox, {"backup.keep": "all"})
    data = random.Random(9).randbytes(UNCUT)
    (pool / "file").write_bytes(data)
    pool.sync()
    (pool / "file").unlink()
    pool.sync()
    (pack,) = (backup.path / "packs").iterdir()
    pack.write_bytes(flipped(pack.read_bytes()))
    assert prune(pool, "--repair", "--data", expect=3)["lost_blobs"] == 1

    lose_cache(pool)
    (pool / "again").write_bytes(data)
    pool.sync()
    assert_restores(sandbox, backup.url, pool)
    assert pool.status()["backup"]["lost_blobs"] == 1
    sandbox.tierfs("verify", backup.url, expect=3)

    assert prune(pool, "--drop-damaged")["dropped_generations"] == 1
    sandbox.tierfs("verify", "--data", backup.url)
    pool.run("status")


def test_rot_that_could_not_be_mended_at_once_is_not_forgotten(sandbox, make_pool, bucket, proxy):
    pool = make_pool(2, "--no-encryption", backup=bucket, settings=ON_REQUEST)
    (pool / "file").write_bytes(random.Random(10).randbytes(UNCUT))
    pool.sync()
    (key,) = bucket.objects("packs/")
    bucket.put(key, flipped(bucket.get(key)))
    proxy.fault = lambda request: request.method == "PUT" and s3_error(403, "AccessDenied")
    sandbox.refused("prune", "--repair", "--data", pool.path)
    pool.umount()
    shutil.rmtree(tierd_folder(pool))
    proxy.fault = None
    pool.sync()
    assert restore(sandbox, bucket.url).returncode == 0


def test_status_says_failing_once_a_prune_has_failed_to_mend(sandbox, make_pool, bucket, proxy):
    pool = make_pool(2, "--no-encryption", backup=bucket, settings=ON_REQUEST)
    (pool / "file").write_text("its pack is lost")
    pool.sync()
    bucket.delete(*bucket.objects("packs/"))
    proxy.fault = lambda request: request.method == "PUT" and s3_error(403, "AccessDenied")
    sandbox.refused("prune", pool.path)
    wait_until(lambda: pool.status()["backup"]["state"] == "failing", "the repair to fail")
    proxy.fault = None
    wait_until(lambda: pool.status()["healthy"], "the repair")
    assert_restores(sandbox, bucket.url, pool)


def flip_inside_the_seal(backup, key):
    """As bad memory does, after a blob is hashed and before its frame is sealed."""
    reader, data = Reader(backup.path), bytearray((backup.path / key).read_bytes())
    (body,) = reader.seals(key, b"TFSP").values()
    body, nonce = flipped(body, len(body) - 3), bytes(data[12:24])
    tag = reader.cipher(key).encrypt(nonce, b"", bytes(data[:8]) + struct.pack("<Q", 8) + body)
    (backup.path / key).write_bytes(data[:24] + body + tag)


@pytest.mark.parametrize("spoilt", ["the base", "the delta"])
def test_bytes_that_were_wrong_before_they_were_sealed_are_found_and_mended(sandbox, make_pool,
                                                                            spoilt):
    pool, backup = backed_up(make_pool, sandbox)
    data = random.Random(11).randbytes(UNCUT)
    similar = data[:-20] + edited(data, 1, 2)[-20:]
    for name, contents in (("the base", data), ("the delta", similar)):
        before = backup.objects("packs")
        (pool / name).write_bytes(contents)
        pool.sync()
        if name == spoilt:
            (key,) = backup.objects("packs").keys() - before.keys()
    assert Reader(backup.path).locate(2).chain == 1
    flip_inside_the_seal(backup, key)
    restore(sandbox, backup.url, expect=3)

    report = sandbox.json("verify", "--json", "--data", backup.url, expect=3)
    assert [pack["key"] for pack in report["damaged_packs"]] == [key]
    assert prune(pool, "--repair", "--data")["mended_blobs"] > 0
    sandbox.tierfs("verify", "--data", backup.url)
    assert_restores(sandbox, backup.url, pool)


@pytest.mark.parametrize("flaw", ["no inode", "past the end", "bad name"])
def test_verify_finds_rows_that_a_restore_would_reject(sandbox, make_pool, flaw):
    pool, backup = backed_up(make_pool, sandbox)
    pool.umount()
    forgery = Forgery(backup.path)
    forgery.inode(2, 0o100644, size=3 if flaw == "past the end" else 4)
    forgery.data(2, b"data")
    forgery.entry(1, b"a/b" if flaw == "bad name" else b"file", 3 if flaw == "no inode" else 2)
    forgery.publish()
    restore(sandbox, backup.url, expect=3)
    assert "generation 999" in sandbox.tierfs("verify", "--data", backup.url, expect=3).stdout
