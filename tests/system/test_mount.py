"""Mounting, unmounting, and finding a pool's process."""
import mmap
import os
import re
import shutil
import signal
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from support.disks import XfsDisk, cut_power
from support.helpers import installed_helpers
from support.mounts import mount_at
from support.pool import Pool
from support.sandbox import kill, prefix
from support.waiting import wait_until

NOBODY = {"user": 65534, "group": 65534, "extra_groups": []}


def test_mount_returns_once_usable_and_umount_once_both_processes_are_gone(sandbox, make_pool):
    pool = make_pool(2, "--no-encryption", backup=f"file://{sandbox.path}/backup", mount=False)
    for round_number in range(3):
        pool.mount(background=True, source=pool.disks[round_number % 2].name)
        assert len(os.listdir(pool)) == round_number
        (pool / str(round_number)).write_text("kept")
        pool.tierd_pid()
        sandbox.tierfs("umount", f"{pool.path.name}/")
        assert not sandbox.processes() and not pool.mounted


@pytest.mark.parametrize("finish", ["umount", "sync"])
def test_what_umount_or_a_local_sync_has_covered_survives_a_power_cut(sandbox, make_pool, finish):
    disks = [XfsDisk(sandbox) for _ in range(2)]
    pool = make_pool(disks)
    data = os.urandom(3 << 20)
    (pool / "file").write_bytes(data)
    if finish == "sync":
        pool.run("sync", "--local")
        cut_power(pool, disks)
    else:
        pool.umount()
        for disk in disks:
            disk.cut_power()
            disk.power_on()
    assert (pool.mount() / "file").read_bytes() == data


def test_umount_fails_if_the_last_changes_could_not_be_stored(sandbox, make_pool):
    disks = [XfsDisk(sandbox) for _ in range(2)]
    pool = make_pool(disks, mount=False).mount(background=True)
    (pool / "folder").mkdir()
    for disk in disks:
        disk.cut_power()
    with suppress(OSError):
        (pool / "late").mkdir()
    assert "may be lost" in sandbox.refused("umount", pool.path)
    assert not pool.mounted and not sandbox.processes()


def test_bad_mounts_are_refused_in_one_line(sandbox, make_pool):
    parent = sandbox.directory()
    disks = [sandbox.directory(f"{parent.name}/{name}") for name in "ab"]
    vault = sandbox.directory()
    pool = make_pool(disks, "--no-encryption", backup=f"file://{vault}/backup", mount=False)
    (disks[1] / "inner").mkdir()
    for source, directory, cause in [
        (disks[0], disks[1] / "inner", "inside the pool's disk"),
        (disks[0], disks[0], "inside the pool's disk"),
        (disks[0], parent, "would hide the pool's disk"),
        (disks[0], vault, "would hide the backup"),
        (disks[0], "absent", "No such file"),
        (disks[0], disks[0] / "tierfs" / "label", "Not a directory"),
        (sandbox.directory("empty"), pool.path, "empty"),
        (f"{disks[0]}::{disks[1]}", pool.path, "empty path"),
    ]:
        assert cause in sandbox.refused("mount", source, directory)
        assert not sandbox.processes()
    assert not os.listdir(sandbox.path / "empty")


def test_a_second_mount_is_refused_and_the_first_goes_on(sandbox, pool, make_pool):
    line = sandbox.refused("mount", pool.disks[1], sandbox.directory())
    assert f"already mounted on {pool.path}" in line
    assert "already mounted" in sandbox.refused("mount", make_pool(mount=False).target, pool.path)
    (pool / "file").write_text("still here")
    pool.commit()


def test_umount_refuses_a_busy_mount_and_what_is_no_mount_point(sandbox, pool):
    (pool / "folder").mkdir()
    with open(pool / "file", "w") as file:
        assert "busy" in sandbox.refused("umount", pool.path)
        file.write("still open")
    assert "inside" in sandbox.refused("umount", pool / "folder")
    assert "not a tierfs mount" in sandbox.refused("umount", pool.disks[0])
    assert (pool / "file").read_text() == "still open"


def test_a_dead_mount_is_named_and_umount_clears_it(sandbox, pool):
    kill(pool.pids())
    assert "tierfs umount" in sandbox.refused("status", pool.path)
    assert "tierfs umount" in sandbox.refused("mount", pool.disks[0], pool.path)
    assert "had died" in sandbox.tierfs("umount", f"{pool.path}/").stderr
    assert pool.mount().status()["healthy"]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_is_a_clean_stop_that_keeps_what_the_kernel_had_cached(pool, number):
    data = os.urandom(1 << 20)
    descriptor = os.open(pool / "mapped", os.O_RDWR | os.O_CREAT)
    os.ftruncate(descriptor, len(data))
    with mmap.mmap(descriptor, len(data)) as mapping:
        mapping[:] = data
        pool.process.send_signal(number)
        assert pool.process.wait(60) == 0
    with suppress(OSError):
        os.close(descriptor)
    assert not pool.mounted
    assert (pool.mount() / "mapped").read_bytes() == data


