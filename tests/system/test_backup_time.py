"""Retention, grace periods, --at and the schedule, when the clock is wrong (invariant 16)."""
import time

import pytest

from support.backups import assert_restores, generations
from support.publishing import ON_REQUEST, Backup, backed_up, churn, listed
from support.rig import Rig
from support.trees import describe
from support.waiting import wait_until


def rigged(sandbox, make_pool, settings):
    rig, backup = Rig(sandbox), Backup(sandbox)
    pool = make_pool(2, "--no-encryption", backup=backup, settings={**ON_REQUEST, **settings},
                     mount=False)
    rig.mount(pool).sync()
    return rig, pool, backup


def publish(pool, text):
    (pool / "file").write_text(text)
    pool.sync()
    return describe(pool)


def a_moment():
    """A time for --at, which counts in whole seconds, between what came before and what follows."""
    second = int(time.time()) + 1
    wait_until(lambda: time.time() > second + 1, "the next second")
    return f"@{second}"


def test_a_duration_keeps_what_was_current_when_it_began_and_then_lets_it_go(sandbox, make_pool):
    pool, backup = backed_up(make_pool, sandbox, {"backup.keep": "3s"})
    publish(pool, "idle for longer than is kept")
    idle = listed(sandbox, backup.url)[-1]
    time.sleep(3)
    began = time.monotonic()
    publish(pool, "replaced")

    def is_dropped():
        pool.run("prune")
        return idle not in listed(sandbox, backup.url)

    wait_until(is_dropped, "the generation to expire")
    assert time.monotonic() - began >= 3


@pytest.mark.parametrize("keep", ["30d", "1 daily,1 yearly"])
def test_a_clock_that_is_ahead_drops_no_generation(sandbox, make_pool, keep):
    rig, pool, backup = rigged(sandbox, make_pool, {"backup.keep": keep})
    tree = publish(pool, "today")
    today = listed(sandbox, backup.url)[-1]
    rig.go_to_day(400)
    publish(pool, "next year")
    pool.run("prune")
    assert_restores(sandbox, backup.url, tree, "--generation", today)


def test_a_clock_that_is_ahead_ends_no_grace_period(sandbox, make_pool):
    rig, pool, backup = rigged(sandbox, make_pool, {"backup.keep": "1 last"})
    churn(pool, 1)
    pool.run("prune")
    packs = backup.objects("packs")
    pool.umount()
    rig.go_to_day(400)
    rig.mount(pool).run("prune")
    assert backup.objects("packs") == packs


@pytest.mark.parametrize("days", [-400, 400])
def test_at_finds_what_was_there_although_a_wrong_clock_dated_it(sandbox, make_pool, days):
    rig, pool, backup = rigged(sandbox, make_pool, {})
    moments = []
    for day in (0, days, 0):
        rig.go_to_day(day)
        moments.append((publish(pool, f"version {len(moments)}"), a_moment()))
        for tree, moment in moments:
            assert_restores(sandbox, backup.url, tree, "--at", moment)
    times = [entry["generation_at"] for entry in generations(sandbox, backup.url)]
    assert times == sorted(times) and times[-1] - times[0] < 86400
    assert "clock was wrong" in sandbox.tierfs("generations", backup.url).stderr


def test_a_clock_that_goes_back_stops_neither_the_schedule_nor_expiry(sandbox, make_pool):
    rig, pool, backup = rigged(sandbox, make_pool, {"backup.keep": "1s"})
    pool.run("prune")
    publish(pool, "first")
    rig.go_to_day(-400)
    publish(pool, "second")
    pool.set("backup.prune-interval", "1s")
    wait_until(lambda: len(backup.objects("commits")) == 1, "a scheduled prune")


def test_a_change_that_was_dated_ahead_still_makes_the_backup_fall_behind(sandbox, make_pool):
    rig, pool, _ = rigged(sandbox, make_pool, {})
    pool.run("set", "backup.max-lag=1s", "backup.interval=100ms")
    pool.sync()
    pool.umount()
    pool.set("backup.daemon", "external")
    rig.go_to_day(400)
    (rig.mount(pool) / "file").write_text("waits")
    pool.commit()
    rig.go_to_day(0)
    wait_until(lambda: pool.status()["backup"]["behind"], "the backup to fall behind")
