"""Many users on one mount that root made with no options."""
import os
import shutil
import stat
import struct

import pytest

from support.trees import acl

ALICE, BOB, STAFF = 2001, 2002, 2100


@pytest.fixture
def attempt(sandbox, pool):
    """attempt(user, script) runs a shell in the mount, and says whether it was allowed."""
    def run(user, script, groups=()):
        done = sandbox.shell(script, cwd=pool.path, user=user, group=user, extra_groups=groups,
                             expect=None)
        refused = "denied" in done.stderr or "not permitted" in done.stderr
        assert done.returncode == 0 or refused, done.stderr
        return done.returncode == 0
    return run


def mode_of(path):
    return oct(stat.S_IMODE(os.lstat(path).st_mode))


def make_file(path, mode, owner=0, group=0):
    path.write_text("contents")
    os.chown(path, owner, group)
    os.chmod(path, mode)


def test_modes_decide_who_may_read_and_write(pool, attempt):
    make_file(pool / "file", 0o640, ALICE, STAFF)
    assert attempt(ALICE, "echo more >>file")
    assert attempt(BOB, "cat file", [STAFF])
    assert not attempt(BOB, "echo more >>file", [STAFF])
    assert not attempt(BOB, "cat file")
    assert not attempt(BOB, "chmod 666 file")
    assert not attempt(ALICE, "touch new")
    os.chmod(pool / "file", 0o600)
    assert not attempt(BOB, "cat file", [STAFF])


def test_a_sticky_directory_protects_other_peoples_files(pool, attempt):
    os.chmod(pool, 0o1777)
    assert attempt(ALICE, "umask 027; touch file")
    found = os.stat(pool / "file")
    assert (found.st_uid, found.st_gid, mode_of(pool / "file")) == (ALICE, ALICE, "0o640")
    assert not attempt(BOB, "rm -f file")
    assert not attempt(BOB, "mv file other")
    assert attempt(ALICE, "rm file")


def test_a_setgid_directory_passes_on_its_group(pool, attempt):
    os.chown(pool, 0, STAFF)
    os.chmod(pool, 0o2777)
    assert attempt(ALICE, "touch file; mkdir directory; ln -s file link")
    assert {os.lstat(pool / name).st_gid for name in os.listdir(pool)} == {STAFF}
    assert (mode_of(pool / "file"), mode_of(pool / "directory")) == ("0o644", "0o2755")


def test_a_setuid_program_runs_as_its_owner_until_another_user_writes_to_it(pool, attempt):
    shutil.copy("/usr/bin/id", pool / "id")
    os.chown(pool / "id", ALICE, ALICE)
    os.chmod(pool / "id", 0o4777)
    assert attempt(BOB, f"[ $(./id -u) = {ALICE} ] && echo >>id && [ $(./id -u) = {BOB} ]")


CHANGES = [
    "echo more >>file",
    "dd if=/dev/zero of=file bs=4096 count=1 oflag=direct conv=notrunc",
    ": >file",
    "truncate -s 1 file",
    "fallocate -l 100000 file",
    "fallocate -p -l 2 file",
    "/usr/bin/python3 -c \"import os; "
    "os.copy_file_range(os.open('source', os.O_RDONLY), os.open('file', os.O_WRONLY), 4)\"",
]


def test_any_change_of_contents_by_a_user_clears_setuid_and_setgid(sandbox, pool, attempt):
    make_file(pool / "source", 0o644)
    for change in CHANGES:
        make_file(pool / "file", 0o6777)
        sandbox.shell(change, cwd=pool.path)
        assert mode_of(pool / "file") == "0o6777", f"root keeps the bits: {change}"
        assert attempt(BOB, change)
        assert mode_of(pool / "file") == "0o777", change


def test_setgid_without_group_execute_is_kept_only_by_members_of_the_group(pool, attempt):
    make_file(pool / "source", 0o644)
    for change in [*CHANGES, f"chgrp {BOB} file"]:
        for owner in (BOB,) if "chgrp" in change else (ALICE, BOB):
            for groups, expected in (([STAFF], "0o2666"), ([], "0o666")):
                make_file(pool / "file", 0o6666, owner, STAFF)
                assert attempt(BOB, change, groups)
                assert mode_of(pool / "file") == expected, (change, owner)


