"""Runs every command of docs/operations.md, in order, on one pool."""
import os
import re

from support.damage import disks_of
from support.pool import Pool
from support.sandbox import SOURCE_TREE
from support.trees import assert_same_tree, make_varied_tree


def test_the_commands_on_the_operations_page_work(sandbox):
    disks = [sandbox.directory(f"mnt/disk{number}") for number in range(1, 6)]
    pool = Pool(sandbox, disks)
    original = make_varied_tree(sandbox.directory())
    os.truncate(original / "sparse", 10 << 20)
    # rsync leaves a time unset if it falls in the current second.
    sandbox.run("find", original, "-exec", "touch", "-h", "-d", "2020-02-02", "{}", "+")
    sandbox.run("rsync", "-aHAXS", f"{original}/", disks[1] / "photos")
    sandbox.run("rsync", "-aHAXS", f"{original}/", sandbox.path / "expected")

    page = (SOURCE_TREE / "docs" / "operations.md").read_text()
    for block in re.findall(r"```sh\n(.*?)```", page, re.DOTALL):
        script = block.replace("/mnt/", f"{sandbox.path}/mnt/").replace("/tank", str(pool.path))
        printed = sandbox.shell(script).stdout
        assert not re.search(r"^>f", printed, re.MULTILINE), printed

    assert set(disks_of(pool)) == {str(disks[3]), str(disks[4])}
    assert_same_tree(sandbox.path / "expected", pool / "photos")
    pool.run("status")
    pool.umount()
