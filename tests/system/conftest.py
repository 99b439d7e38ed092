"""The fixtures of the system tests, and the rules that all of them run under."""
import os
import random
import signal
import stat
import threading

import pytest
from xdist.scheduler import LoadScheduling

pytest.register_assert_rewrite("support", "simulation")

from support.bucket import Bucket  # noqa: E402
from support.disks import SizedDisk  # noqa: E402
from support.mounts import detach, enter_private_namespace  # noqa: E402
from support.pool import Pool  # noqa: E402
from support.proxy import Proxy  # noqa: E402
from support.sandbox import Sandbox  # noqa: E402

# A command costs seven times as much with the sanitizers, so not every test can have them in CI.
SANITIZED = ("test_main_job", "test_posix_", "test_rollback", "test_only_in_backup")


def pytest_addoption(parser):
    parser.addoption("--seed", type=int, help="replay a randomised test")
    parser.addoption("--seeds", type=int, default=4, help="how many the simulation runs, in a row")
    parser.addoption("--faults", action="append", help="keep the simulation to this kind of fault")
    parser.addoption("--scale", type=int, default=1, help="run sized tests this many times larger")


def pytest_configure():
    if os.geteuid() != 0:
        raise pytest.UsageError("the system tests mount filesystems, so they must run as root")
    enter_private_namespace()
    os.umask(0o022)
    # A shell's background job ignores Ctrl-C, and so would every program that the tests start.
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.name.startswith(SANITIZED):
            item.add_marker("sanitized")
    items.sort(key=lambda item: item.get_closest_marker("first") is None)


class FewAtATime(LoadScheduling):
    """Left to itself, xdist gives one worker a long run of tests: all those marked `first`."""

    def _send_tests(self, node, num):
        # A worker starts a test only once it knows the next.
        super()._send_tests(node, min(num, max(2 - len(self.node2pending[node]), 0)))


def pytest_xdist_make_scheduler(config, log):
    return FewAtATime(config, log)


@pytest.hookimpl(hookwrapper=True, tryfirst=True)
def pytest_runtest_makereport(item, call):
    report = (yield).get_result()
    if report.skipped:
        report.outcome = "failed"
        report.longrepr = f"a test that does not run has failed: {report.longrepr}"
        vars(report).pop("wasxfail", None)
    sandbox = getattr(item, "funcargs", {}).get("sandbox")
    if report.failed and sandbox and call.when != "teardown":
        report.sections.append(("output of background processes", sandbox.logs()))


@pytest.fixture
def sandbox(request, monkeypatch):
    if request.node.get_closest_marker("sanitized") and "TIERFS_SANITIZED_PREFIX" in os.environ:
        monkeypatch.setenv("TIERFS_PREFIX", os.environ["TIERFS_SANITIZED_PREFIX"])
    box = Sandbox()
    # A call into a hung mount ignores the signal that pytest-timeout sends, until the mount dies.
    marker = request.node.get_closest_marker("timeout")
    limit = marker.args[0] if marker else request.config.getoption("timeout")
    limit = float(request.config.getini("timeout") if limit is None else limit)
    watchdog = threading.Timer(limit + 5, box.kill_all)
    if limit:
        watchdog.start()
    yield box
    watchdog.cancel()
    box.close()


@pytest.fixture
def make_pool(sandbox, make_bucket):
    """
    make_pool(disks, *init_flags, backup=, settings=, mount=True) gives an initialised Pool. If it
    is mounted and runs its own tierd, the backup has its first, empty generation: that push starts
    by itself, and would otherwise catch whatever part of a test's files was there by then.
    """
    pools = []

    def make(disks=2, *flags, mount=True, backup=None, settings=None, **options):
        made = Pool(sandbox, disks).init(*flags, backup=backup, settings=settings, **options)
        pools.append(made)
        if mount:
            made.mount()
        if mount and backup and (settings or {}).get("backup.daemon") != "external":
            made.sync()
        return made

    yield make
    # Only a process that exits is checked for leaks. Asking for make_bucket above keeps buckets
    # alive until this is done.
    for made in reversed(pools):
        if made.mounted and made.pids("tierfs"):
            sandbox.tierfs("umount", made.path, expect=None, timeout=60)


@pytest.fixture
def pool(make_pool):
    """A mounted pool of two disks, with no backup."""
    return make_pool()


@pytest.fixture
def source(sandbox, make_pool):
    """A pool that publishes only when told to. Its `backup` is a directory, and has a `url`."""
    backup = sandbox.directory() / "backup"
    pool = make_pool(2, "--no-encryption", backup=f"file://{backup}",
                     settings={"backup.interval": "1h"})
    del sandbox.env["TIERFS_PASSPHRASE"]
    pool.backup, pool.url = backup, f"file://{backup}"
    return pool


@pytest.fixture
def make_bucket(sandbox):
    """make_bucket(prefix, **create_bucket_options) also gives the sandbox the credentials."""
    buckets = []

    def make(*arguments, **options):
        buckets.append(Bucket(sandbox, *arguments, **options))
        return buckets[-1]

    yield make
    if buckets:
        sandbox.kill_all()
    for made in buckets:
        made.remove()


@pytest.fixture
def bucket(make_bucket):
    return make_bucket()


@pytest.fixture
def proxy(sandbox, bucket):
    """Stands between the sandbox's programs and the bucket."""
    with Proxy(bucket) as made:
        sandbox.env["AWS_ENDPOINT_URL"] = made.endpoint
        yield made


@pytest.fixture
def users_fuse_device(sandbox):
    """Some machines keep /dev/fuse from users. This changes that in our mount namespace alone."""
    node = SizedDisk(sandbox, 1 << 20) / "fuse"
    os.mknod(node, stat.S_IFCHR, os.stat("/dev/fuse").st_rdev)
    os.chmod(node, 0o666)
    sandbox.run("mount", "--bind", node, "/dev/fuse")
    yield
    detach("/dev/fuse")


@pytest.fixture
def seed(request):
    chosen = request.config.getoption("seed")
    chosen = random.SystemRandom().randrange(1 << 32) if chosen is None else chosen
    print(f"replay with --seed {chosen}")
    return chosen


@pytest.fixture
def scale(request):
    """1 in CI. A test that can be made larger multiplies its size by this."""
    return request.config.getoption("scale")
