"""The log and the counts of a run, and the threads whose first failure ends it."""
import threading
import time
import traceback
from collections import Counter
from collections.abc import Callable

# Only a hang should take this long, even on a machine that is busy with other work.
PATIENCE_SECONDS = 900


class Failure(Exception):
    pass


def require(condition: object, complaint: str) -> None:
    if not condition:
        raise Failure(complaint)


class Journal:
    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.over = threading.Event()
        self._began = time.monotonic()
        self._lock = threading.Lock()
        self._failure = ""

    def elapsed(self) -> float:
        return time.monotonic() - self._began

    def say(self, text: str) -> None:
        with self._lock:
            print(f"{self.elapsed():7.1f}  {text}", flush=True)

    def count(self, what: str, amount: int = 1) -> None:
        with self._lock:
            self.counts[what] += amount

    def spawn(self, work: Callable[[], None]) -> threading.Thread:
        def guarded() -> None:
            try:
                work()
            except Exception as error:
                if not self.over.is_set():
                    self.say(traceback.format_exc())
                    self._failure = str(error)
                    self.over.set()

        thread = threading.Thread(target=guarded, daemon=True)
        thread.start()
        return thread

    def sleep(self, seconds: float) -> None:
        """Raises as soon as any thread has failed."""
        if self.over.wait(seconds):
            raise Failure(self._failure)

    def wait_until(self, condition: Callable[[], object], what: str) -> None:
        deadline = self.elapsed() + PATIENCE_SECONDS
        pause = 0.05
        while not condition():
            require(self.elapsed() < deadline, f"waited {PATIENCE_SECONDS} s for {what}")
            self.sleep(pause)
            pause = min(pause * 1.5, 1)
