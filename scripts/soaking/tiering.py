"""Shows that use alone takes data to stripes and back, on files that never change."""
import random

from .journal import require
from .machine import Machine
from .model import read_uncached

FILES = 8
FILE_BYTES = 2 << 20
VISITS = 10


class Shelf:
    """Waits for a file to be erasure coded, reads it until it is in copies, and takes the next."""

    def __init__(self, machine: Machine, generator: random.Random) -> None:
        self.machine = machine
        self._files = [(machine.path / f"shelf{number}", generator.randbytes(FILE_BYTES))
                       for number in range(FILES)]
        self._turn = 0
        self._heating = False
        for path, data in self._files:
            path.write_bytes(data)

    def step(self) -> None:
        path, data = self._files[self._turn % FILES]
        places = self.machine.json("where", path)["placements"]
        coded = any(place["needed_shards"] > 1 for place in places)
        if coded:
            if not self._heating:
                self.machine.journal.count("tiering: watched files that went to stripes")
            self._heating = True
            require(read_uncached(path) == data, f"{path} has wrong bytes")
            for _ in range(VISITS):
                read_uncached(path, 0, 1)
        elif self._heating and all(place["shards"] == 2 for place in places):
            self.machine.journal.count("tiering: watched files that came back to copies")
            self._heating = False
            self._turn += 1

    def check(self) -> None:
        for path, data in self._files:
            require(read_uncached(path) == data, f"{path} has wrong bytes")
