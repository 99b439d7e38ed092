"""What long commands show on a terminal, and that they show nothing in a pipe."""
import fcntl
import os
import re
import shutil
import signal
import socket
import threading

import pytest

from support.backups import generations
from support.fixtures import LARGE_XATTRS
from support.proxy import Proxy
from support.publishing import tierd_folder
from support.terminal import Terminal
from support.waiting import wait_until

FULL_LINE = r": \d+ of \d+ \(\d+%\), [\d.]+/s, \w+ left"


@pytest.mark.parametrize("words, step", [
    ("outage --nodes 500 --trials 1000000000", "trying outages"),
    ("outage --nodes 500000", "drawing copysets"),
    ("liquid --simulate --years 20000", "years of regulated repair"),
    ("adaptive --afr rates.csv --years 15", "replaying days"),
])
def test_a_simulation_says_how_long_it_has_left_and_stops_at_ctrl_c(sandbox, words, step):
    (sandbox.path / "rates.csv").write_text("model,age_year,drive_days,failures\n" + "".join(
        f"M{model},{year},3000000,100\n" for model in range(8) for year in range(15)))
    with Terminal(sandbox, "tierfs", "plan", *words.split()) as terminal:
        terminal.expect(" left")
        assert re.search(step + FULL_LINE, terminal.seen)
        terminal.type("\x03")
        assert terminal.wait() == -signal.SIGINT


def test_a_wait_for_a_silent_server_is_shown_on_a_terminal_only(sandbox):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        env = {"AWS_ENDPOINT_URL": f"http://127.0.0.1:{silent.getsockname()[1]}",
               "AWS_ACCESS_KEY_ID": "key", "AWS_SECRET_ACCESS_KEY": "secret"}
        piped = sandbox.start("tierfs", "generations", "s3://bucket", env=env)
        with Terminal(sandbox, "tierfs", "generations", "s3://bucket", env=env) as terminal:
            terminal.expect("opening the backup: 1s")
            terminal.type("\x03")
            assert terminal.wait() == -signal.SIGINT
        assert piped.returncode is None and piped.log.read_text() == ""


def test_a_mount_that_is_interrupted_does_not_appear_later(sandbox, make_pool):
    pool = make_pool(mount=False)
    busy = os.open(pool.disks[0] / "tierfs", os.O_RDONLY)
    fcntl.flock(busy, fcntl.LOCK_EX)
    with Terminal(sandbox, "tierfs", "mount", pool.target, pool.path) as terminal:
        terminal.expect("opening the pool")
        terminal.type("\x03")
        assert terminal.wait() == -signal.SIGINT
        os.close(busy)
        wait_until(lambda: pool.mounted or not sandbox.processes(), "the outcome")
    assert not pool.mounted


def test_the_line_is_erased_before_anything_else_is_printed(sandbox):
    os.mkfifo(sandbox.path / "rates.csv")
    with Terminal(sandbox, "tierfs", "plan", "adaptive", "--afr", "rates.csv") as terminal:
        with open(sandbox.path / "rates.csv", "w") as rates:
            print("model,age_year,drive_days,failures", file=rates, flush=True)
            terminal.expect("reading failure rates: 35 B")
            print("M,never,1,1", file=rates)
        assert terminal.wait() == 1
        assert "\r\x1b[Ktierfs: rates.csv" in terminal.seen


def test_tierd_s_download_of_a_large_catalog_is_shown_and_may_be_interrupted(
        sandbox, make_pool, bucket):
    def hold_catalog(request):
        if request.method == "GET" and request.key in later_parts:
            released.wait(60)

    with Proxy(bucket) as proxy:
        pool = make_pool(backup=bucket, settings={"backup.interval": "1h"})
        for number in range(18):
            (pool / str(number)).touch()
            for name, value in LARGE_XATTRS.items():
                os.setxattr(pool / str(number), name, value)
        pool.sync()
        before = generations(sandbox, bucket.url)
        pool.set("backup.endpoint", proxy.endpoint)
        pool.umount()
        shutil.rmtree(tierd_folder(pool))
        later_parts = {key for key in bucket.objects("catalog/") if not key.endswith("0")}
        released, proxy.fault = threading.Event(), hold_catalog
        with Terminal(sandbox, "tierfs", "sync", pool.target) as terminal:
            terminal.expect("reading the catalog: ")
            terminal.expect("%)")
            terminal.type("\x03")
            assert terminal.wait() != 0
        released.set()
        pool.run("sync")
    assert generations(sandbox, bucket.url) == before
