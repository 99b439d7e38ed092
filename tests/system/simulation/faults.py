"""
The faults, by kind.

They combine freely, within what a pool promises to survive: between two recoveries only one disk,
the victim, loses data. A fault that may leave another disk with the only copy returns RECOVER.
"""
import os
import shutil
import time
from contextlib import contextmanager, suppress

from support.damage import MIB, corrupt, shard_files
from support.disks import frozen
from support.pool import write_durably
from support.sandbox import kill

from . import bluffs
from .model import SCRATCH, observe
from .shelf import Drive
from .work import clone, revive, work

RECOVER = "recover"


def all_well(world):
    return not world.needs_backup and not world.rotten and all(
        drive.writable for drive in [*world.drives, world.usb])


def victim_is_there(world):
    return world.victim and world.victim.writable and not world.victim.unknown


def only_if(condition):
    def mark(fault):
        fault.applies = condition
        return fault
    return mark


def applicable(world, faults):
    return [fault for fault in faults if getattr(fault, "applies", bool)(world)]


def untouched(world):
    """Whether every disk still has all that it should."""
    return all_well(world) and not world.victim_harmed and not world.full


def remount(world, dice):
    world.unmount()
    if dice.random() < 0.5:
        bluffs.ask_status(world, dice)


def kill_mount(world, dice):
    world.pool.kill()


def kill_tierd(world, dice):
    kill(world.pool.pids("tierd"))


def cut_power(world, dice):
    present = [drive for drive in [*world.drives, world.usb] if drive.present]
    with world.pool.frozen():
        for drive in present:
            drive.unplug()
        world.pool.kill()
    for drive in present:
        drive.plug_in()


def lose_cache(world, dice):
    world.unmount()
    for drive in world.drives:
        if drive.writable:
            shutil.rmtree(drive.path / "tierfs/tierd", ignore_errors=True)


def prune(world, dice):
    world.tierfs("prune", world.target)


def upkeep(world, dice):
    world.tierfs("upkeep", world.target)


# Histories


def snapshots_of_victim(world):
    return [copy for drive, copy in world.snapshots if drive is world.victim]


@only_if(lambda world: victim_is_there(world) and not world.rotten)
def take_snapshot(world, dice):
    world.snapshots.append((world.victim, world.victim.snapshot(dice.random() < 0.4)))


@only_if(lambda world: snapshots_of_victim(world) or take_snapshot.applies(world))
def roll_back_disk(world, dice):
    if not snapshots_of_victim(world):
        take_snapshot(world, dice)
        work(world, dice)
    dice.choice([world.unmount, world.pool.kill, lambda: None])()
    world.victim.roll_back(dice.choice(snapshots_of_victim(world)), world.pool)


@only_if(lambda world: len(world.drives) == 2 and all_well(world) and victim_is_there(world))
def run_halves(world, dice):
    """The victim runs alone, perhaps from an old image. No side's fsynced files may vanish."""
    if dice.random() < 0.5:
        roll_back_disk(world, dice)
    world.unmount()
    other, = (drive for drive in world.drives if drive is not world.victim)
    other.unplug()
    before, wrote = set(bluffs.records(world).values()), False
    if not world.try_to_mount():
        if dice.random() < 0.6:
            with suppress(OSError):
                write_durably(world.pool / "apart", b"apart")
                wrote = True
        if dice.random() < 0.5:
            world.tierfs("sync", world.target)
        world.tierfs("umount", world.target)
    world.may_lack |= set(bluffs.records(world).values()) - before
    other.plug_in()
    world.swapped = True
    if world.mount_or_pick(other):
        assert not wrote or (world.pool / "apart").exists(), "a half's write was dropped unasked"
    (world.pool / "apart").unlink(missing_ok=True)
    world.compare()
    return RECOVER


def copy_tree(world, source, target):
    """It adds and never replaces. The reserve is left out, as it holds nothing."""
    world.sandbox.run("rsync", "-a", "--ignore-existing", "--exclude=.*", f"{source}/", target)
    return target


@only_if(lambda world: world.usb.present)
def copy_backup(world, dice):
    world.unmount()
    world.backups.append(copy_tree(world, world.backup, world.sandbox.directory()))


@only_if(lambda world: world.backups and world.usb.present and not world.needs_backup)
def put_backup_back(world, dice):
    """In place of the present one, which may return later, or into it, as an undelete does."""
    old = dice.choice(world.backups)
    copy_backup(world, dice)
    world.usb.unfill()
    if dice.random() < 0.6:
        shutil.rmtree(world.backup)
    copy_tree(world, old, world.backup)
    world.usb.flush()
    world.listed, world.swapped = set(), True
    bluffs.check_generations(world, dice)


