"""One machine with its pool and its backup, and all that the simulation knows about them."""
import json
import re
import shlex
import time

from support.mounts import detach
from support.pool import Pool, fsync
from support.rig import Rig

from .model import Model, observe
from .shelf import Drive

COMMAND_SECONDS = 150


class World:
    def __init__(self, sandbox, dice):
        self.sandbox, self.model, self.rig = sandbox, Model(), Rig(sandbox)
        sandbox.skip_leak_checks()
        self.began = time.monotonic()
        self.kind = dice.choice(["ext4", "ext4", "xfs"])
        self.drives = [Drive(sandbox, self.kind) for _ in range(dice.choice([2, 2, 3, 4]))]
        self.usb = Drive(sandbox, "ext4")
        self.backup = self.usb.path / "backup"
        self.url = f"file://{self.backup}"
        self.keep = dice.choice(["30d", "30d", "2 last", "1 last", "4s"])
        self.pool = Pool(sandbox, self.drives)

        self.victim = None  # the one disk that may lose data before the pool is healthy again
        self.victim_harmed = False
        self.swapped = False  # the backup was changed behind the pool's back, since the last sync
        self.impatient = False  # disk.timeout is short
        self.clock_was_wrong = False
        self.needs_backup = False  # some data is on no disk
        self.rotten = False  # a disk has rot that no scrub has looked for
        self.full = False
        self.most_disks_filled = 0  # a generation may need that many to be restored to
        self.synced = {}  # the state of each generation that `sync` named, by its record's digest
        self.listed = set()  # the generations that were in the backup when it was last looked at
        self.may_lack = set()  # those that may be incomplete, since both their copies were harmed
        self.snapshots, self.backups, self.machines = [], [], []

        settings = {"backup.keep": self.keep, "backup.grace": "0", "repair.delay": "1s",
                    "backup.interval": dice.choice(["1h", "300ms"]),
                    "backup.prune-interval": dice.choice(["1d", "2s"])}
        self.note(f"{len(self.drives)} disks of {self.kind}, {settings}")
        self.pool.init("--no-encryption", backup=self.url, settings=settings)
        self.mount()

    def note(self, text):
        text = text.replace(f"{self.sandbox.path}/", "")
        print(f"{time.monotonic() - self.began:6.1f} {text}", flush=True)

    @property
    def mounted(self):
        return self.pool.mounted

    @property
    def disks(self):
        return ":".join(str(drive) for drive in self.drives if drive.present)

    @property
    def target(self):
        return str(self.pool.path) if self.mounted else self.disks

    @property
    def usb_full(self):
        return (self.usb.path / "filler").exists()

    @property
    def fenced(self):
        return self.status()["backup"]["state"] == "fenced"

    def go_to_day(self, day):
        self.clock_was_wrong |= day != 0
        self.rig.go_to_day(day)

    def tierfs(self, *arguments, expect=None):
        """No command may hang, or crash."""
        done = self.sandbox.run(self.rig.program, *arguments, env=self.rig.env,
                                expect=expect or (0, 1, 3), timeout=COMMAND_SECONDS)
        said = done.stderr.strip().splitlines()[-1:] if done.returncode == 1 else []
        self.note(f"    {shlex.join(map(str, arguments))}: {done.returncode} {' '.join(said)}")
        return done

    def status(self):
        return json.loads(self.tierfs("status", "--json", self.target, expect=(0, 3)).stdout)

    def try_to_mount(self):
        """Gives None, or why it was refused."""
        try:
            self.pool.mount(source=self.disks, program=str(self.rig.program), env=self.rig.env)
        except AssertionError:
            assert self.pool.process.returncode == 1, self.pool.log()
            self.note(f"    mount: {self.pool.log().strip()}")
            return self.pool.log()
        return None

    def mount(self):
        if not self.mounted:
            refusal = self.try_to_mount()
            assert not refusal, f"the pool does not mount: {refusal}"

    def mount_or_pick(self, side):
        """Whether it mounted as it was. If not, does what the message says."""
        refusal = self.try_to_mount()
        if refusal:
            command = re.search(r"`tierfs (fsck --pick .*)`", refusal)
            assert command, f"a refusal with no way out: {refusal}"
            self.tierfs(*command[1].replace("DISK", str(side)).split(), expect=(0, 3))
            self.mount()
        return not refusal

    def unmount(self):
        if not self.mounted:
            return
        if self.tierfs("umount", self.pool.path).returncode != 1:
            self.model.unsynced = []
        if self.mounted:
            detach(self.pool.path)

    def fsync(self):
        try:
            fsync(self.pool.path)
        except OSError as error:
            self.note(f"    fsync: {error.strerror}")
            return False
        self.model.unsynced = []
        return True

    @property
    def all_is_readable(self):
        return not self.needs_backup or self.usb.present

    def compare(self):
        """After a mount the pool may be in any state since the last fsync (invariants 1 to 4)."""
        model, found = self.model, observe(self.pool.path)
        assert model.is_among(found, [model.state, *model.unsynced]), (
            f"the pool has lost something: {model.difference(found, model.state)}")
        model.state = model.known(found)

    def remount(self):
        self.mount()
        if not self.all_is_readable:
            self.usb.plug_in()
        self.compare()
