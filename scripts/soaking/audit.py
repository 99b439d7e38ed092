"""The checks of a pool at rest, and of its backup."""
import shutil

from .journal import PATIENCE_SECONDS, require
from .load import Load
from .machine import Machine, support
from .tiering import Shelf


def _fsck(machine: Machine, pool: object) -> None:
    report = machine.json("fsck", pool)
    require(report["clean"], f"fsck found {report['problems']}")


def _restore(machine: Machine, load: Load) -> None:
    restored = machine.sandbox.path / "restored"
    machine.sandbox.tierfs("restore", machine.bucket.url, "--to", restored,
                           timeout=PATIENCE_SECONDS)
    load.check(restored)
    # The model knows nothing of modes, owners and times. Holes are rounded by each filesystem.
    support("trees").assert_same_tree(machine.path, restored, ignore=("holes",))
    shutil.rmtree(restored)


def drill(machine: Machine, load: Load, shelf: Shelf) -> None:
    """Stops the load, and compares the models, the mount and a restore."""
    with machine.network:
        load.stop()
        machine.command("sync", expect=(0,))
        load.check(machine.path)
        shelf.check()
        _fsck(machine, machine.path)
        _restore(machine, load)


def final(machine: Machine, load: Load, shelf: Shelf) -> None:
    say = machine.journal.say
    drill(machine, load, shelf)
    say("the mount and a restore match the model")
    status = machine.status()
    require(status["healthy"], f"status says: {status['problems']}")
    machine.pool.umount()
    _fsck(machine, machine.disks[0])
    say("fsck is clean")
    report = machine.json("verify", "--data", machine.bucket.url)
    require(report["healthy"] and report["read_packs"], f"verify found {report}")
    say(f"verify --data is clean: {len(report['generations'])} generations, "
        f"{report['read_packs']} packs, {report['read_bytes'] >> 20} MiB")
