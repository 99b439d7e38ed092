"""Outages of S3, made by the proxy between tierd and the server. They overlap the other faults."""
import random
import threading
from typing import Any

from .machine import Machine, support

KINDS = ["resets", "errors", "silence", "lost answers"]


def _spoil(kind: str, request: Any, ended: threading.Event) -> Any:
    proxy = support("proxy")
    if kind == "errors":
        return proxy.s3_error(503, "ServiceUnavailable")
    if kind == "silence":
        ended.wait()
    if kind == "lost answers":
        # Reads must pass, or tierd would never get as far as a write.
        if request.method in ("GET", "HEAD"):
            return None
        request.forward()
    return proxy.RESET


def outage(machine: Machine, kind: str, seconds: float) -> None:
    """Lasts `seconds` from the first request that it spoils."""
    journal = machine.journal
    struck, ended = threading.Event(), threading.Event()

    def fault(request: Any) -> Any:
        if kind == "silence":
            struck.set()
        answer = _spoil(kind, request, ended)
        if answer:
            struck.set()
            journal.count("S3: requests spoiled")
        return answer

    journal.say(f"S3 outage of {seconds:.0f} s: {kind}")
    machine.proxy.fault = fault
    journal.wait_until(struck.is_set, "a request to S3")
    journal.sleep(seconds)
    machine.proxy.fault = None
    ended.set()
    before = machine.status()["backup"]["generation"] or 0
    journal.wait_until(lambda: (machine.status()["backup"]["generation"] or 0) > before,
                       "the backup to go on after an outage")
    journal.say("S3 is back, and has a new generation")
    journal.count(f"S3 outage: {kind}")


def run(machine: Machine, generator: random.Random, beat: float, until: float) -> None:
    """Takes the kinds in turn, so that a short run has them all."""
    turn = 0
    while True:
        machine.journal.sleep(generator.uniform(4, 8) * beat)
        if machine.journal.elapsed() > until:
            return
        with machine.network:
            outage(machine, KINDS[turn % len(KINDS)], generator.uniform(0.2, 6) * beat)
        turn += 1