def test_commands_reach_a_mount_by_any_of_its_names(sandbox, make_pool):
    disks = [sandbox.directory("with: colon"), sandbox.directory(os.fsdecode(b"odd \xff\n"))]
    pool = Pool(sandbox, disks).init()
    pool.path = sandbox.directory("mount\\ point\t'é'")
    pool.mount(source=disks[0])
    (pool / "folder").mkdir()
    (sandbox.path / "link").symlink_to(disks[1])
    alias = sandbox.directory()
    sandbox.run("mount", "--bind", disks[0], alias)
    for name in [pool.path, pool / "folder", *disks, "link", alias, "absent:link"]:
        assert sandbox.json("status", "--json", name)["mount_point"] == str(pool.path)
    pool.umount()


def test_a_copy_of_the_disks_is_not_taken_for_the_mounted_pool(sandbox, make_pool):
    pool = make_pool(mount=False)
    twin = Pool(sandbox, [shutil.copytree(disk, f"{disk}-copy") for disk in pool.disks])
    pool.mount()
    twin.set("repair.delay", "7m")
    assert pool.get("repair.delay") == "30m"
    twin.mount()
    for one in (pool, twin):
        assert sandbox.json("status", "--json", one.disks[0])["mount_point"] == str(one.path)
    twin.umount()


def test_reports_on_an_unmounted_pool_write_nothing_and_do_not_spoil_a_mount(sandbox, make_pool):
    pool = make_pool(mount=False)

    def stamps():
        return {path: path.stat().st_mtime_ns for disk in pool.disks for path in disk.rglob("*")}

    before = stamps()
    assert pool.status()["mount_point"] is None and pool.get("copies") == "2"
    assert stamps() == before
    with ThreadPoolExecutor(3) as threads:
        reports = [threads.submit(sandbox.tierfs, "status", pool.disks[0]) for _ in range(9)]
        pool.mount(background=True)
        for report in reports:
            report.result()


def test_a_read_only_mount_refuses_new_settings(sandbox, make_pool):
    pool = make_pool(mount=False).mount("-o", "ro", "-o", "noexec")
    assert {"ro", "noexec"} <= mount_at(pool.path).options
    assert "read-only" in sandbox.refused("set", pool.path, "repair.delay=1m")


def test_an_ordinary_user_with_no_home_runs_a_pool_that_root_can_manage(sandbox, pool,
                                                                        users_fuse_device):
    home = sandbox.directory("user")
    shutil.copytree(prefix() / "bin", home / "bin")
    os.chown(home, 65534, 65534)
    as_user = {"cwd": home, "env": {"HOME": None, "PATH": f"{home}/bin:/usr/bin:/bin"}, **NOBODY}
    sandbox.shell("mkdir a b mnt; tierfs init --no-encryption --backup file://$PWD/backup a b\n"
                  "tierfs mount a mnt; echo mine >mnt/file; tierfs sync mnt; tierfs status b",
                  **as_user)
    assert "only root" in sandbox.refused("set", pool.path, "repair.delay=1m", **as_user)
    for name in ("mnt", "a"):
        assert sandbox.json("status", "--json", home / name)["mount_point"] == str(home / "mnt")
    sandbox.tierfs("umount", home / "mnt")
    done = sandbox.shell("tierfs mount b mnt; cat mnt/file; tierfs umount mnt", **as_user)
    assert done.stdout == "mine\n" and sandbox.processes() == pool.pids()


@pytest.mark.parametrize("kind", ["tierfs", "fuse.tierfs"])
def test_mount_and_umount_work_from_fstab(sandbox, make_pool, kind):
    pool = make_pool(mount=False)
    fstab = sandbox.path / "fstab"
    fstab.write_text(f"{pool.target} {pool.path} {kind} defaults,nofail,noatime,nodev,"
                     "x-systemd.requires-mounts-for=/mnt 0 0\n")
    with installed_helpers(sandbox):
        sandbox.run("mount", "--fake", "--fstab", fstab, pool.path)
        assert not pool.mounted
        sandbox.run("mount", "--all", "--fstab", fstab)
        assert "nodev" in mount_at(pool.path).options
        sandbox.run("mount", "--all", "--fstab", fstab)
        (pool / "file").write_text("kept")
        sandbox.run("umount", pool.path)
        assert not sandbox.processes()
        sandbox.run("mount", "-t", kind, "-o", "ro", pool.disks[1], pool.path)
        assert (pool / "file").read_text() == "kept"
        failed = sandbox.run("mount", "-t", kind, pool.disks[0], sandbox.directory(), expect=32)
        assert "already mounted" in failed.stderr


