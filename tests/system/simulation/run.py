"""One seed: rounds of work and faults, each followed by a recovery."""
import random

from . import bluffs, faults
from .recovery import recover
from .work import work
from .world import World

ROUNDS = 2
STEPS = 8
CHECKS = [bluffs.ask_status, bluffs.sync, bluffs.sync, bluffs.check_generations]


def play_round(world, seed, kinds):
    world.victim, world.victim_harmed = random.Random(seed).choice(world.drives), False
    for step in range(STEPS):
        # Each has dice of its own, so that timing in one step changes no choice of the next.
        def dice(what):
            return random.Random(f"{seed}/{step}/{what}")

        chooser = dice("choice")
        special = faults.applicable(world, faults.KINDS[chooser.choice(kinds)])
        fault = chooser.choice(special if chooser.random() < 0.7 and special else faults.ALWAYS)
        work(world, dice("work"))
        world.note(fault.__name__.replace("_", " "))
        outcome = fault(world, dice("fault"))
        world.victim_harmed |= fault in faults.HARM_THE_VICTIM
        if not world.mounted:
            world.remount()
        if outcome == faults.RECOVER:
            return
        chooser.choice(CHECKS)(world, dice("check"))


def simulate(sandbox, seed, kinds=None):
    """A seed has only some kinds of fault, so that those meet each other often."""
    dice = random.Random(seed)
    world = World(sandbox, dice)
    chosen = dice.sample(sorted(faults.KINDS), dice.choice([1, 2, 2, 3, 5]))
    world.note(f"faults: {kinds or chosen}")
    for number in range(ROUNDS):
        play_round(world, f"{seed}/{number}", kinds or chosen)
        world.note("the faults stop")
        recover(world, random.Random(f"{seed}/{number}/recovery"))
    bluffs.check_generations(world, dice, most=6)
    world.unmount()
    world.tierfs("fsck", world.target, expect=(0,))
