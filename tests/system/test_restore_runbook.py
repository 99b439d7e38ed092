"""Runs the commands of docs/restore.md, in order, on paths and a bucket of the test's own."""
import re
import shutil
import textwrap
import time

from support.backups import generations
from support.sandbox import SOURCE_TREE
from support.trees import assert_same_tree, describe


def commands_under(heading):
    page = (SOURCE_TREE / "docs/restore.md").read_text()
    section = page.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    return "".join(map(textwrap.dedent, re.findall(r"```sh\n(.*?) *```", section, re.DOTALL)))


def test_undelete_drill_and_lost_site_work_as_written(sandbox, make_pool, bucket):
    pool = make_pool(backup=bucket)
    (pool / "photos/2024").mkdir(parents=True)
    (pool / "photos/2024/cat.jpg").write_text("a cat")
    (pool / "notes.txt").write_text("notes")
    pool.sync()
    expected = describe(pool)
    places = {"s3://my-bucket/tank": bucket.url, "/tank": pool.path, "/mnt": sandbox.path / "mnt",
              "/var/tmp": sandbox.path, "2h ago": generations(sandbox, bucket.url)[-1]["time"]}

    def run(heading):
        script = re.sub("|".join(places), lambda found: str(places[found[0]]),
                        commands_under(heading))
        assert "tierfs restore" in script
        sandbox.shell(script)

    time.sleep(1)  # --at has a resolution of one second.
    shutil.rmtree(pool / "photos/2024")
    (pool / "notes.txt").write_text("overwritten")
    pool.sync()
    run("Undelete")
    assert_same_tree(expected, pool, ignore=["mtime"])
    pool.sync()
    run("A drill")

    expected = describe(pool)
    pool.kill()
    for disk in pool.disks:
        shutil.rmtree(disk)
    for name in ("disk1", "disk2", "disk3"):
        sandbox.directory(f"mnt/{name}")
    run("A lost site")
    assert_same_tree(expected, pool)
    sandbox.tierfs("umount", pool.path)
