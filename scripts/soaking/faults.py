"""What happens to the disks and the processes. Each fault returns with the pool whole again."""
import os
import random
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from .load import Load
from .machine import Machine, support

SCHEMES = [("3+2", "flow"), ("4+2", "flow"), ("3+3", "block"), ("4+2", "block")]


class Faults:
    """`beat` is the usual length of a fault, in seconds."""

    def __init__(self, machine: Machine, load: Load, generator: random.Random, beat: float) -> None:
        self.machine = machine
        self.journal = machine.journal
        self.load = load
        self.random = generator
        self.beat = beat
        self._schemes = 0

    def sparing(self) -> dict[str, Callable[[], None]]:
        """The faults that the mount and tierd must live through."""
        return {"disk replaced": self.replace_disk, "disk away and back": self.unplug_disk,
                "shards rotted": self.rot_shards, "scheme changed": self.change_scheme}

    def killing(self) -> dict[str, Callable[[], None]]:
        return {"tierd killed": self.kill_tierd, "mount killed": self.kill_mount,
                "power cut": self.cut_power, "power cut with a dead disk": self.cut_power_degraded}

    def linger(self) -> None:
        self.journal.sleep(self.random.uniform(0, 2 * self.beat))

    def _await_repair(self) -> None:
        self.journal.wait_until(self.machine.is_whole, "the pool to be whole")

    def _fail_disk(self) -> Any:
        disk = self.random.choice(self.machine.disks)
        facts = self.machine.facts_of(disk)
        self.journal.say(f"  disk {facts['id']} dies, with {facts['used_bytes'] >> 20} MiB"
                         f"{' and metadata' if facts['holds_metadata'] else ''}")
        disk.cut_power()
        self.journal.wait_until(lambda: not self.machine.facts_of(disk)["online"],
                                "the dead disk to be noticed")
        self.linger()
        return disk

    def _release(self, disk: Any) -> None:
        self.journal.wait_until(
            lambda: self.machine.sandbox.run("umount", disk, expect=None).returncode == 0,
            f"the pool to let go of {disk}")

    def _replace(self, dead: Any) -> None:
        facts = self.machine.facts_of(dead)
        self._release(dead)
        dead.image.unlink()
        new = self.machine.new_disk()
        self.machine.disks[self.machine.disks.index(dead)] = new
        self.machine.command("disk replace", facts["id"], new, "--medium", facts["medium"])
        self._await_repair()

    def replace_disk(self) -> None:
        self._replace(self._fail_disk())

    def unplug_disk(self) -> None:
        disk = self._fail_disk()
        self._release(disk)
        disk.mount()
        self._await_repair()

    def rot_shards(self) -> None:
        disk = self.random.choice(self.machine.disks)
        shards = sorted(Path(folder, name) for folder, _, names in os.walk(disk / "tierfs/segments")
                        for name in names)
        for shard in self.random.sample(shards, min(len(shards), 5)):
            with suppress(FileNotFoundError), open(shard, "r+b") as file:
                file.seek(100)
                file.write(self.random.randbytes(16))
                file.flush()
                os.fsync(file.fileno())
        self.machine.command("scrub", expect=(0,))

    def change_scheme(self) -> None:
        scheme, layout = SCHEMES[self._schemes % len(SCHEMES)]
        self._schemes += 1
        self.machine.command("set", f"cold.scheme={scheme}", f"cold.layout={layout}")
        self._await_repair()

    def kill_tierd(self) -> None:
        with self.machine.alive:
            support("sandbox").kill([self.machine.tierd])
            self.machine.find_tierd()

    def _crash(self, disks: list[Any]) -> None:
        """Kills the mount and tierd, and cuts the power of `disks`."""
        with self.machine.alive:
            with self.load.crashing():
                support("disks").cut_power(self.machine.pool, disks)
            self.machine.mount()
            self.load.recover()
        self.load.resume()

    def kill_mount(self) -> None:
        self._crash([])
        self._await_repair()

    def cut_power(self) -> None:
        self._crash(self.machine.disks)
        self._await_repair()

    def cut_power_degraded(self) -> None:
        dead = self._fail_disk()
        self._crash([disk for disk in self.machine.disks if disk is not dead])
        self._replace(dead)
