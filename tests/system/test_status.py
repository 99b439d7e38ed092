"""status, where, the metrics and the event program."""
import json
import os
import re
import shutil
import subprocess

import pytest

from support.damage import Files, shard_files, small_disks
from support.disks import XfsDisk
from support.pool import write_durably
from support.proxy import s3_error
from support.publishing import spoil_segments
from support.rig import Rig
from support.sandbox import SOURCE_TREE, prefix
from support.waiting import wait_until


def promtool(*arguments, text=None):
    done = subprocess.run([SOURCE_TREE / "scripts" / "promtool", *arguments], input=text,
                          capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def problems(pool):
    return {problem["kind"]: problem for problem in pool.status()["problems"]}


def metrics(pool):
    """Maps each metric's name to the sum of its samples."""
    text = pool.run("status", "--prometheus", expect=(0, 3)).stdout
    promtool("check", "metrics", text=text)
    sums = {}
    for name, value in re.findall(r"^(\w+)\{.*\} (\S+)$", text, re.M):
        sums[name] = sums.get(name, 0) + float(value)
    return sums


def assert_alerts(pool, *names):
    """Just these of the example alerts fire, once the metrics have stayed as they are for 2 h."""
    text = pool.run("status", "--prometheus", expect=(0, 3)).stdout
    test = pool.sandbox.path / "alerts.json"
    test.write_text(json.dumps({
        "rule_files": [str(prefix() / "share" / "doc" / "tierfs" / "alerts.yml")],
        "tests": [{
            "interval": "1m",
            "input_series": [{"series": series, "values": f"{value}+0x120"}
                             for series, value in re.findall(r"^(\w+\{.*\}) (\S+)$", text, re.M)],
            "promql_expr_test": [{
                "expr": 'count by (alertname) (ALERTS{alertstate="firing"})', "eval_time": "2h",
                "exp_samples": [{"labels": f'{{alertname="{name}"}}', "value": 1}
                                for name in names],
            }]}]}))
    promtool("test", "rules", test)


def test_a_healthy_pool_says_so_first_and_fits_one_screen(sandbox, make_pool):
    pool = make_pool(small_disks(sandbox, 12), "--no-encryption",
                     backup=f"file://{sandbox.path}/backup")
    (pool / "file").write_bytes(os.urandom(100_000))
    pool.sync()
    for _ in ("mounted", "unmounted"):
        lines = pool.run("status").stdout.splitlines()
        assert lines[0] == "Your data is safe: two copies here, and all of it in the backup."
        assert len(lines) <= 24
        assert ("0 B by compression" in "".join(lines)) == pool.mounted
        status = pool.status()
        assert status["healthy"] and status["problems"] == [] and len(status["disks"]) == 12
        assert status["backup"]["backlog_bytes"] == 0 and status["backup"]["generation_at"]
        assert status["files"]["bytes"] == 100_000
        if pool.mounted:
            pool.umount()


def test_the_command_given_for_a_missing_disk_mends_the_pool(sandbox, make_pool):
    pool = make_pool(small_disks(sandbox, 2), mount=False)
    pool.path = sandbox.directory("it's $HOME")
    (pool.mount() / "file").write_bytes(os.urandom(100_000))
    pool.umount()
    shutil.rmtree(pool.disks[1] / "tierfs")
    assert "AT RISK" in sandbox.tierfs("mount", pool.disks[0], pool.path).stderr
    text = pool.run("status", expect=3).stdout
    assert "a disk is missing" in text.splitlines()[0] and str(pool.disks[1]) in text
    found = problems(pool)
    assert list(found) == ["disk_missing", "degraded", "no_backup"]
    assert all(f"run: {problem['command']}" in text for problem in found.values())
    seen = metrics(pool)
    assert (seen["tierfs_healthy"], seen["tierfs_disk_online"]) == (0, 1)
    assert seen["tierfs_degraded_bytes"] >= 100_000
    assert_alerts(pool, "TierfsDiskMissing", "TierfsRepairStalled")
    sandbox.shell(found["disk_missing"]["command"].replace("NEW-DISK", str(sandbox.directory())))
    pool.run("status")
    assert_alerts(pool)
    pool.run("disk set", pool.disks[0], "--health", "failing")
    assert_alerts(pool, "TierfsDiskFailing")


def test_lost_files_are_named_as_text(sandbox, make_pool):
    pool = make_pool()
    name = os.fsdecode(b"\x1b[2Jbad\xff\nname")
    (pool / name).write_bytes(os.urandom(100_000))
    pool.umount()
    for shard in [path for disk in pool.disks for path in (disk / "tierfs/segments").rglob("*")]:
        if shard.is_file():
            shard.unlink()
    pool.mount().run("scrub", expect=3)
    text = pool.run("status", expect=3).stdout
    assert "DAMAGED" in text.splitlines()[0] and r"/\x1b[2Jbad\xff\x0aname" in text
    assert pool.status()["unreadable_files"]["paths"] == ["/\x1b[2Jbad\\xff\nname"]


def test_files_that_an_absent_backup_has_are_not_given_up(sandbox, make_pool):
    backup = sandbox.path / "backup"
    pool = make_pool(2, "--no-encryption", backup=f"file://{backup}")
    files = Files(pool)
    files.add(1)
    pool.sync()
    pool.umount()
    assert "no pool or disk is mounted there" in sandbox.refused("status", pool.path)
    for disk in pool.disks:
        for shard in shard_files(disk):
            shard.unlink()
    backup.rename(f"{backup}.away")
    pool.mount()
    assert files.unreadable()
    sandbox.refused("sync", pool.path)
    wait_until(lambda: "backup_failing" in problems(pool), "the backup to be missed")
    lost = problems(pool)["data_lost"]
    assert "The backup may have the rest" in lost["message"]
    os.rename(f"{backup}.away", backup)
    pool.sync()
    sandbox.shell(lost["command"])
    files.check()
    pool.run("status")


def test_a_backup_that_is_behind_needs_attention_until_it_catches_up(sandbox, make_pool):
    backup = sandbox.path / "backup"
    pool = make_pool(2, "--no-encryption", backup=f"file://{backup}",
                     settings={"backup.interval": "200ms", "backup.max-lag": "1s"})
    backup.rename(f"{backup}.away")
    (pool / "file").write_bytes(os.urandom(50_000))
    wait_until(lambda: {"backup_behind", "backup_failing"} <= set(problems(pool)), "the problems")
    text = pool.run("status", expect=3).stdout
    assert "BACKUP IS FAILING" in text.splitlines()[0] and "mounted? Fix" in text
    report = pool.status()["backup"]
    assert str(backup) in report["last_error"] and report["backlog_bytes"] >= 50_000
    assert str(backup) in sandbox.refused("sync", pool.path)
    remedy = problems(pool)["backup_behind"]["command"]
    os.rename(f"{backup}.away", backup)
    sandbox.shell(remedy)
    pool.run("status")


def test_a_pool_that_lost_every_disk_at_once_is_whole_after_a_new_mount(sandbox, make_pool):
    disks = [XfsDisk(sandbox), XfsDisk(sandbox)]
    pool = make_pool(disks)
    files = Files(pool)
    files.add(1)
    for disk in disks:
        disk.cut_power()
    with pytest.raises(OSError):
        write_durably(pool / "late", b"late")
    assert pool.run("status", expect=3).stdout.startswith("The pool has STOPPED taking writes.\n")
    found = problems(pool)
    assert list(found)[0] == "pool_failed" and "nearly_full" not in found
    assert "may be lost" in sandbox.shell(found["pool_failed"]["command"], expect=1).stderr
    for disk in disks:
        disk.power_on()
    assert list(problems(pool.mount())) == ["no_backup"]
    files.check()


def test_status_leads_from_an_incomplete_backup_to_the_file_at_fault(sandbox, make_pool):
    pool = make_pool(2, "--no-encryption", backup=f"file://{sandbox.path}/backup",
                     settings={"backup.daemon": "external"})
    (pool / "unlucky").write_bytes(bytes(10_000) + b"the marker" + bytes(10_000))
    pool.umount()
    spoil_segments(pool, b"the marker")
    pool.set("backup.daemon", "mount")
    assert "see tierfs status" in sandbox.refused("sync", pool.mount().path)
    assert pool.run("status", expect=3).stdout.startswith("The BACKUP IS INCOMPLETE.\n")
    problem = problems(pool)["backup_incomplete"]
    sandbox.shell(problem["command"], expect=1)
    assert "a scrub names the files" in problem["message"]
    assert "/unlucky" in pool.run("scrub", expect=3).stdout
    (pool / "unlucky").write_text("put back")
    sandbox.shell(problem["command"])
    pool.run("status")


def test_a_prune_that_fails_is_noted_until_one_works(sandbox, make_pool, bucket, proxy):
    pool = make_pool(small_disks(sandbox, 2), "--no-encryption", backup=bucket,
                     settings={"backup.keep": "1 last"})
    (pool / "file").touch()
    pool.sync()
    proxy.fault = lambda r: r.method in ("DELETE", "POST") and s3_error(403, "AccessDenied")
    sandbox.refused("prune", pool.path)
    assert pool.run("status").stdout.startswith("Your data is safe")
    problem = problems(pool)["prune_failing"]
    assert "cannot delete" in problem["message"]
    proxy.fault = None
    assert "1 dropped" in sandbox.shell(problem["command"]).stdout
    assert problems(pool) == {}


def test_a_scrub_that_is_over_a_week_late_is_noted_until_it_is_done(sandbox, make_pool):
    pool, rig = make_pool(mount=False), Rig(sandbox)
    (rig.bin / "tierfs").symlink_to(rig.program)

    def advice(day):
        rig.go_to_day(day)
        listed = sandbox.json("status", "--json", pool.target, env=rig.env, expect=0)["problems"]
        return [problem["command"] for problem in listed if problem["kind"] == "scrub_overdue"]

    assert advice(36) == []
    (command,) = advice(38)
    sandbox.shell(command, env=rig.env)
    assert advice(38) == []


def test_every_metric_is_documented_and_every_alert_has_its_metrics(sandbox, make_pool, bucket):
    pool = make_pool([sandbox.directory('quote" back\\slash\nline'), sandbox.directory()],
                     backup=bucket, settings={"copies": 1})
    (pool / "file").write_bytes(os.urandom(100_000) * 3)
    pool.sync()
    pool.run("scrub")
    seen = metrics(pool)
    assert seen["tierfs_backup_requests_total"] > 0 and seen["tierfs_backup_stored_bytes"] > 100_000
    page = (SOURCE_TREE / "docs" / "monitoring.md").read_text()
    assert set(re.findall(r"`(tierfs_\w+)", page)) == set(seen)
    page = (SOURCE_TREE / "docs" / "scripting.md").read_text()
    assert [key for key in pool.status() if f"`{key}`" not in page] == []
    alerts = prefix() / "share" / "doc" / "tierfs" / "alerts.yml"
    promtool("check", "rules", alerts)
    assert set(re.findall(r"tierfs_\w+", alerts.read_text())) <= set(seen)


def test_where_names_the_disks_that_hold_a_file(sandbox, make_pool):
    pool = make_pool(4, "--no-encryption", backup=f"file://{sandbox.path}/backup",
                     settings={"backup.interval": "1h"})
    data = os.urandom(2000)
    (pool / "file").write_bytes(data)
    pool.commit()
    holders = {str(disk) for disk in pool.disks for shard in (disk / "tierfs/segments").rglob("*")
               if shard.is_file() and data[:100] in shard.open("rb").read(1 << 20)}
    found = pool.where("file")
    assert set(found["disks"]) == holders and len(holders) == 2
    assert (found["scheme"], found["class"], found["backup"]) == ("1+1", "warm", "pending")
    pool.sync()
    assert pool.where("file")["backup"] == "current"
    text = sandbox.tierfs("where", "file", cwd=pool.path).stdout
    assert "2 copies" in text and all(disk in text for disk in holders)
    assert pool.where(".")["disks"] == []
    assert "No such file" in sandbox.refused("where", pool / "absent")
    assert "not in a tierfs mount" in sandbox.refused("where", sandbox.path)


def test_the_event_program_hears_once_of_each_beginning_and_end(sandbox, make_pool):
    log = sandbox.path / "events"
    log.touch()
    program = sandbox.path / "tell me; $(no shell)"
    program.write_text('#!/bin/sh\necho "$TIERFS_EVENT $TIERFS_STATE $TIERFS_DISK '
                       f'$TIERFS_MOUNT_POINT$TIERFS_PASSPHRASE$AWS_SECRET_ACCESS_KEY" >>{log}\n')
    sandbox.env["AWS_SECRET_ACCESS_KEY"] = "secret"
    pool = make_pool(3)
    assert "cannot run" in sandbox.refused("set", pool.path, f"event.program={program}")
    program.chmod(0o777)
    assert "another user" in sandbox.refused("set", pool.path, f"event.program={program}")
    program.chmod(0o755)
    pool.set("event.program", program)

    def heard():
        return [line for line in log.read_text().splitlines() if line.startswith("disk_failed")]

    pool.run("disk fail", pool.disks[2], expect=(0, 3))
    wait_until(heard, "the first event")
    pool.run("disk remove", pool.disks[2])
    wait_until(lambda: len(heard()) > 1, "the second event")
    assert heard() == [f"disk_failed {state} {pool.disks[2]} {pool.path}"
                       for state in ("began", "ended")]


def test_an_event_program_that_hangs_is_killed_at_umount(sandbox, make_pool):
    program = sandbox.path / "program"
    program.write_text("#!/bin/sh\nsleep 1000\n")
    program.chmod(0o755)
    pool = make_pool(3, settings={"event.program": program})
    pool.run("disk fail", pool.disks[2], expect=(0, 3))
    wait_until(lambda: sandbox.processes("sleep"), "the program to run")
    pool.umount()
    wait_until(lambda: not sandbox.processes(), "its processes to go")
