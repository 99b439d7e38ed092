"""The test-only build of tierfs (see rig.c), whose date and /sys a test controls."""
from .sandbox import prefix


class Rig:
    def __init__(self, sandbox):
        self.program = prefix().parent / "tests" / "system" / "tierfs-rigged"
        assert self.program.exists(), f"make {self.program} first"
        self._days = sandbox.directory() / "days"
        self.sysfs = sandbox.directory()
        self.bin = sandbox.directory()
        self.env = {"RIG_DAYS": self._days, "RIG_SYSFS": self.sysfs,
                    "PATH": f"{self.bin}:{sandbox.env['PATH']}"}
        self.go_to_day(0)

    def go_to_day(self, day):
        draft = self._days.with_suffix(".new")
        draft.write_text(f"{day}\n")
        draft.replace(self._days)

    def mount(self, pool):
        return pool.mount(program=str(self.program), env=self.env)
