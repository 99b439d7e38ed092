"""Real programs, with their own checks of what they stored."""
import os

import pytest

from support.sandbox import SOURCE_TREE
from support.trees import assert_same_tree, make_varied_tree

SOURCES = "configure.ac Makefile.am backend fs man scripts tests tierd".split()


def copy_sources(sandbox, target, names):
    sandbox.run("rsync", "-rlp", "--exclude=__pycache__", *names, target, cwd=SOURCE_TREE)


def test_git_clones_commits_collects_and_checks(sandbox, pool):
    origin = sandbox.directory()
    copy_sources(sandbox, origin, ["backend", "fs"])
    sandbox.shell(f"""
        git config --global user.name test
        git config --global user.email test@tierfs.invalid
        git init -q; git add .; git commit -qm first
        git clone -q --no-local . {pool.path}/clone
        cd {pool.path}/clone
        sed -i 1d fs/*/*.c; git mv fs moved; git commit -qam second
        git checkout -q HEAD~1
        git gc -q --prune=now
        """, cwd=origin)
    pool.remount()
    sandbox.run("git", "fsck", "--strict", cwd=pool / "clone")
    assert sandbox.run("git", "status", "--porcelain", cwd=pool / "clone").stdout == ""
    sandbox.run("diff", "-r", "--exclude=.git", origin, pool / "clone")


def test_rsync_copies_everything_in_and_out(sandbox, pool):
    source = make_varied_tree(sandbox.directory())
    # rsync reads holes, and 6 GiB of them would take long.
    os.truncate(source / "sparse", 20 << 20)
    # rsync leaves a time unset if it falls in the current second.
    sandbox.run("find", source, "-mmin", "-60", "-exec", "touch", "-h", "-d",
                "2020-02-02 02:02:02.123456789", "{}", "+")
    sandbox.run("rsync", "-aHAXS", f"{source}/", pool / "copy")
    pool.remount()
    assert sandbox.run("rsync", "-aHAXSci", f"{source}/", pool / "copy").stdout == ""
    sandbox.run("rsync", "-aHAXS", f"{pool.path}/copy/", "back")
    sandbox.run("rsync", "-aHAXS", f"{source}/", "direct")
    assert_same_tree(sandbox.path / "direct", pool / "copy")
    assert_same_tree(sandbox.path / "direct", sandbox.path / "back")


def test_cp_copies_a_sparse_file_that_is_still_being_written(sandbox, pool):
    with open(pool / "file", "w+b", buffering=0) as file:
        for offset in (0, 3_000_001, 40 << 20):
            os.pwrite(file.fileno(), os.urandom(5000), offset)
        for copy in (pool / "copy", sandbox.path / "copy"):
            for mode in ("auto", "always"):
                sandbox.run("cp", f"--sparse={mode}", pool / "file", copy)
                sandbox.run("cmp", pool / "file", copy)
                if mode == "always":
                    assert os.stat(copy).st_blocks * 512 < 1 << 20


@pytest.mark.parametrize("journal", ["delete", "wal"])
def test_sqlite_takes_transactions_from_several_processes(sandbox, pool, journal):
    database = pool / "test.db"
    sandbox.run("sqlite3", database, f"PRAGMA journal_mode={journal};"
                "CREATE TABLE t(key UNIQUE, value)")
    insert = "INSERT INTO t SELECT randomblob(16), randomblob(3000) FROM generate_series(1, 20)"
    writers = [sandbox.start("sqlite3", "-bail", database, ".timeout 200000",
                             "PRAGMA mmap_size=100000000", *[insert] * 10) for _ in range(3)]
    assert [writer.wait() for writer in writers] == [0, 0, 0]
    sandbox.run("sqlite3", database, "DELETE FROM t WHERE rowid % 3 = 0; VACUUM")
    pool.remount()
    checked = sandbox.run("sqlite3", database, "PRAGMA integrity_check; SELECT count(*) FROM t")
    assert checked.stdout.split() == ["ok", "400"]


@pytest.mark.threads
def test_fio_verifies_what_it_wrote_through_each_engine(sandbox, pool, scale):
    fio = ["fio", f"--directory={pool.path}", f"--size={8 * scale}m", "--rw=randwrite",
           "--verify=crc32c", "--verify_state_save=0", "--verify_fatal=1",
           "--name=cached", "--ioengine=psync", "--bsrange=512-128k",
           "--name=mapped", "--ioengine=mmap", "--bs=16k",
           "--name=direct", "--ioengine=libaio", "--direct=1", "--iodepth=16", "--bs=8k",
           "--name=synced", "--ioengine=psync", "--bs=64k", "--fsync=16"]
    sandbox.run(*fio)
    pool.remount()
    sandbox.run(fio[0], "--verify_only", *fio[1:])


@pytest.mark.first
@pytest.mark.timeout(900)
def test_tierfs_builds_on_tierfs(sandbox, pool):
    copy_sources(sandbox, pool.path, SOURCES)
    sandbox.shell("autoreconf -i; ./configure -q CFLAGS=-O0; make -s tierfs", cwd=pool.path)
    pool.remount()
    assert sandbox.run(pool / "tierfs", "--version").stdout == sandbox.tierfs("--version").stdout
    sandbox.run("make", "--question", "tierfs", cwd=pool.path)
