"""tierfs restore, generations and verify, on a backup in a directory."""
import os
import random
import shutil
import stat
import struct
import time
from pathlib import Path

import pytest
from support.backups import Forgery, assert_restores, flipped, generations, restore
from support.disks import SizedDisk, XfsDisk
from support.pool import Pool
from support.proxy import Proxy
from support.publishing import UNCUT
from support.trees import acl, assert_same_tree, describe, make_varied_tree

NOBODY = {"user": 65534, "group": 65534, "extra_groups": []}


def publish(pool, files):
    """Returns the new packs."""
    before = set(pool.backup.glob("packs/*"))
    for name, data in files.items():
        (pool / name).parent.mkdir(exist_ok=True)
        (pool / name).write_bytes(data)
    pool.sync()
    return sorted(set(pool.backup.glob("packs/*")) - before)


def test_an_older_generation_is_chosen_by_number_or_time_and_a_part_by_path(sandbox, source):
    publish(source, {"d/kept": b"first", "d/deleted": b"gone", "other": b"x"})
    old_tree, old = describe(source), generations(sandbox, source.url)[-1]
    time.sleep(1)  # --at has a resolution of one second.
    (source / "d/deleted").unlink()
    publish(source, {"d/kept": b"second"})
    assert_restores(sandbox, source.url, source)
    assert_restores(sandbox, source.url, old_tree, "--generation", old["generation"])
    assert_restores(sandbox, source.url, old_tree, "--at", old["time"])
    part = {name: old_tree[name] for name in (b"d", b"d/deleted")}
    assert_restores(sandbox, source.url, part, "--at", old["time"], "--path", "/d//deleted")
    assert old["time"] in sandbox.tierfs("generations", source.url).stdout


def test_a_generation_published_while_a_restore_starts_is_whole(sandbox, make_pool, bucket):
    pool = make_pool(2, "--no-encryption", backup=bucket, settings={"backup.interval": "1h"})
    late = generations(sandbox, bucket.url)[-1]["generation"] + 1
    (pool / "late").write_text("published while the restore reads the catalog")
    with Proxy(bucket) as proxy:
        proxy.fault = lambda request: request.key.startswith("catalog/") and pool.sync()
        assert_restores(sandbox, bucket.url, pool.path, "--generation", late,
                        env={"AWS_ENDPOINT_URL": proxy.endpoint})


def test_bad_input_is_refused_in_one_line_and_changes_nothing(sandbox, source):
    publish(source, {"file": b"data"})
    new, used, disk = sandbox.path / "new", sandbox.directory(), sandbox.directory()
    (used / "mine").write_text("mine")
    for flags, cause in [
        (["--to", used], "not empty"),
        (["--to", used / "mine"], "Not a directory"),
        (["--to", new, "--generation", "99"], "no generation 99"),
        (["--to", new, "--at", "2001-01-01"], "as old as 2001"),
        (["--to", new, "--path", "file/../file"], "has no file/../file"),
        (["--to", new, "--take-over"], "--take-over"),
        ([], "--to DIR or --disks"),
        (["--disks", disk], "copies"),
        (["--disks", disk, disk], "twice"),
        (["--disks", disk, source.disks[0]], "pool"),
    ]:
        assert cause in sandbox.refused("restore", source.url, *flags)
    sandbox.tierfs("restore", source.url, "--disks", disk, used, "--generation", "99", expect=1)
    assert "mounted" in sandbox.refused("restore", f"file://{disk}", "--to", new)
    assert not new.exists() and os.listdir(used) == ["mine"] and not os.listdir(disk)


