"""get and set, sync, and how a pool keeps tierd running."""
import os
import shutil
import signal
import socket

import pytest

from support.damage import small_disks
from support.sandbox import is_running, kill, prefix
from support.terminal import Terminal
from support.waiting import wait_until

# Deriving a key from a passphrase is slow by design.
PLAIN = "--no-encryption"
MAP_AND_WAIT = """
import mmap, signal, sys
file = open(sys.argv[1], "w+b")
file.truncate(100_000)
mapping = mmap.mmap(file.fileno(), 0)
mapping[:] = b"x" * 100_000
print("stored")
signal.pause()
"""


@pytest.fixture
def url(sandbox):
    return f"file://{sandbox.path}/backup"


def restored(sandbox, url, name):
    target = sandbox.directory()
    sandbox.tierfs("restore", url, "--to", target)
    return (target / name).read_bytes()


def kinds(pool):
    return [problem["kind"] for problem in pool.status()["problems"]]


def test_settings_last_and_a_bad_one_changes_none(sandbox, make_pool):
    pool = make_pool(settings={"scrub.period": "7d"}, mount=False)
    pool.set("repair.delay", "5m")
    pool.mount().run("set", "backup.bandwidth=2MB/s", "location=home/café")
    assert "backup.keep" in sandbox.refused("set", pool.path, "repair.delay=9m", "backup.keep=few")
    pool.kill()
    settings = sandbox.json("get", "--json", pool.target)
    assert settings.items() >= {"scrub.period": "7d", "repair.delay": "5m", "location": "home/café",
                                "backup.bandwidth": "2MB/s", "backup.interval": "60s"}.items()
    assert pool.run("get").stdout.splitlines() == [f"{k}={v}" for k, v in settings.items()]


def test_a_backup_can_be_started_stopped_resumed_and_moved_while_mounted(sandbox, pool, url):
    (pool / "file").write_text("one")
    assert "no backup" in sandbox.refused("sync", pool.path)
    assert "inside" in sandbox.refused("set", pool.path, f"backup.url=file://{pool.path}/backup")
    pool.set("backup.url", url)
    pool.sync()
    assert restored(sandbox, url, "file") == b"one"

    pool.set("backup.url", "")
    assert not pool.pids("tierd") and pool.status()["backup"] is None
    (pool / "file").write_text("two")
    pool.run("set", f"backup.url={url}", env={"TIERFS_PASSPHRASE": None})
    pool.sync()
    assert restored(sandbox, url, "file") == b"two"

    (pool / "other").write_text("three")
    pool.run("set", PLAIN, f"backup.url={url}-moved")
    pool.sync()
    assert restored(sandbox, f"{url}-moved", "file") == b"two"


def test_a_refused_url_leaves_the_backup_running(sandbox, make_pool, url):
    make_pool(2, PLAIN, backup=f"{url}-taken", mount=False)
    pool = make_pool(2, PLAIN, backup=url)
    assert "another pool" in sandbox.refused("set", pool.path, f"backup.url={url}-taken")
    (pool / "file").write_text("kept")
    pool.sync()
    assert restored(sandbox, url, "file") == b"kept"


def test_sync_covers_a_mapped_file_and_an_unmounted_pool(sandbox, make_pool, url):
    pool = make_pool(2, PLAIN, backup=url, settings={"backup.interval": "1h"})
    # In a process of its own, because each child that closed a copy of the file would flush it.
    writer = sandbox.start("/usr/bin/python3", "-uc", MAP_AND_WAIT, pool / "mapped")
    wait_until(writer.log.read_text, "the stores into the mapping")
    first = sandbox.json("sync", "--json", pool.path)["generation"]
    assert restored(sandbox, url, "mapped") == b"x" * 100_000
    kill([writer.pid])
    (pool / "late").write_text("late")
    pool.umount()
    assert sandbox.json("sync", "--json", pool.target)["generation"] > first
    assert not sandbox.processes()
    assert restored(sandbox, url, "late") == b"late"


def test_tierd_is_restarted_and_dies_with_the_mount(make_pool, url):
    pool = make_pool(2, PLAIN, backup=url)
    first = pool.tierd_pid()
    kill([first])
    second = pool.tierd_pid()
    pool.sync()
    # Stopped, it cannot notice for itself that the socket has closed.
    os.kill(second, signal.SIGSTOP)
    kill([pool.pid])
    wait_until(lambda: not is_running(second), "tierd to die with the mount")


