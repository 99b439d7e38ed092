"""Running commands, timing them from cold caches, and printing medians."""
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path

MIB = 1 << 20
# Values for /proc/sys/vm/drop_caches.
INODE_CACHE, ALL_CACHES = 2, 3


def run(*command: object, allowed: Sequence[int] = (0,), cwd: Path | None = None) -> str:
    words = [str(word) for word in command]
    done = subprocess.run(words, cwd=cwd, capture_output=True, text=True, errors="replace")
    if done.returncode not in allowed:
        sys.exit(f"bench: {' '.join(words)} failed: {done.stderr.strip()}")
    return done.stdout


def settle(directory: Path) -> None:
    """Makes everything durable. sync(2) does not reach a FUSE daemon; a directory's fsync does."""
    os.sync()
    descriptor = os.open(directory, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
    os.sync()


def go_cold(directory: Path, caches: int = ALL_CACHES) -> None:
    settle(directory)
    Path("/proc/sys/vm/drop_caches").write_text(str(caches))


def seconds(work: Callable[[], object]) -> float:
    began = time.monotonic()
    work()
    return time.monotonic() - began


def shell_seconds(directory: Path, script: str, durable: bool = False) -> float:
    """Times a script from cold caches; with `durable`, until all that it wrote is on the disks."""
    def work() -> None:
        run("sh", "-c", f"({script}) >/dev/null", cwd=directory)
        if durable:
            settle(directory)
    go_cold(directory)
    return seconds(work)


def fio(mib: int, arguments: str, name: str = "big") -> str:
    return (f"fio --name=w --filename={name} --size={mib}m --fallocate=none --refill_buffers "
            + arguments)


WRITE = "--rw=write --bs=1m --end_fsync=1"
READ = "--rw=read --bs=1m"


def medians(rounds: Sequence[dict[str, float]]) -> dict[str, float]:
    return {name: statistics.median(each[name] for each in rounds) for name in rounds[0]}


def print_table(head: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """As Markdown."""
    for cells in (head, ["---"] * len(head), *rows):
        print("| " + " | ".join(cells) + " |")
    print(flush=True)
