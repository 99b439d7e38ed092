"""Mount options, an ordinary user's mount, and how a mount ends."""
import errno
import os
import pwd
import shutil
import signal
from pathlib import Path

from support.calls import fails_with, opened
from support.disks import XfsDisk, cut_power
from support.helpers import installed_helpers
from support.mounts import detach, mount_at
from support.pool import Mounted, Pool, fsync
from support.sandbox import prefix
from support.trees import assert_same_tree, describe, make_varied_tree


def test_roots_mount_is_for_everybody_unless_options_say_otherwise(pool):
    mount = mount_at(pool.path)
    assert mount.type == "fuse.tierfs"
    assert {"rw", "allow_other", "default_permissions"} <= mount.options
    assert not {"nosuid", "nodev", "noexec"} & mount.options
    assert Path(f"/sys/class/bdi/{mount.device}/read_ahead_kb").read_text() == "4096\n"

    pool.remount("-o", "defaults,nofail,x-systemd.automount,nosuid,nodev,noexec,noallow_other")
    assert {"nosuid", "nodev", "noexec"} <= mount_at(pool.path).options
    assert "allow_other" not in mount_at(pool.path).options


def test_a_bad_option_or_mount_point_is_refused_by_name(sandbox, make_pool):
    pool = make_pool(mount=False)
    (sandbox.path / "file").touch()
    assert "'nosuch'" in sandbox.refused("mount", "-o", "nosuch", pool.target, pool.path)
    assert "absent" in sandbox.refused("mount", pool.target, "absent")
    assert "directory" in sandbox.refused("mount", pool.target, "file")
    assert not sandbox.processes()


def test_commas_in_a_disks_path_do_not_become_options(sandbox, make_pool):
    pool = make_pool([sandbox.directory("a,ro,b\\"), sandbox.directory("c d")])
    (pool / "file").write_text("writable")
    assert "rw" in mount_at(pool.path).options


def test_a_read_only_mount_shows_everything_and_writes_nothing(pool):
    tree = describe(make_varied_tree(pool.path))
    pool.umount()
    disks = [describe(disk) for disk in pool.disks]
    pool.mount("-o", "ro")
    assert_same_tree(tree, pool.path)
    fsync(pool / "text")
    for change in (os.unlink, lambda path: os.chmod(path, 0), lambda path: path.write_text("")):
        with fails_with(errno.EROFS):
            change(pool / "text")
    pool.umount()
    for before, disk in zip(disks, pool.disks):
        assert_same_tree(before, disk, ignore=["holes"])


def test_a_remount_changes_the_flags_and_turning_read_only_commits(sandbox, make_pool):
    disks = [XfsDisk(sandbox), XfsDisk(sandbox)]
    pool = make_pool(disks, mount=False).mount("-o", "noexec")
    with installed_helpers(sandbox):
        with open(pool / "file", "w") as file:
            busy = sandbox.run("mount", "-o", "remount,ro", pool.path, expect=32)
            assert "open for writing" in busy.stderr
            file.write("first")
        sandbox.run("mount", "-o", "remount,ro", pool.path)
        assert {"ro", "noexec", "noatime"} <= mount_at(pool.path).options
        with fails_with(errno.EROFS):
            (pool / "file").write_text("refused")
        sandbox.run("mount", "-o", "remount,rw,exec,nosuid", pool.path)
        assert mount_at(pool.path).options & {"ro", "noexec", "nosuid"} == {"nosuid"}
        (pool / "file").write_text("second")
        sandbox.run("mount", "-o", "remount,ro", pool.path)
    cut_power(pool, disks)
    assert (pool.mount() / "file").read_text() == "second"


def test_a_remount_refuses_what_only_a_new_mount_can_do(sandbox, make_pool):
    pool = make_pool(mount=False)
    remount = ("mount", pool.target, pool.path, "-o", "remount")
    assert "not a tierfs mount point" in sandbox.refused(*remount)
    pool.mount("-o", "ro")
    assert "opened read-only" in sandbox.refused(*remount, "-o", "rw")
    assert "mount it again" in sandbox.refused(*remount, "-o", "noallow_other")
    sandbox.tierfs(*remount, "-o", "nodev")
    assert {"ro", "nodev"} <= mount_at(pool.path).options


def test_a_remount_leaves_a_backup_read_only_and_without_setuid(sandbox, make_pool):
    url = f"file://{sandbox.path}/backup"
    make_pool(2, "--no-encryption", backup=url)
    backup = Mounted(sandbox, url).mount()
    sandbox.tierfs("mount", "-o", "rw,noexec,remount", url, backup.path)
    assert {"ro", "nosuid", "nodev", "noexec"} <= mount_at(backup.path).options
    backup.umount()


def test_sigterm_unmounts_a_busy_mount_and_keeps_all_that_was_written(pool):
    descriptor = os.open(pool / "file", os.O_WRONLY | os.O_CREAT)
    os.write(descriptor, b"never synced")
    os.kill(pool.pid, signal.SIGTERM)
    assert pool.process.wait(60) == 0
    assert not pool.mounted
    with fails_with(errno.ENOTCONN):
        os.write(descriptor, b"too late")
    os.closerange(descriptor, descriptor + 1)
    assert (pool.mount() / "file").read_bytes() == b"never synced"


def test_a_lazily_unmounted_pool_leaves_its_successor_mounted(sandbox, pool):
    with opened(pool, os.O_RDONLY):
        detach(pool.path)
        sandbox.run("mount", "-t", "tmpfs", "successor", pool.path)
        os.kill(pool.pid, signal.SIGTERM)
        assert pool.process.wait(60) == 0
    assert mount_at(pool.path).source == "successor"


def test_an_ordinary_user_makes_mounts_and_backs_up_a_pool(sandbox, users_fuse_device):
    user = pwd.getpwnam("nobody")
    # The build may be in a home directory that is closed to others.
    programs = shutil.copytree(prefix(), sandbox.path / "programs", symlinks=True)
    pool, home = Pool(sandbox), sandbox.directory()
    for path in (pool.path, home, *pool.disks):
        os.chown(path, user.pw_uid, user.pw_gid)
    disks = ":".join(map(str, pool.disks))
    sandbox.shell(f"""
        tierfs init --backup file://$HOME/backup {disks.replace(":", " ")}
        tierfs mount {disks} {pool.path}
        grep -q ' {pool.path} fuse.tierfs .*nosuid.*user_id={user.pw_uid}' /proc/mounts
        mkdir {pool.path}/mine
        echo precious >{pool.path}/mine/file
        tierfs sync {pool.path}
        tierfs umount {pool.path}
        tierfs mount {disks} {pool.path}
        grep -qx precious {pool.path}/mine/file
        tierfs umount {pool.path}
        tierfs restore file://$HOME/backup --to $HOME/restored
        """, user=user.pw_uid, group=user.pw_gid, extra_groups=[],
                  env={"HOME": home, "PATH": f"{programs}/bin:/usr/bin:/bin"})
    assert (home / "restored/mine/file").read_text() == "precious\n"
    assert not pool.mounted and not sandbox.processes()