def test_a_tierd_that_hangs_holds_up_neither_status_nor_umount(sandbox, make_pool, url):
    pool = make_pool(2, PLAIN, backup=url)
    os.kill(pool.tierd_pid(), signal.SIGSTOP)
    (pool / "file").touch()
    with Terminal(sandbox, "tierfs", "sync", pool.path) as waiting:
        waiting.expect("waiting")
        assert pool.status()["backup"]["url"] == url
        pool.umount()
        assert not pool.pids() and waiting.wait() == 1


def test_a_mount_waits_for_the_last_one_to_finish(sandbox, make_pool, url):
    pool = make_pool(2, PLAIN, backup=url)
    # This keeps the old process for two more seconds.
    os.kill(pool.tierd_pid(), signal.SIGSTOP)
    sandbox.run("umount", "--internal-only", pool.path)
    pool.mount(background=True).sync()


def test_a_missing_tierd_is_reported_and_found_once_it_is_back(sandbox, make_pool, url):
    folder = sandbox.directory()
    shutil.copy(prefix() / "bin" / "tierfs", folder)
    pool = make_pool(small_disks(sandbox, 2), PLAIN, backup=url, mount=False)
    pool.mount(program=folder / "tierfs")
    assert f"{folder}/tierd" in sandbox.refused("sync", pool.path)
    wait_until(lambda: "backup_failing" in kinds(pool), "status to show it")
    (folder / "tierd").symlink_to(prefix() / "bin" / "tierd")
    pool.sync()
    assert kinds(pool) == []


def test_a_service_manager_can_run_tierd(sandbox, make_pool, url):
    pool = make_pool(small_disks(sandbox, 2), PLAIN, backup=url,
                     settings={"backup.daemon": "external"})
    assert "external" in sandbox.refused("sync", pool.path)
    assert kinds(pool) == ["backup_failing"] and not sandbox.processes("tierd")
    tierd = sandbox.start("tierd", pool.path)
    wait_until(lambda: not kinds(pool), "tierd to attach")
    (pool / "file").write_text("kept")
    pool.sync()
    assert restored(sandbox, url, "file") == b"kept"
    pool.umount()
    assert tierd.wait(60) == 0


def test_credentials_can_come_from_a_file_alone(sandbox, make_pool, bucket):
    file = sandbox.path / "credentials"
    file.write_text("".join(f"{name}={sandbox.env.pop(name)}\n"
                            for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY")))
    file.chmod(0o600)
    pool = make_pool(backup=bucket, settings={"backup.credentials": file}, mount=False)
    with socket.socket() as elsewhere:
        elsewhere.bind(("127.0.0.1", 0))
        pool.mount(env={"AWS_ENDPOINT_URL": f"http://127.0.0.1:{elsewhere.getsockname()[1]}",
                        "TIERFS_PASSPHRASE": None, "HOME": None})
        (pool / "file").write_text("kept")
        pool.sync()
    assert pool.status()["backup"]["up_to_date"]


def test_progress_shows_on_a_terminal_only_and_ctrl_c_is_safe(sandbox, make_pool, bucket):
    pool = make_pool(2, PLAIN, backup=bucket,
                     settings={"backup.bandwidth": "200KiB", "backup.interval": "1h"})
    data = os.urandom(40 << 20)
    (pool / "file").write_bytes(data)
    pool.umount()
    with Terminal(sandbox, "tierfs", "sync", pool.target) as terminal:
        terminal.expect(" left")
        assert "/s, " in terminal.seen
        terminal.type("\x03")
        assert terminal.wait() == 1 and "interrupted" in terminal.seen
    assert not sandbox.processes()
    pool.set("backup.bandwidth", "off")
    done = pool.run("sync")
    assert done.stdout + done.stderr == ""
    assert restored(sandbox, bucket.url, "file") == data


def test_a_file_of_keys_is_checked_when_set_and_may_be_the_consoles_csv(sandbox, make_pool, bucket):
    pool = make_pool(2, PLAIN, backup=bucket, mount=False)
    keys = [sandbox.env.pop(name) for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY")]
    file = sandbox.path / "keys.csv"
    header = "\ufeffUser name,Password,Access key ID,Secret access key\r\n"
    row = f'me,"a,b",{keys[0]},{keys[1]}\r\n'
    for text, cause in [(":".join(keys), "no aws_access_key_id"), (keys[1], "line 1"),
                        (header + row + row, "several rows"), (header, "no aws_access_key_id")]:
        file.write_text(text)
        said = sandbox.refused("set", pool.target, f"backup.credentials={file}")
        assert cause in said and keys[1] not in said
    file.write_text(header + row)
    pool.set("backup.credentials", file)
    pool.sync()
