"""Pins, epochs on a real mount, and the media that each class gets."""
import os
import random

from support.damage import work
from support.pool import write_durably
from support.waiting import wait_until

MIB = 1 << 20


def facts(pool, name):
    return pool.sandbox.json("class", "--json", pool / name)


def pin(pool, name, value):
    pool.sandbox.tierfs("class", pool / name, value)


def test_a_pin_holds_for_a_tree_and_for_what_is_put_there_later(pool):
    (pool / "tree/inner").mkdir(parents=True)
    for name in ("tree/a", "tree/inner/b", "outside"):
        (pool / name).write_bytes(b"x" * 1000)
    assert facts(pool, "tree/a")["class"] == "warm"
    pin(pool, "tree/inner/b", "hot")
    pin(pool, "tree", "cold")
    (pool / "tree/inner/later").write_bytes(b"y" * 500)
    pin(pool, "tree/a", "auto")
    pool.remount()
    found = {name: facts(pool, name)["class"]
             for name in ("tree/a", "tree/inner/b", "tree/inner/later", "outside")}
    assert found == {"tree/a": "warm", "tree/inner/b": "cold", "tree/inner/later": "cold",
                     "outside": "warm"}
    assert facts(pool, "tree/inner")["classes"]["cold"] == {"files": 2, "bytes": 1500}
    assert pool.where("tree/inner/b")["class"] == "cold"
    assert pool.status()["classes"] == {"hot": {"files": 0, "bytes": 0},
                                        "warm": {"files": 2, "bytes": 2000},
                                        "cold": {"files": 2, "bytes": 1500}}
    assert "lukewarm" in pool.sandbox.tierfs("class", pool / "tree", "lukewarm", expect=2).stderr


def test_reading_makes_a_file_hot_but_makes_no_generation(make_pool, sandbox):
    backup = f"file://{sandbox.directory()}"
    pool = make_pool(2, backup=backup, settings={"heat.epoch": "300ms", "backup.interval": "1s"})
    for name in "abcd":
        write_durably(pool / name, name.encode() * 5000)
    pool.sync()
    generation = pool.status()["backup"]["generation"]
    pool.run("scrub")
    wait_until(lambda: (pool / "a").read_bytes() and facts(pool, "a")["class"] == "hot"
               and facts(pool, "b")["class"] == "cold", "the classes to follow use")
    assert facts(pool, "b")["popularity"] == 0, "the backup and the scrub are no visits"
    pool.sync()
    assert pool.status()["backup"]["generation"] == generation


def mixed_pool(make_pool, ssd_limit):
    pool = make_pool(4)
    for number, disk in enumerate(pool.disks):
        medium, limit = ("ssd", ssd_limit) if number < 2 else ("hdd", "256MiB")
        pool.run("disk set", disk, "--medium", medium, "--limit", limit)
    return pool


def copies_on_ssd(pool, name):
    ssds = set(map(str, pool.disks[:2]))
    return {len(ssds & set(place["disks"])) for place in pool.where(name)["placements"]}


def test_hot_data_gets_two_copies_on_ssd_and_the_rest_one(make_pool, seed):
    pool = mixed_pool(make_pool, "256MiB")
    generator = random.Random(seed)
    contents = {name: generator.randbytes(size)
                for name, size in (("small", 50000), ("cold", 3 * MIB), ("large", 3 * MIB))}
    for name, data in contents.items():
        write_durably(pool / name, data)
        assert copies_on_ssd(pool, name) == {1}
    pin(pool, "small", "hot")
    pin(pool, "cold", "cold")
    pin(pool, "large", "hot")
    pool.run("upkeep")
    assert [copies_on_ssd(pool, name) for name in contents] == [{2}, {1}, {2}]
    pin(pool, "large", "auto")
    wait_until(lambda: 1 in copies_on_ssd(pool, "large"), "the move in the background")
    pool.run("upkeep")
    assert [copies_on_ssd(pool, name) for name in contents] == [{2}, {1}, {1}]
    pool.remount()
    assert {name: (pool / name).read_bytes() for name in contents} == contents


def test_hot_data_takes_the_room_of_other_data_on_full_ssds(make_pool):
    pool = mixed_pool(make_pool, "16MiB")
    write_durably(pool / "filler", os.urandom(32 * MIB))
    write_durably(pool / "hot", data := os.urandom(4 * MIB))
    assert copies_on_ssd(pool, "hot") == {0}
    pin(pool, "hot", "hot")
    pool.run("upkeep")
    assert copies_on_ssd(pool, "hot") == {2}
    assert copies_on_ssd(pool, "filler") == {0, 1}
    assert work(pool, "upkeep")["moved_bytes"] == 0
    assert pool.remount() and (pool / "hot").read_bytes() == data