def test_a_backup_can_be_followed_from_fstab_with_its_secrets_in_files(sandbox, make_pool, bucket):
    pool = make_pool(backup=bucket)
    pool.sync()
    keys, phrase, fstab = (sandbox.path / name for name in ("keys", "phrase", "fstab"))
    keys.write_text("".join(f"{name}={value}\r\n" for name, value in bucket.env.items()), "utf-16")
    phrase.write_text(sandbox.env["TIERFS_PASSPHRASE"])
    follower = sandbox.directory()
    fstab.write_text(f"{bucket.url} {follower} tierfs _netdev,nofail,follow,poll=100ms,noexec,"
                     f"credentials={keys},passphrase-file={phrase} 0 0\n")
    with installed_helpers(sandbox):
        sandbox.run("mount", "--all", "--fstab", fstab,
                    env=dict.fromkeys([*bucket.env, "TIERFS_PASSPHRASE"]))
        assert {"ro", "noexec"} <= mount_at(follower).options
        (pool / "later").touch()
        pool.sync()
        wait_until((follower / "later").exists, "the next generation")
        sandbox.run("umount", follower)


def test_libfuses_own_helper_can_mount_a_pool(sandbox, make_pool):
    pool = make_pool(mount=False)
    sandbox.run("mount.fuse3", pool.target, pool.path, "-t", "fuse.tierfs", "-o", "rw")
    assert pool.status()["mount_point"] == str(pool.path)
    pool.umount()


def listen(path):
    listener = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    listener.bind(str(path))
    listener.settimeout(60)
    return listener


def test_a_service_manager_is_told_when_the_mount_is_usable(sandbox, make_pool):
    pool = make_pool(mount=False)
    with listen(sandbox.path / "notify") as manager:
        sandbox.start("tierfs", "mount", "-f", pool.target, pool.path,
                      env={"NOTIFY_SOCKET": sandbox.path / "notify"})
        assert manager.recv(100) == b"READY=1"
    assert pool.mounted
    pool.umount()


def devices_without_a_log(sandbox):
    devices = sandbox.directory()
    for name in ("null", "fuse"):
        os.mknod(devices / name, os.stat(f"/dev/{name}").st_mode, os.stat(f"/dev/{name}").st_rdev)
    return devices


def test_a_mount_whose_standard_error_is_the_journal_logs_with_priorities(sandbox, make_pool):
    pool, devices = make_pool(mount=False), devices_without_a_log(sandbox)
    with listen(devices / "log") as syslog:
        mount = sandbox.start("unshare", "--mount", "sh", "-ec",
                              f"mount --bind {devices} /dev; "
                              "export JOURNAL_STREAM=$(stat -L -c %d:%i /proc/self/fd/2); "
                              f"exec tierfs mount -f {pool.target} {pool.path}")
        assert re.match(rb"<30>.* tierfs\[\d+\]: mounted ", syslog.recv(4096))
        mount.terminate()
        assert mount.wait(60) == 0 and mount.log.read_text() == ""
    pool.mount(env={"JOURNAL_STREAM": "1:1"}).umount()
    assert "unmounted" in pool.log()


def test_a_mount_from_fstab_and_its_tierd_log_to_syslog_by_their_own_names(sandbox, make_pool):
    backup = sandbox.path / "backup"
    pool = make_pool(2, "--no-encryption", backup=f"file://{backup}", mount=False)
    shutil.rmtree(backup)
    devices = devices_without_a_log(sandbox)
    with listen(devices / "log") as syslog:
        sandbox.run("unshare", "--mount", "sh", "-ec",
                    f"mount --bind {devices} /dev; mount.fuse.tierfs {pool.target} {pool.path}; "
                    f"tierfs sync {pool.path} || tierfs umount {pool.path}")
        heard = ""
        while ": unmounted" not in heard:
            heard += syslog.recv(4096).decode() + "\n"
    assert re.search(rf" tierfs\[\d+\]: unmounted {pool.path}", heard)
    assert re.search(rf" tierd\[\d+\]: .*{backup}", heard)
