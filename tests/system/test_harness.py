"""The harness must notice what it claims to notice, or the other tests prove nothing."""
import os

import pytest

from support.bucket import server_environment
from support.disks import SizedDisk, XfsDisk
from support.mounts import mounts
from support.pool import fsync, write_durably
from support.sandbox import Sandbox, is_running
from support.trees import describe, differences, make_varied_tree


def fill_hole(root):
    with open(root / "sparse", "r+b") as file:
        file.write(bytes(4096))


def replace_device(root):
    os.unlink(root / "character")
    os.mknod(root / "character", 0o20640, os.makedev(1, 5))


def test_the_tree_comparer_sees_every_kind_of_difference(sandbox):
    root = make_varied_tree(sandbox.directory())
    before = describe(root)
    assert differences(before, root) == []
    changes = {
        "contents": lambda: (root / "size-1").write_bytes(b"?"),
        "holes": lambda: fill_hole(root),
        "mode": lambda: os.chmod(root / "size-70000", 0o600),
        "owner": lambda: os.chown(root / "dangling", 5, 5, follow_symlinks=False),
        "links": lambda: os.unlink(root / "a/b/c/hard link"),
        "xattrs": lambda: os.removexattr(root / "text", "user.empty"),
        "device": lambda: replace_device(root),
    }
    for fact, change in changes.items():
        assert f": {fact} is " not in "".join(differences(before, root))
        change()
        assert f": {fact} is " in "".join(differences(before, root))
    os.utime(root / "empty", ns=(1, 1))
    assert "b'empty': mtime is 1, not 0" in differences(before, root)


def test_a_power_cut_loses_exactly_what_was_not_synced(sandbox):
    disk = XfsDisk(sandbox)
    write_durably(disk / "synced", b"kept")
    fsync(disk)
    (disk / "unsynced").write_bytes(b"lost")
    disk.cut_power()
    disk.power_on()
    assert {path.name: path.read_bytes() for path in disk.path.iterdir()} == {"synced": b"kept"}


def test_a_sandbox_leaves_no_mount_and_no_daemon():
    sandbox = Sandbox()
    SizedDisk(sandbox, 1 << 20)
    daemon = int(sandbox.shell("setsid sleep 600 >/dev/null 2>&1 & echo $!").stdout)
    sandbox.close()
    assert not is_running(daemon)
    assert not [mount for mount in mounts() if mount.path.is_relative_to(sandbox.path)]
    assert not sandbox.path.exists()


def test_undefined_behaviour_in_a_daemon_fails_the_test():
    sandbox = Sandbox()
    sandbox.run("gcc", "-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-xc", "-",
                input="int main(int count, char **words) { return count + 2147483647; }")
    sandbox.shell("./a.out 2>&-", expect=None)
    with pytest.raises(AssertionError, match="Sanitizer|runtime error"):
        sandbox.close()


def test_a_server_that_is_not_on_loopback_is_refused(monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL", "http://127.0.0.1:80@s3.invalid")
    with pytest.raises(AssertionError, match="loopback"):
        server_environment()


def test_a_bucket_holds_what_was_put(bucket):
    bucket.put("a key", b"value")
    assert bucket.objects() == {"a key": 5}
    assert bucket.get("a key") == b"value"
