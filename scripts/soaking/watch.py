"""Looks at the pool every few seconds: that nothing is lost, and what the background has done."""
from typing import Any

from .journal import require
from .load import Load
from .machine import Machine
from .tiering import Shelf
from .usage import Usage

PERIOD_SECONDS = 3
LOOKS_PER_LINE = 20
TOTALS = ["encoded_bytes", "repaired_bytes", "moved_bytes", "rewritten_bytes", "checked_bytes",
          "healed_blocks"]
SAVINGS = ["deduplicated_bytes", "delta_bytes", "compressed_bytes"]
ALARMS = {"pool_failed", "data_lost", "data_unavailable", "backup_fenced", "backup_damaged",
          "backup_incomplete", "metadata_full"}


class Watch:
    def __init__(self, machine: Machine, load: Load, shelf: Shelf, usage: Usage) -> None:
        self.machine = machine
        self.journal = machine.journal
        self.load = load
        self.shelf = shelf
        self.usage = usage
        self._highest: dict[tuple[str, int], int] = {}
        self._objects: set[str] = set()
        self._looks = 0

    def run(self, until: float) -> None:
        while self.journal.elapsed() < until:
            with self.machine.alive:
                self._look()
            self.journal.sleep(PERIOD_SECONDS)

    def _count_rise(self, what: str, value: int | None, pid: int = 0) -> None:
        """`pid` is given for a figure that starts from 0 in each process."""
        before = self._highest.get((what, pid), 0)
        self._highest[what, pid] = max(before, value or 0)
        self.journal.count(what, self._highest[what, pid] - before)

    def _count_work(self, status: Any) -> None:
        for key in TOTALS:
            self._count_rise(f"upkeep: {key}", status["totals"][key], self.machine.pool.pid)
        for key in SAVINGS:
            self._count_rise(f"backup: {key}", (status["backup"]["savings"] or {}).get(key))
        self._count_rise("backup: generations", status["backup"]["generation"])
        objects = set(self.machine.bucket.objects())
        for key in self._objects - objects:
            self.journal.count(f"pruned: {key.partition('/')[0]}")
        self._objects = objects
        self.machine.proxy.requests.clear()

    def _look(self) -> None:
        machine, now = self.machine, self.journal.elapsed()
        require(machine.pool.process.returncode is None, "the mount has ended by itself")
        require(machine.pool.pids("tierd") == [machine.tierd], "tierd has ended by itself")
        self.load.require_headway()
        samples = {"mount": self.usage.sample("mount", machine.pool.pid, now),
                   "tierd": self.usage.sample("tierd", machine.tierd, now)}
        status = machine.status()
        for problem in status["problems"]:
            require(problem["kind"] not in ALARMS, f"status says: {problem['message']}")
        self._count_work(status)
        self.shelf.step()
        if self._looks % LOOKS_PER_LINE == 0:
            self.journal.say(
                f"= {status['files']['count']} files, {status['files']['bytes'] >> 20} MiB; "
                f"{len(self._objects)} objects, {(status['backup']['stored_bytes'] or 0) >> 20} MiB"
                + "".join(f"; {name} {sample.resident_mib:.0f} MiB, {sample.descriptors} open, "
                          f"{sample.threads} threads" for name, sample in samples.items()))
        self._looks += 1
