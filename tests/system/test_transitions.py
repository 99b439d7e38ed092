"""Cold stripes change scheme, by hand and with the disks' age, on a mounted pool."""
import math
import os
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from support.disks import XfsDisk, cut_power
from support.pool import write_durably
from support.rig import Rig
from support.waiting import wait_until

MIB = 1 << 20
COPIES = (1, 1)
# Every block of the cold data holds this, so data shards can be told from parity on the disks.
MARK = b"<< a block of the cold file >>"
# A transition may be this far ahead of its cap: the step that it is about to rest for.
STEP_BYTES = 12 * MIB
SEGMENT_BYTES = 64 * MIB // 256


def names(shards):
    return {path.name for path, *_ in shards}


class ColdPool:
    """Small disks, for small segments, that hold one cold file."""

    def __init__(self, pool, seed, mebibytes):
        self.pool = pool
        numbers = random.Random(seed)
        self.data = b"".join(MARK + numbers.randbytes(1024 - len(MARK))
                             for _ in range(mebibytes * 1024))
        for disk in pool.disks:
            pool.run("disk set", disk, "--limit", "64MiB", "--medium", "hdd")
        write_durably(pool / "cold", self.data)
        pool.sandbox.tierfs("class", pool / "cold", "cold")
        pool.run("upkeep")

    def schemes(self):
        """(data, parity) of the file's stripes."""
        return {tuple(map(int, part["scheme"].split("+")))
                for part in self.pool.where("cold")["placements"]}

    def data_shards(self):
        found = set()
        for disk in self.pool.disks:
            for path in (disk / "tierfs" / "segments").rglob("*"):
                try:
                    if path.is_file() and MARK in path.read_bytes():
                        found.add((path, path.stat().st_ino, path.stat().st_mtime_ns))
                except FileNotFoundError:
                    pass
        return found

    def converted_bytes(self):
        """What upkeep has encoded since the mount, apart from transitions."""
        wait_until(lambda: not self.pool.status()["work"], "upkeep to rest")
        return self.pool.status()["totals"]["encoded_bytes"]

    def assert_no_data_shard_rewritten(self, before, converted):
        """
        A segment that is left over has a stripe to itself, whose parity shards are copies. As soon
        as the transition is over, conversion may join two of those, and may move them to do it.
        """
        after = self.data_shards()
        alone = sum(part["needed_shards"] == 1 for part in self.pool.where("cold")["placements"])
        joined = math.ceil((self.converted_bytes() - converted) / SEGMENT_BYTES)
        assert len(names(before) - names(before & after)) <= joined
        assert len(names(after - before)) <= alone + joined < len(before) / 8

    def redundancy(self):
        return self.pool.status()["redundancy"]

    def groups(self):
        return {group["scheme"]: group["disks"] for group in self.redundancy()["groups"]}

    def traffic(self):
        return sum(disk["read_bytes"] + disk["written_bytes"]
                   for disk in self.pool.status()["disks"])

    def follow(self, began, cap):
        """Watches a transition to its end, checking the cap, and returns its last state."""
        last = wait_until(lambda: time.sleep(0.5) or self.redundancy()["transitions"],
                          "a transition")[0]
        deadline = time.monotonic() + 300
        while running := self.redundancy()["transitions"]:
            last = running[0]
            assert last["done_bytes"] <= cap * (time.monotonic() - began) + STEP_BYTES
            assert last["bytes_per_second"] <= cap and time.monotonic() < deadline
            time.sleep(1)
        return last

    def assert_sound(self):
        self.pool.remount()
        assert (self.pool / "cold").read_bytes() == self.data
        self.pool.run("fsck")

    @contextmanager
    def in_use(self):
        """Reads the cold file, past the kernel's cache, and writes another, all the while."""
        stop, rounds = threading.Event(), []

        def use():
            numbers = random.Random(0)
            while not stop.wait(0.2):
                at = numbers.randrange(len(self.data) - 65536)
                with open(self.pool / "cold", "rb", buffering=0) as file:
                    os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
                    assert os.pread(file.fileno(), 65536, at) == self.data[at:at + 65536]
                fresh = numbers.randbytes(8192)
                write_durably(self.pool / "busy", fresh)
                assert (self.pool / "busy").read_bytes() == fresh
                rounds.append(at)

        with ThreadPoolExecutor(1) as executor:
            user = executor.submit(use)
            try:
                yield
            finally:
                stop.set()
            user.result()
        assert rounds


