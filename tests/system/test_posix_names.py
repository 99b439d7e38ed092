"""Directories, links, renames and the identity of files."""
import ctypes
import errno
import itertools
import os
import random
import socket
import stat

import pytest

from support import calls
from support.calls import fails_with, opened
from support.mounts import libc
from support.pool import write_durably
from support.trees import assert_same_tree, describe, make_varied_tree
from support.waiting import wait_until


def test_every_kind_of_file_is_as_on_a_plain_directory_and_survives_a_remount(sandbox, pool):
    made = describe(make_varied_tree(pool.path))
    assert_same_tree(make_varied_tree(sandbox.directory()), made, ignore=["mtime"])
    inodes = {name: os.lstat(pool / os.fsdecode(name)).st_ino for name in made}
    pool.remount()
    assert_same_tree(made, pool.path)
    assert inodes == {name: os.lstat(pool / os.fsdecode(name)).st_ino for name in made}


def test_devices_fifos_and_sockets_work(pool):
    os.mknod(pool / "zero", stat.S_IFCHR | 0o666, os.makedev(1, 5))
    with opened(pool / "zero", os.O_RDONLY) as device:
        assert os.read(device, 5) == bytes(5)
    os.mkfifo(pool / "fifo")
    with opened(pool / "fifo", os.O_RDWR) as fifo:
        os.write(fifo, b"piped")
        assert os.read(fifo, 9) == b"piped"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as ours:
        ours.bind(str(pool / "socket"))
        ours.sendto(b"sent", str(pool / "socket"))
        assert ours.recv(9) == b"sent"


def test_rename_can_refuse_to_replace_and_can_exchange(pool):
    (pool / "left/directory").mkdir(parents=True)
    (pool / "right").mkdir()
    (pool / "right/file").write_text("file")
    with fails_with(errno.EEXIST):
        calls.rename(pool / "right/file", pool / "left/directory", calls.RENAME_NOREPLACE)
    calls.rename(pool / "right/file", pool / "left/directory", calls.RENAME_EXCHANGE)
    calls.rename(pool / "left/directory", pool / "left/new", calls.RENAME_NOREPLACE)
    for _ in ("from the kernel's cache", "from the disks"):
        assert (pool / "left/new").read_text() == "file"
        assert (pool / "right/file").is_dir()
        assert [os.stat(pool / name).st_nlink for name in ("left", "right")] == [2, 3]
        pool.remount()


def test_a_rename_can_leave_a_whiteout(pool):
    (pool / "old").write_text("moved")
    (pool / "new").write_text("replaced")
    with fails_with(errno.EEXIST):
        calls.rename(pool / "old", pool / "new", calls.RENAME_WHITEOUT | calls.RENAME_NOREPLACE)
    calls.rename(pool / "old", pool / "new", calls.RENAME_WHITEOUT)
    for _ in ("from the kernel's cache", "from the disks"):
        left = os.lstat(pool / "old")
        assert (left.st_mode, left.st_rdev, left.st_nlink) == (stat.S_IFCHR, 0, 1)
        assert (pool / "new").read_text() == "moved"
        pool.remount()
    pool.run("fsck")


def test_overlayfs_keeps_its_upper_layer_in_a_pool(sandbox, pool):
    lower, merged = sandbox.directory(), sandbox.directory()
    sandbox.shell("mkdir tree; for name in edited deleted renamed tree/leaf; do echo low >$name; "
                  f"done; mkdir {pool.path}/upper {pool.path}/work", cwd=lower)
    layers = f"lowerdir={lower},upperdir={pool.path}/upper,workdir={pool.path}/work"
    sandbox.run("mount", "-t", "overlay", "-o", layers, "overlay", merged)
    sandbox.shell("echo up >>edited; rm deleted; mv renamed other; rm -r tree; mkdir tree",
                  cwd=merged)
    sandbox.run("umount", merged)
    pool.remount()
    sandbox.run("mount", "-t", "overlay", "-o", layers, "overlay", merged)
    assert sorted(path.name for path in merged.rglob("*")) == ["edited", "other", "tree"]
    assert (merged / "edited").read_text() + (merged / "other").read_text() == "low\nup\nlow\n"
    sandbox.run("umount", merged)


def listed_inodes(directory):
    """Unlike os.scandir, this shows "." and ".."."""
    buffer, found, at = ctypes.create_string_buffer(4096), {}, 0
    with opened(directory, os.O_RDONLY) as descriptor:
        while length := libc.getdents64(descriptor, buffer, len(buffer)):
            entries = buffer.raw[:length]
            while at < length:
                name = entries[at + 19:].partition(b"\0")[0].decode()
                found[name] = ctypes.c_uint64.from_buffer(buffer, at).value
                at += ctypes.c_uint16.from_buffer(buffer, at + 16).value
            at = 0
    return found


def test_a_moved_directory_lists_its_new_parent(pool):
    (pool / "old/moved").mkdir(parents=True)
    (pool / "new").mkdir()
    assert listed_inodes(pool / "old/moved")[".."] == os.stat(pool / "old").st_ino
    os.rename(pool / "old/moved", pool / "new/moved")
    assert listed_inodes(pool / "new/moved") == {
        ".": os.stat(pool / "new/moved").st_ino, "..": os.stat(pool / "new").st_ino}


