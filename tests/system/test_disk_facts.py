"""A disk's model, age and health, and the failure rates that go with them."""
import json
import os

import pytest

from support.pool import write_durably
from support.rig import Rig
from support.waiting import wait_until

HEALTHY = {"model_name": "ACME  AC8000-X1", "power_on_time": {"hours": 2400},
           "smart_status": {"passed": True}}
FAILING = {**HEALTHY, "smart_status": {"passed": False}}


def save(sandbox, text, encoding="utf-8"):
    path = sandbox.directory() / "input"
    path.write_text(text if isinstance(text, str) else json.dumps(text), encoding=encoding)
    return path


def disks(pool):
    return pool.sandbox.json("disk", "list", "--json", pool.target)["disks"]


def facts(disk):
    return disk["model"], disk["age_days"], disk["health"]


def attribute(prefailure, when_failed):
    return {"ata_smart_attributes": {"table": [
        {"name": "Spin_Retry_Count", "flags": {"prefailure": prefailure},
         "when_failed": when_failed}]}}


def nvme(warning):
    return {"smart_status": {"passed": False}, "nvme_smart_health_information_log": {
        "critical_warning": warning, "data_units_read": 2 ** 70}}


def test_facts_come_from_a_report_or_are_typed_and_are_kept(sandbox, make_pool):
    pool = make_pool(3)
    pool.run("disk set", 1, "--smart", save(sandbox, HEALTHY, "utf-16"))
    pool.run("disk set", 2, "--smart", "-", "--age", "2y", "--model", "Typed 1",
             input=json.dumps(HEALTHY))
    pool.umount()
    assert list(map(facts, disks(pool))) == [
        ("ACME AC8000-X1", 100, "ok"), ("Typed 1", 730, "ok"), (None, None, "unknown")]
    assert disks(pool)[0]["power_on_hours"] == 2400


def test_only_signs_of_failure_count_as_failing(sandbox, make_pool):
    pool = make_pool(2)
    for more, health in [(attribute(True, "now"), "failing"), (attribute(False, "now"), "ok"),
                         (nvme(4), "failing"), (nvme(2), "ok"), (attribute(True, "past"), "ok")]:
        pool.run("disk set", 1, "--smart", save(sandbox, {**HEALTHY, **more}))
        assert disks(pool)[0]["health"] == health, more


def test_a_bad_report_or_fact_changes_nothing(sandbox, make_pool):
    pool = make_pool(2)
    no_device = {"smartctl": {"messages": [{"string": "Permission denied"}]}}
    for options, cause in [
        (["--smart", save(sandbox, no_device)], "shows no disk: Permission denied"),
        (["--smart", save(sandbox, "smartctl 7.3\n=== START")], "line 1: not the output of"),
        (["--smart", save(sandbox, "")], "empty"),
        (["--smart", save(sandbox, "[]")], "shows no disk"),
        (["--smart", save(sandbox, {**HEALTHY, "smart_status": {"passed": "false"}})], "passed"),
        (["--smart", "absent.json"], "absent.json"),
        (["--age", "old"], "old"),
        (["--age", "31y"], "at most 30y"),
        (["--health", "poor"], "poor"),
    ]:
        assert cause in sandbox.refused("disk", "set", pool.path, 1, "--model", "M", "--location",
                                        "rack", *options)
    assert facts(disks(pool)[0]) == (None, None, "unknown") and not disks(pool)[0]["location"]


def test_a_failing_disk_takes_no_new_data_and_is_drained(sandbox, make_pool):
    pool = make_pool(3)
    data = os.urandom(300000)
    write_durably(pool / "old", data)
    victim = pool.where("old")["disks"][0]
    pool.run("disk set", victim, "--smart", save(sandbox, FAILING))
    write_durably(pool / "new", data)
    assert victim not in pool.where("new")["disks"]
    wait_until(lambda: victim not in pool.where("old")["disks"], "the drain")
    pool.run("upkeep", expect=(0, 3))
    assert len(pool.where("old")["disks"]) == 2 and (pool / "old").read_bytes() == data

    listed = next(disk for disk in disks(pool) if disk["path"] == victim)
    assert (listed["state"], listed["health"], listed["used_bytes"]) == ("draining", "failing", 0)
    assert "is failing" in pool.run("status", expect=3).stdout
    pool.run("disk remove", victim)
    assert len(disks(pool)) == 2 and pool.status()["healthy"]


def test_a_failing_disk_of_two_is_drained_once_there_is_a_third(sandbox, make_pool):
    pool = make_pool(2)
    pool.run("disk set", 1, "--health", "failing")
    write_durably(pool / "file", b"precious")
    assert len(pool.where("file")["disks"]) == 2 and not pool.status()["healthy"]
    pool.run("disk add", sandbox.directory())
    wait_until(lambda: disks(pool)[0]["state"] == "draining", "the drain")
    pool.run("disk set", 1, "--state", "active")
    pool.run("upkeep", expect=(0, 3))
    assert disks(pool)[0]["state"] == "online"


