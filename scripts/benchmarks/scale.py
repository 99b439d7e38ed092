"""the cost of operations, mounting and a small backup, at two numbers of files"""
import argparse
import os
import random
import signal
import statistics
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from .measure import (ALL_CACHES, INODE_CACHE, MIB, go_cold, medians, print_table, run as command,
                      seconds, settle)
from .pools import Pool, new_pool

SAMPLE = 20000
# From cold, a sample also pays for reading the database once. In a pool in use it is cached.
STATES = {"": ALL_CACHES, " with meta.db cached": INODE_CACHE}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--files", type=int, default=200000,
                        help="the smaller size; the larger is ten times this")
    parser.add_argument("--shapes", default="tree,flat", help="tree, flat (one directory) or both")


def name_of(number: int, flat: bool) -> str:
    """Names come in no order, as that is the harder case for an index."""
    name = f"{number * 2654435761 % (1 << 32):08x}"
    return name if flat else f"{number // 1000}/{name}"


def create(pool: Pool, numbers: range, flat: bool) -> None:
    for number in numbers:
        if not flat and number % 1000 == 0:
            os.mkdir(f"{pool.path}/{number // 1000}")
        descriptor = os.open(f"{pool.path}/{name_of(number, flat)}", os.O_WRONLY | os.O_CREAT)
        try:
            os.write(descriptor, b"%099d\n" % number)
        finally:
            os.close(descriptor)


def costs(pool: Pool, live: list[int], flat: bool) -> dict[str, float]:
    """In microseconds for each file, on a sample that is spread over all of them."""
    def timed(work: Callable[[], object], count: int = SAMPLE, caches: int = ALL_CACHES) -> float:
        pool.go_cold(caches)
        return (seconds(work) + seconds(lambda: settle(pool.path))) / count * 1e6

    def each(action: Callable[[str], object], sample: list[int], caches: int) -> float:
        paths = [f"{pool.path}/{name_of(number, flat)}" for number in sample]
        return timed(lambda: [action(path) for path in paths], caches=caches)

    def listing() -> int:
        return sum(len(names) for _, _, names in os.walk(pool.path))

    first = (max(live) // 1000 + 1) * 1000
    added = range(first, first + 2 * SAMPLE)
    figures = {"create, µs": timed(lambda: create(pool, added, flat), len(added))}
    live.extend(added)
    figures["read, µs"] = each(lambda path: Path(path).read_bytes(), random.sample(live, SAMPLE),
                               ALL_CACHES)
    figures["list, µs"] = timed(listing, len(live))
    random.shuffle(live)
    for state, caches in STATES.items():
        figures[f"stat{state}, µs"] = each(os.stat, random.sample(live, SAMPLE), caches)
    for state, caches in STATES.items():
        figures[f"delete{state}, µs"] = each(os.unlink, [live.pop() for _ in range(SAMPLE)], caches)
    return figures


def mounting(pool: Pool) -> dict[str, float]:
    pool.umount()
    go_cold(pool.top)
    figures = {"mount, s": seconds(pool.mount)}
    for number in range(2000):
        (pool.path / f"crash{number}").write_bytes(b"x")
        if number % 20 == 0:
            settle(pool.path)
    os.kill(pool.pid(), signal.SIGKILL)
    time.sleep(1)
    command("umount", "-l", pool.path)
    go_cold(pool.top)
    figures["mount after a crash, s"] = seconds(pool.mount)
    return figures


def next_generation(pool: Pool) -> dict[str, float]:
    bucket = pool.top / "bucket"
    bucket.mkdir()
    pool.back_up(bucket)
    pool.command("sync")
    times, sizes = [], []
    for _ in range(5):
        before = set(bucket.rglob("*"))
        (pool.path / "crash0").write_bytes(os.urandom(100))
        times.append(seconds(lambda: pool.command("sync")))
        sizes.append(sum(path.stat().st_size for path in set(bucket.rglob("*")) - before))
    return {"generation of one file, ms": statistics.median(times) * 1000,
            "generation of one file, bytes": statistics.median(sizes)}


def measure(top: Path, sizes: list[int], flat: bool, rounds: int) -> list[dict[str, float]]:
    """The pools take turns, since a machine's speed drifts while the larger one fills."""
    with ExitStack() as stack:
        pools = [stack.enter_context(new_pool(top / str(size))) for size in sizes]
        live = [list(range(size)) for size in sizes]
        for pool, size in zip(pools, sizes):
            create(pool, range(size), flat)
        print("filled", file=sys.stderr, flush=True)
        runs = [[costs(*pair, flat) for pair in zip(pools, live)] for _ in range(rounds)]
        results = [medians(figures) | {"peak memory, MiB": pool.peak_memory() / MIB}
                   | mounting(pool) | next_generation(pool)
                   for pool, figures in zip(pools, zip(*runs))]
    return results


def run(work: Path, options: argparse.Namespace) -> None:
    sizes = [options.files, 10 * options.files]
    for shape in options.shapes.split(","):
        small, large = measure(work / shape, sizes, shape == "flat", options.rounds)
        print_table([shape, *(f"{size:,} files" for size in sizes), "ratio"],
                    [[name, f"{small[name]:,.2f}", f"{large[name]:,.2f}",
                      f"{large[name] / small[name]:.2f}"] for name in small])
