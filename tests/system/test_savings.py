"""Deduplication, similarity and deltas: what each kind of change uploads."""
import random
import re

from support.backups import assert_restores
from support.proxy import Proxy
from support.publishing import MIB, ON_REQUEST, backed_up, edited, prose


def saved(pool, by):
    return pool.status()["backup"]["savings"][f"{by}_bytes"]


def test_a_new_version_is_a_delta_however_it_was_written(sandbox, make_pool):
    pool, backup = backed_up(make_pool, sandbox)
    path = pool / "file"

    def in_place(data):
        old = path.read_bytes()
        with open(path, "r+b") as file:
            for at in range(0, len(data), 4096):
                if data[at:at + 4096] != old[at:at + 4096]:
                    file.seek(at)
                    file.write(data[at:at + 4096])

    def by_rename(data):
        (pool / "temporary").write_bytes(data)
        (pool / "temporary").rename(path)

    def under_another_name(data):
        path.unlink()
        (pool / "other").write_bytes(data)

    data = random.Random(1).randbytes(3 * MIB)
    path.write_bytes(data)
    pool.sync()
    for number, (write, shift) in enumerate([
            (in_place, lambda old: old),
            (path.write_bytes, lambda old: old),
            (path.write_bytes, lambda old: old[:MIB] + b"inserted" + old[MIB:]),
            (by_rename, lambda old: old[700_000:]),
            (under_another_name, lambda old: old)]):
        write(data := edited(shift(data), number, 20_000))
        assert backup.cost_of_sync(pool) < 70_000, number
        assert_restores(sandbox, backup.url, pool.path)
    assert saved(pool, "delta") > 10 * MIB


def test_similar_files_cost_little_together_or_apart(sandbox, make_pool):
    pool, backup = backed_up(make_pool, sandbox)
    originals = [prose(1, 100_000), random.Random(2).randbytes(100_000)]
    for number in range(10):
        for kind, data in enumerate(originals):
            (pool / f"{kind} {number}").write_bytes(edited(data, number, 4000))
        # More than a frame lies between the first and the last.
        (pool / f"filler {number}").write_bytes(b"%d " % number * 300_000)
    assert backup.cost_of_sync(pool) < 330_000
    together = saved(pool, "similar")
    assert together > 1_400_000

    for kind, data in enumerate(originals):
        (pool / f"{kind} later").write_bytes(b"shifted" + edited(data, 99, 4000))
    assert backup.cost_of_sync(pool) < 40_000
    assert saved(pool, "similar") > together + 150_000

    (pool / "copy").write_bytes((pool / "1 3").read_bytes())
    before = saved(pool, "deduplicated")
    assert backup.cost_of_sync(pool) < 1000
    assert saved(pool, "deduplicated") == before + 100_000
    assert_restores(sandbox, backup.url, pool.path)

    savings = pool.status()["backup"]["savings"]
    assert 2 * savings["offered_bytes"] - sum(savings.values()) == backup.size("packs")


def test_a_chain_ends_after_sixteen_deltas(sandbox, make_pool):
    pool, backup = backed_up(make_pool, sandbox)
    data = random.Random(3).randbytes(15_000)
    whole = []
    for version in range(19):
        (pool / "file").write_bytes(data := edited(data, version, 5000))
        if backup.cost_of_sync(pool) > len(data):
            whole.append(version)
        if version == 16:
            assert_restores(sandbox, backup.url, pool.path)
    assert whole == [0, 17]


def test_a_log_uploads_only_what_was_appended(sandbox, make_pool):
    pool, backup = backed_up(make_pool, sandbox)
    generator = random.Random(4)
    (pool / "log").write_bytes(generator.randbytes(MIB))
    pool.sync()
    for _ in range(8):
        with open(pool / "log", "ab") as file:
            file.write(generator.randbytes(1000))
        assert backup.cost_of_sync(pool) < 4000
    assert_restores(sandbox, backup.url, pool.path)


def test_a_higher_level_uploads_less(sandbox, make_pool):
    pool, backup = backed_up(make_pool, sandbox)
    costs = []
    for level in (1, 19):
        pool.set("backup.level", level)
        (pool / f"{level}").write_bytes(prose(level, 200_000))
        costs.append(backup.cost_of_sync(pool))
    assert costs[1] < 0.95 * costs[0]
    assert_restores(sandbox, backup.url, pool.path)


def test_hot_data_has_short_chains_or_is_raw(sandbox, make_pool):
    pool, backup = backed_up(make_pool, sandbox)
    data = random.Random(5).randbytes(15_000)
    (pool / "file").write_bytes(data)

    def is_stored_whole(version):
        nonlocal data
        (pool / "file").write_bytes(data := edited(data, version, 5000))
        return backup.cost_of_sync(pool) > len(data)

    assert [version for version in range(6) if is_stored_whole(version)] == [0]
    sandbox.tierfs("class", pool / "file", "hot")
    before = backup.size()
    pool.run("prune")
    assert backup.size() > before + len(data)
    assert [version for version in range(6, 11) if is_stored_whole(version)] == [10]

    pool.set("backup.hot", "raw")
    data = prose(6, 15_000)
    assert is_stored_whole(11) and is_stored_whole(12)
    assert_restores(sandbox, backup.url, pool.path)


def test_cold_data_moves_to_its_storage_class_and_stays_for_the_minimum_age(sandbox, make_pool,
                                                                            bucket):
    classes = {}

    def keep_classes(request):
        """The test server has one class, so the proxy stands in for the others."""
        if chosen := request.headers.pop("x-amz-storage-class", None):
            classes[request.key] = chosen
            return request.forward(sign=True)
        answer = request.forward()
        for key, chosen in classes.items() if request.is_listing else ():
            answer.body = re.sub(f"({key[-16:]}</Key>.*?<StorageClass>)\\w+".encode(),
                                 b"\\1" + chosen.encode(), answer.body, count=1)
        return answer

    def cold_bytes():
        return sum(size for key, size in bucket.objects().items() if key in classes)

    with Proxy(bucket) as proxy:
        proxy.fault = keep_classes
        sandbox.env["AWS_ENDPOINT_URL"] = proxy.endpoint
        pool = make_pool(2, "--no-encryption", backup=bucket, settings={
            **ON_REQUEST, "backup.cold-class": "STANDARD_IA", "backup.keep": "1 last",
            "backup.grace": "0"})
        for seed, name in enumerate(("warm", "cools", "born cold")):
            (pool / name).write_bytes(random.Random(seed).randbytes(2 * MIB))
            if name == "born cold":
                sandbox.tierfs("class", pool / name, "cold")
            pool.sync()
        assert cold_bytes() // MIB == 2

        sandbox.tierfs("class", pool / "cools", "cold")
        pool.run("prune")
        assert cold_bytes() // MIB == 4 and set(classes.values()) == {"STANDARD_IA"}
        assert sum(bucket.objects().values()) // MIB == 6
        assert_restores(sandbox, bucket.url, pool.path)

        for name in ("cools", "born cold"):
            (pool / name).unlink()
        pool.sync()
        pool.run("prune")
        assert cold_bytes() // MIB == 4
        pool.set("backup.cold-min-age", "1ms")
        pool.run("prune")
        assert cold_bytes() == 0
