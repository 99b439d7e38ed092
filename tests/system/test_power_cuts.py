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

import pytest

from support.damage import KIB, MIB, Files, read_uncached
from support.disks import XfsDisk, cut_power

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
        assert found == self.contents[:len(found)] or all(
            byte in (0, wanted) for byte, wanted in zip(found, self.contents))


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
        self.powered = True
        self.windows = collections.defaultdict(lambda: 0.15)
        self.counts = collections.Counter()

    def write(self, writer, root, generator):
        try:
            while True:
                take_step(writer, root, generator)
        except (OSError, AssertionError) as error:
            if self.powered:
                self.errors.append(error)
        os.close(root)

    def start_writers(self):
        self.powered = True
        for writer in self.writers:
            arguments = (writer, os.open(self.pool.path, os.O_RDONLY),
                         random.Random(self.generator.random()))
            self.threads.append(threading.Thread(target=self.write, args=arguments))
            self.threads[-1].start()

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

    def wait_within(self, phase, running):
        """Sleeps for a random time, whose range adapts so that the work is mostly not yet over."""
        time.sleep(self.generator.uniform(0, self.windows[phase]))
        caught = running()
        self.windows[phase] *= 1.1 if caught else 0.7
        self.counts[f"{phase} caught running"] += caught

    def cut_during_upkeep(self, phase):
        command = self.sandbox.start("tierfs", "upkeep", self.pool.path)
        self.wait_within(phase, lambda: command.poll() is None)
        if command.poll() is None:
            command.send_signal(signal.SIGSTOP)
        self.cut()
        command.kill()

    def during_writes(self):
        time.sleep(self.generator.uniform(0.02, 0.3))
        self.cut()
        self.pool.mount()

    def disk_by_disk(self):
        time.sleep(self.generator.uniform(0.02, 0.2))
        self.cut(staggered=True)
        self.pool.mount().run("upkeep")

    def during_compaction(self):
        old = list(self.files.sizes)
        self.files.add(3, 400 * KIB)
        self.files.remove(self.generator.sample(old, 3))
        self.cut_during_upkeep("compaction")
        self.pool.mount()

    def during_repair(self):
        victim = self.generator.choice(self.disks)
        self.pool.run("disk fail", victim)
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
        self.wait_within("recovery", lambda: not self.pool.mounted)
        self.cut()
        self.pool.mount()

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
        print(f"after {machine.counts['cuts']} cuts: {phase.__name__}")
        machine.start_writers()
        phase()
        machine.check_contents()
        machine.pool.run("fsck")
    print(dict(machine.counts))
    assert machine.writers[2].latest > 10 * scale, "the writers made no headway"
