"""The filesystems that tierfs is measured against. Each gives a mount point and then removes it."""
import os
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path

from .measure import run
from .pools import new_pool


@contextmanager
def prepared(top: Path) -> Iterator[ExitStack]:
    for name in ("mnt", "d1", "d2"):
        (top / name).mkdir(parents=True)
    with ExitStack() as undo:
        undo.callback(shutil.rmtree, top)
        yield undo


@contextmanager
def tierfs(top: Path) -> Iterator[Path]:
    with new_pool(top) as pool:
        yield pool.path


@contextmanager
def mergerfs(top: Path) -> Iterator[Path]:
    with prepared(top) as undo:
        run("mergerfs", "-o", "cache.files=auto-full,use_ino", f"{top}/d1:{top}/d2", top / "mnt")
        undo.callback(run, "umount", top / "mnt")
        yield top / "mnt"


@contextmanager
def btrfs(top: Path) -> Iterator[Path]:
    with prepared(top) as undo:
        loops = []
        for name in ("d1", "d2"):
            run("truncate", "-s", "12G", top / name / "image")
            loops.append(
                run("losetup", "--find", "--show", "--direct-io=on", top / name / "image").strip())
            undo.callback(run, "losetup", "-d", loops[-1])
        run("mkfs.btrfs", "-q", "-d", "raid1", "-m", "raid1", *loops)
        run("mount", "-o", f"device={loops[1]}", loops[0], top / "mnt")
        undo.callback(run, "umount", top / "mnt")
        yield top / "mnt"


@contextmanager
def moosefs(top: Path) -> Iterator[Path]:
    """It refuses loopback addresses, so it gets a network namespace with no way out."""
    namespace, host = f"tierfs-bench-{os.getpid()}", "192.0.2.1"

    def inside(*command: object) -> None:
        # Its daemons keep the output they start with, so that must not be a pipe.
        run("sh", "-c", '"$@" >/dev/null 2>&1', "-", "nsenter", f"--net=/run/netns/{namespace}",
            *command)

    def serve(program: str, name: str, *settings: str) -> None:
        config = top / f"{name}.cfg"
        (top / name).mkdir(exist_ok=True)
        config.write_text("\n".join(
            ["WORKING_USER=root", "WORKING_GROUP=root", f"DATA_PATH={top / name}", *settings, ""]))
        inside(program, "-c", config, "start")
        undo.callback(inside, program, "-c", config, "stop")

    with prepared(top) as undo:
        run("ip", "netns", "add", namespace)
        undo.callback(run, "ip", "netns", "del", namespace)
        inside("ip", "link", "set", "lo", "up")
        inside("ip", "addr", "add", f"{host}/32", "dev", "lo")
        (top / "master").mkdir()
        (top / "master/metadata.mfs").write_text("MFSM NEW")
        (top / "exports").write_text("* / rw,alldirs,admin,maproot=0:0\n")
        serve("mfsmaster", "master", f"EXPORTS_FILENAME={top}/exports")
        for number in (1, 2):
            (top / f"hdd{number}").write_text(f"{top}/d{number}\n")
            serve("mfschunkserver", f"chunks{number}", f"HDD_CONF_FILENAME={top}/hdd{number}",
                  f"MASTER_HOST={host}", f"CSSERV_LISTEN_PORT={9430 + number}")
        time.sleep(6)
        inside("mfsmount", top / "mnt", "-H", host)
        undo.callback(run, "umount", top / "mnt")
        inside("mfssetgoal", 2, top / "mnt")
        yield top / "mnt"


ALL: dict[str, Callable[[Path], AbstractContextManager[Path]]] = {
    "tierfs": tierfs, "moosefs": moosefs, "mergerfs": mergerfs, "btrfs": btrfs}
