"""tierfs mount URL DIR."""
import errno
import json
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest
from support.backups import assert_restores, flipped, generations
from support.pool import Mounted
from support.proxy import HANG, Proxy
from support.trees import assert_same_tree, describe, make_varied_tree
from support.waiting import wait_until


@pytest.fixture
def source(sandbox, make_pool, bucket):
    del sandbox.env["TIERFS_PASSPHRASE"]
    return make_pool(2, "--no-encryption", backup=bucket, settings={"backup.interval": "1h"})


def test_any_generation_is_read_with_credentials_that_cannot_write(sandbox, source, bucket):
    make_varied_tree(source.path)
    for number in range(300):
        (source / "empty" / f"{number:0200}").touch()
    source.sync()
    old_tree, old = describe(source), generations(sandbox, bucket.url)[-1]["generation"]
    (source / "text").write_text("changed")
    source.sync()
    new_tree = describe(source)
    source.umount()
    bucket.client.put_bucket_policy(Bucket=bucket.name, Policy=json.dumps({
        "Version": "2012-10-17",
        "Statement": [{"Effect": "Deny", "Principal": "*",
                       "Action": ["s3:PutObject", "s3:DeleteObject"],
                       "Resource": f"arn:aws:s3:::{bucket.name}/*"}]}))
    try:
        disks = sandbox.directory(), sandbox.directory()
        assert "do not allow" in sandbox.refused("restore", bucket.url, "--take-over",
                                                 "--disks", *disks)
        mounted = Mounted(sandbox, bucket.url).mount("--cache", "8MiB", background=True)
        assert_same_tree(new_tree, mounted)
        assert (mounted / "sparse").stat().st_blocks < 1000
        with pytest.raises(OSError) as refusal:
            (mounted / "text").write_text("no")
        assert refusal.value.errno == errno.EROFS
        assert_same_tree(old_tree, mounted.remount("--generation", old))
        mounted.umount()
        assert_restores(sandbox, bucket.url, new_tree)
        sandbox.tierfs("verify", "--data", bucket.url)
    finally:
        bucket.client.delete_bucket_policy(Bucket=bucket.name)


def test_a_following_mount_moves_on_and_keeps_open_files_readable(sandbox, source, bucket):
    for name in ("replaced", "rewritten", "closed"):
        (source / name).write_text(f"old {name}")
    source.sync()
    mounted = Mounted(sandbox, bucket.url).mount("--follow", "--poll", "200ms")
    assert (mounted / "closed").read_text() == "old closed" and not (mounted / "new").exists()
    with open(mounted / "replaced") as replaced, open(mounted / "rewritten", "rb") as rewritten:
        assert rewritten.read() == b"old rewritten"
        for name in ("new", "spare", "rewritten", "closed"):
            (source / name).write_text(f"new {name}")
        os.rename(source / "spare", source / "replaced")
        source.sync()
        wait_until(lambda: os.pread(rewritten.fileno(), 99, 0) == b"new rewritten", "new bytes")
        wait_until(lambda: (mounted / "new").exists() and
                   (mounted / "replaced").read_text() == "new spare", "the new names")
        assert replaced.read() == "old replaced"
    assert (mounted / "closed").read_text() == "new closed"
    mounted.umount()


def test_a_mount_finds_data_that_repacking_has_moved(sandbox, source, bucket):
    kept = os.urandom(10_000)
    (source / "kept").write_bytes(kept)
    (source / "dropped").write_bytes(os.urandom(2_000_000))
    source.sync()
    packs = bucket.objects("packs/").keys()
    mounted = Mounted(sandbox, bucket.url).mount()
    (source / "dropped").unlink()
    source.run("set", "backup.keep=1 last", "backup.grace=0")
    source.sync()
    wait_until(lambda: source.run("prune") and not packs & bucket.objects("packs/").keys(),
               "the old pack to go")
    assert (mounted / "kept").read_bytes() == kept
    mounted.umount()


def test_damage_reads_as_an_error_and_a_hung_bucket_delays_no_stop(sandbox, make_pool, bucket):
    source = make_pool(backup=bucket)
    (source / "damaged").write_bytes(os.urandom(5000))
    source.sync()
    [key] = bucket.objects("packs/")
    bucket.put(key, flipped(bucket.get(key)))
    (source / "slow").write_bytes(os.urandom(5000))
    source.sync()
    with Proxy(bucket) as proxy:
        mounted = Mounted(sandbox, bucket.url).mount(env={"AWS_ENDPOINT_URL": proxy.endpoint})
        assert not proxy.seen("GET", "packs/")
        with pytest.raises(OSError) as failure:
            (mounted / "damaged").read_bytes()
        assert failure.value.errno == errno.EIO and key in mounted.log()
        proxy.fault = lambda request: HANG
        proxy.requests.clear()
        reader = sandbox.start("cat", mounted / "slow")
        wait_until(lambda: proxy.requests, "the read to hang")
        mounted.process.send_signal(signal.SIGTERM)
        assert mounted.process.wait(25) == 0 and reader.wait(25) != 0


@pytest.mark.threads
def test_the_threads_of_a_rush_of_requests_end_and_come_again(sandbox, source, bucket):
    files = {f"{rush}-{number}": os.urandom(5000) for rush in range(2) for number in range(10)}
    for name, data in files.items():
        (source / name).write_bytes(data)
        if name.endswith("9"):
            source.sync()

    def answering():
        count = 0
        for name in Path(f"/proc/{mounted.process.pid}/task").glob("*/comm"):
            with suppress(OSError):
                count += name.read_text() == "fuse\n"
        return count

    def hold(request):
        if request.key.startswith("packs/"):
            released.wait(60)

    with Proxy(bucket) as proxy, ThreadPoolExecutor(10) as readers:
        mounted = Mounted(sandbox, bucket.url).mount(env={"AWS_ENDPOINT_URL": proxy.endpoint})
        proxy.fault = hold
        for rush in "01":
            released = threading.Event()
            reads = {name: readers.submit((mounted / name).read_bytes)
                     for name in files if name.startswith(rush)}
            wait_until(lambda: answering() > 10, "a thread for each reader")
            released.set()
            assert all(read.result() == files[name] for name, read in reads.items())
            wait_until(lambda: answering() == 3, "the idle threads to end")
        mounted.umount()
