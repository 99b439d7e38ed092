"""The test-only build of tierfs (see rig.c), whose date and /sys a test controls."""
from .sandbox import prefix


class Rig:
    def __init__(self, sandbox):
        self.program = prefix().parent / "tests" / "system" / "tierfs-rigged"
        assert self.program.exists(), f"make {self.program} first"
        self._days = sandbox.directory() / "days"
        self._sector = sandbox.directory() / "sector"
        self.sysfs = sandbox.directory()
        self.bin = sandbox.directory()
        self.env = {"RIG_DAYS": self._days, "RIG_SYSFS": self.sysfs,
                    "RIG_SLOW_SECTOR": self._sector, "PATH": f"{self.bin}:{sandbox.env['PATH']}"}
        self.go_to_day(0)

    def go_to_day(self, day):
        draft = self._days.with_suffix(".new")
        draft.write_text(f"{day}\n")
        draft.replace(self._days)

    def make_sector_slow(self, path, offset):
        """A read of it hangs until let_slow_read_fail(). A write repairs it."""
        self._sector.write_text(f"{path.stat().st_ino} {offset}\n")

    def let_slow_read_fail(self):
        self._sector.chmod(0o755)

    @property
    def sector_is_slow(self):
        return self._sector.exists()

    def mount(self, pool):
        return pool.mount(program=str(self.program), env=self.env)
