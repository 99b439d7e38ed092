"""Once the faults stop, the commands that `status` prints must make the pool healthy."""
import shlex
import shutil
import time

from support.waiting import wait_until

from . import bluffs
from .model import SCRATCH
from .shelf import Drive

COMMANDS_MAX = 10
RESUME_SECONDS = 90
# A disk that is there again ends these, with no command.
PASSING = {"disk_missing", "disk_read_only", "pool_failed"}


def stop_faults(world):
    world.go_to_day(0)
    for drive in [*world.drives, world.usb]:
        if not drive.present and not drive.dead:
            drive.plug_in()
        if drive.present and drive.read_only:
            drive.set_read_only(False)
        if drive.present:
            drive.unfill()
    if not world.mounted:
        world.remount()
    wait_until(lambda: not world.status().get("waiting_for_disks"), "writes to resume",
               RESUME_SECONDS)
    for path in world.pool.path.iterdir():
        if path.name.startswith(SCRATCH) or path.name in world.model.spoilt:
            shutil.rmtree(path) if path.is_dir() else path.unlink()
    world.full = False


def will_pass(world, problem):
    path = problem.get("disk_path")
    gone = any(str(drive) == path and (drive.dead or drive.unknown) for drive in world.drives)
    return problem["kind"] in PASSING and not gone


def obey(world, command):
    words = shlex.split(command)
    assert words[0] == "tierfs"
    if "NEW-DISK" in words:
        world.drives.append(Drive(world.sandbox, world.kind))
        words[words.index("NEW-DISK")] = str(world.drives[-1])
    assert not any(word.isupper() or "NEW-URL" in word for word in words), (
        f"the only way out gives something up: {command}")
    world.tierfs(*words[1:])
    if any(word.startswith("--drop-") for word in words):
        world.listed = set()


def follow_status(world):
    deadline = time.monotonic() + RESUME_SECONDS
    for _ in range(COMMANDS_MAX):
        status = world.status()
        while any(will_pass(world, problem) for problem in status["problems"]):
            assert time.monotonic() < deadline, f"the pool does not resume: {status['problems']}"
            time.sleep(1)
            status = world.status()
        if status["healthy"]:
            return status
        problem = status["problems"][0]
        world.note(f"    {problem['message']}")
        obey(world, problem["command"])
    raise AssertionError(f"the commands that status prints do not help: {status['problems']}")


def recover(world, dice):
    stop_faults(world)
    for _ in range(3):
        status = follow_status(world)
        # A sync may be the first to meet a fault of the backup, which status then knows of.
        scrubbed = not world.rotten or world.tierfs("scrub", world.target).returncode == 0
        world.rotten = not scrubbed
        if scrubbed and bluffs.sync(world):
            break
    else:
        raise AssertionError("status says that all is well, but sync or scrub fails")
    if world.impatient:
        world.tierfs("set", world.target, "disk.timeout=30s", expect=(0,))
        world.impatient = False
    members = {disk["path"] for disk in status["disks"]}
    world.drives = [drive for drive in world.drives if str(drive) in members]
    world.victim, world.needs_backup = None, False
    world.compare()
    bluffs.ask_status(world, dice)
    bluffs.check_generations(world, dice)
