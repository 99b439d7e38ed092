"""Publishing: what it costs, and that it survives kills, lost caches and bad disks."""
import os
import random
import shutil
import sqlite3
import threading
import time

import pytest

from support.backups import assert_restores, restore
from support.disks import SizedDisk
from support.proxy import HANG, s3_error
from support.publishing import (MIB, ON_REQUEST, backed_up, kill_tierd, newest, spoil_segments,
                                tierd_folder)
from support.pool import Pool, write_durably
from support.trees import describe, make_varied_tree
from support.waiting import wait_until


@pytest.mark.threads
def test_a_change_is_published_unasked_and_an_idle_pool_sends_nothing(make_pool, bucket, proxy):
    pool = make_pool(backup=bucket, settings={"backup.interval": "200ms"})
    write_durably(pool / "note", b"keep this")
    wait_until(lambda: pool.status()["backup"]["up_to_date"], "the push")
    assert (restore(pool.sandbox, bucket.url).path / "note").read_bytes() == b"keep this"

    proxy.requests.clear()
    assert (pool / "note").read_bytes() == b"keep this"
    time.sleep(2)
    assert proxy.requests == []


def test_small_files_share_objects_and_a_small_change_is_a_small_upload(make_pool, bucket, scale):
    pool = make_pool(backup=bucket, settings=ON_REQUEST)
    generator = random.Random(1)
    for number in range(1000 * scale):
        (pool / f"file {number}").write_bytes(generator.randbytes(1000))
    (pool / "large").write_bytes(generator.randbytes(8 * MIB))
    pool.sync()
    assert pool.status()["backup"]["requests"]["puts"] < 20

    def uploaded(change):
        before = bucket.objects()
        change()
        pool.sync()
        return sum(size for key, size in bucket.objects().items() if key not in before)

    def poke():
        with open(pool / "large", "r+b") as file:
            file.seek(5_000_000)
            file.write(b"poked")

    sizes = [uploaded(lambda: os.rename(pool / f"file {number}", pool / f"{number}"))
             for number in range(10)]
    assert 0 < min(sizes) and max(sizes) < 2048
    assert 0 < uploaded(poke) < 2048
    assert uploaded(lambda: None) == 0
    assert_restores(pool.sandbox, bucket.url, pool.path)


def test_a_killed_tierd_does_not_upload_finished_packs_again(make_pool, bucket, proxy):
    pool = make_pool(backup=bucket, settings=ON_REQUEST)
    (pool / "large").write_bytes(random.Random(2).randbytes(40 * MIB))
    proxy.fault = lambda request: HANG if request.key.startswith("packs/00000003") else None
    syncing = pool.sandbox.start("tierfs", "sync", pool.path)
    wait_until(lambda: len(proxy.seen("PUT", "packs/")) == 3, "the packs")
    finished = bucket.objects("packs/")
    proxy.fault = None
    kill_tierd(pool)
    syncing.wait(60)

    pool.sync()
    assert len(finished) == 2 and sum(bucket.objects("packs/").values()) < 41 * MIB
    assert len(proxy.seen("PUT", "packs/")) == 4
    assert_restores(pool.sandbox, bucket.url, pool.path)


def test_a_pool_knows_its_own_commit_though_it_died_before_the_answer(make_pool, bucket, proxy):
    """Invariant 10."""
    pool = make_pool(backup=bucket, settings=ON_REQUEST)
    (pool / "a").write_text("first")
    pool.sync()
    published = len(bucket.objects("commits/"))

    def swallow_the_answer(request):
        if request.method == "PUT" and request.key.startswith("commits/"):
            request.forward()
            return HANG
        return None

    proxy.fault = swallow_the_answer
    (pool / "b").write_text("second")
    pool.sandbox.start("tierfs", "sync", pool.path)
    wait_until(lambda: len(bucket.objects("commits/")) > published, "the commit")
    pool.kill()
    proxy.fault = None
    pool.mount()
    (pool / "b").unlink()
    (pool / "c").write_text("third")
    pool.sync()
    assert_restores(pool.sandbox, bucket.url, pool.path)


def test_a_copy_of_the_disks_is_fenced_even_when_the_next_number_is_free(sandbox, make_pool):
    """Invariant 10."""
    pool, backup = backed_up(make_pool, sandbox, {"backup.keep": "1 last", "backup.grace": "0"})
    (pool / "a").write_text("shared")
    pool.sync()
    pool.umount()
    stale = Pool(sandbox, 2)
    for disk, copy in zip(pool.disks, stale.disks):
        sandbox.run("cp", "-a", disk / "tierfs", copy)
    old_commits = {path: path.read_bytes() for path in (backup.path / "commits").iterdir()}
    pool.mount()
    for text in ("newer", "newest"):
        (pool / "a").write_text(text)
        pool.sync()
    pool.run("prune")
    pool.umount()
    for path, contents in old_commits.items():
        path.write_bytes(contents)
    before = backup.objects()

    stale.mount()
    (stale / "a").write_text("diverged")
    for command in ("sync", "prune"):
        assert "fenced" in sandbox.refused(command, stale.path)
    assert "fenced" in sandbox.refused("passphrase", stale.path, env={"TIERFS_NEW_PASSPHRASE": "x"})
    assert stale.status()["backup"]["state"] == "fenced"
    assert backup.objects() == before