@only_if(untouched)
def roll_back_machine(world, dice):
    """Every disk at once, with or without the backup."""
    copy_backup(world, dice)
    world.machines.append(({drive: drive.snapshot() for drive in world.drives}, world.backups[-1],
                           world.model.state))
    if len(world.machines) == 1:
        return
    copies, backup, state = dice.choice(world.machines[:-1])
    for drive, copy in copies.items():
        drive.roll_back(copy, world.pool)
    world.drives, world.snapshots = list(copies), []
    world.model.go_to(state)
    if dice.random() < 0.6:
        shutil.rmtree(world.backup)
        copy_tree(world, backup, world.backup)
        world.usb.flush()
    world.listed, world.swapped = set(), True
    return RECOVER


# Time


def set_clock(world, dice):
    world.go_to_day(dice.choice([-3650, -40, -1, 1, 40, 365, 3650]))
    dice.choice([prune, remount, bluffs.sync])(world, dice)


@only_if(lambda world: world.keep == "4s" and not world.clock_was_wrong)
def idle_past_retention(world, dice):
    """A moment within backup.keep restores, however old the generation that was current then."""
    if not bluffs.sync(world):
        return
    state = world.model.state
    time.sleep(4.5)
    moment = int(time.time())
    time.sleep(1)
    work(world, dice)
    bluffs.sync(world)
    prune(world, dice)
    status, found = bluffs.restore(world, "--at", f"@{moment}")
    if time.time() < moment + 4:
        assert status == 0 and world.model.is_among(found, [state]), "a kept moment is gone"


# Full disks