def test_a_chown_to_nobody_in_particular_clears_setuid_only_for_the_owner(pool, attempt):
    make_file(pool / "file", 0o6755, ALICE, ALICE)
    chown = "/usr/bin/python3 -Sc \"import os; os.chown('file', -1, -1)\""
    attempt(BOB, chown)
    assert mode_of(pool.remount() / "file") == "0o6755"
    assert attempt(ALICE, chown)
    assert mode_of(pool / "file") == "0o755"


def test_writing_removes_file_capabilities(pool):
    with open(pool / "file", "wb", buffering=0) as file:
        # The first write teaches the kernel that there is nothing to remove.
        file.write(b"first")
        os.setxattr(file.fileno(), "security.capability", struct.pack("<5I", 2 << 24, 1, 0, 0, 0))
        file.write(b"second")
    assert os.listxattr(pool / "file") == []


def test_a_new_owner_clears_setuid_except_on_a_directory(pool):
    (pool / "file").touch()
    (pool / "directory").mkdir()
    os.mkfifo(pool / "fifo")
    for name, expected in (("file", "0o755"), ("fifo", "0o755"), ("directory", "0o6755")):
        os.chmod(pool / name, 0o6755)
        os.chown(pool / name, ALICE, -1)
        assert mode_of(pool / name) == expected, name


def test_an_acl_grants_access_and_stays_in_step_with_the_mode(sandbox, pool, attempt):
    make_file(pool / "file", 0o600)
    sandbox.run("setfacl", "-m", f"u:{BOB}:rw", pool / "file")
    pool.remount()
    assert mode_of(pool / "file") == "0o660"
    assert attempt(BOB, "echo more >>file")
    assert not attempt(ALICE, "cat file")
    os.chmod(pool / "file", 0o640)
    assert os.getxattr(pool / "file", "system.posix_acl_access") == acl(6, 0, 0, 4, {BOB: 6})
    assert attempt(BOB, "cat file")
    assert not attempt(BOB, "echo more >>file")
    os.setxattr(pool / "file", "system.posix_acl_access", acl(7, 5, 1))
    assert (mode_of(pool / "file"), os.listxattr(pool / "file")) == ("0o751", [])


def test_a_default_acl_is_inherited_and_overrides_the_umask(pool, attempt):
    default = acl(7, 5, 0, 7, {BOB: 7})
    os.chown(pool, ALICE, ALICE)
    os.setxattr(pool, "system.posix_acl_default", default)
    assert attempt(ALICE, "umask 077; mkdir inner; touch inner/file; ln -s file inner/link")
    assert os.getxattr(pool / "inner", "system.posix_acl_default") == default
    assert os.getxattr(pool / "inner/file", "system.posix_acl_access") == acl(6, 5, 0, 6, {BOB: 7})
    assert [mode_of(pool / name) for name in ("inner", "inner/file", "inner/link")] == [
        "0o770", "0o660", "0o777"]
    assert attempt(BOB, "echo more >>inner/file")


def test_an_acl_set_from_outside_the_files_group_clears_setgid(pool, attempt):
    for groups, expected in (([STAFF], "0o2775"), ([], "0o775")):
        make_file(pool / "file", 0o2755, ALICE, STAFF)
        assert attempt(ALICE, f"setfacl -m u:{BOB}:rwx file", groups)
        assert mode_of(pool / "file") == expected


def test_only_root_sees_trusted_attributes(pool, attempt):
    make_file(pool / "file", 0o666)
    os.setxattr(pool / "file", "trusted.secret", b"1")
    os.setxattr(pool / "file", "user.open", b"2")
    assert sorted(os.listxattr(pool / "file")) == ["trusted.secret", "user.open"]
    assert attempt(BOB, "[ $(attr -ql file) = open ]")
