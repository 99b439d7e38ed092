"""Random operations on one directory tree, each checked against a model."""
import itertools
import os
import random
from dataclasses import replace
from pathlib import Path

from .journal import Journal, require
from .model import ATTRIBUTE, File, Model, attribute_of, read_uncached

KIB = 1 << 10
MIB = 1 << 20
FOLDERS = 6
MAX_FILES = 400
MAX_TREE_BYTES = 64 * MIB
MAX_FILE_BYTES = 12 * MIB
STEPS_IN_FOCUS = 1500
WEIGHTS = {"read": 30, "list": 2, "create": 14, "append": 10, "overwrite": 12, "edit": 4,
           "truncate": 3, "rename": 5, "link": 2, "delete": 5, "clone": 2, "xattr": 4, "fsync": 4}


class Worker:
    def __init__(self, journal: Journal, top: Path, generator: random.Random) -> None:
        self.journal = journal
        self.top = top
        self.random = generator
        self.model = Model()
        self._numbers = itertools.count(1)
        self._steps = 0
        self._written = 0
        self._words = [generator.randbytes(4).hex().encode() for _ in range(500)]
        for number in range(FOLDERS):
            (top / str(number)).mkdir(parents=True)

    def step(self) -> int:
        """Does one operation, and returns how many bytes it wrote."""
        tree = self.model.tree
        kind = self.random.choices(list(WEIGHTS), list(WEIGHTS.values()))[0]
        if len(tree) < FOLDERS:
            kind = "create"
        elif len(tree) > MAX_FILES or sum(len(f.data) for f in tree.values()) > MAX_TREE_BYTES:
            kind = "delete"
        self._steps += 1
        self._written = 0
        getattr(self, f"_{kind}")()
        self.journal.count(f"load: {kind}")
        self.journal.count("load: bytes written", self._written)
        return self._written

    def _pick(self) -> tuple[str, File]:
        """Mostly from one folder, which changes, so that files heat up and cool down."""
        names = sorted(self.model.tree)
        if self.random.random() < 0.9:
            focus = f"{self._steps // STEPS_IN_FOCUS % FOLDERS}/"
            names = [name for name in names if name.startswith(focus)] or names
        name = self.random.choice(names)
        return name, self.model.tree[name]

    def _new_name(self) -> str:
        return f"{self.random.randrange(FOLDERS)}/{next(self._numbers)}"

    def _bytes(self, limit: int) -> bytes:
        size = self.random.randint(1, limit)
        if self.random.random() < 0.5:
            return self.random.randbytes(size)
        lines = [b" ".join(self.random.choices(self._words, k=8)) for _ in range(40)]
        return b"\n".join(self.random.choices(lines, k=size // 71 + 1))[:size]

    def _make(self) -> str:
        name = self._new_name()
        # Negative, unlike the inode numbers that identify files after a recovery.
        self.model.name({name: File(-next(self._numbers))})
        (self.top / name).touch(exist_ok=False)
        return name

    def _note_write(self, name: str, offset: int, data: bytes) -> None:
        old = self.model.tree[name]
        parts = (old.data[:offset].ljust(offset, b"\0"), data, old.data[offset + len(data):])
        self.model.change(replace(old, data=b"".join(parts)))

    def _write(self, name: str, offset: int, data: bytes, mode: str = "r+b") -> None:
        self._note_write(name, offset, data)
        with open(self.top / name, mode) as file:
            file.seek(offset)
            file.write(data)
        self._written += len(data)

    def _move(self, source: str, target: str) -> None:
        self.model.name({source: None, target: self.model.tree[source]})
        os.rename(self.top / source, self.top / target)

    def _read(self) -> None:
        name, file = self._pick()
        path = self.top / name
        offset = self.random.choice([0, self.random.randint(0, len(file.data))])
        length = self.random.choice([4 * KIB, 100 * KIB, 2 * MIB])
        data = read_uncached(path, offset, length)
        require(data == file.data[offset:offset + length],
                f"{path} has wrong bytes among the {length} from {offset}")
        links = sum(other.identity == file.identity for other in self.model.tree.values())
        status = path.stat()
        found = (status.st_size, status.st_nlink, attribute_of(path))
        wanted = (len(file.data), links, file.attribute)
        require(found == wanted, f"{path}: size, links and attribute are {found}, not {wanted}")
        self.journal.count("load: bytes read and compared", len(data))

    def _list(self) -> None:
        folder = str(self.random.randrange(FOLDERS))
        found = {f"{folder}/{name}" for name in os.listdir(self.top / folder)}
        wanted = {name for name in self.model.tree if name.startswith(f"{folder}/")}
        require(found == wanted, f"the listing of {self.top} is wrong about {found ^ wanted}")

    def _create(self) -> None:
        limit = self.random.choices([4 * KIB, 64 * KIB, MIB, MAX_FILE_BYTES], [50, 40, 9, 1])[0]
        self._write(self._make(), 0, self._bytes(limit))

    def _append(self) -> None:
        name, file = self._pick()
        data = self._bytes(self.random.choice([200, 8 * KIB, 128 * KIB]))
        self._write(name, len(file.data), data, "ab")

    def _overwrite(self) -> None:
        """May begin past the end, which leaves a hole."""
        name, file = self._pick()
        offset = self.random.randint(0, len(file.data) + 8 * KIB)
        self._write(name, offset, self._bytes(self.random.choice([100, 4 * KIB, 128 * KIB])))

    def _edit(self) -> None:
        """Saves as an editor does, with a small insertion, for which the backup sends a delta."""
        name, file = self._pick()
        at = self.random.randint(0, len(file.data))
        draft = self._make()
        self._write(draft, 0, file.data[:at] + self._bytes(100) + file.data[at:])
        self._move(draft, name)

    def _truncate(self) -> None:
        name, file = self._pick()
        size = self.random.randint(0, min(len(file.data) * 3 // 2, MAX_FILE_BYTES))
        self.model.change(replace(file, data=file.data[:size].ljust(size, b"\0")))
        os.truncate(self.top / name, size)

    def _rename(self) -> None:
        name, file = self._pick()
        target, other = self._pick()
        replaces = other.identity != file.identity and self.random.random() < 0.2
        self._move(name, target if replaces else self._new_name())

    def _link(self) -> None:
        name, file = self._pick()
        target = self._new_name()
        self.model.name({target: file})
        os.link(self.top / name, self.top / target)

    def _delete(self) -> None:
        """Of any folder, so that stripes decay too. The file must outlive its name while open."""
        name = self.random.choice(sorted(self.model.tree))
        data = self.model.tree[name].data
        with open(self.top / name, "rb") as file:
            self.model.name({name: None})
            os.unlink(self.top / name)
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            require(file.read() == data, f"{self.top / name} has wrong bytes once unlinked")
        self.journal.count("load: bytes read and compared", len(data))

    def _clone(self) -> None:
        name, file = self._pick()
        copy = self._make()
        self._note_write(copy, 0, file.data)
        with open(self.top / name, "rb") as source, open(self.top / copy, "r+b") as target:
            while os.copy_file_range(source.fileno(), target.fileno(), MAX_FILE_BYTES):
                pass

    def _xattr(self) -> None:
        name, file = self._pick()
        if file.attribute is not None and self.random.random() < 0.3:
            self.model.change(replace(file, attribute=None))
            os.removexattr(self.top / name, ATTRIBUTE)
        else:
            value = self._bytes(500)
            self.model.change(replace(file, attribute=value))
            os.setxattr(self.top / name, ATTRIBUTE, value)

    def _fsync(self) -> None:
        """An fsync of any file covers every earlier change."""
        with open(self.top / self._pick()[0], "rb") as file:
            os.fsync(file.fileno())
        self.model.synced()
