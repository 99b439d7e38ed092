"""Disks and backups that are not as far apart as they seem, or that cannot keep a secret."""
import os
import shutil
import tempfile

import pytest

from support.damage import MIB, small_disks
from support.disks import ExfatDisk, SizedDisk
from support.pool import Pool, write_durably
from support.rig import Rig

ONE_DISK_FAILS = pytest.approx(0.02, rel=0.03)


def notices(status):
    assert status["healthy"]
    return {problem["kind"]: problem for problem in status["problems"]
            if problem["kind"] != "no_backup"}


def odds(status):
    return status["durability"]["backup_need_probability"]


def folders(disk, *names):
    for name in names:
        (disk / name).mkdir()
    return [disk / name for name in names]


def test_disks_on_one_device_count_as_one_until_they_are_moved_apart(sandbox):
    pool = Pool(sandbox, folders(SizedDisk(sandbox, 256 * MIB), "a", "b", "c"))
    assert "same device" in sandbox.tierfs("init", *pool.disks).stderr
    write_durably(pool.mount() / "file", os.urandom(4 * MIB))
    status = pool.status()
    assert list(notices(status)) == ["shared_device"] and odds(status) == ONE_DISK_FAILS
    assert "safe" not in status["summary"] and "share a device" in status["summary"]

    for remaining, disk in zip([True, False], small_disks(sandbox, 2)):
        command = notices(pool.status())["shared_device"]["command"]
        said = sandbox.shell(command.replace("NEW-DISK", str(disk))).stderr
        assert ("same device" in said) == remaining
    status = pool.status()
    assert notices(status) == {} and odds(status) < 0.001
    assert "safe from a disk failure" in status["summary"]


def test_a_stripe_is_as_strong_as_the_devices_that_it_spans(sandbox, make_pool):
    figures = []
    for together in (1, 2, 3):
        shared = folders(SizedDisk(sandbox, together * 64 * MIB), *"abc"[:together])
        pool = make_pool([*shared, *small_disks(sandbox, 4 - together)],
                         settings={"cold.scheme": "2+2", "cold.layout": "flow"})
        write_durably(pool / "file", os.urandom(MIB))
        sandbox.tierfs("class", pool / "file", "cold")
        pool.run("upkeep")
        figures.append(odds(pool.status()))
    assert 100 * figures[0] < figures[1] < 0.001 and figures[2] == ONE_DISK_FAILS


@pytest.mark.parametrize("mounted_apart", [False, True])
def test_btrfs_subvolumes_share_their_device_and_its_space(sandbox, mounted_apart):
    sandbox.shell("truncate -s 400M image; mkfs.btrfs -q image; mkdir top; mount -o loop image top;"
                  "btrfs subvolume create top/a; btrfs subvolume create top/b")
    disks = [sandbox.path / "top" / name for name in "ab"]
    if mounted_apart:
        disks[1] = sandbox.directory()
        sandbox.shell(f"mount -o subvol=b $(findmnt -no SOURCE top) {disks[1]}")
    assert "same device" in sandbox.tierfs("init", *disks).stderr
    status = Pool(sandbox, disks).status()
    assert list(notices(status)) == ["shared_device"]
    device = shutil.disk_usage(disks[0])
    assert device.free / 4 < status["capacity"]["free_bytes"] <= device.free / 2


class Sysfs:
    """Block devices as /sys shows them. There is no device mapper where the tests run."""

    def __init__(self, root):
        self.root = root
        (root / "dev/block").mkdir(parents=True)

    def device(self, name, *lower):
        path = self.root / "devices" / name
        (path / "slaves").mkdir(parents=True)
        (path / "dev").write_text(f"240:{len(list(self.root.rglob('slaves')))}\n")
        if "/" in name:
            (path / "partition").write_text("1\n")
        for other in lower:
            (path / "slaves" / other.name).symlink_to(other)
        return path

    def put_under(self, disk, device):
        number = os.stat(disk).st_dev
        (self.root / f"dev/block/{os.major(number)}:{os.minor(number)}").symlink_to(device)


def test_the_drives_under_lvm_luks_and_partitions_are_compared(sandbox, make_pool):
    rig, disks = Rig(sandbox), small_disks(sandbox, 4)
    sysfs = Sysfs(rig.sysfs)
    drives = {name: sysfs.device(name) for name in ("sda", "sdb", "sdc", "sdd")}
    luks = sysfs.device("dm-0", sysfs.device("sda/sda1"))
    stacks = [sysfs.device("dm-1", drives["sdb"], luks),
              sysfs.device("dm-2", sysfs.device("sdc/sdc1")),
              sysfs.device("sda/sda2"),
              sysfs.device("dm-3", drives["sdd"])]
    for disk, stack in zip(disks, stacks):
        sysfs.put_under(disk, stack)
    backup = SizedDisk(sandbox, 8 * MIB)
    sysfs.put_under(backup, sysfs.device("dm-4", sysfs.device("sdc/sdc2")))
    pool = make_pool(disks, "--no-encryption", backup=f"file://{backup}/backup", mount=False)
    found = notices(rig.mount(pool).status())
    named = {kind: [number for number, disk in enumerate(disks, 1)
                    if str(disk) in problem["message"].replace(":", " ").split()]
             for kind, problem in found.items()}
    assert named == {"shared_device": [1, 3], "backup_on_pool_device": [2]}


def test_a_backup_on_the_device_of_a_disk_is_not_called_safe(sandbox, make_pool):
    first, second, apart = small_disks(sandbox, 3)
    disk, beside = folders(first, "disk", "beside")
    (sandbox.path / "link").symlink_to(beside)
    pool = make_pool([disk, second])
    said = pool.run("set", f"backup.url=file://{sandbox.path}/link/backup").stderr
    assert "backup is on the same device" in said
    pool.sync()
    status, text = pool.status(), pool.run("status").stdout
    assert list(notices(status)) == ["backup_on_pool_device"] and "safe" not in status["summary"]
    assert "chance of losing some data" in text
    plan = sandbox.json("plan", "pool", "--json", pool.path)
    assert plan["restore_seconds"] is None and "backup.url=NEW-URL" in plan["advice"]["command"]

    assert pool.run("set", f"backup.url=file://{apart}/backup").stderr == ""
    pool.sync()
    status, text = pool.status(), pool.run("status").stdout
    assert notices(status) == {} and status["summary"].startswith("Your data is safe")
    assert "chance of needing the backup" in text


def test_a_new_disk_that_was_never_mounted_is_pointed_out(sandbox, make_pool):
    # The sandbox need not be on the root filesystem.
    with tempfile.TemporaryDirectory(dir="/", prefix="tierfs-test-") as bare:
        pool = make_pool(small_disks(sandbox, 2))
        assert f"{bare} is on the root filesystem" in pool.run("disk replace", 2, bare).stderr
        status = pool.status()
        assert notices(status)["disk_on_root"]["disk_path"] == bare
        assert "root filesystem" in status["summary"]
        pool.umount()


def test_a_disk_that_has_no_file_modes_is_said_to_expose_the_key(sandbox, make_pool):
    stick, pool = ExfatDisk(sandbox, 64 * MIB), make_pool(small_disks(sandbox, 2), mount=False)
    os.chmod(pool.disks[0] / "tierfs", 0o755)
    assert notices(pool.status()) == {}, "its files are private all the same"
    assert "backup's key" in pool.run("disk add", stick).stderr
    assert notices(pool.status())["disk_not_private"]["disk_path"] == str(stick)
