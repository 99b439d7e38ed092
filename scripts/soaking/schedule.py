"""The order of a run, and its verdict."""
import random
from collections.abc import Callable

from . import audit, outages, watch, worker
from .faults import Faults
from .journal import Journal, require
from .load import Load
from .machine import Machine
from .tiering import Shelf
from .usage import Usage

# Kills end here, so that one mount and one tierd live through the rest.
KILLING_SHARE = 0.35
EXPECTED = [
    *(f"load: {kind}" for kind in worker.WEIGHTS),
    *(f"S3 outage: {kind}" for kind in outages.KINDS),
    *(f"upkeep: {key}" for key in watch.TOTALS),
    *(f"backup: {key}" for key in watch.SAVINGS),
    "pruned: packs", "pruned: commits", "pruned: catalog",
    "tiering: watched files that went to stripes",
    "tiering: watched files that came back to copies",
    "crashes: operations cut short", "crashes: trees that lost unsynced changes",
]


def _deal(faults: Faults, events: dict[str, Callable[[], None]], until: float) -> None:
    """Runs the events in shuffled rounds, so that none is left out by chance."""
    journal = faults.journal
    while True:
        for name in faults.random.sample(list(events), len(events)):
            faults.linger()
            if journal.elapsed() > until:
                return
            journal.say(name)
            events[name]()
            journal.count(f"event: {name}")


def _summarise(journal: Journal, expected: list[str]) -> list[str]:
    print()
    for what in sorted({*journal.counts, *expected}):
        print(f"  {what:52}{journal.counts[what]:16,}")
    return [f"never happened: {what}" for what in expected if not journal.counts[what]]


def run(machine: Machine, usage: Usage, seed: int, duration: float) -> None:
    journal, generator = machine.journal, random.Random(seed)
    beat = min(duration / 150, 15)
    load = Load(journal, machine.path, generator)
    shelf = Shelf(machine, generator)
    machine.pool.commit()
    faults = Faults(machine, load, random.Random(generator.random()), beat)

    def drill() -> None:
        audit.drill(machine, load, shelf)
        load.resume()

    began = journal.elapsed()
    end = began + duration
    load.start()
    threads = [journal.spawn(lambda: watch.Watch(machine, load, shelf, usage).run(end)),
               journal.spawn(lambda: outages.run(machine, generator, beat, end))]
    early, late = {**faults.sparing(), **faults.killing()}, {**faults.sparing(), "drill": drill}
    _deal(faults, early, began + duration * KILLING_SHARE)
    journal.say("no more kills")
    _deal(faults, late, end)
    journal.wait_until(lambda: not any(thread.is_alive() for thread in threads), "the last outage")
    audit.final(machine, load, shelf)
    complaints = _summarise(journal, [*EXPECTED, *(f"event: {name}" for name in early | late)])
    complaints += usage.judge(duration)
    require(not complaints, "; ".join(complaints))
