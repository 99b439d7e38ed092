"""The names in promised.ini, which scripts rely on: none may go, and none may come unlisted."""
import configparser
import os
import re
import shutil

from support.damage import small_disks
from support.help import commands, defaults, flags_in
from support.sandbox import SOURCE_TREE
from support.waiting import wait_until

RATES = "model,age_year,drive_days,failures\n" + "".join(
    f"ACME,{year},3000000,100\n" for year in range(3))


def promised(section):
    """Pairs of a key and each of its words. Every key is also paired with nothing."""
    parser = configparser.ConfigParser(delimiters=[":"], interpolation=None)
    parser.optionxform = str
    parser.read(SOURCE_TREE / "tests" / "system" / "promised.ini")
    return pairs({key: words.split() for key, words in parser[section].items()})


def pairs(names):
    return {(key, word) for key, words in names.items() for word in ("", *words)}


def assert_as_promised(section, names):
    gone, new = promised(section) - pairs(names), pairs(names) - promised(section)
    assert not gone, f"a released name must stay; [{section}] has lost {sorted(gone)}"
    assert not new, f"once sure of the names, add to [{section}] in promised.ini: {sorted(new)}"


def key_paths(value, path=""):
    """The paths to the values that hold no further keys, such as disks[].id."""
    if isinstance(value, dict):
        return {found for key in value for found in key_paths(value[key], f"{path}.{key}")}
    if isinstance(value, list):
        return {found for item in value for found in key_paths(item, f"{path}[]")} - {
            f"{path[1:]}[]"} or {path[1:]}
    return {path[1:]}


class Reports(dict):
    """The keys that each command has printed so far."""

    def __init__(self, sandbox):
        super().__init__()
        self.sandbox = sandbox

    def take(self, command, *arguments):
        printed = self.sandbox.json(*command.split(), "--json", *arguments)
        paths = self.get(command, set()) | key_paths(printed)
        # A null or an empty list may stand for what another report shows in full.
        self[command] = {path for path in paths
                         if not any(other.startswith((f"{path}.", f"{path}[]")) for other in paths)}
        return printed


def test_commands_and_flags_are_as_promised(sandbox):
    names = {f"tierfs {name}": flags_in(sandbox.tierfs(*name.split(), "--help").stdout)
             for name in commands(sandbox)}
    names["tierd"] = re.findall(r"--[a-z-]+", sandbox.run("tierd", "--help").stdout)
    assert_as_promised("flags", names)


def test_settings_and_their_words_are_as_promised(sandbox):
    assert set(defaults(sandbox)) == {key for key, _ in promised("settings")}
    for key, word in promised("settings"):
        if word:
            assert "absent" in sandbox.refused("set", "absent", f"{key}={word}", expect=1)


def test_mount_options_are_as_promised(sandbox):
    options = ",".join(word for _, word in promised("mount"))
    assert "absent" in sandbox.refused("mount", "-o", options, "disk", "absent", expect=1)


def test_the_kinds_of_problem_are_as_promised_and_documented():
    source = "".join(path.read_text() for path in (SOURCE_TREE / "fs" / "service").glob("*.c"))
    kinds = re.findall(r'judge_add\(\s*judge,\s+(\w+),\s+"(\w+)"', source)
    assert_as_promised("problems", {kind: [severity.lower()] for severity, kind in kinds})
    page = (SOURCE_TREE / "docs" / "monitoring.md").read_text()
    assert [kind for severity, kind in kinds
            if not re.search(rf"`{kind}`[^|\n]*\| {severity.lower()} \|", page)] == []


def test_the_planners_json_is_as_promised(sandbox):
    (sandbox.path / "rates.csv").write_text(RATES)
    reports = Reports(sandbox)
    for model, words in [
        ("outage", "--nodes 90 --trials 10 --placement design"),
        ("outage", "--nodes 90 --trials 10 --placement tiered --racks 9 --power-groups 9 --chain"),
        ("mttf", ""), ("cost", ""), ("brick", "--nodes 100"), ("liquid", ""),
        ("brick", "--nodes 100 --placement random"), ("liquid", "--simulate --years 0.1"),
        ("adaptive", "--afr rates.csv --disks 100 --years 0.2"),
    ]:
        reports.take(f"plan {model}", *words.split())
    assert_as_promised("planner", reports)


