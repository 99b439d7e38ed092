"""Retention, garbage collection, repacking and repair (invariants 7 and 8)."""
import os
import random
import shutil
import sqlite3
import time
from contextlib import closing

import pytest

from support.backups import assert_restores, flipped, generations
from support.proxy import Proxy, s3_error
from support.publishing import (AT_ONCE, MIB, ON_REQUEST, UNCUT, backed_up, churn, edited,
                                kill_tierd, listed, newest, spoil_segments, tierd_folder)
from support.trees import describe
from support.waiting import wait_until


def prune(pool, *flags, expect=0):
    return pool.sandbox.json("prune", "--json", *flags, pool.target, expect=expect)


def test_space_comes_back_after_the_grace_period_and_old_generations_follow_repacking(sandbox,
                                                                                      make_pool):
    pool, backup = backed_up(make_pool, sandbox, {"backup.keep": "2 last"})
    churn(pool, 1)
    older, older_tree = newest(sandbox, backup.url), describe(pool.path)
    (pool / "stays").rename(pool / "renamed")
    pool.sync()
    packs = backup.objects("packs")

    totals = prune(pool)
    assert totals["repacked_packs"] == 1 and totals["waiting_bytes"] > 2 * MIB
    assert packs.keys() < backup.objects("packs").keys()
    assert len(listed(sandbox, backup.url)) == totals["kept_generations"] == 2

    pool.set("backup.grace", "0")
    assert prune(pool)["deleted_bytes"] > 2 * MIB
    assert backup.size() < 220_000
    assert_restores(sandbox, backup.url, older_tree, "--generation", older)
    assert_restores(sandbox, backup.url, pool.path)
    before = backup.objects()
    prune(pool)
    assert backup.objects() == before


def test_a_delta_keeps_its_bases_and_a_deleted_blob_is_not_reused(sandbox, make_pool):
    pool, backup = backed_up(make_pool, sandbox, AT_ONCE)
    data, other = random.Random(2).randbytes(MIB), random.Random(3).randbytes(MIB)
    (pool / "other").write_bytes(other)
    for version in range(4):
        data = edited(data, version, 8000)
        (pool / "file").write_bytes(data)
        assert backup.cost_of_sync(pool) < 20_000 or version == 0
    (pool / "other").unlink()
    pool.sync()
    prune(pool)
    assert backup.size() < MIB + 50_000
    (pool / "other").write_bytes(other)
    pool.sync()
    assert_restores(sandbox, backup.url, pool.path)


def test_pruning_runs_by_itself_and_merges_small_packs(sandbox, make_pool):
    pool, backup = backed_up(make_pool, sandbox, AT_ONCE)
    for number in range(17):
        (pool / f"{number}").write_text(f"file {number}")
        pool.sync()
    pool.set("backup.prune-interval", "1s")
    wait_until(lambda: len(os.listdir(backup.path / "packs")) == 1, "a scheduled prune")
    assert_restores(sandbox, backup.url, pool.path)


def test_a_prune_that_failed_is_still_due_after_a_restart(sandbox, make_pool, bucket, proxy):
    pool = make_pool(2, "--no-encryption", backup=bucket, settings={**ON_REQUEST, **AT_ONCE})
    (pool / "file").write_text("a second generation")
    pool.sync()
    pool.run("prune", "--repair")  # It drops nothing. Its time is then put back to 1970.
    pool.umount()
    with closing(sqlite3.connect(tierd_folder(pool) / "tier.db", isolation_level=None)) as database:
        assert database.execute("UPDATE notes SET first = 1 WHERE name = 'pruned'").rowcount == 1
    proxy.fault = lambda request: request.method == "POST" and s3_error(403, "AccessDenied")
    for _ in range(2):
        pool.mount()
        cause = wait_until(lambda: pool.status()["backup"].get("prune_error"), "a scheduled prune")
        assert "do not allow" in cause and "missing object" not in cause
        pool.umount()


def test_a_failed_listing_or_read_deletes_nothing_and_refused_deletes_stop_no_push(
        sandbox, make_pool, bucket):
    with Proxy(bucket) as proxy:
        sandbox.env["AWS_ENDPOINT_URL"] = proxy.endpoint
        pool = make_pool(2, "--no-encryption", backup=bucket, settings={**ON_REQUEST, **AT_ONCE})
        churn(pool, 4)
        before = bucket.objects()
        doubts = [lambda r, p=prefix: r.is_listing and p in r.target
                  for prefix in ("commits", "catalog", "packs")]
        doubts += [lambda r, p=prefix: r.method == "GET" and r.key.startswith(p)
                   for prefix in (min(bucket.objects("commits/")), "catalog/", "packs/")]
        for doubt in doubts:
            proxy.fault = lambda request: doubt(request) and s3_error(403, "AccessDenied")
            sandbox.refused("prune", pool.path)
            assert bucket.objects() == before

        proxy.fault = lambda r: r.method in ("POST", "DELETE") and s3_error(403, "AccessDenied")
        sandbox.refused("prune", pool.path)
        (pool / "more").write_text("still published")
        pool.sync()
        assert before.keys() < bucket.objects().keys()
        assert pool.status()["backup"]["prune_error"]
        sandbox.tierfs("verify", "--data", bucket.url)

        proxy.fault = None
        prune(pool)
        assert sum(bucket.objects().values()) < 220_000
        assert_restores(sandbox, bucket.url, pool.path)


