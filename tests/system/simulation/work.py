"""Ordinary work. Each change is one step, so a crash or a view finds it done or not done."""
import errno
import os
from contextlib import suppress

from support.damage import KIB, MIB

from .model import SCRATCH

SIZES = [0, 14, 14, 3000, 50 * KIB, 300 * KIB, 300 * KIB, 2 * MIB]
FILES_MAX = 14


def put(world, name, data, write):
    """Under a scratch name first, as an editor saves."""
    draft = world.pool / world.model.new_name(SCRATCH)
    try:
        with open(draft, "wb", buffering=0) as file:
            write(file)
        draft.rename(world.pool / name)
    finally:
        with suppress(OSError):
            draft.unlink(missing_ok=True)
    world.model.change({name: data})


def write_all(file, data):
    while data:
        data = data[file.write(data):]


def any_name(world, dice):
    if world.model.state and dice.random() < 0.3:
        return old_name(world, dice)
    return world.model.new_name("file")


def old_name(world, dice):
    return dice.choice(sorted(world.model.state))


def create(world, dice, data=None):
    data = dice.randbytes(dice.choice(SIZES)) if data is None else data
    put(world, any_name(world, dice), data, lambda file: write_all(file, data))


def revive(world, dice):
    """With bytes that the backup has had, so that it deduplicates them."""
    contents = world.model.contents
    gone = sorted(contents.keys() - world.model.state.values())
    create(world, dice, contents[dice.choice(gone or sorted(contents))])


def clone(world, dice):
    name = old_name(world, dice)

    def share(file):
        with open(world.pool / name, "rb") as source:
            while os.copy_file_range(source.fileno(), file.fileno(), 64 * MIB):
                pass

    put(world, any_name(world, dice), world.model.read(name), share)


def edit(world, dice):
    """One page, in place."""
    name = old_name(world, dice)
    data = world.model.read(name)
    at = dice.randrange(len(data) // (4 * KIB) + 1) * 4 * KIB
    page = dice.randbytes(min(4 * KIB, len(data) - at))
    try:
        with open(world.pool / name, "r+b", buffering=0) as file:
            os.pwrite(file.fileno(), page, at)
    except OSError:
        world.model.spoil(name)
        raise
    world.model.change({name: data[:at] + page + data[at + len(page):]})


def rename(world, dice):
    name, other = old_name(world, dice), any_name(world, dice)
    (world.pool / name).rename(world.pool / other)
    world.model.change({name: None, other: world.model.read(name)})


def delete(world, dice):
    name = old_name(world, dice)
    (world.pool / name).unlink()
    world.model.change({name: None})


def work(world, dice, stalled=False):
    """Only a full pool may refuse a change for want of room, and never a deletion."""
    for _ in range(dice.randint(1, 4)):
        count = len(world.model.state)
        step = (create if count < 2 else delete if count > FILES_MAX else
                dice.choice([create, create, revive, clone, edit, edit, rename, delete]))
        try:
            step(world, dice)
        except OSError as error:
            world.note(f"    {step.__name__}: {error.strerror}")
            no_room = error.errno == errno.ENOSPC and world.full and step is not delete
            no_disk = error.errno == errno.EIO and (stalled or not world.all_is_readable)
            assert no_room or no_disk, f"{step.__name__} failed: {error}"
    if dice.random() < 0.6:
        assert world.fsync() or world.full or stalled, "fsync failed"
