"""What the pool should hold. A state maps each path to the digest of its contents."""
import hashlib
import os
from pathlib import Path

from support.damage import read_uncached

# Files under such names are being written, or were spoilt by a write that failed.
SCRATCH = "scratch"


def digest(data):
    return hashlib.md5(data).hexdigest()


def observe(root):
    return {str(path.relative_to(root)): digest(read_uncached(path))
            for folder, _, names in os.walk(root, onerror=_raise) for name in names
            if not name.startswith(SCRATCH) and (path := Path(folder, name))}


def _raise(error):
    raise error


class Model:
    def __init__(self):
        self.contents = {}
        self.state = {}
        self.unsynced = []  # the earlier states that a crash may go back to
        self.past = [{}]  # every state of every history
        self.spoilt = set()
        self.names = 0

    def new_name(self, stem):
        self.names += 1
        return f"{stem}{self.names}"

    def read(self, name):
        return self.contents[self.state[name]]

    def change(self, changes):
        """`changes` maps names to their new contents, or to None."""
        self.unsynced.append(self.state)
        self.state = {name: value for name, value in self.state.items() if name not in changes}
        for name, data in changes.items():
            if data is not None:
                self.state[name] = digest(data)
                self.contents[self.state[name]] = data
        self.past.append(self.state)

    def go_to(self, state):
        self.state, self.unsynced = self.known(state), []

    def spoil(self, name):
        self.spoilt.add(name)
        self.state = self.known(self.state)

    def known(self, state):
        return {name: value for name, value in state.items() if name not in self.spoilt}

    def is_among(self, state, states):
        return any(self.known(state) == self.known(other) for other in states)

    def is_part_of_the_past(self, state):
        return any(self.known(state).items() <= other.items() for other in self.past)

    def difference(self, found, expected):
        found, expected = self.known(found), self.known(expected)
        return {name: "extra" if name not in expected else "absent" if name not in found
                else "other bytes" for name in sorted(found.keys() | expected.keys())
                if found.get(name) != expected.get(name)}
