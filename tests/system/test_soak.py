"""A soak is too long for CI. These show that its judges can tell right from wrong."""
import io
import os
import random
import sys

import pytest

from support.sandbox import SOURCE_TREE

sys.path.append(str(SOURCE_TREE / "scripts"))

from soaking.journal import Failure, Journal  # noqa: E402
from soaking.model import ATTRIBUTE, File, Model  # noqa: E402
from soaking.usage import Usage  # noqa: E402
from soaking.worker import Worker  # noqa: E402


def test_the_load_agrees_with_its_model_across_a_kill(pool, seed):
    worker = Worker(Journal(), pool / "tree", random.Random(seed))
    pool.commit()
    for _ in range(150):
        worker.step()
    pool.commit()
    worker.model.synced()
    names = set(worker.model.tree)
    pool.kill()
    pool.mount()
    assert set(worker.model.check(worker.top)) == names


@pytest.fixture
def crashed(pool):
    """A model in which "old" was synced, and was then being overwritten with "newer"."""
    (pool / "0").mkdir()
    model = Model()
    model.name({"0/file": File(1, b"first")})
    model.change(File(1, b"old"))
    model.synced()
    model.change(File(1, b"newer"))
    return model


def test_after_a_crash_a_file_may_hold_only_what_it_has_held_since_the_fsync(pool, crashed):
    for allowed in (b"old", b"newer", b"ned"):
        (pool / "0/file").write_bytes(allowed)
        crashed.check(pool.path)
    for wrong in (b"first", b"ol", b"\0\0\0", b"olx", b"newer!"):
        (pool / "0/file").write_bytes(wrong)
        with pytest.raises(Failure, match="no version"):
            crashed.check(pool.path)


def test_a_lost_name_a_stray_link_and_a_stray_attribute_are_each_noticed(pool, crashed):
    with pytest.raises(Failure, match="names or links"):
        crashed.check(pool.path)
    (pool / "0/file").write_bytes(b"old")
    os.setxattr(pool / "0/file", ATTRIBUTE, b"stray")
    with pytest.raises(Failure, match="no version"):
        crashed.check(pool.path)
    os.link(pool / "0/file", pool / "0/link")
    with pytest.raises(Failure, match="names or links"):
        crashed.check(pool.path)


def test_a_leak_of_descriptors_is_noticed_and_so_is_a_short_life():
    usage, leaked = Usage(io.StringIO()), []
    for seconds in range(0, 7200, 100):
        leaked.append(open(os.devnull))
        usage.sample("leaker", os.getpid(), seconds)
        usage.sample("brief", os.getppid(), seconds / 10)
    for file in leaked:
        file.close()
    assert usage.judge(7200) == ["growth in descriptors of leaker",
                                 "no brief lived for half of the run"]
