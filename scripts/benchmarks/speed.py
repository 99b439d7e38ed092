"""the standard workloads, on tierfs and its peers in turn"""
import argparse
import shlex
import sys
import tarfile
from pathlib import Path

from . import peers
from .measure import READ, WRITE, fio, medians, print_table, shell_seconds

# The least ratio of tierfs to MooseFS with 2 copies, mergerfs with 1, and btrfs RAID1.
TARGETS: dict[str, dict[str, float]] = {
    "sequential write, MiB/s": {"moosefs": 3, "mergerfs": 1, "btrfs": 0.9},
    "sequential read, MiB/s": {"moosefs": 2, "mergerfs": 1, "btrfs": 0.8},
    "random 4 KiB reads/s": {"moosefs": 2, "mergerfs": 0.9},
    "random 4 KiB writes/s": {"moosefs": 2, "mergerfs": 1},
    "4 KiB write + fsync/s": {"moosefs": 1, "btrfs": 1},
    "untar, files/s": {"moosefs": 5, "mergerfs": 1.25},
    "stat, files/s": {"moosefs": 1.5, "mergerfs": 1.5},
    "read small files/s": {"moosefs": 2, "mergerfs": 1.25},
    "delete, files/s": {"moosefs": 1.5, "mergerfs": 1.5},
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("tree", type=Path, nargs="?",
                        help="tars/1/tree.tar of scripts/backup-corpus; without it, only the "
                             "workloads on one large file are run")
    parser.add_argument("--only", default=",".join(peers.ALL), metavar="NAMES",
                        help="filesystems to measure, joined by commas (default: all)")


def workloads(directory: Path, tree: Path | None, files: int, mib: int) -> dict[str, float]:
    steps = [
        (mib, fio(mib, WRITE), False),
        (mib, fio(mib, READ), False),
        (10000, fio(mib, "--rw=randread --bs=4k --number_ios=10000"), False),
        (20000, fio(mib, "--rw=randwrite --bs=4k --number_ios=20000 --end_fsync=1"), False),
        (1000, fio(mib, "--rw=randwrite --bs=4k --number_ios=1000 --fsync=1"), False),
    ]
    steps += [] if tree is None else [
        (files, f"mkdir tree && tar -xf {shlex.quote(str(tree))} -C tree", True),
        (files, "find tree -ls", False),
        (files, "tar -cf - tree | cat", False),
        (files, "rm -r tree", True),
    ]
    return {name: amount / shell_seconds(directory, script, durable)
            for name, (amount, script, durable) in zip(TARGETS, steps)}


def cell(name: str, peer: str, rates: dict[str, dict[str, float]]) -> str:
    text = f"{rates[peer][name]:,.0f}"
    if peer == "tierfs" or "tierfs" not in rates:
        return text
    ratio = rates["tierfs"][name] / rates[peer][name]
    target = TARGETS[name].get(peer)
    verdict = "" if target is None else f", {'≥' if ratio >= target else 'SHORT of'} {target:g}"
    return f"{text} ({ratio:.2f}×{verdict})"


def run(work: Path, options: argparse.Namespace) -> None:
    names = options.only.split(",")
    if unknown := set(names) - set(peers.ALL):
        sys.exit(f"bench: there is no filesystem named {min(unknown)}")
    tree, files = None, 0
    if options.tree:
        tree = options.tree.resolve()
        with tarfile.open(tree) as archive:
            files = len(archive.getmembers())
    rounds: dict[str, list[dict[str, float]]] = {name: [] for name in names}
    for number in range(options.rounds):
        for name in names:
            with peers.ALL[name](work / name) as directory:
                rounds[name].append(workloads(directory, tree, files, options.mib))
            figures = " ".join(f"{rate:.0f}" for rate in rounds[name][-1].values())
            print(f"round {number + 1}, {name}: {figures}", file=sys.stderr)
    rates = {name: medians(rounds[name]) for name in names}
    print_table(["workload", *names],
                [[workload, *(cell(workload, name, rates) for name in names)]
                 for workload in rates[names[0]]])
