"""The whole job: fill a pool, back it up, lose the site, and get everything back."""
import random
import shutil

from support.backups import assert_restores
from support.pool import Pool
from support.sandbox import SOURCE_TREE
from support.trees import assert_same_tree, describe, make_varied_tree


def test_a_lost_site_comes_back_from_the_bucket_alone(sandbox, make_pool, bucket, seed, scale):
    pool = make_pool(4, backup=bucket)
    make_varied_tree(pool.path, seed)
    for copy in range(scale):
        for folder in ("backend", "fs", "docs"):
            shutil.copytree(SOURCE_TREE / folder, pool / f"source{copy}" / folder)
    generator = random.Random(seed)
    with open(pool / "random", "wb") as file:
        for _ in range(70 * scale):
            file.write(generator.randbytes(1 << 20))
    pool.sync()
    expected = describe(pool)
    inodes = {name: (pool / name).stat().st_ino for name in ("text", "random", "a/b/c")}

    pool.kill()
    for disk in pool.disks:
        shutil.rmtree(disk)
    sandbox.env["HOME"] = sandbox.directory()

    assert_restores(sandbox, bucket.url, expected)
    new = Pool(sandbox, 3)
    sandbox.tierfs("restore", bucket.url, "--disks", *new.disks)
    assert_same_tree(expected, new.mount())
    assert inodes == {name: (new / name).stat().st_ino for name in inodes}
    new.umount()
    new.run("fsck")
