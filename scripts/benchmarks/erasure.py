"""6+3 stripes: degraded reads beside healthy ones, conversion and rebuild beside the raw disks"""
import argparse
import shutil
from pathlib import Path

from .measure import (MIB, READ, WRITE, fio, go_cold, medians, print_table, run as command, seconds,
                      shell_seconds)
from .pools import ATTENTION, Pool, new_pool


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--layouts", default="block,flow")


def raw_rates(top: Path, mib: int) -> tuple[float, float]:
    """What the disks can do, in MiB/s: direct I/O on three files at once."""
    script = (f"fio --name=raw --size={mib // 3}m --numjobs=3 --bs=1m --direct=1 "
              "--ioengine=libaio --iodepth=2 --end_fsync=1 --rw=")
    write, read = (mib / shell_seconds(top, script + way) for way in ("write", "read"))
    for path in top.glob("raw.*"):
        path.unlink()
    return read, write


def upkeep_share(pool: Pool, raw: tuple[float, float], *first: object) -> tuple[float, float]:
    """Gives the MiB/s of I/O, and the share of the time that the raw disks would have needed."""
    def traffic() -> list[float]:
        disks = pool.status()["disks"]
        return [sum(disk[key] for disk in disks) / MIB for key in ("read_bytes", "written_bytes")]

    go_cold(pool.path)
    before = traffic()
    taken = seconds(lambda: (command("tierfs", *first, allowed=ATTENTION), pool.command("upkeep")))
    moved = [now - then for now, then in zip(traffic(), before)]
    return sum(moved) / taken, sum(amount / rate for amount, rate in zip(moved, raw)) / taken


def read_rate(pool: Pool, mib: int, lost: int = 0) -> float:
    """Without the first `lost` disks. There is no spare, so nothing is repaired meanwhile."""
    pool.umount()
    for disk in pool.disks[:lost]:
        shutil.rmtree(disk / "tierfs", ignore_errors=True)
    pool.mount()
    return mib / shell_seconds(pool.path, fio(mib, READ))


def one_round(top: Path, layout: str, mib: int) -> dict[str, float]:
    with new_pool(top, 9, "--set", "cold.scheme=6+3", "--set", f"cold.layout={layout}") as pool:
        raw = raw_rates(top, mib)
        shell_seconds(pool.path, fio(mib, WRITE))
        conversion = upkeep_share(pool, raw, "class", pool.path, "cold")
        healthy, one_lost, three_lost = (read_rate(pool, mib, lost) for lost in (0, 1, 3))
        pool.command("set", "upkeep.bandwidth=1KiB")
        for number in range(3):
            (top / f"new{number}").mkdir()
            pool.command("disk add", top / f"new{number}")
        rebuild = upkeep_share(pool, raw, "set", pool.path, "upkeep.bandwidth=0")
    return {"raw read, MiB/s": raw[0], "raw write, MiB/s": raw[1],
            "healthy read, MiB/s": healthy, "1 disk lost, to healthy": one_lost / healthy,
            "3 disks lost, to healthy": three_lost / healthy,
            "conversion I/O, MiB/s": conversion[0], "conversion to raw": conversion[1],
            "rebuild I/O, MiB/s": rebuild[0], "rebuild to raw": rebuild[1]}


def run(work: Path, options: argparse.Namespace) -> None:
    layouts = options.layouts.split(",")
    figures = [medians([one_round(work / layout, layout, options.mib * 3 // 2)
                        for _ in range(options.rounds)]) for layout in layouts]
    print_table(["6+3", *layouts],
                [[name, *(f"{each[name]:,.{0 if 'MiB' in name else 2}f}" for each in figures)]
                 for name in figures[0]])
