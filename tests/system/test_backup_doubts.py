"""The backup, when the pool, the bucket or a listing is not as it was (invariants 2, 7 and 8)."""
import random
import re
import shutil
import threading

import pytest

from support.backups import assert_restores, flipped, restore
from support.pool import Pool, write_durably
from support.proxy import Proxy, s3_error
from support.publishing import (AT_ONCE, ON_REQUEST, backed_up, churn, edited, newest,
                                spoil_segments, tierd_folder)
from support.trees import describe

MARKED = bytes(10_000) + b"the marker" + bytes(10_000)


@pytest.fixture
def source(make_pool, bucket, proxy):
    pool = make_pool(2, "--no-encryption", backup=bucket, settings={**ON_REQUEST, **AT_ONCE})
    pool.sync()
    return pool


def refuse_puts(under):
    return lambda r: r.method == "PUT" and r.key.startswith(under) and s3_error(403, "AccessDenied")


def test_sync_fails_for_as_long_as_the_newest_generation_cannot_be_mended(sandbox, source, bucket,
                                                                          proxy):
    source.set("backup.keep", "3 last")
    churn(source, 1)
    for name in "ab":
        (source / name).touch()
        source.sync()
    source.run("prune")
    tree = describe(source)
    source.umount()
    shutil.rmtree(tierd_folder(source))
    last = max(bucket.objects("commits/"))
    bucket.put(last, flipped(bucket.get(last)))

    # It goes on from an index that names a pack which has been deleted since. Each command starts
    # a new tierd, and this time tier.db is lost too.
    proxy.fault = refuse_puts("packs/")
    for _ in range(2):
        assert "cannot repair" in source.run("sync", expect=1).stderr
        shutil.rmtree(tierd_folder(source))
    proxy.fault = None
    source.sync()
    assert_restores(sandbox, bucket.url, tree)


def test_sync_fails_once_a_prune_has_found_the_newest_generation_damaged(sandbox, source, bucket,
                                                                         proxy):
    (source / "file").write_bytes(random.Random(2).randbytes(50_000))
    source.sync()
    bucket.delete(*bucket.objects("packs/"))
    proxy.fault = refuse_puts("packs/")
    sandbox.refused("prune", source.path)
    assert "cannot repair" in sandbox.refused("sync", source.path)
    proxy.fault = None
    source.sync()
    assert_restores(sandbox, bucket.url, source)


def test_generations_that_were_passed_over_are_kept_and_work_again_when_they_return(sandbox,
                                                                                    make_pool):
    pool, backup = backed_up(make_pool, sandbox, {"backup.keep": "all", "backup.grace": "0"})
    data, trees = random.Random(3).randbytes(100_000), {}
    for version in range(2):
        (pool / "deleted since").write_bytes(data := edited(data, version, 5000))
        pool.sync()
        trees[newest(sandbox, backup.url)] = describe(pool)
    (pool / "deleted since").unlink()
    pool.umount()
    shutil.rmtree(tierd_folder(pool))
    (backup.path / "catalog").rename(sandbox.path / "away")

    pool.sync()
    before = backup.objects()
    assert "cannot be read" in pool.run("prune", expect=3).stdout
    assert backup.objects() == before
    shutil.copytree(sandbox.path / "away", backup.path / "catalog", dirs_exist_ok=True)
    pool.run("prune")
    sandbox.tierfs("verify", "--data", backup.url)
    for generation, tree in trees.items():
        assert_restores(sandbox, backup.url, tree, "--generation", generation)


@pytest.mark.parametrize("cause", ["resumed", "taken over"])
def test_a_full_view_keeps_what_the_backup_has_and_the_pool_has_lost(sandbox, make_pool, cause):
    pool, backup = backed_up(make_pool, sandbox)
    (pool / "unlucky").write_bytes(MARKED)
    (pool / "changes").write_bytes(b"old" * 9000)
    pool.sync()
    if cause == "resumed":
        pool.set("backup.url", "")
    else:
        pool.umount()
        pool = Pool(sandbox)
        sandbox.tierfs("restore", backup.url, "--take-over", "--set", "backup.daemon=external",
                       "--disks", *pool.disks)
        pool.mount()
    with open(pool / "changes", "r+b") as file:
        file.write(b"new")
    tree = describe(pool)
    pool.umount()
    spoil_segments(pool, b"the marker")
    pool.run("set", "backup.daemon=mount", *[f"backup.url={backup.url}"] * (cause == "resumed"))
    pool.sync()
    assert_restores(sandbox, backup.url, tree)