def describe(pool, curves, models):
    """`curves` has failures a year in percent, by year of age."""
    path = pool.sandbox.path / "rates.csv"
    path.write_text("model,age_year,drive_days,failures\n" + "".join(
        f"{model},{year},36525000,{rate * 1000}\n"
        for model, rates in curves.items() for year, rate in enumerate(rates)))
    pool.run("disk rates", "--import", path)
    for disk, model in zip(pool.disks, models):
        pool.run("disk set", disk, "--model", model, "--age", "0")


def outline(transition):
    return [transition[key] for key in ("from", "to", "method", "reason", "urgent")]


@pytest.mark.first
@pytest.mark.timeout(900)
def test_disks_go_down_after_infancy_and_up_with_age_by_both_types(sandbox, make_pool, seed):
    pool, rig = make_pool(12, mount=False, settings={
        "cold.scheme": "auto", "adaptive.default": "2+2", "adaptive.min-parity": 2,
        "adaptive.max-width": 6, "disk.bandwidth": "10MB", "scrub.period": "off"}), Rig(sandbox)
    rig.mount(pool)
    describe(pool, {"Steady": [1, 1, 1, 1, 12], "Wearing": [1, 1, 12, 12, 12]},
             ["Steady"] * 7 + ["Wearing"] * 5)
    cold = ColdPool(pool, seed, 24)
    cap = 0.05 * 12 * 10e6

    def on_day(day):
        began = time.monotonic()
        rig.go_to_day(day)
        with cold.in_use():
            return cold.follow(began, cap)

    rig.go_to_day(80)
    pool.run("upkeep")
    assert cold.groups() == {"2+2": list(range(1, 13))} and max(cold.schemes()) == (2, 2)
    converted, shards, stored = cold.converted_bytes(), cold.data_shards(), pool.stored_bytes()

    down = on_day(100)
    assert outline(down) == ["2+2", "4+2", "new-parity", "low-failure-rate", False]
    assert down["done_bytes"] + down["left_bytes"] > 3 * STEP_BYTES
    assert down["finishes_at"] > down["started_at"]
    assert max(cold.schemes()) == (4, 2)
    cold.assert_no_data_shard_rewritten(shards, converted)
    wait_until(lambda: pool.stored_bytes() < 0.85 * stored, "the old parity to go")

    emptied = on_day(710)
    assert outline(emptied) == ["4+2", "2+2", "empty-disks", "rising-failure-rate", False]
    assert cold.groups() == {"4+2": list(range(1, 8)), "2+2": list(range(8, 13))}
    assert max(cold.schemes()) == (4, 2)
    assert set(pool.where("cold")["disks"]) <= set(map(str, pool.disks[:7]))
    pool.run("upkeep")
    converted, shards = cold.converted_bytes(), cold.data_shards()

    up = on_day(1441)
    assert outline(up) == ["4+2", "2+2", "new-parity", "rising-failure-rate", False]
    assert cold.groups() == {"2+2": list(range(1, 13))}
    assert max(cold.schemes()) == (2, 2)
    cold.assert_no_data_shard_rewritten(shards, converted)
    cold.assert_sound()