@pytest.mark.parametrize("under", ["commits", "catalog", "packs"])
def test_whatever_is_spoilt_is_uploaded_again_and_nothing_is_deleted(sandbox, make_pool, under):
    pool, backup = backed_up(make_pool, sandbox, AT_ONCE)
    data = random.Random(5).randbytes(3 * MIB)
    for name in ("first", "a delta"):
        (pool / name).write_bytes(data := edited(data, name, 8000))
        pool.sync()
    before = listed(sandbox, backup.url)
    for key in backup.objects(under):
        (backup.path / key).write_bytes(flipped((backup.path / key).read_bytes()))
    sandbox.tierfs("verify", "--data", backup.url, expect=(1, 3))

    assert prune(pool, "--repair", "--data")["damaged_objects"] > 0
    sandbox.tierfs("verify", "--data", backup.url)
    for key in backup.objects(under):
        if under != "commits" or key == max(backup.objects(under)):
            (backup.path / key).unlink()
    assert prune(pool, expect=3)["lost_blobs"] == 0
    sandbox.tierfs("verify", "--data", backup.url)
    assert set(before) <= set(listed(sandbox, backup.url))
    assert_restores(sandbox, backup.url, pool.path)


def test_a_pack_on_a_bad_sector_is_replaced(sandbox, make_pool):
    medium = make_pool()  # With both of its copies spoilt, it gives EIO as a bad sector does.
    url = f"file://{medium / 'backup'}"
    pool = make_pool(2, "--no-encryption", backup=url, settings=ON_REQUEST)
    generator = random.Random(9)
    for name in ("stays", "goes"):
        # A block's checksum may come in the middle of one marker, but not of both.
        (pool / name).write_bytes(b"".join(generator.randbytes(UNCUT // 2) + b"marker"
                                           for _ in range(2)))
    pool.sync()
    (pool / "goes").unlink()
    pool.sync()
    medium.umount()
    spoil_segments(medium, b"marker")
    medium.mount()
    assert "prune --repair" in sandbox.tierfs("verify", "--data", url, expect=3).stdout

    totals = prune(pool, "--repair", "--data", expect=3)
    assert totals["mended_blobs"] > 0 and totals["lost_blobs"] > 0
    assert_restores(sandbox, url, pool.path)


def test_data_that_only_the_bucket_had_is_reported_lost_and_never_built_on(sandbox, make_pool):
    pool, backup = backed_up(make_pool, sandbox, {"backup.grace": "0"})
    data = random.Random(6).randbytes(300_000)
    (pool / "file").write_bytes(data)
    pool.sync()
    (pool / "file").unlink()
    pool.sync()
    shutil.rmtree(backup.path / "packs")
    assert prune(pool, expect=3)["lost_blobs"] > 0
    pool.run("status", expect=3)

    (pool / "again").write_bytes(data)
    pool.sync()
    assert_restores(sandbox, backup.url, pool.path)
    pool.set("backup.keep", "1 last")
    prune(pool)
    sandbox.tierfs("verify", "--data", backup.url)
    pool.run("status")


@pytest.mark.parametrize("spoil", [lambda pack: pack[:1000], lambda pack: flipped(pack, 1000)],
                         ids=["cut short", "altered"])
def test_a_pack_beyond_repair_stays_reported_and_stops_no_pruning(sandbox, make_pool, spoil):
    pool, backup = backed_up(make_pool, sandbox)
    for name in ("stays", "stays too", "goes"):
        (pool / name).write_bytes(random.Random(name).randbytes(UNCUT))
    pool.sync()
    (pool / "goes").unlink()
    pool.sync()
    (pack,) = (backup.path / "packs").iterdir()
    pack.write_bytes(spoil(pack.read_bytes()))
    lost = prune(pool, "--repair", "--data", expect=3)["lost_blobs"]

    pool.set("backup.grace", "0")
    pool.set("backup.keep", "2 last")
    totals = prune(pool, expect=3)
    assert totals["dropped_generations"] > 0 and totals["lost_blobs"] == lost > 0
    assert_restores(sandbox, backup.url, pool.path)


def test_repacking_does_not_undo_a_blob_that_was_stored_again(sandbox, make_pool):
    pool, backup = backed_up(make_pool, sandbox, AT_ONCE)
    data = random.Random(7).randbytes(15_000)
    for version in range(6):
        (pool / "file").write_bytes(data := edited(data, version, 100))
        (pool / "neighbour").write_text(f"{version}")
        pool.sync()
    sandbox.tierfs("class", pool / "file", "hot")
    assert prune(pool)["repacked_packs"] > 0
    prune(pool)  # The old bases go now.
    before = backup.objects()
    prune(pool)
    assert backup.objects() == before and backup.size("packs") < len(data) + 1000
    assert_restores(sandbox, backup.url, pool.path)


def test_with_no_local_copy_an_unreadable_generation_is_passed_or_given_up(sandbox, make_pool):
    pool, backup = backed_up(make_pool, sandbox, {"backup.grace": "0"})
    for name in "abc":
        (pool / name).write_text(name)
        pool.sync()
    tree = describe(pool.path)
    pool.umount()
    shutil.rmtree(tierd_folder(pool))
    commits = sorted((backup.path / "commits").iterdir())
    for path in (commits[1], commits[-1]):
        path.write_bytes(flipped(path.read_bytes()))

    pool.sync()
    assert_restores(sandbox, backup.url, tree)
    before = backup.objects()
    assert prune(pool, expect=3)["unreadable_generations"] == 2
    assert backup.objects() == before
    assert prune(pool, "--drop-unreadable")["dropped_generations"] == 2
    sandbox.tierfs("verify", "--data", backup.url)


def test_an_unreadable_old_generation_does_not_keep_the_newest_from_being_mended(sandbox,
                                                                                 make_pool):
    pool, backup = backed_up(make_pool, sandbox, {**AT_ONCE, "backup.keep": "3 last"})
    churn(pool, 8)
    for name in "ab":
        (pool / name).write_text(name)
        pool.sync()
    assert prune(pool)["repacked_packs"] == 1
    tree = describe(pool.path)
    pool.umount()
    shutil.rmtree(tierd_folder(pool))
    oldest, _, last = sorted((backup.path / "commits").iterdir())
    for path in (oldest, last):
        path.write_bytes(flipped(path.read_bytes()))

    pool.sync()  # It goes on from an index that names a pack which has been deleted since.
    assert_restores(sandbox, backup.url, tree)
    assert prune(pool, expect=3)["unreadable_generations"] > 0
    prune(pool, "--drop-unreadable")
    sandbox.tierfs("verify", "--data", backup.url)


def mutate(root, generator):
    """One random change, of the kinds that cut, shift, share and replace blobs."""
    path, other = (root / f"file {n}" for n in generator.sample(range(6), 2))
    old = path.read_bytes() if path.exists() else b""
    at, size = generator.randint(0, len(old)), int(2 ** generator.uniform(0, 18.5))
    new = generator.choice([generator.randbytes(size), generator.randbytes(size).hex().encode()])
    kind = generator.choice(["write", "write", "append", "insert", "copy", "truncate", "punch",
                             "delete", "attribute"]) if old else "append"
    if kind in ("write", "append"):
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT)
        os.pwrite(descriptor, new, at if kind == "write" else len(old) + generator.choice([0, at]))
        os.close(descriptor)
    elif kind == "insert":
        (root / "temporary").write_bytes(old[:at] + new[:500] + old[at:])
        (root / "temporary").rename(path)
    elif kind == "copy":
        other.write_bytes(edited(old, generator.random(), generator.choice([3000, 1 << 30])))
    elif kind == "truncate":
        os.truncate(path, generator.choice([at, len(old) + size]))
    elif kind == "punch":
        assert os.spawnlp(os.P_WAIT, "fallocate", "fallocate", "-p", f"-o{at}", f"-l{size}",
                          path) == 0
    elif kind == "delete":
        path.unlink()
    elif os.listxattr(path):
        os.removexattr(path, "user.note")
    else:
        os.setxattr(path, "user.note", new[:100])


