"""The pool, its disks and its S3 server, built from the parts that the system tests use."""
import importlib
import os
import re
import sys
import threading
from pathlib import Path
from typing import Any

from .journal import PATIENCE_SECONDS, Journal

SOURCE_TREE = Path(__file__).resolve().parents[2]
DISKS = 8
SSDS = 3
DISK_BYTES = 300 << 20
S3_BYTES = 2304 << 20
# Without this, Ceph's own log of writes would take half of that space.
CEPH_ARGUMENTS = "--bluestore_rocksdb_options_annex=write_buffer_size=16777216"
SETTINGS = {
    "backup.interval": "5s",
    "backup.keep": "30s",
    "backup.prune-interval": "20s",
    "backup.grace": "30s",
    "heat.epoch": "5s",
    "cold.scheme": "4+2",
    "scrub.period": "1m",
    "repair.delay": "10s",
    "disk.timeout": f"{PATIENCE_SECONDS}s",
}


def support(name: str) -> Any:
    """A module of tests/system/support. They have no annotations."""
    folder = str(SOURCE_TREE / "tests/system")
    if folder not in sys.path:
        sys.path.append(folder)
    return importlib.import_module(f"support.{name}")


def start_s3_server(sandbox: Any) -> Any:
    """Returns a bucket on it. The server ends with the sandbox."""
    exports = sandbox.run(SOURCE_TREE / "scripts/s3-server", "start", sandbox.path / "s3",
                          env={"S3_SERVER_BYTES": S3_BYTES, "CEPH_ARGS": CEPH_ARGUMENTS}).stdout
    os.environ.update(re.findall(r"(\w+)=(\S+)", exports))
    return support("bucket").Bucket(sandbox)


class Machine:
    def __init__(self, journal: Journal, sandbox: Any, proxy: Any) -> None:
        self.journal = journal
        self.sandbox = sandbox
        self.proxy = proxy
        self.bucket = proxy.bucket
        # Held by whoever kills a process, and by other threads while they need it alive.
        self.alive = threading.RLock()
        # Held during an outage, and by whoever needs the backup to work.
        self.network = threading.Lock()
        self.disks = [self.new_disk() for _ in range(DISKS)]
        self.pool = support("pool").Pool(sandbox, self.disks)
        self.pool.init(backup=self.bucket, settings=SETTINGS,
                       env={"AWS_ENDPOINT_URL": proxy.endpoint})
        self.path: Path = self.pool.path
        self.tierd = 0
        self.mount()
        for number, disk in enumerate(self.disks):
            self.command("disk set", disk, "--medium", "ssd" if number < SSDS else "hdd")

    def new_disk(self) -> Any:
        return support("disks").XfsDisk(self.sandbox, DISK_BYTES)

    def mount(self) -> None:
        self.pool.mount(source=":".join(map(str, self.disks)))
        self.find_tierd()

    def find_tierd(self) -> None:
        self.journal.wait_until(lambda: self.pool.pids("tierd"), "tierd to start")
        self.tierd = self.pool.tierd_pid()

    def command(self, words: str, *arguments: object, expect: tuple[int, ...] = (0, 3)) -> None:
        self.pool.run(words, *arguments, expect=expect, timeout=PATIENCE_SECONDS)

    def json(self, *arguments: object, expect: tuple[int, ...] = (0, 3)) -> Any:
        return self.sandbox.json(*arguments, "--json", expect=expect, timeout=PATIENCE_SECONDS)

    def status(self) -> Any:
        with self.alive:
            return self.json("status", self.path)

    def facts_of(self, disk: Any) -> Any:
        return next(facts for facts in self.status()["disks"] if facts["path"] == str(disk))

    def is_whole(self) -> bool:
        status = self.status()
        mirrors = status["metadata"]
        return (len(status["disks"]) == DISKS and not status["missing_disks"] and
                not status["degraded_bytes"] and mirrors["mirrors"] >= mirrors["wanted_mirrors"])
