"""what applications keep during an upload or a repair, an aged file's speed, and idle CPU"""
import argparse
import shutil
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from .measure import READ, WRITE, fio, medians, print_table, shell_seconds
from .pools import Pool, new_pool

IDLE_SECONDS = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--parts", default="upload,repair,ageing,idle")


def foreground(pool: Pool, mib: int) -> dict[str, float]:
    rates = {
        "sequential write, MiB/s": mib / shell_seconds(pool.path, fio(mib, WRITE)),
        "sequential read, MiB/s": mib / shell_seconds(pool.path, fio(mib, READ)),
        "random 4 KiB reads/s":
            5000 / shell_seconds(pool.path, fio(mib, "--rw=randread --bs=4k --number_ios=5000")),
    }
    (pool.path / "big").unlink()
    return rates


def during(pool: Pool, mib: int, start: Callable[[], object],
           busy: Callable[[], bool]) -> tuple[dict[str, float], dict[str, float]]:
    """The foreground's rates before and after `start`, which has four times the data to handle."""
    shell_seconds(pool.path, fio(4 * mib, WRITE, "load"))
    alone = foreground(pool, mib)
    start()
    shared = foreground(pool, mib)
    if not busy():
        sys.exit("bench: the background work ended too soon to be measured; raise --mib")
    return alone, shared


def upload(top: Path, mib: int) -> tuple[dict[str, float], dict[str, float]]:
    """The bucket is a directory in memory: a real one does not write to the pool's disks."""
    def start() -> None:
        pool.back_up(Path(bucket), "backup.interval=1s")
        while sum(1 for _ in Path(bucket).rglob("*")) < 8:
            time.sleep(0.05)

    with tempfile.TemporaryDirectory(dir="/dev/shm") as bucket, new_pool(top) as pool:
        return during(pool, mib, start, lambda: not pool.status()["backup"]["generation"])


def repair(top: Path, mib: int) -> tuple[dict[str, float], dict[str, float]]:
    def start() -> None:
        pool.command("disk fail", pool.disks[0])
        shutil.rmtree(pool.disks[0] / "tierfs" / "segments", ignore_errors=True)

    with new_pool(top, 3) as pool:
        return during(pool, mib, start, lambda: bool(pool.status()["degraded_bytes"]))


def ageing(top: Path, mib: int) -> None:
    """Overwrites a file at random, its whole size in each pass."""
    rows = []
    with new_pool(top) as pool:
        def note(state: str, writes: str = "") -> None:
            pool.umount()
            pool.mount()
            rows.append([state, writes, f"{mib / shell_seconds(pool.path, fio(mib, READ)):,.0f}"])

        shell_seconds(pool.path, fio(mib, WRITE))
        note("as written")
        for number in range(1, 9):
            script = fio(mib, f"--rw=randwrite --bs=4k --norandommap --randseed={number} "
                              "--randrepeat=0 --end_fsync=1")
            rate = mib * 256 / shell_seconds(pool.path, script)
            if number & (number - 1) == 0:
                note(f"after pass {number}", f"{rate:,.0f}")
        pool.command("upkeep")
        note("after upkeep")
    print_table([f"a file of {mib} MiB", "random 4 KiB writes/s", "sequential read, MiB/s"], rows)


def idle(top: Path) -> None:
    with new_pool(top) as pool:
        (top / "bucket").mkdir()
        pool.back_up(top / "bucket")
        shell_seconds(pool.path, fio(64, WRITE))
        pool.command("sync")
        time.sleep(IDLE_SECONDS)
        before = pool.cpu_seconds()
        time.sleep(IDLE_SECONDS)
        print(f"Idle: {(pool.cpu_seconds() - before) / IDLE_SECONDS:.4%} of a core\n")


def run(work: Path, options: argparse.Namespace) -> None:
    parts = options.parts.split(",")
    for name, scenario in (("upload", upload), ("repair", repair)):
        if name not in parts:
            continue
        rounds = [scenario(work / name, options.mib) for _ in range(options.rounds)]
        alone, shared = (medians([each[side] for each in rounds]) for side in (0, 1))
        print_table([name, "alone", "during it", "kept"],
                    [[key, f"{alone[key]:,.0f}", f"{shared[key]:,.0f}",
                      f"{shared[key] / alone[key]:.0%}"] for key in alone])
    if "ageing" in parts:
        ageing(work / "ageing", max(16, options.mib // 4))
    if "idle" in parts:
        idle(work / "idle")
