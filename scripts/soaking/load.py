"""Workers on threads of their own: paced, and held still for checks and across crashes."""
import random
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from .journal import PATIENCE_SECONDS, Journal, require
from .worker import Worker

WORKERS = 3
# For each worker.
STEPS_PER_SECOND = 25
WRITTEN_BYTES_PER_SECOND = 2 << 20


class Load:
    def __init__(self, journal: Journal, top: Path, generator: random.Random) -> None:
        self.journal = journal
        self.workers = [Worker(journal, top / f"worker{number}", random.Random(generator.random()))
                        for number in range(WORKERS)]
        self._may_run = threading.Event()
        self._may_run.set()
        self._busy_since: dict[Worker, float] = {}
        self._crashing = False

    def start(self) -> None:
        for worker in self.workers:
            self.journal.spawn(partial(self._run, worker))

    def _run(self, worker: Worker) -> None:
        while self._may_run.wait():
            written = 0
            # Announced before the second look, so that stop() cannot miss a step.
            self._busy_since[worker] = self.journal.elapsed()
            try:
                if self._may_run.is_set():
                    written = worker.step()
            except OSError:
                if not self._crashing:
                    raise
                self._may_run.clear()
                self.journal.count("crashes: operations cut short")
            del self._busy_since[worker]
            if not self._crashing:
                self.journal.sleep(1 / STEPS_PER_SECOND + written / WRITTEN_BYTES_PER_SECOND)

    def require_headway(self) -> None:
        now = self.journal.elapsed()
        require(now - min(self._busy_since.copy().values(), default=now) < PATIENCE_SECONDS,
                "an operation on the mount hangs")

    def stop(self) -> None:
        self._may_run.clear()
        self.journal.wait_until(lambda: not self._busy_since, "the load to stop")

    def resume(self) -> None:
        self._may_run.set()

    @contextmanager
    def crashing(self) -> Iterator[None]:
        """Within this the workers run flat out and may meet errors. After it they are stopped."""
        self._crashing = True
        self.journal.sleep(0.2)
        yield
        self.stop()
        self._crashing = False

    def recover(self) -> None:
        for worker in self.workers:
            lost = worker.model.recover(worker.top)
            self.journal.count("crashes: trees checked")
            self.journal.count("crashes: trees that lost unsynced changes", lost)

    def check(self, top: Path) -> None:
        """Requires `top` to be exactly as the models say. All must have been synced."""
        for worker in self.workers:
            worker.model.synced()
            worker.model.check(top / worker.top.name)