def metric_labels(text):
    """Each metric's labels, with the values of those that tell its samples apart."""
    names = {}
    for name, labels in re.findall(r"^(\w+)\{(.*)\}", text, re.M):
        for label, value in re.findall(r'(\w+)="([^"]*)"', labels):
            varies = name == "tierfs_problem" or label in (
                "pool", "disk", "path", "mount_point", "version")
            names.setdefault(name, set()).add(label if varies else f"{label}={value}")
    return names


def report_on_a_healthy_pool(reports, pool, url):
    (pool / "file").write_bytes(os.urandom(6 << 20))
    (pool.sandbox.path / "rates.csv").write_text(RATES)
    reports.take("sync", pool.path)
    reports.take("disk rates", "--import", "rates.csv", pool.path)
    reports.take("class", pool / "file", "cold")
    reports.take("class", pool.path)
    reports.take("where", pool / "file")
    for command in ("plan pool", "status", "disk list", "prune", "scrub", "fsck"):
        reports.take(command, pool.path)
    reports.take("plan pool", "--sector-mttf", "100000y", pool.path)
    assert set(pool.sandbox.json("get", "--json", pool.path)) == set(defaults(pool.sandbox))
    reports.take("generations", url)


def report_on_a_busy_pool(reports, pool):
    pool.set("cold.scheme", "2+1")
    reports.take("upkeep", pool.path)
    pool.run("set", "disk.bandwidth=1KiB", "cold.layout=flow")
    wait_until(lambda: (status := reports.take("status", pool.path))["work"] and
               status["redundancy"]["transitions"], "a transition")


def report_on_a_damaged_backup(reports, backup):
    shutil.rmtree(backup / "packs")
    (backup / "commits" / f"{999:016x}").write_text("damaged")
    for command in ("generations", "verify"):
        reports.take(command, f"file://{backup}")
    restored = reports.take("restore", f"file://{backup}", "--to", "restored")
    assert (restored["complete"], restored["fell_back"], restored["files"]) == (False, True, 1)
    assert [(lost["path"], lost["kept_as"]) for lost in restored["lost"]] == [
        ("file", "file.damaged")]


def test_json_metrics_and_events_are_as_promised_and_documented(sandbox, make_pool):
    backup, heard, program = (sandbox.path / name for name in ("backup", "heard", "program"))
    program.write_text(f"#!/bin/sh\nenv >{heard}.new && mv {heard}.new {heard}\n")
    program.chmod(0o755)
    pool = make_pool(small_disks(sandbox, 6), "--no-encryption", backup=f"file://{backup}",
                     settings={"event.program": program, "backup.interval": "1h"})
    pool.run("disk set", "1", "--model", "ACME", "--age", "1y")
    reports = Reports(sandbox)
    report_on_a_healthy_pool(reports, pool, f"file://{backup}")
    report_on_a_busy_pool(reports, pool)
    pool.run("disk fail", "1")
    reports.take("status", pool.path)
    reports.take("disk rates", pool.path)
    metrics = metric_labels(pool.run("status", "--prometheus", expect=(0, 3)).stdout)
    wait_until(heard.exists, "an event")
    pool.umount()
    report_on_a_damaged_backup(reports, backup)

    # These repeat a part of `status`.
    for command, prefix in [("upkeep", "health."), ("scrub", "health."), ("disk list", "")]:
        shared = {path for path in reports[command] if path.startswith(prefix)}
        assert all(any(known.startswith(path.removeprefix(prefix)) for known in reports["status"])
                   for path in shared)
        reports[command] -= {path for path in shared if path.count(".") > prefix.count(".")}
        reports[command] |= {re.match(rf"{prefix}\w+", path)[0] for path in shared}
    assert_as_promised("json", reports)
    assert_as_promised("metrics", metrics)
    assert_as_promised("events", {"variables": re.findall(r"^TIERFS_\w+", heard.read_text(), re.M)})

    pages = "".join(page.read_text() for page in (SOURCE_TREE / "docs").glob("*.md"))
    quoted = {word for code in re.findall(r"`([\w.]+)`", pages) for word in code.split(".")}
    keys = {key for paths in reports.values() for path in paths for key in re.findall(r"\w+", path)}
    assert sorted(keys - quoted) == []