@pytest.mark.parametrize("fate", ["deleted", "overwritten"])
def test_a_lost_tier_db_is_rebuilt_from_the_bucket(sandbox, make_pool, fate):
    pool, backup = backed_up(make_pool, sandbox)
    data = random.Random(3).randbytes(2 * MIB)
    (pool / "original").write_bytes(data)
    pool.sync()
    pool.umount()
    for path in tierd_folder(pool).iterdir():
        if fate == "deleted":
            path.unlink()
        else:
            with open(path, "r+b") as file:
                file.seek(min(4096, path.stat().st_size // 2))
                file.write(b"\xa5" * (path.stat().st_size - file.tell()))

    pool.mount()
    (pool / "copy").write_bytes(data)
    assert backup.cost_of_sync(pool) < 8192
    assert_restores(sandbox, backup.url, pool.path)


def test_wrong_hints_in_tier_db_cannot_spoil_a_backup(sandbox, make_pool):
    pool, backup = backed_up(make_pool, sandbox)
    generator = random.Random(4)
    contents = [generator.randbytes(9000) for _ in range(4)]
    for number, data in enumerate(contents):
        (pool / f"{number}").write_bytes(data)
    pool.sync()
    pool.umount()
    database = sqlite3.connect(tierd_folder(pool) / "tier.db", isolation_level=None)
    assert database.execute("UPDATE hashes SET blob = blob % 4 + 1").rowcount == 4
    assert database.execute("UPDATE homes SET inode = inode + 1").rowcount == 4
    database.close()

    pool.mount()
    for number, data in enumerate(contents):
        (pool / f"copy {number}").write_bytes(data)
    pool.sync()
    assert_restores(sandbox, backup.url, pool.path)


def test_a_pool_with_data_starts_a_backup_and_can_move_it(sandbox, make_pool):
    pool = make_pool(settings={"backup.interval": "200ms"})
    tree = describe(make_varied_tree(pool.path))
    for _ in range(2):
        url = f"file://{sandbox.directory()}/backup"
        pool.set("backup.url", url)
        wait_until(lambda: pool.status()["backup"]["up_to_date"], "the first push")
        assert_restores(sandbox, url, tree)


def test_changing_the_passphrase_rewrites_only_the_key(sandbox, make_pool):
    pool, backup = backed_up(make_pool, sandbox, encrypted=True)
    (pool / "a").write_text("secret")
    pool.sync()
    before = backup.objects()
    pool.run("passphrase", env={"TIERFS_NEW_PASSPHRASE": "another"})
    assert {key[:5] for key in before.keys() ^ backup.objects().keys()} == {"keys/"}
    assert "wrong passphrase" in sandbox.refused("generations", backup.url)

    shutil.rmtree(backup.path / "keys")
    assert "lost its key" in sandbox.refused("sync", pool.path)
    pool.run("passphrase", env={"TIERFS_NEW_PASSPHRASE": "a third"})
    assert_restores(sandbox, backup.url, pool.path, env={"TIERFS_PASSPHRASE": "a third"})


def sent_bytes(pool):
    return pool.status()["backup"]["requests"]["sent_bytes"]


def test_the_counters_move_while_one_object_is_being_sent(make_pool, bucket):
    pool = make_pool(backup=bucket, settings={**ON_REQUEST, "backup.bandwidth": "16KiB"})
    (pool / "large").write_bytes(random.Random(5).randbytes(8 * MIB))
    pool.sandbox.start("tierfs", "sync", pool.path)
    seen = set()
    wait_until(lambda: seen.add(sent_bytes(pool)) or len(seen) > 4, "five different counts")
    assert not bucket.objects("packs/")


def test_the_bandwidth_cap_holds_and_can_be_lifted_during_an_upload(make_pool, bucket):
    pool = make_pool(backup=bucket, settings={**ON_REQUEST, "backup.bandwidth": "16KiB"})
    (pool / "large").write_bytes(random.Random(5).randbytes(8 * MIB))
    syncing = pool.sandbox.start("tierfs", "sync", pool.path)
    wait_until(lambda: sent_bytes(pool) > 48 << 10, "some of the pack to be sent")
    assert syncing.poll() is None and not bucket.objects("packs/")
    pool.set("backup.bandwidth", "off")
    assert syncing.wait(120) == 0


def test_an_upload_is_no_faster_than_the_bandwidth_cap(make_pool, bucket):
    """A busy machine can only make it slower. The cap forgives a burst of 50 ms."""
    pool = make_pool(backup=bucket, settings={**ON_REQUEST, "backup.bandwidth": "1MiB"})
    (pool / "large").write_bytes(random.Random(5).randbytes(3 * MIB))
    pool.commit()
    start = time.monotonic()
    pool.sync()
    assert 3 * MIB / (time.monotonic() - start) <= 1.05 * MIB


def test_status_tells_of_a_failing_backup_until_it_recovers(make_pool, bucket, proxy):
    pool = make_pool(backup=bucket, settings={"backup.interval": "200ms"})
    proxy.fault = lambda request: s3_error(403, "AccessDenied")
    write_durably(pool / "waiting", bytes(5000))
    failing = wait_until(lambda: (b := pool.status()["backup"])["state"] == "failing" and b)
    assert bucket.name in failing["last_error"] and failing["backlog_bytes"] >= 5000
    assert failing["generation"] >= 1 and failing["age_seconds"] is not None
    pool.run("status", expect=3)

    proxy.fault = None
    wait_until(lambda: pool.run("status", expect=(0, 3)).returncode == 0, "the recovery")
    assert pool.status()["backup"]["last_error"] is None


def test_a_stalled_upload_gives_way_to_writes_and_starts_again(sandbox, make_pool, bucket, proxy):
    """Invariant 6."""
    disks = [SizedDisk(sandbox, 192 * MIB) for _ in range(2)]
    pool = make_pool(disks, "--no-encryption", backup=bucket, settings=ON_REQUEST)
    space = os.statvfs(pool.path)
    size = space.f_bavail * space.f_frsize * 6 // 10
    stalled, released = threading.Event(), threading.Event()

    def stall(request):
        stalled.set()
        released.wait(200)

    write_durably(pool / "first", b"1" * size)
    proxy.fault = stall
    pool.set("backup.interval", "100ms")
    assert stalled.wait(60)
    (pool / "first").unlink()
    write_durably(pool / "second", b"2" * size)
    released.set()

    wait_until(lambda: pool.status()["backup"]["up_to_date"], "the push")
    assert "given way" in pool.log()
    assert_restores(sandbox, bucket.url, pool.path)


def test_a_database_in_use_is_whole_in_every_generation(sandbox, make_pool):
    """Invariant 2."""
    pool, backup = backed_up(make_pool, sandbox, {"backup.interval": "100ms"})
    database = sqlite3.connect(pool / "bank.db", isolation_level=None, check_same_thread=False)
    database.executescript("""
        CREATE TABLE accounts(id INTEGER PRIMARY KEY, balance, note);
        CREATE INDEX by_note ON accounts(note);
        WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 5000)
        INSERT INTO accounts SELECT i, 0, randomblob(200) FROM n""")
    pool.sync()
    first = newest(sandbox, backup.url)
    done = threading.Event()

    def transfer():
        while not done.is_set():
            database.execute("BEGIN")
            for amount in (5, -5) * 20:
                database.execute("UPDATE accounts SET balance = balance + ?, note = randomblob(200)"
                                 " WHERE id = ?", (amount, random.randint(1, 5000)))
            database.execute("COMMIT")

    writer = threading.Thread(target=transfer)
    writer.start()
    try:
        wait_until(lambda: len(backup.objects("commits")) >= first + 6, "generations", 200)
    finally:
        done.set()
        writer.join()
        database.close()

    states = set()
    for number in range(first + 1, first + 7):
        restored = restore(sandbox, backup.url, "--generation", number)
        copy = sqlite3.connect(restored.path / "bank.db")
        assert copy.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        assert copy.execute("SELECT sum(balance) FROM accounts").fetchall() == [(0,)]
        states.add(copy.execute("SELECT sum(balance * id) FROM accounts").fetchone())
        copy.close()
    assert len(states) > 1


def test_bytes_the_pool_cannot_read_stop_no_other_file_and_are_retried(sandbox, make_pool):
    """Invariant 3: they must not come back as a hole."""
    pool, backup = backed_up(make_pool, sandbox, {"backup.daemon": "external"})
    (pool / "unlucky").write_bytes(bytes(10_000) + b"the marker" + bytes(10_000))
    (pool / "lucky").write_bytes(random.Random(6).randbytes(50_000))
    tree = describe(pool.path)
    pool.umount()
    spoil_segments(pool, b"the marker")
    pool.mount()
    tierd = sandbox.start("tierd", pool.path)
    wait_until(lambda: pool.status()["backup"]["generation"], "a generation")
    assert "cannot read" in sandbox.refused("sync", pool.path)
    assert pool.status()["backup"]["missing_bytes"] > 0
    restored = restore(sandbox, backup.url, expect=(1, 3))
    assert "unlucky" in restored.stdout + restored.stderr
    assert describe(restored.path)[b"lucky"] == tree[b"lucky"]

    pool.umount()
    assert tierd.wait(60) == 0
    spoil_segments(pool, b"the marker")
    pool.set("backup.daemon", "mount")
    pool.sync()
    assert_restores(sandbox, backup.url, tree)
