"""The odds of real pools, in `plan pool`, `status` and `init`."""
import os

import pytest

from support.damage import small_disks
from support.pool import write_durably

MIB = 1 << 20


def outlook(pool, *options):
    return pool.sandbox.json("plan", "pool", "--json", *options, pool.target)


def test_init_status_and_plan_give_one_figure(sandbox):
    disks = [sandbox.directory() for _ in range(2)]
    said = sandbox.tierfs("init", *disks).stdout
    assert "chance of losing some data" in said and "cold.scheme" not in said
    assert "chance of losing some data" in sandbox.tierfs("status", disks[0]).stdout
    planned = sandbox.json("plan", "pool", "--json", disks[0])
    status = sandbox.json("status", "--json", disks[0])["durability"]
    assert status["assumed_fill"] == 0.5
    # Other programs change the free space of these disks meanwhile.
    assert status["backup_need_probability"] == pytest.approx(planned["backup_need_probability"],
                                                              rel=0.2)
    assert "backup.url" in planned["advice"]["command"]


def test_enough_disks_bring_a_suggestion(sandbox):
    disks = [sandbox.directory() for _ in range(9)]
    assert "cold.scheme=6+3" in sandbox.tierfs("init", *disks).stdout
    assert "cold.scheme=6+3" in sandbox.tierfs("plan", "pool", disks[0]).stdout


def test_the_figure_follows_the_data_and_the_disks(sandbox, make_pool):
    pool = make_pool(small_disks(sandbox, 2))
    write_durably(pool / "file", os.urandom(4 * MIB))
    healthy = outlook(pool)
    assert healthy["layout"] == [{"disks": [1, 2], "data_shards": 1, "parity_shards": 1,
                                  "missing_shards": 0, "bytes": 4 * MIB}]
    # Either disk fails, and the other follows in the week that a new one takes to come.
    assert healthy["disk_failure_probability"] == pytest.approx(2 * 0.02**2 * 7 / 365.25, rel=0.01)
    assert healthy["site_loss_bytes"] == 4 * MIB and healthy["restore_seconds"] is None
    worse = outlook(pool, "--disk-afr", "4%")["disk_failure_probability"]
    assert worse == pytest.approx(4 * healthy["disk_failure_probability"], rel=0.01)

    pool.umount()
    os.rename(pool.disks[1] / "tierfs", pool.disks[1] / "away")
    degraded = pool.sandbox.json("plan", "pool", "--json", pool.target, expect=3)
    assert degraded["disk_failure_probability"] > 0.02 * 7 / 365.25
    assert degraded["advice"]["command"] == pool.status()["problems"][0]["command"]


def test_a_site_loss_costs_what_the_backup_lacks(make_pool, sandbox):
    pool = make_pool(small_disks(sandbox, 2), backup=f"file://{sandbox.directory()}",
                     settings={"backup.interval": "1h"})
    write_durably(pool / "old", os.urandom(4 * MIB))
    pool.sync()
    synced = outlook(pool, "--download-rate", "1MiB", "--storage-price", "1000000")
    assert synced["site_loss_bytes"] == 0
    assert synced["restore_seconds"] == pytest.approx(4, rel=0.05)
    assert synced["monthly_storage_cost"] == pytest.approx(4 * MIB / 1e6, rel=0.05)
    assert "disk add" in synced["advice"]["command"]
    assert synced["advice"]["backup_need_probability"] < synced["backup_need_probability"] / 10

    write_durably(pool / "new", os.urandom(MIB))
    assert outlook(pool)["site_loss_bytes"] == pytest.approx(MIB, rel=0.05)
    assert "chance of needing the backup" in pool.run("status").stdout


def test_erasure_coded_data_is_rated_by_its_own_scheme(sandbox, make_pool):
    pool = make_pool(small_disks(sandbox, 9, 1 << 40), settings={"cold.scheme": "6+3"})
    write_durably(pool / "file", os.urandom(6 * MIB))
    copied = outlook(pool)
    assert copied["suggested_scheme"] is None
    pool.sandbox.tierfs("class", pool / "file", "cold")
    pool.run("upkeep")
    coded = outlook(pool)
    assert {row["parity_shards"] for row in coded["layout"]} == {3}
    assert sum(row["bytes"] for row in coded["layout"]) == 6 * MIB
    assert coded["backup_need_probability"] < copied["backup_need_probability"] / 10