@only_if(lambda world: not world.full)
def fill_pool(world, dice):
    """With data, or with metadata. It must still be backed up, and give room back."""
    world.full = True
    world.most_disks_filled = max(world.most_disks_filled, len(world.drives))
    folder = world.pool / world.model.new_name(SCRATCH)
    folder.mkdir()
    for size in [3 * MIB, *dice.choice([[], [30_000], [0], [30_000, 0]])]:
        with suppress(OSError):
            for number in range(100_000):
                path = folder / f"{SCRATCH}{size}-{number}"
                path.write_bytes(b"ballast " * (size // 8))
                if not size:
                    os.setxattr(path, "user.ballast", bytes(3000))
    if all_well(world) and not world.usb_full and not world.swapped and not world.victim_harmed:
        assert bluffs.sync(world) or world.fenced, "a full pool is not backed up"


@only_if(lambda world: world.usb.present and not world.usb_full)
def fill_backup(world, dice):
    world.usb.fill()
    work(world, dice)
    bluffs.sync(world)
    prune(world, dice)
    if world.keep.endswith("last") and all_well(world) and not world.swapped and not world.may_lack:
        # It may have added one, to record what it moved.
        most = int(world.keep.split()[0]) + 1
        kept = world.pool.get("backup.keep") != world.keep or world.fenced
        assert len(bluffs.records(world)) <= most or kept, "a full backup is stuck"


@only_if(victim_is_there)
def fill_disk(world, dice):
    """With files that are not the pool's."""
    world.full = True
    world.victim.fill()


# Sick disks


@only_if(lambda world: world.victim and not world.victim.dead)
def unplug_disk(world, dice):
    if world.victim.present:
        world.victim.unplug()
        world.victim.dead = dice.random() < 0.3
    else:
        world.victim.plug_in()


def unplug_backup(world, dice):
    if not world.usb.present:
        return world.usb.plug_in()
    kill_tierd(world, dice)
    world.usb.unplug()


@only_if(victim_is_there)
def rot_disk(world, dice):
    folder = world.victim.path / "tierfs"
    paths = [*shard_files(world.victim.path), *folder.glob("meta.*"), folder / "label"]
    world.rotten = True
    for path in dice.sample(paths, min(len(paths), 4)):
        with suppress(OSError, IndexError):  # It may have gone, or be empty.
            corrupt(path, every=dice.choice([1, 7]))


@only_if(untouched)
def lose_page(world, dice):
    """On every mirror. It holds part of one attribute, of a file that does not matter."""
    path, mark = world.pool / world.model.new_name(SCRATCH), dice.randbytes(16)
    path.touch()
    os.setxattr(path, "user.long", bytes(6000) + mark + bytes(6000))
    world.unmount()
    for image in (drive.path / "tierfs/meta.db" for drive in world.drives):
        at = image.read_bytes().find(mark) if image.exists() else -1
        if at >= 0:
            with open(image, "r+b", buffering=0) as file:
                os.pwrite(file.fileno(), bytes(16), at)
                os.fsync(file.fileno())
    world.mount()
    with suppress(OSError):
        assert mark in os.getxattr(path, "user.long"), "a read gave bytes that were never written"


@only_if(lambda world: world.victim and all(drive.writable or drive is world.victim
                                            for drive in world.drives))
def turn_read_only(world, dice):
    drive = dice.choice(world.drives) if len(world.drives) > 2 else world.victim
    if drive.writable:
        world.unmount()
        drive.set_read_only(True)


@contextmanager
def hung(world, *drives):
    world.tierfs("set", world.target, "disk.timeout=2s")
    with frozen(*drives):
        yield
    world.impatient = True


@only_if(lambda world: all_well(world) and victim_is_there(world) and not world.full)
def hang_disk(world, dice):
    """Neither a sync, nor an unmount, nor the next mount may wait for it."""
    with hung(world, world.victim):
        work(world, dice)
        bluffs.sync(world)
        if dice.random() < 0.5:
            world.unmount()
            world.remount()
    return RECOVER


@only_if(lambda world: all_well(world) and not world.full)
def hang_all_disks(world, dice):
    world.compare()  # which has the metadata read
    with hung(world, *world.drives):
        work(world, dice, stalled=True)
        world.fsync()
    return RECOVER


@only_if(all_well)
def hang_backup(world, dice):
    with frozen(world.usb):
        work(world, dice)
        time.sleep(0.5)
        world.unmount()
        world.remount()


# Bytes that only the backup has


@only_if(lambda world: len(world.drives) > 2 and untouched(world))
def kill_two_disks(world, dice):
    if not world.status()["healthy"] or not bluffs.sync(world):
        return
    if dice.random() < 0.5:
        world.unmount()
    for drive in dice.sample(world.drives, 2):
        drive.unplug()
        drive.dead = True
    world.victim, world.needs_backup = None, True
    if not world.mounted:
        world.remount()
    for _ in range(dice.choice([0, 4])):
        clone(world, dice)


@only_if(lambda world: all_well(world) and not world.usb_full)
def rot_backup(world, dice):
    """Once a repair has seen it, no later sync may rely on what was lost."""
    if not bluffs.sync(world):
        return
    world.unmount()
    paths = sorted(world.backup.glob(dice.choice(["packs/*", "packs/*", "catalog/*", "commits/*"])))
    if paths:
        corrupt(dice.choice(paths))
        world.may_lack |= set(bluffs.records(world).values())
        world.listed = set()
        world.tierfs("prune", "--repair", "--data", world.target)
        world.may_lack |= set(bluffs.records(world).values())
    if dice.random() < 0.5 and not world.full:
        lose_cache(world, dice)
        world.remount()
        for _ in range(4):
            revive(world, dice)


@only_if(lambda world: world.usb.present and not world.usb_full)
def lose_site(world, dice):
    """A new pool takes the backup over, from any generation that a sync named."""
    world.pool.kill()
    good = [(number, record) for number, record in sorted(bluffs.records(world).items())
            if record in world.synced and record not in world.may_lack]
    if not good:
        return
    number, record = dice.choice(good)
    count = max(dice.choice([2, 3, 4]), world.most_disks_filled + 1)
    world.drives = [Drive(world.sandbox, world.kind) for _ in range(count)]
    world.tierfs("restore", world.url, "--generation", number, "--take-over", "--disks",
                 *world.drives, expect=(0,))
    world.model.go_to(world.synced[record])
    world.victim, world.needs_backup, world.rotten = None, False, False
    world.mount()
    assert world.model.is_among(observe(world.pool.path), [world.model.state])
    return RECOVER


ALWAYS = [remount, kill_mount, kill_tierd, cut_power, lose_cache, prune, upkeep]
KINDS = {
    "histories": [take_snapshot, roll_back_disk, roll_back_disk, run_halves, copy_backup,
                  put_backup_back, roll_back_machine, roll_back_machine],
    "time": [set_clock, set_clock, idle_past_retention],
    "full": [fill_pool, fill_pool, fill_backup, fill_disk],
    "sick": [unplug_disk, unplug_disk, unplug_backup, rot_disk, turn_read_only, turn_read_only,
             lose_page, hang_disk, hang_all_disks, hang_backup],
    "lost": [kill_two_disks, kill_two_disks, rot_backup, lose_site],
}
HARM_THE_VICTIM = {roll_back_disk, unplug_disk, rot_disk, turn_read_only, fill_disk}
