"""The settings and pins that a backup holds, and rows that a later release may add to it."""
import stat

from support.backups import Forgery, newest_rows, restore
from support.pool import Pool
from support.publishing import backed_up, newest


def pin_of(pool, name):
    found = pool.sandbox.json("class", "--json", pool / name)
    return found["class"] if found["pinned"] else None


def test_a_new_pool_gets_the_old_one_s_settings_and_pins_but_nothing_local(sandbox, make_pool):
    old, backup = backed_up(make_pool, sandbox)
    (old / "tree/within").mkdir(parents=True)
    for name in ("file", "tree/overruled", "tree/within/free"):
        (old / name).write_text(name)
    sandbox.tierfs("class", old / "tree/overruled", "warm")
    old.sync()
    first = newest(sandbox, backup.url)
    for name, pin in (("file", "hot"), ("tree", "cold"), ("tree/within", "auto")):
        sandbox.tierfs("class", old / name, pin)
    old.sync()
    old.run("set", "location=the attic", "event.program=/bin/true")
    old.sync()
    assert newest(sandbox, backup.url) == first + 1
    carried = {"backup.keep": "7 daily", "heat.warm": "5%", "heat.hot": "90%", "scrub.period": "9d"}
    old.run("set", *map("=".join, carried.items()))
    old.sync()
    old.umount()
    assert {key[9:].decode() for key in newest_rows(backup.path) if key[:1] == b"S"} == {
        "backup.interval", *carried}

    new = Pool(sandbox)
    sandbox.tierfs("restore", backup.url, "--take-over", "--set", "scrub.period=2d", "--disks",
                   *new.disks)
    new.mount()
    expected = {**carried, "scrub.period": "2d", "location": "", "event.program": ""}
    assert {name: new.get(name) for name in expected} == expected
    assert [pin_of(new, name) for name in ("file", "tree/overruled", "tree/within/free")] == [
        "hot", "cold", None]
    new.umount()

    # The newer generations may be all that is left of what an older one lacks.
    older = Pool(sandbox)
    done = sandbox.tierfs("restore", backup.url, "--generation", first, "--take-over", "--disks",
                          *older.disks)
    assert "keeps every generation" in done.stdout and older.get("backup.keep") == "all"
    older.mount().sync()
    assert [pin_of(older, name) for name in ("file", "tree/overruled")] == [None, "warm"]
    assert not [key for key in newest_rows(backup.path) if key.endswith(b"heat.hot")]
    older.umount()


def test_unknown_rows_are_kept_and_unsuitable_settings_are_left_out(sandbox, make_pool):
    old, backup = backed_up(make_pool, sandbox)
    old.umount()
    forged = Forgery(backup.path)
    forged.inode(2, stat.S_IFREG | 0o644, size=4)
    forged.data(2, b"fine")
    forged.entry(1, b"fine", 2)
    unknown = {letter + bytes(8) + b"of a later release": b"value" for letter in (b"A", b"F", b"Z")}
    forged.rows.update(unknown)
    for name, value in ((b"event.program", b"/bin/true"), (b"cold.scheme", b"6+3"),
                        (b"later.setting", b"1"), (b"repair.delay", b"\xff"),
                        (b"heat.decay", b"never"), (b"scrub.period", b"9d")):
        forged.rows[b"S" + bytes(8) + name] = value
    forged.publish()

    assert (restore(sandbox, backup.url).path / "fine").read_text() == "fine"
    new = Pool(sandbox)
    done = sandbox.tierfs("restore", backup.url, "--take-over", "--disks", *new.disks)
    assert "needs 9 disks" in done.stderr and "heat.decay" in done.stderr
    assert [new.get(name) for name in ("event.program", "cold.scheme", "scrub.period")] == [
        "", "copies", "9d"]
    new.mount()
    for number in range(100):  # Enough for a new full catalog.
        (new / f"{number}").touch()
    new.run("set", "backup.keep=1 last", "backup.grace=0")
    new.sync()
    new.run("prune")
    assert not list(backup.path.glob(f"catalog/{7:016x}-*"))
    assert unknown.items() <= newest_rows(backup.path).items()
    new.umount()