@pytest.mark.parametrize("damage", ["flipped", "shortened", "missing", "swapped"])
def test_a_bad_pack_is_found_and_costs_only_its_files_until_it_is_repaired(sandbox, source, damage):
    long_name = "n" * 255
    [good] = publish(source, {"whole": os.urandom(UNCUT), "hit.damaged": os.urandom(UNCUT)})
    [bad] = publish(source, {"hit": os.urandom(UNCUT), long_name: os.urandom(UNCUT)})
    assert good.stat().st_size == bad.stat().st_size  # So a listing does not show the swap.
    os.link(source / "hit", source / "link")
    source.sync()
    data = bad.read_bytes()
    bad.unlink()
    if damage != "missing":
        bad.write_bytes({"flipped": flipped(data), "shortened": data[:-1],
                         "swapped": good.read_bytes()}[damage])

    report = sandbox.json("verify", "--json", "--data", source.url, expect=3)
    assert [pack["key"] for pack in report["damaged_packs"]] == [f"packs/{bad.name}"]
    assert [one["damaged_files"] for one in report["generations"][-3:]] == [0, 2, 2]
    if damage in ("shortened", "missing"):
        assert "prune --repair" in sandbox.tierfs("verify", source.url, expect=3).stdout

    done = restore(sandbox, source.url, expect=3)
    listed = {line.split(": ")[1] for line in done.stdout.splitlines() if "not restored:" in line}
    assert listed == {"hit", "link", long_name}
    assert not listed & set(os.listdir(done.path)) and len(os.listdir(done.path)) == 5
    for name in ("whole", "hit.damaged"):
        assert (done.path / name).read_bytes() == (source / name).read_bytes()
    if damage == "missing":
        copy = Pool(sandbox)
        sandbox.tierfs("restore", source.url, "--disks", *copy.disks, expect=3)
        assert_same_tree(done.path, copy.mount(), ignore=["holes"])

    source.run("prune", "--repair", "--data")
    sandbox.tierfs("verify", "--data", source.url)
    assert_restores(sandbox, source.url, source)


def test_verify_reads_the_share_of_the_packs_that_it_is_given(sandbox, source):
    for number in range(4):
        publish(source, {str(number): os.urandom(1000)})
    for flags, read in [([], 0), (["--data", "--share", "50%"], 2), (["--share", "1%"], 1)]:
        report = sandbox.json("verify", "--json", *flags, source.url, expect=0)
        assert (report["packs"], report["read_packs"], report["healthy"]) == (4, read, True)


@pytest.mark.parametrize("damage", ["record", "version", "replayed record", "catalog"])
def test_an_unreadable_newest_generation_gives_way_to_the_one_before(sandbox, source, damage):
    publish(source, {"file": b"old"})
    old_tree, old_catalog = describe(source), set(source.backup.glob("catalog/*"))
    publish(source, {"file": b"new"})
    source.umount()
    *_, before, newest = sorted(source.backup.glob("commits/*"))
    [run] = set(source.backup.glob("catalog/*")) - old_catalog
    victim = run if damage == "catalog" else newest
    victim.write_bytes(before.read_bytes() if damage == "replayed record" else
                       flipped(victim.read_bytes(), 4 if damage == "version" else None))
    done = restore(sandbox, source.url, expect=3)
    assert f"generation {int(newest.name, 16)} is unreadable" in done.stderr
    assert_same_tree(old_tree, done.path)
    assert not restore(sandbox, source.url, "--generation", int(newest.name, 16),
                       expect=1).path.exists()
    report = sandbox.json("verify", "--json", source.url, expect=3)
    assert [one["complete"] for one in report["generations"][-2:]] == [True, False]


def test_no_catalog_reaches_outside_the_target(sandbox, source):
    source.umount()
    outside = sandbox.directory()
    (outside / "victim").write_text("untouched")
    before = describe(outside)
    forged = Forgery(source.backup)
    forged.inode(2, stat.S_IFREG | 0o644, size=4)
    forged.data(2, b"fine")
    forged.entry(1, b"fine", 2)
    # Links to the outside, with entries, data, attributes and a second name of their own.
    for number, target in ((3, outside), (4, outside / "victim")):
        forged.inode(number, stat.S_IFLNK | 0o777, links=2, target=bytes(target))
        forged.entry(1, b"link%d" % number, number)
        forged.entry(1, b"link%d again" % number, number)
        forged.entry(number, b"victim", 2)
        forged.data(number, b"evil")
        forged.xattr(number, b"trusted.evil", b"evil")
    for number, name in enumerate((b"..", b"../../escaped", bytes(outside / "escaped"),
                                   b"../link3/escaped", b"a\0b"), 10):
        forged.inode(number, stat.S_IFDIR | 0o755)
        forged.entry(1, b"names%d" % number, number)
        forged.entry(number, name, 2)
    forged.inode(20, stat.S_IFDIR | 0o755)
    for directory, name, number in ((1, b"loop", 20), (20, b"self", 20), (20, b"top", 1),
                                    (20, b"dangling", 77)):
        forged.entry(directory, name, number)
    forged.publish()

    done = restore(sandbox, source.url, expect=3)
    assert done.stdout.count("not restored:") == 8
    assert (done.path / "fine").read_text() == "fine"
    assert os.listdir(done.path.parent) == ["restored"] and not os.listdir(done.path / "loop")
    assert "has no" in sandbox.refused("restore", source.url, "--to", sandbox.directory(),
                                       "--path", "link3/victim")
    assert_same_tree(before, outside)
    copy = Pool(sandbox)
    sandbox.tierfs("restore", source.url, "--disks", *copy.disks, expect=3)
    copy.run("fsck")


