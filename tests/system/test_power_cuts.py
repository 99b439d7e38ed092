"""
Real power cuts at random moments (invariants 1 and 2). Each disk is an XFS that is shut down
without flushing its log, so what was not synced is gone. --scale 42 makes about 1,000 cuts.
"""
import collections
import itertools
import os
import random
import signal
import threading
import time
from contextlib import suppress
from pathlib import Path

import pytest

from support.damage import KIB, MIB, Files, read_uncached
from support.disks import XfsDisk, cut_power
from support.waiting import wait_until

PAGE = 4 * KIB


def pattern(label, size):
    return random.Random(str(label)).randbytes(size)


def write_all(descriptor, data, offset):
    assert os.pwrite(descriptor, data, offset) == len(data)


class Journal:
    """Appends. All that fsync acknowledged must be there, and nothing that was not written."""
    contents = pattern("journal", 2 * MIB)

    def __init__(self):
        self.synced = 0

    def step(self, root, generator, opened):
        descriptor = opened("journal", os.O_WRONLY | os.O_CREAT)
        if self.synced == len(self.contents):
            self.synced = 0
            os.ftruncate(descriptor, 0)
        piece = self.contents[self.synced:self.synced + generator.choice([70, 5000, 300000])]
        write_all(descriptor, piece, self.synced)
        os.fsync(descriptor)
        self.synced += len(piece)

    def check(self, pool):
        found = read_uncached(pool / "journal")
        assert len(found) >= self.synced, "acknowledged bytes are gone"
        exact = found[:self.synced] == self.contents[:self.synced]
        assert exact, "acknowledged bytes have changed"
        written = found == self.contents[:len(found)]
        assert written, "the tail has bytes that were never written"


class Document:
    """Replaced by rename, with and without fsync. It must be one whole version, and no older."""

    def __init__(self):
        self.synced = self.latest = 0

    @staticmethod
    def version(number):
        return b"%08d" % number + pattern(number, 100 + number * 7919 % 200000)

    def step(self, root, generator, opened):
        self.latest += 1
        descriptor = os.open("document.new", os.O_WRONLY | os.O_CREAT | os.O_TRUNC, dir_fd=root)
        try:
            write_all(descriptor, self.version(self.latest), 0)
            if generator.random() < 0.5:
                os.fsync(descriptor)
        finally:
            os.close(descriptor)
        os.rename("document.new", "document", src_dir_fd=root, dst_dir_fd=root)
        if generator.random() < 0.5:
            os.fsync(root)
            self.synced = self.latest

    def check(self, pool):
        found = read_uncached(pool / "document")
        assert self.synced <= int(found[:8]) <= self.latest
        whole = found == self.version(int(found[:8]))
        assert whole, "the document is neither the old nor the new"
        self.synced = int(found[:8])


