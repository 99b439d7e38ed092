"""The memory, descriptors and threads of the mount and of tierd, and whether they stay flat."""
import os
import statistics
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple, TextIO

# A figure is flat if its mean over the last quarter of a process's life exceeds that over the
# second quarter by at most a share and an amount. The first quarter is for caches to fill.
ALLOWED = {"resident_mib": (0.1, 8), "descriptors": (0.1, 4), "threads": (0.1, 2)}
# In a shorter run they are filling throughout.
JUDGED_FROM_SECONDS = 1800


class Sample(NamedTuple):
    seconds: float
    resident_mib: float
    descriptors: int
    threads: int


class Usage:
    def __init__(self, table: TextIO) -> None:
        self._table = table
        self._lives: dict[str, dict[int, list[Sample]]] = defaultdict(lambda: defaultdict(list))
        print("program", "pid", *Sample._fields, sep=",", file=table)

    def sample(self, program: str, pid: int, seconds: float) -> Sample:
        process = Path(f"/proc/{pid}")
        pages = int((process / "statm").read_text().split()[1])
        sample = Sample(round(seconds, 1), round(pages * os.sysconf("SC_PAGESIZE") / 2**20, 1),
                        len(os.listdir(process / "fd")), len(os.listdir(process / "task")))
        self._lives[program][pid].append(sample)
        print(program, pid, *sample, sep=",", file=self._table, flush=True)
        return sample

    def judge(self, duration: float) -> list[str]:
        """Prints the figures of each program's longest life, and returns what is wrong."""
        complaints = []
        for program, lives in self._lives.items():
            life = max(lives.values(), key=len)
            seconds = life[-1].seconds - life[0].seconds
            print(f"\nOne {program} lived for {seconds:.0f} s. Means by quarter, and the peak:")
            if seconds < duration / 2:
                complaints.append(f"no {program} lived for half of the run")
                continue
            quarters = [life[len(life) * n // 4:len(life) * (n + 1) // 4] for n in range(4)]
            for figure, (share, amount) in ALLOWED.items():
                means = [statistics.mean(getattr(sample, figure) for sample in quarter)
                         for quarter in quarters]
                peak = max(getattr(sample, figure) for sample in life)
                verdict = "flat" if means[3] <= means[1] * (1 + share) + amount else "GROWS"
                if duration < JUDGED_FROM_SECONDS:
                    verdict = "not judged in so short a run"
                print(f"  {figure:14}", *(f"{value:8.1f}" for value in (*means, peak)), verdict)
                if verdict == "GROWS":
                    complaints.append(f"growth in {figure} of {program}")
        return complaints
