"""A program on a terminal of its own."""
import os
import select

from .waiting import wait_until


class Terminal:
    def __init__(self, sandbox, *command, env=None):
        self.master, slave = os.openpty()
        self.seen = ""
        self.process = sandbox.start("setsid", "--ctty", *command, env=env,
                                     stdin=slave, stdout=slave, stderr=slave)
        self.slave = slave

    def _read(self):
        while select.select([self.master], [], [], 0)[0]:
            self.seen += os.read(self.master, 65536).decode(errors="replace")
        return self.seen

    def expect(self, text):
        wait_until(lambda: text in self._read(), f"{text!r} on the terminal")

    def type(self, keys):
        os.write(self.master, keys.encode())

    def wait(self):
        """Returns the exit status."""
        wait_until(lambda: (self._read(), self.process.returncode)[1] is not None, "the exit")
        self._read()
        return self.process.returncode

    def __enter__(self):
        return self

    def __exit__(self, *_):
        os.close(self.master)
        os.close(self.slave)
