"""Deduplication, similarity and deltas: what each kind of change uploads."""
import random

from support.backups import assert_restores
from support.publishing import MIB, backed_up, edited, prose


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
        (pool / f"filler {number}").write_bytes(bytes([number]) * 200_000 + b"%d " % number * 200_000)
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