class Image:
    """Pages overwritten in place, which keeps compaction busy. No page may go back in time."""
    pages = 512

    def __init__(self):
        self.synced = [0] * self.pages
        self.latest = 0

    @staticmethod
    def page(index, number):
        return (b"%08d%08d" % (number, index)) * (PAGE // 16) if number else bytes(PAGE)

    def step(self, root, generator, opened):
        descriptor = opened("image", os.O_WRONLY | os.O_CREAT)
        self.latest += 1
        chosen = generator.sample(range(self.pages), 24)
        for index in chosen:
            write_all(descriptor, self.page(index, self.latest), index * PAGE)
        os.fsync(descriptor)
        for index in chosen:
            self.synced[index] = self.latest

    def check(self, pool):
        found = read_uncached(pool / "image").ljust(self.pages * PAGE, b"\0")
        for index in range(self.pages):
            page = found[index * PAGE:(index + 1) * PAGE]
            number = int(page[:8]) if page[0] else 0
            assert self.synced[index] <= number <= self.latest, f"page {index}"
            assert page == self.page(index, number)


def take_step(writer, root, generator):
    descriptors = []

    def opened(name, flags):
        descriptors.append(os.open(name, flags, dir_fd=root))
        return descriptors[-1]

    try:
        writer.step(root, generator, opened)
    finally:
        for descriptor in descriptors:
            os.close(descriptor)


class Machine:
    """A pool on disks that can lose power, and what has been written to it."""

    def __init__(self, sandbox, make_pool, count, seed):
        self.sandbox = sandbox
        self.generator = random.Random(seed)
        self.disks = [XfsDisk(sandbox, 300 * MIB) for _ in range(count)]
        self.pool = make_pool(self.disks)
        self.files = Files(self.pool)
        self.files.add(12, 400 * KIB)
        self.writers = [Journal(), Document(), Image()]
        root = os.open(self.pool.path, os.O_RDONLY)
        for writer in self.writers:
            take_step(writer, root, self.generator)
        os.close(root)
        self.pool.commit()
        self.threads = []
        self.errors = []
        self.stepped = set()
        self.powered = True
        self.windows = collections.defaultdict(lambda: 0.05)
        self.counts = collections.Counter()

    def write(self, writer, root, generator):
        try:
            while True:
                take_step(writer, root, generator)
                self.stepped.add(writer)
        except (OSError, AssertionError) as error:
            if self.powered:
                self.errors.append(error)
        os.close(root)

    def start_writers(self):
        self.powered = True
        self.stepped.clear()
        for writer in self.writers:
            arguments = (writer, os.open(self.pool.path, os.O_RDONLY),
                         random.Random(self.generator.random()))
            self.threads.append(threading.Thread(target=self.write, args=arguments))
            self.threads[-1].start()
        # Only an error stops a writer, so from here on any cut hits all of them at work.
        wait_until(lambda: self.errors or self.stepped == set(self.writers), "the writers")

    def cut(self, staggered=False):
        """A staggered cut lets the pool see its disks go one by one, and carry on meanwhile."""
        self.powered = False
        if staggered:
            for disk in self.generator.sample(self.disks, len(self.disks)):
                disk.cut_power()
                time.sleep(self.generator.uniform(0, 0.05))
            self.pool.kill()
            for disk in self.disks:
                disk.power_on()
        else:
            cut_power(self.pool, self.disks)
        while self.threads:
            self.threads.pop().join()
        assert not self.errors
        self.counts["cuts"] += 1

    def wait_within(self, work, running, over):
        """
        Waits for the work to begin, and then for a random time, whose range adapts so that the
        work is mostly not yet over. Counts the times that it was still running at the last look.
        """
        delay = self.generator.uniform(0, self.windows[work])
        caught, looked = False, 0
        while not caught and not over():
            looked = time.monotonic()
            caught = running()
        while caught and time.monotonic() < looked + delay:
            caught = running()
        self.windows[work] *= 1.1 if caught else 0.5
        self.counts[work] += caught

    def cut_during_upkeep(self, task):
        command = self.sandbox.start("tierfs", "upkeep", self.pool.path)
        self.wait_within(task, lambda: task in (job["task"] for job in self.pool.status()["work"]),
                         lambda: command.poll() is not None)
        if command.poll() is None:
            command.send_signal(signal.SIGSTOP)
        self.cut()
        command.kill()

    def is_recovering(self):
        """The mount's process has its metadata open, and has not yet mounted."""
        with suppress(FileNotFoundError):
            files = [os.readlink(link) for link in Path(f"/proc/{self.pool.pid}/fd").iterdir()]
            return any(file.endswith("/meta.wal") for file in files) and not self.pool.mounted
        return False

    def during_writes(self):
        time.sleep(self.generator.uniform(0.02, 0.3))
        self.cut()
        self.pool.mount()

    def disk_by_disk(self):
        time.sleep(self.generator.uniform(0.02, 0.2))
        self.cut(staggered=True)
        self.pool.mount().run("upkeep")

    def replace_files(self):
        old = list(self.files.sizes)
        self.files.add(3, 400 * KIB)
        self.files.remove(self.generator.sample(old, 3))

    def during_compaction(self):
        self.replace_files()
        self.cut_during_upkeep("compact")
        self.pool.mount()

    def during_repair(self):
        victim = self.generator.choice(self.disks)
        self.pool.run("disk fail", victim)
        if len(self.disks) == 2:
            # With no third disk, repair begins when the second is back, on what it has missed.
            self.replace_files()
            self.pool.run("disk set", victim, "--state", "active")
        self.cut_during_upkeep("repair")
        self.pool.mount()
        self.check_contents()
        self.pool.run("disk set", victim, "--state", "active")
        self.pool.run("upkeep")

    def during_recovery(self):
        time.sleep(self.generator.uniform(0.02, 0.2))
        self.cut()
        self.pool.process = self.sandbox.start("tierfs", "mount", "-f", self.pool.target,
                                               self.pool.path, env={"TEST_MOUNT": self.pool.path})
        self.wait_within("recovery", self.is_recovering,
                         lambda: self.pool.mounted or self.pool.process.poll() is not None)
        self.cut()
        self.pool.mount()

    def go_through(self, phase):
        print(f"after {self.counts['cuts']} cuts: {phase.__name__}")
        self.start_writers()
        phase()
        self.check_contents()
        self.pool.run("fsck")

    def check_contents(self):
        for writer in self.writers:
            writer.check(self.pool)
        self.files.check()


@pytest.mark.timeout(0)
@pytest.mark.parametrize("count", [2, 3])
def test_power_cuts_lose_nothing_that_was_synced(sandbox, make_pool, seed, scale, count):
    machine = Machine(sandbox, make_pool, count, seed)
    phases = [machine.during_writes, machine.during_compaction, machine.during_repair,
              machine.during_recovery, machine.disk_by_disk]
    for phase in itertools.islice(itertools.cycle(phases), 10 * scale):
        machine.go_through(phase)
    # Short work can be over before a cut comes, so those phases are repeated until one hits it.
    for work, phase in {"compact": machine.during_compaction, "repair": machine.during_repair,
                        "recovery": machine.during_recovery}.items():
        for _ in range(30):
            if machine.counts[work] < scale:
                machine.go_through(phase)
        assert machine.counts[work] >= scale, f"too few cuts hit running work: {work}"
    print(dict(machine.counts))
    assert machine.writers[2].latest > 10 * scale, "the writers made no headway"
