"""The mount against XFS, under random operations. --seed replays a run; --scale lengthens it."""
import os
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.disks import XfsDisk
from support.model import OPERATIONS, SHARED_STRIPE, SHARED_STRIPES, Worker
from support.trees import assert_same_tree, describe

WORKERS = 4
ROUNDS = 4
STEPS = 300


def describe_without_xfs_names(root):
    """XFS lists each ACL a second time, under a name of its own."""
    tree = describe(root)
    for facts in tree.values():
        facts["xattrs"] = {name: value for name, value in facts["xattrs"].items()
                           if not name.startswith("trusted.SGI_ACL_")}
    return tree


def shard_files(pool):
    return {path for disk in pool.disks for path in (disk / "tierfs/segments").rglob("*")}


@pytest.mark.first
@pytest.mark.threads
def test_random_operations_give_what_a_plain_directory_gives(sandbox, pool, seed, scale):
    plain = XfsDisk(sandbox, 4 << 30).path
    for root in (plain, pool.path):
        (root / "shared").write_bytes(bytes(SHARED_STRIPE * SHARED_STRIPES * WORKERS))
    workers = [Worker(number, WORKERS, seed, pool.path, plain) for number in range(WORKERS)]
    ever_stored = set()
    for _ in range(ROUNDS * scale):
        with ThreadPoolExecutor(WORKERS) as threads:
            running = [threads.submit(worker.run, STEPS) for worker in workers]
            pool.run("upkeep")
            for result in running:
                result.result()
        before = describe(pool)
        assert_same_tree(describe_without_xfs_names(plain), before, ignore=["mtime", "holes"])
        pool.remount()
        ever_stored |= shard_files(pool)
        pool.run("upkeep")
        assert_same_tree(before, pool.path)

    pool.run("fsck")
    assert any(not os.path.exists(path) for path in ever_stored), "compaction never ran"
    successes = sum((worker.successes for worker in workers), Counter())
    assert set(successes) == {method.__name__ for method in OPERATIONS}
