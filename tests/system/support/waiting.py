"""Waiting for a condition, which tests do instead of sleeping for a guessed time."""
import time


def wait_until(condition, what="the condition", seconds=60):
    """Returns the first true value of condition()."""
    deadline = time.monotonic() + seconds
    pause = 0.005
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} s for {what}"
        time.sleep(pause)
        pause = min(pause * 1.5, 0.25)
    return value