def test_the_safety_valve_ignores_the_cap_when_the_rates_turn_out_worse(sandbox, make_pool, seed):
    pool, rig = make_pool(12, mount=False, settings={"cold.scheme": "auto"}), Rig(sandbox)
    rig.mount(pool)
    describe(pool, {"Acme": [1, 1]}, ["Acme"] * 12)
    rig.go_to_day(100)
    cold = ColdPool(pool, seed, 12)
    assert cold.groups() == {"8+3": list(range(1, 13))} and max(cold.schemes()) == (8, 3)
    assert "8+3 on 12 disks" in pool.run("status").stdout

    pool.set("transition.peak-io", "0.01%")  # at which it would take minutes
    describe(pool, {"Acme": [14, 14]}, [])
    wait_until(lambda: max(cold.schemes()) <= (6, 3), "the transition")
    assert "with no cap" in pool.log()
    cold.assert_sound()


def test_each_limit_alone_keeps_good_disks_at_the_default(make_pool):
    pool = make_pool(12, settings={"cold.scheme": "auto", "transition.average-io": "0.01%",
                                   "disk.bandwidth": "1KiB", "repair.delay": "1h",
                                   "adaptive.max-repair": "10y"})
    write_durably(pool / "file", bytes(4 * MIB))
    describe(pool, {"Acme": [1, 1, 1]}, [])
    for disk in pool.disks:
        pool.run("disk set", disk, "--model", "Acme", "--age", "1y")

    def scheme_with(*settings):
        for setting in settings:  # The next limit comes before the last is lifted.
            pool.run("set", setting)
        pool.run("upkeep")
        (group,) = pool.status()["redundancy"]["groups"]
        return group["scheme"]

    assert scheme_with() == "6+3"
    assert scheme_with("adaptive.tolerated-afr=1%", "transition.average-io=100%") == "6+3"
    assert scheme_with("adaptive.max-repair=59m", "adaptive.tolerated-afr=16%") == "6+3"
    assert scheme_with("adaptive.max-repair=10y") == "8+3"


@pytest.mark.first
@pytest.mark.timeout(600)
def test_a_change_by_hand_keeps_to_the_cap_and_resumes_after_a_crash(make_pool, seed):
    pool = make_pool(6, settings={"cold.scheme": "2+1", "disk.bandwidth": "20MB"})
    cold = ColdPool(pool, seed, 24)
    shards, cap = cold.data_shards(), 0.05 * 6 * 20e6

    pool.set("transition.peak-io", "1%")
    pool.set("cold.scheme", "4+2")
    wait_until(lambda: cold.schemes() >= {(2, 1), (4, 2)}, "the first new stripe")
    assert "2+1 to 4+2 (set-by-hand, new-parity); done by" in pool.run("status").stdout
    pool.commit()
    before = cold.redundancy()["transitions"][0]
    pool.kill()
    pool.mount()
    assert (pool / "cold").read_bytes() == cold.data
    resumed = cold.redundancy()["transitions"][0]
    assert resumed["started_at"] == before["started_at"] and resumed["done_bytes"] > 0

    # Here nothing else uses the disks, so their own counters show the transition's I/O.
    began, traffic = time.monotonic(), cold.traffic()
    pool.set("transition.peak-io", "5%")
    cold.follow(began - resumed["done_bytes"] / cap, cap)
    assert 2 * STEP_BYTES < cold.traffic() - traffic < cap * (time.monotonic() - began) + STEP_BYTES
    assert {parity for _, parity in cold.schemes() - {COPIES}} == {2}
    cold.assert_no_data_shard_rewritten(shards, converted=0)
    cold.assert_sound()


