"""Putting each of tierfs's claims to the test (invariant 12)."""
import json
import shutil

from .model import SCRATCH, digest, observe

# In a mount namespace of its own, where neither the real disks nor the backup can help the copy.
READ_ALONE = f"""
    mounted=$1 disks=$2; shift 2
    for hidden; do mount -t tmpfs cover "$hidden"; done
    tierfs mount -o ro "$disks" "$mounted"
    cd "$mounted"
    find . -type f ! -name '{SCRATCH}*' -printf '%P\\0' | xargs -0r md5sum || true
    cd /
    tierfs umount "$mounted" >&2
"""


def records(world):
    """The digest of each generation's record, by its number. Two histories may share a number."""
    found = {}
    for path in world.backup.glob("commits/*"):
        try:
            found[int(path.name, 16)] = digest(path.read_bytes())
        except FileNotFoundError:
            pass
    return found


def restore(world, *flags):
    """The exit status, and the state that it left."""
    into = world.sandbox.directory()
    status = world.tierfs("restore", world.url, "--to", into / "tree", *flags).returncode
    state = observe(into / "tree") if (into / "tree").exists() else {}
    shutil.rmtree(into)
    return status, state


def assert_backup_has_everything(world, claim):
    status, state = restore(world)
    model = world.model
    assert status == 0, f"{claim}, but the newest generation does not restore"
    assert model.is_among(state, [model.state] + ([] if world.mounted else model.unsynced)), (
        f"{claim}, but the backup differs: {model.difference(state, model.state)}")


def assert_survives_a_dead_disk(world, dice):
    sandbox, model = world.sandbox, world.model
    copies = sandbox.directory()
    present = [drive for drive in world.drives if drive.present]
    assert len(present) > 1, "status said safe, with one disk left"
    lost = dice.choice([drive for drive in present if drive is not world.victim])
    kept = [drive for drive in present if drive is not lost and (drive.path / "tierfs").exists()]
    for number, drive in enumerate(kept):
        (copies / str(number)).mkdir()
    with world.pool.frozen():
        for number, drive in enumerate(kept):
            # A call that was under way may still delete a file.
            sandbox.run("cp", "-a", "--sparse=always", drive.path / "tierfs", copies / str(number),
                        expect=None)
    disks = ":".join(str(copies / str(number)) for number in range(len(kept)))
    done = sandbox.run("unshare", "-m", "bash", "-ec", READ_ALONE, "-", sandbox.directory(), disks,
                       world.usb, *world.drives, expect=None)
    shutil.rmtree(copies)
    state = {line[34:]: line[:32] for line in done.stdout.splitlines()}
    assert done.returncode == 0 and model.is_among(state, [model.state, *model.unsynced]), (
        f"status said safe, but without {lost}: {model.difference(state, model.state)} "
        f"{done.stderr[-500:]}")


def ask_status(world, dice):
    status = world.status()
    world.note(f"    {status['summary']} {[problem['kind'] for problem in status['problems']]}")
    claims_copies = "safe" in status["summary"] or status["healthy"]
    # Nothing can know of rot before it is read.
    if claims_copies and not world.rotten:
        assert_survives_a_dead_disk(world, dice)
    if "all of it in the backup" in status["summary"] and world.usb.present and not world.swapped:
        assert_backup_has_everything(world, "status said that all is in the backup")
    return status


def sync(world, dice=None):
    """Whether it succeeded."""
    done = world.tierfs("sync", "--json", world.target)
    if done.returncode != 0:
        return False
    world.model.unsynced, world.swapped = [], False
    assert world.usb.present, "sync exited 0 with the backup away"
    assert_backup_has_everything(world, "sync exited 0")
    record = records(world).get(json.loads(done.stdout)["generation"])
    world.synced[record] = world.model.state
    return True


def check_generation(world, number, record):
    model = world.model
    status, state = restore(world, "--generation", number)
    if records(world).get(number) != record:
        return  # pruned meanwhile
    whole = {name: value for name, value in state.items()
             if not name.endswith(".damaged") and not name.startswith("apart")}
    if status != 0:
        assert record in world.may_lack, f"generation {number} is listed, but does not restore"
        assert model.is_part_of_the_past(whole), f"generation {number} gives bytes never written"
    elif record in world.synced:
        assert model.is_among(whole, [world.synced[record]]), (
            f"generation {number} has changed: {model.difference(whole, world.synced[record])}")
    else:
        assert model.is_among(whole, model.past), f"generation {number} is no state that ever was"


def check_generations(world, dice, most=2):
    if not world.usb.present:
        return
    present = records(world)
    # The whole run takes minutes, whatever the clock says.
    assert world.keep != "30d" or world.listed <= set(present.values()), (
        "a generation was pruned that backup.keep=30d keeps")
    world.listed = set(present.values())
    listing = world.tierfs("generations", "--json", world.url, expect=(0, 3)).stdout
    listed = [one["generation"] for one in json.loads(listing)["generations"]]
    for number in dice.sample(listed, min(most, len(listed))):
        if number in present:
            check_generation(world, number, present[number])