@pytest.mark.timeout(3000)
def test_every_listed_generation_is_exact_after_random_work_and_kills(sandbox, make_pool, seed,
                                                                      scale):
    generator = random.Random(seed)
    pool, backup = backed_up(make_pool, sandbox, {"backup.keep": "4 last", "backup.grace": "0"})
    trees = {}  # by generation

    def disturb(command):
        running = sandbox.start("tierfs", command, pool.path)
        time.sleep(generator.uniform(0, 0.25))
        fate = generator.choice(["tierd", "tierd", "both", "tier.db"])
        if fate == "tierd":
            kill_tierd(pool)
        else:
            pool.kill()
            if fate == "tier.db":
                shutil.rmtree(tierd_folder(pool))
        running.wait(120)
        if not pool.mounted:
            pool.mount()

    def check_all():
        for entry in generations(sandbox, backup.url):
            assert_restores(sandbox, backup.url, trees[entry["generation"]], "--generation",
                            entry["generation"])

    for turn in range(14 * scale):
        for _ in range(generator.randint(1, 8) if turn else 0):
            mutate(pool.path, generator)
        pool.run("sync", "--local")
        if generator.random() < 0.3:
            disturb("sync")
        pool.sync()
        if generator.random() < 0.5:
            if generator.random() < 0.4:
                disturb("prune")
                sandbox.tierfs("verify", backup.url)
            prune(pool)
        tree = describe(pool.path)
        for entry in generations(sandbox, backup.url):
            trees.setdefault(entry["generation"], tree)
        if turn % 7 == 6:
            check_all()
    assert len(listed(sandbox, backup.url)) > 1