def plant_device(rig, device):
    """LUKS on the first partition of a SATA disk."""
    disk, mapped = rig.sysfs / "devices/sdx", rig.sysfs / "devices/dm-0"
    for folder in (disk / "device", disk / "sdx1", mapped / "slaves", rig.sysfs / "dev/block"):
        folder.mkdir(parents=True)
    (disk / "device/model").write_text("AC8000-X        \n")
    (disk / "device/vendor").write_text("ATA     \n")
    (disk / "uevent").write_text("MAJOR=8\nDEVNAME=made-up\nDEVTYPE=disk\n")
    (disk / "sdx1/partition").write_text("1\n")
    (mapped / "slaves/sdx1").symlink_to(disk / "sdx1")
    (rig.sysfs / f"dev/block/{os.major(device)}:{os.minor(device)}").symlink_to(mapped)


def test_sysfs_and_smartctl_are_asked_daily_and_told_to_let_disks_sleep(sandbox, make_pool):
    pool, rig = make_pool(2, mount=False, settings={"disk.timeout": "5s"}), Rig(sandbox)
    plant_device(rig, pool.disks[0].stat().st_dev)
    answer = save(sandbox, {"smartctl": {"messages": [{"string": "Device is in STANDBY mode"}]}})
    calls = sandbox.path / "calls"
    (rig.bin / "smartctl").write_text(f'#!/bin/sh\necho "$*" >>{calls}\ncat {answer}\n')
    (rig.bin / "smartctl").chmod(0o755)
    rig.mount(pool)
    pool.run("upkeep")
    assert facts(disks(pool)[0]) == ("AC8000-X", None, "unknown")
    asked = calls.read_text().splitlines()
    assert all({"--nocheck=standby,3,5", "--device=sat", "/dev/made-up"} <= set(call.split())
               for call in asked)
    pool.run("disk set", 2, "--model", "Typed 1")
    pool.run("upkeep")
    assert calls.read_text().splitlines() == asked

    answer.write_text(json.dumps(HEALTHY))
    rig.go_to_day(1)
    wait_until(lambda: list(map(facts, disks(pool))) == [
        ("ACME AC8000-X1", 100, "ok"), ("Typed 1", 100, "ok")], "the next day's check")

    def calls_on(day, period):
        pool.run("upkeep")  # Any check that is under way ends first.
        before = len(calls.read_text().splitlines())
        pool.set("smart.period", period)
        rig.go_to_day(day)
        pool.run("upkeep")
        return len(calls.read_text().splitlines()) - before

    assert calls_on(7, "1w") == 0 and calls_on(9, "1w") >= 2 and calls_on(99, "off") == 0


def test_rates_are_imported_and_give_way_to_the_pools_own_failures(sandbox, make_pool):
    pool, rig = make_pool(5, mount=False), Rig(sandbox)
    rig.mount(pool)

    def rates(*options):
        return sandbox.json("disk", "rates", "--json", pool.path, *options)

    for disk in range(1, 5):
        pool.run("disk set", disk, "--model", "ACME AC8000", "--medium", "hdd", "--age", "100d")
    assert "too little evidence" in rates()["disks"][0]["doubt"]
    header = "model,age_year,drive_days,failures\n"
    rates("--import", save(sandbox, header + "Acme,0,3652500,900\nOther,0,10,0\n"))
    shown = rates("--import", save(sandbox, header + "Acme,0,3652500,100\n"))
    assert [(row["model"], row["failures"]) for row in shown["imported"]] == [
        ("Acme", 100), ("Other", 0)]
    first = shown["disks"][0]
    assert first["afr_lower"] < first["afr"] == pytest.approx(0.01, rel=0.01)
    assert first["afr_upper"] > first["afr"] and first["source"] == "Acme"
    assert shown["disks"][4]["doubt"] == "its model is unknown"
    assert "1.00%" in pool.run("disk rates").stdout

    rig.go_to_day(55)
    pool.run("disk fail", 3)
    pool.run("upkeep", expect=(0, 3))
    assert rates()["disks"][0]["doubt"] is None
    pool.run("disk fail", 4)
    pool.run("upkeep", expect=(0, 3))
    pool.run("disk remove", 4)
    rig.go_to_day(65)
    assert [(row["drive_days"], row["failures"]) for row in rates()["history"]] == [(240, 2)]
    assert "fails more often here" in rates()["disks"][0]["doubt"]
    assert rates("--forget")["imported"] == []
