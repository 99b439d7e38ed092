"""The README's commands, run as they are written but for the paths and the bucket."""
import re
import shutil

from support.helpers import installed_helpers
from support.sandbox import SOURCE_TREE, prefix
from support.trees import assert_same_tree, make_varied_tree


def test_the_quickstart_leaves_a_mount_and_says_how_to_remove_it(sandbox):
    demo = sandbox.path / "my demo"
    done = sandbox.run(SOURCE_TREE / "scripts" / "quickstart", demo,
                       env={"TIERFS_PREFIX": prefix(), "PATH": "/usr/bin:/bin"})
    assert "came back unchanged" in done.stdout and (demo / "mnt" / "linux" / "fuse.h").is_file()
    sandbox.shell(done.stdout.splitlines()[-1])
    assert not demo.exists() and not sandbox.processes()


def test_the_commands_for_real_disks_work(sandbox, make_bucket):
    bucket = make_bucket("tank")
    root = sandbox.path
    for name in ("mnt/disk1", "mnt/disk2", "mnt/disk3", "etc", "tmp"):
        sandbox.directory(name)
    photos = sandbox.directory("home/photos")
    make_varied_tree(photos)
    keys = {name: sandbox.env.pop(name) for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY")}

    page = re.sub(r"(?<![\w/])/(?=(mnt|tank|etc|tmp)\b)", f"{root}/",
                  (SOURCE_TREE / "README.md").read_text())
    for written, real in {"my-bucket": bucket.name, "http://minio.lan:9000": bucket.endpoint,
                          "us-east-1": bucket.env["AWS_REGION"],
                          **{f"{name}=...": f"{name}={key}" for name, key in keys.items()}}.items():
        assert written in page
        page = page.replace(written, real)
    start, boot, disaster = re.findall(r"```sh\n(.*?)```", page, re.S)
    sandbox.shell(start + boot)
    sandbox.tierfs("umount", root / "tank")

    # As at boot: with nothing but the line in fstab and the file of keys.
    with installed_helpers(sandbox):
        sandbox.run("mount", "--all", "--fstab", root / "etc" / "fstab",
                    env={"TIERFS_PASSPHRASE": None, "HOME": None})
    assert_same_tree(photos, root / "tank" / "photos")
    (root / "tank" / "new").touch()
    sandbox.tierfs("sync", root / "tank")
    sandbox.tierfs("umount", root / "tank")

    shutil.rmtree(root / "mnt")
    for name in ("mnt/new1", "mnt/new2"):
        sandbox.directory(name)
    sandbox.env.update(keys)
    sandbox.shell(disaster)
    assert_same_tree(photos, root / "tmp" / "rescued" / "photos")
    sandbox.tierfs("mount", root / "mnt" / "new1", root / "tank")
    assert_same_tree(photos, root / "tank" / "photos")
    assert (root / "tank" / "new").exists()
    sandbox.tierfs("umount", root / "tank")
