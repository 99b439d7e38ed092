"""Everything that POSIX can store comes back from the backup."""
import os

from support import calls
from support.calls import fallocate, opened
from support.pool import Pool
from support.trees import assert_same_tree, describe, make_varied_tree


def change_in_every_way(sandbox, root):
    sandbox.run("cp", root / "size-3000000", root / "shares its data")
    with opened(root / "size-3000000") as descriptor:
        fallocate(descriptor, calls.PUNCH_HOLE, 1 << 20, 1 << 20)
        fallocate(descriptor, calls.ZERO_RANGE, 5, 5000)
        fallocate(descriptor, 0, 0, 4_000_000)
    os.truncate(root / "size-70000", 10)
    os.truncate(root / "size-70000", 200_000)
    calls.rename(root / "a/b", root / "size-4095", calls.RENAME_EXCHANGE)
    os.link(root / "size-1", root / "empty/second name")
    os.unlink(root / "fifo")
    os.removexattr(root / "text", "user.empty")
    os.chmod(root / "size-4097", 0o640)
    os.chown(root / "block", 5, 6)


def test_both_kinds_of_restore_give_back_every_kind_of_file(sandbox, make_pool, bucket):
    pool = make_pool(backup=bucket)
    make_varied_tree(pool.path)
    pool.sync()
    with opened(pool / "unlinked") as descriptor:
        os.write(descriptor, b"must not come back")
        os.unlink(pool / "unlinked")
        change_in_every_way(sandbox, pool.path)
        pool.sync()
    expected = describe(pool)
    pool.umount()

    sandbox.tierfs("restore", bucket.url, "--to", "restored")
    assert_same_tree(expected, sandbox.path / "restored")
    new = Pool(sandbox, 3)
    sandbox.tierfs("restore", bucket.url, "--disks", *new.disks)
    assert_same_tree(expected, new.mount().path)
    new.run("fsck")
    new.umount()