def test_a_path_longer_than_path_max_is_restored(sandbox, source):
    script = f'for _ in $(seq 40); do {{}} cd {"d" * 200}; done; '
    sandbox.shell(script.format(f'mkdir {"d" * 200};') + "echo deep >file; ln file link",
                  cwd=source.path)
    source.sync()
    found = sandbox.shell(script.format("") + "cat file; stat -c %h link",
                          cwd=restore(sandbox, source.url).path)
    assert found.stdout == "deep\n2\n"


def test_an_ordinary_user_gets_all_the_data_and_is_told_what_is_missing(sandbox, source):
    make_varied_tree(source.path)
    os.chmod(source / "a/b", 0)
    os.chmod(source / "text", 0o400)
    source.sync()
    sandbox.run("chmod", "-R", "a+rX", source.backup)
    program = shutil.copy(shutil.which("tierfs", path=sandbox.env["PATH"]), sandbox.path)
    target = sandbox.directory()
    os.chown(target, 65534, 65534)
    done = sandbox.run(program, "restore", source.url, "--to", target, expect=3, **NOBODY)
    assert "not restored: block: only root" in done.stdout
    assert "owner or group of" in done.stderr and "extended attribute of 2 files" in done.stderr

    expected = describe(source)
    del expected[b"block"], expected[b"character"]
    expected[b"size-4096"]["xattrs"] = expected[b"symlink"]["xattrs"] = {}
    expected[b"size-1"]["mode"] = oct(0o755)  # Setuid would now lend this user's rights.
    expected[b"shared"]["mode"] = oct(0o775)
    assert_same_tree(expected, target, ignore=["owner"])


def test_the_target_s_default_acl_is_not_inherited(sandbox, source):
    publish(source, {"d/file": b"private"})
    parent = sandbox.directory()
    os.setxattr(parent, "system.posix_acl_default", acl(7, 7, 7, 7, {1234: 7}))
    sandbox.tierfs("restore", source.url, "--to", parent / "new/er")
    assert_same_tree(source, parent / "new/er")


def test_a_full_target_stops_the_restore_and_more_room_lets_it_finish(sandbox, source):
    publish(source, {str(n): random.randbytes(1 << 20) for n in range(6)})
    disk = SizedDisk(sandbox, 3 << 20)
    cause = sandbox.refused("restore", source.url, "--to", disk.path)
    assert "No space left" in cause and "resumes" in cause
    assert "another backup, generation or path" in sandbox.refused(
        "restore", source.url, "--to", disk.path, "--path", "0")
    expected = describe(source)
    publish(source, {"later": b"not of the generation that is being restored"})
    sandbox.run("mount", "-o", "remount,size=16m", disk.path)
    # As after a power cut, what is there already may hold anything.
    for written in filter(lambda path: path.stat().st_size, Path(disk).iterdir()):
        with written.open("r+b") as file:
            file.write(struct.pack("Q", 1))
    sandbox.tierfs("restore", source.url, "--to", disk.path)
    assert_same_tree(expected, disk.path)


def test_files_named_like_the_mark_of_a_restore_are_only_files(sandbox, source):
    publish(source, {"large": random.randbytes(2 << 20), ".tierfs-restore-notes": b""})
    assert "not empty" in sandbox.refused("restore", source.url, "--to",
                                          restore(sandbox, source.url).path)

    def interrupted():
        disk = SizedDisk(sandbox, 1 << 20)
        assert "resumes" in sandbox.refused("restore", source.url, "--to", disk.path)
        return disk.path

    # The true mark of an older generation, as when a restore into the pool itself was backed up.
    (mark,) = set(os.listdir(interrupted())) - set(os.listdir(source))
    publish(source, {mark: b"", f".tierfs-restore-999-{1:016x}-{2:08x}": b"another backup's"})
    target = interrupted()
    sandbox.run("mount", "-o", "remount,size=16m", target)
    sandbox.tierfs("restore", source.url, "--to", target)
    assert_same_tree(source, target)


def test_a_finished_restore_survives_a_power_cut(sandbox, source):
    publish(source, {f"d{n % 5}/{n}": random.randbytes(n * 500) for n in range(50)})
    disk = XfsDisk(sandbox)
    sandbox.tierfs("restore", source.url, "--to", disk.path / "restored")
    disk.cut_power()
    disk.power_on()
    assert_same_tree(source, disk.path / "restored")