def test_a_repair_forgets_nothing_on_the_word_of_one_listing(sandbox, source, bucket, proxy):
    (source / "file").write_bytes(random.Random(4).randbytes(50_000))
    source.sync()
    hidden, tree = max(bucket.objects("commits/")), describe(source)
    (source / "file").unlink()
    source.sync()

    def omit_once(request):
        answer = request.forward()
        if request.is_listing and hidden[-16:].encode() in answer.body:
            entry = f"<Contents><Key>[^<]*{hidden[-16:]}</Key>.*?</Contents>"
            answer.body, proxy.fault = re.sub(entry.encode(), b"", answer.body), None
        return answer

    proxy.fault = omit_once
    done = source.run("prune", "--repair", expect=None)
    assert_restores(sandbox, bucket.url, tree, "--generation", int(hidden[-16:], 16))
    assert done.returncode == 1 and "disagree" in done.stderr


def test_a_prune_keeps_what_it_moved_though_the_store_denies_having_it(sandbox, source, bucket,
                                                                       proxy):
    source.set("backup.keep", "all")
    (source / "lost").write_bytes(random.Random(5).randbytes(50_000))
    source.sync()
    (lost,) = bucket.objects("packs/")
    (source / "lost").unlink()
    churn(source, 1)
    for record in sorted(bucket.objects("commits/"))[-3:-1]:
        bucket.delete(record)
    bucket.delete(lost)
    source.run("prune", expect=3)
    before = bucket.objects("packs/")

    proxy.fault = lambda r: (r.method == "HEAD" and r.key.startswith("packs/") and
                             s3_error(404, "NoSuchKey"))
    source.run("prune", expect=None)
    proxy.fault = None
    assert bucket.objects("packs/").keys() - before.keys()
    assert_restores(sandbox, bucket.url, describe(source))


def test_missing_bytes_are_not_filled_with_ones_written_after_the_view(sandbox, source, bucket,
                                                                       proxy):
    (source / "unlucky").write_bytes(MARKED)
    source.umount()
    spoil_segments(source, b"the marker")
    assert "cannot read" in sandbox.refused("sync", source.mount().path)
    (source / "other").write_text("leaves a pack that is in no generation")
    proxy.fault = refuse_puts("commits/")
    sandbox.refused("sync", source.path)

    def overwrite(request):
        """tierd asks after that pack just after it has taken its view."""
        if request.method == "HEAD" and request.key.startswith("packs/"):
            write_durably(source / "unlucky", b"newer" * len(MARKED))
            proxy.fault = None

    proxy.fault = overwrite
    source.run("sync", expect=None)
    assert proxy.fault is None
    restored = restore(sandbox, bucket.url, expect=3).path
    assert b"newer" not in (restored / "unlucky.damaged").read_bytes()
    source.sync()
    assert_restores(sandbox, bucket.url, source)


def test_verify_finds_no_damage_in_what_a_prune_removes_meanwhile(sandbox, make_pool, bucket):
    pool = make_pool(2, "--no-encryption", backup=bucket, settings={**ON_REQUEST, **AT_ONCE})
    lock = threading.Lock()
    moments = [lambda r: r.key.startswith("commits/"), lambda r: r.key.startswith("catalog/"),
               lambda r: r.is_listing and "packs" in r.target, lambda r: r.key.startswith("packs/")]
    with Proxy(bucket) as proxy:
        def prune_at(moment, request):
            with lock:
                if proxy.fault and moment(request):
                    pool.run("prune")
                    proxy.fault = None

        for seed, moment in enumerate(moments):
            for version in range(2):
                (pool / "file").write_bytes(random.Random(2 * seed + version).randbytes(20_000))
                pool.sync()
            proxy.fault = lambda request: prune_at(moment, request)
            report = sandbox.json("verify", "--json", "--data", bucket.url, expect=0,
                                  env={"AWS_ENDPOINT_URL": proxy.endpoint})
            assert proxy.fault is None and report["generations"]
            assert report["read_packs"] == report["packs"] == 1