@pytest.mark.parametrize("cached", [False, True])
def test_a_listing_shows_each_untouched_name_once_while_others_change(pool, seed, cached):
    generator = random.Random(seed)
    names = [f"{number}-{'x' * 150}" for number in range(900)]
    for name in names:
        os.mknod(pool / name)
    if cached:
        assert len(os.listdir(pool)) == len(names)
    generator.shuffle(names)
    stable, doomed, seen = set(names[:450]), names[450:], []
    with os.scandir(pool) as entries:
        for entry in entries:
            seen.append(entry.name)
            if doomed:
                os.unlink(pool / doomed.pop())
                os.mknod(pool / f"new-{len(doomed)}")
    assert len(seen) == len(set(seen))
    assert stable <= set(seen)
    assert set(os.listdir(pool)) == stable | {f"new-{number}" for number in range(450)}


def rename_while_another_lists(path):
    os.rename(path, path + "+")
    assert path + "+" in (entry.path for entry in os.scandir(os.path.dirname(path)))


def replace_by_a_new_file(path):
    os.mknod(path + "+")
    os.unlink(path)


@pytest.mark.parametrize("change", [rename_while_another_lists, replace_by_a_new_file])
def test_a_listing_ends_although_each_name_that_it_gives_leads_to_a_new_one(pool, change):
    names = [f"{number:0200}" for number in range(200)]
    for name in names:
        os.mknod(pool / name)
    seen = []
    with os.scandir(pool.path) as entries:
        for entry in itertools.islice(entries, 2 * len(names)):
            seen.append(entry.name)
            change(entry.path)
    assert seen == names
    assert sorted(os.listdir(pool)) == [name + "+" for name in names]
    pool.run("fsck")


def test_a_listing_that_began_later_has_the_names_that_an_earlier_one_leaves_out(pool):
    names = [f"{number:0200}" for number in range(400)]
    for name in names[:-1]:
        os.mknod(pool / name)
    with os.scandir(pool) as earlier, os.scandir(pool) as later:
        next(earlier)
        os.mknod(pool / names[-1])
        first = next(later)
        assert len(list(earlier)) >= len(names) - 2
        assert [entry.name for entry in (first, *later)] == names


def test_an_inode_number_is_never_used_again_even_after_a_crash(pool):
    numbers = []
    for stop in (pool.umount, pool.kill, pool.umount):
        for _ in range(3):
            (pool / "file").touch()
            numbers.append(os.stat(pool / "file").st_ino)
            os.unlink(pool / "file")
        stop()
        pool.mount()
    assert len(set(numbers)) == len(numbers)


def test_file_handles_outlive_the_kernels_cache_and_a_remount(pool):
    (pool / "a/b/c").mkdir(parents=True)
    (pool / "a/b/c/kept").write_text("kept")
    (pool / "gone").write_text("gone")
    kept, directory, gone = (calls.handle_of(pool / n) for n in ("a/b/c/kept", "a/b/c", "gone"))
    os.rename(pool / "a/b", pool / "moved")
    os.unlink(pool / "gone")
    pool.remount()
    (pool / "newcomer").write_text("must not answer to the old handle")

    with os.fdopen(calls.open_handle(pool, kept)) as file:
        assert file.read() == "kept"
    descriptor = calls.open_handle(pool, directory)
    path = os.readlink(f"/proc/self/fd/{descriptor}")
    os.close(descriptor)
    assert path == str(pool / "moved/c")
    with fails_with(errno.ESTALE):
        calls.open_handle(pool, gone)


def inodes_in_use(pool):
    space = os.statvfs(pool)
    return space.f_files - space.f_ffree


def test_an_unlinked_file_lives_until_it_is_closed(pool):
    before = inodes_in_use(pool)
    with opened(pool / "file") as descriptor:
        os.write(descriptor, b"before ")
        os.unlink(pool / "file")
        os.write(descriptor, b"and after")
        os.fchmod(descriptor, 0o600)
        os.fsync(descriptor)
        pool.run("upkeep")
        calls.drop_cache(descriptor)
        assert os.pread(descriptor, 99, 0) == b"before and after"
        assert os.fstat(descriptor).st_nlink == 0
        assert os.listdir(pool) == []
    wait_until(lambda: inodes_in_use(pool) == before, "the inode to go")


def test_a_file_that_was_unlinked_but_open_at_a_crash_gives_its_space_back(pool):
    before = inodes_in_use(pool)
    write_durably(pool / "file", os.urandom(16 << 20))
    with opened(pool / "file") as descriptor:
        os.unlink(pool / "file")
        os.fsync(descriptor)
        assert pool.stored_bytes() >= 32 << 20
        pool.kill()
        # close() on a dead mount may fail; this leaves nothing for it to report.
        with opened(os.devnull, os.O_RDONLY) as null:
            os.dup2(null, descriptor)
    pool.mount()
    assert os.listdir(pool) == []
    wait_until(lambda: inodes_in_use(pool) == before, "the inode to go")
    pool.run("upkeep")
    assert pool.stored_bytes() < 8 << 20
    pool.run("fsck")
