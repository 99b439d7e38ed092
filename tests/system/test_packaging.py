"""What comes before the first run: `configure`, and the systemd units."""
import re
import shutil

import pytest

from support.sandbox import SOURCE_TREE, prefix


@pytest.mark.parametrize("setting, cause", [
    ("CC=musl-gcc", "needs glibc"),
    ("CPPFLAGS=-U__SIZEOF_POINTER__ -D__SIZEOF_POINTER__=4", "needs a 64-bit"),
])
def test_configure_names_a_platform_that_tierfs_does_not_run_on(sandbox, setting, cause):
    # A source tree that has been configured in place refuses any other build.
    tree = sandbox.directory()
    shutil.copy(SOURCE_TREE / "configure", tree)
    for name in ("backend", "build-aux"):
        (tree / name).symlink_to(SOURCE_TREE / name)
    assert cause in sandbox.run("./configure", setting, cwd=tree, expect=1).stderr


@pytest.mark.parametrize("point, name", [
    ("/tank", "tank"), ("/srv/tank", "srv-tank"), ("/srv/tank", "srv/tank"),
    ("/my-tank", "my-tank"), ("/srv/my tank", "srv/my tank"),
])
@pytest.mark.parametrize("program", ["tierfs", "tierd"])
def test_a_unit_finds_its_settings_and_its_mount_point(sandbox, program, point, name):
    instance = sandbox.run("systemd-escape", "--path", point).stdout.strip()
    mount = sandbox.path / f"{instance}.mount"
    mount.write_text(f"[Mount]\nWhat=/mnt/a\nWhere={point}\nType=fuse.tierfs\n")
    unit = prefix() / "lib" / "systemd" / "system" / f"{program}@{instance}.service"
    verify = ("systemd-analyze", "verify", "--man=no", "--recursive-errors=yes", mount, unit)
    done = sandbox.run(*verify)
    assert done.stdout + done.stderr == ""

    dump = sandbox.run(*verify, env={"SYSTEMD_LOG_LEVEL": "debug"}).stdout
    assert re.search(rf'Command Line: \S+/{program} .* "?{point}"?$', dump, re.M)
    # systemd takes each as a pattern for glob(3), to which a backslash only quotes what follows.
    files = re.findall(r"EnvironmentFile: -?(.*)", dump)
    assert f"/etc/tierfs/{name}.conf" in [re.sub(r"\\(.)", r"\1", file) for file in files]