@pytest.mark.first
@pytest.mark.parametrize("change", ["cold.scheme=3+1", "cold.layout=flow"])
def test_power_cuts_in_a_transition_lose_nothing_and_leave_no_debris(sandbox, make_pool, seed,
                                                                     change):
    """One change makes only new parity, and the other encodes everything again."""
    disks = [XfsDisk(sandbox, 300 * MIB) for _ in range(4)]
    pool = make_pool(disks, settings={"cold.scheme": "2+1", "disk.bandwidth": "10MB"})
    cold = ColdPool(pool, seed, 8)
    chance = random.Random(seed)
    pool.run("set", change)
    for _ in range(3):
        before = cold.redundancy()["transitions"]
        wait_until(lambda: cold.redundancy()["transitions"] != before, "some headway")
        pool.commit()
        time.sleep(chance.uniform(0, 0.5))
        cut_power(pool, disks)
        assert (pool.mount("-o", "ro") / "cold").read_bytes() == cold.data
        assert cold.redundancy()["transitions"], "the cut came too late"
        pool.remount()
    pool.run("upkeep")
    assert not cold.redundancy()["transitions"]
    widest = max(pool.where("cold")["placements"], key=lambda place: place["shards"])
    assert (widest["scheme"], widest["layout"]) == (("3+1", "block") if "scheme" in change else
                                                    ("2+1", "flow"))
    pool.umount()
    pool.run("fsck")
    assert pool.stored_bytes() < (1.45 if "scheme" in change else 1.6) * len(cold.data)


def test_stripes_are_re_encoded_for_another_layout_and_go_back_to_copies(make_pool, seed):
    pool = make_pool(6, settings={"cold.scheme": "4+2"})
    cold = ColdPool(pool, seed, 6)
    for setting, value, layout, widest in [("cold.layout", "flow", "flow", (4, 2)),
                                           ("cold.scheme", "3+1", "flow", (3, 1)),
                                           ("cold.layout", "block", "block", (3, 1)),
                                           ("cold.scheme", "copies", "copies", (1, 1))]:
        pool.set(setting, value)
        pool.run("upkeep")
        layouts = {part["layout"] for part in pool.where("cold")["placements"]}
        assert layout in layouts and layouts <= {layout, "copies"}
        assert max(cold.schemes()) == widest and not cold.redundancy()["transitions"]
        cold.assert_sound()


def test_a_transition_waits_for_a_missing_disk_and_says_so(make_pool, seed):
    pool = make_pool(6, settings={"cold.scheme": "2+1"})
    cold = ColdPool(pool, seed, 6)
    pool.umount()
    pool.set("cold.scheme", "4+2")
    away = pool.disks[5].rename(pool.sandbox.path / "away")
    pool.mount()
    assert wait_until(lambda: cold.redundancy()["error"], "the transition to stall")
    assert (pool / "cold").read_bytes() == cold.data
    away.rename(pool.disks[5])
    wait_until(lambda: not cold.redundancy()["transitions"], "the transition")
    assert {parity for _, parity in cold.schemes() - {COPIES}} == {2}
    assert not cold.redundancy()["error"]
    cold.assert_sound()


def test_a_group_sends_strays_home_and_is_purged_as_its_disks_fail(sandbox, make_pool, seed):
    pool = make_pool(6, settings={
        "cold.scheme": "auto", "adaptive.default": "2+2", "adaptive.min-parity": 2})
    describe(pool, {"Acme": [1, 1, 1]}, [])
    for disk in pool.disks:
        pool.run("disk set", disk, "--model", "Acme", "--age", "1y")
    cold = ColdPool(pool, seed, 3)
    assert cold.groups() == {"3+2": [1, 2, 3, 4, 5, 6]}

    stranger = sandbox.directory()
    pool.run("disk replace", 1, stranger)
    pool.run("upkeep")
    assert cold.groups() == {"3+2": [2, 3, 4, 5, 6], "1+1": [7]}
    assert str(stranger) not in pool.where("cold")["disks"]

    pool.run("disk fail", 2)
    pool.run("upkeep", expect=(0, 3))
    assert cold.groups() == {"2+2": [3, 4, 5, 6, 7]} and max(cold.schemes()) == (2, 2)
    assert "group-too-small" in pool.log() and pool.status()["degraded_bytes"] == 0
    cold.assert_sound()
