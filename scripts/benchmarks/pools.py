"""A tierfs pool to measure."""
import json
import os
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .measure import go_cold, run

ATTENTION = (0, 3)


class Pool:
    def __init__(self, top: Path, disks: int) -> None:
        self.top = top
        self.path = top / "mnt"
        self.disks = [top / f"d{number}" for number in range(disks)]

    def mount(self) -> None:
        present = [str(disk) for disk in self.disks if (disk / "tierfs").exists()]
        run("tierfs", "mount", ":".join(present), self.path, allowed=ATTENTION)

    def umount(self) -> None:
        run("tierfs", "umount", self.path, allowed=ATTENTION)

    def command(self, words: str, *arguments: object) -> str:
        return run("tierfs", *words.split(), self.path, *arguments, allowed=ATTENTION)

    def back_up(self, bucket: Path, *settings: str) -> None:
        os.environ["TIERFS_PASSPHRASE"] = "benchmark"
        self.command("set", f"backup.url=file://{bucket}", *settings)

    def status(self) -> Any:
        return json.loads(self.command("status --json"))

    def pid(self) -> int:
        """The process that serves the mount, known by its command line."""
        for process in Path("/proc").glob("[0-9]*"):
            try:
                words = (process / "cmdline").read_bytes().split(b"\0")
            except OSError:
                continue
            if words[1:2] == [b"mount"] and os.fsencode(self.path) in words:
                return int(process.name)
        raise ProcessLookupError(f"nothing serves {self.path}")

    def peak_memory(self) -> int:
        lines = Path(f"/proc/{self.pid()}/status").read_text().splitlines()
        return next(int(line.split()[1]) << 10 for line in lines if line.startswith("VmHWM"))

    def cpu_seconds(self) -> float:
        """Of the mount and its tierd."""
        pids = [self.pid(), *run("pgrep", "-P", self.pid(), allowed=(0, 1)).split()]
        tasks = [task for pid in pids for task in Path(f"/proc/{pid}/task").glob("*/schedstat")]
        return sum(int(task.read_text().split()[0]) for task in tasks) / 1e9

    def go_cold(self, caches: int) -> None:
        """Also waits while the mount is told of all the inodes that the kernel has let go."""
        go_cold(self.path, caches)
        used = 0.0
        while (now := self.cpu_seconds()) > used + 0.005:
            used = now
            time.sleep(0.2)
        go_cold(self.path, caches)


@contextmanager
def new_pool(top: Path, disks: int = 2, *flags: str) -> Iterator[Pool]:
    pool = Pool(top, disks)
    for directory in (pool.path, *pool.disks):
        directory.mkdir(parents=True)
    run("tierfs", "init", *flags, *pool.disks)
    pool.mount()
    try:
        yield pool
    finally:
        pool.umount()
        shutil.rmtree(top)
