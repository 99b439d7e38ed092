"""What a directory tree should hold, kept in memory, and what it may hold after a crash."""
import os
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from .journal import require

ATTRIBUTE = "user.soak"
PAGE = 4096


@dataclass(frozen=True)
class File:
    identity: int  # the same for all the links to a file
    data: bytes = b""
    attribute: bytes | None = None


Tree = dict[str, File]


def read_uncached(path: Path, offset: int = 0, length: int = -1) -> bytes:
    with open(path, "rb") as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        file.seek(offset)
        return file.read(length)


def attribute_of(path: Path) -> bytes | None:
    return os.getxattr(path, ATTRIBUTE) if os.listxattr(path) else None


def read_tree(top: Path) -> Tree:
    return {str(path.relative_to(top)): File(path.stat().st_ino, read_uncached(path),
                                             attribute_of(path)) for path in top.glob("*/*")}


def _links(tree: Tree) -> set[tuple[str, ...]]:
    names = defaultdict(set)
    for name, file in tree.items():
        names[file.identity].add(name)
    return {tuple(sorted(group)) for group in names.values()}


def _is_blend(data: bytes, versions: list[bytes]) -> bool:
    """A crash can cut a write short, so each byte may come from a different version."""
    if not min(map(len, versions)) <= len(data) <= max(map(len, versions)):
        return False
    for start in range(0, len(data), PAGE):
        page = data[start:start + PAGE]
        choices = {old[start:start + len(page)].ljust(len(page), b"\0") for old in versions}
        if page not in choices and not all(byte in known for byte, *known in zip(page, *choices)):
            return False
    return True


def _is_among(found: File, versions: list[File]) -> bool:
    for identity in {version.identity for version in versions}:
        own = [version for version in versions if version.identity == identity]
        contents = [version.data for version in own]
        if any(found.attribute == version.attribute for version in own) and (
                found.data in contents or _is_blend(found.data, contents)):
            return True
    return False


class Model:
    """Holds each state of the tree since the last fsync. A change is noted before it is made."""

    def __init__(self) -> None:
        self._states: list[Tree] = [{}]

    @property
    def tree(self) -> Tree:
        return self._states[-1]

    def name(self, changes: dict[str, File | None]) -> None:
        """Gives names to files, in one step. None removes a name."""
        kept = {name: file for name, file in self.tree.items() if name not in changes}
        self._states.append(kept | {name: file for name, file in changes.items() if file})

    def change(self, new: File) -> None:
        self.name({name: new for name, old in self.tree.items() if old.identity == new.identity})

    def synced(self) -> None:
        del self._states[:-1]

    def check(self, top: Path) -> Tree:
        """Requires `top` to be no older than the last fsync, and returns what it holds."""
        found = read_tree(top)
        links = _links(found)
        states = [state for state in self._states if _links(state) == links]
        require(states, f"{top} has names or links that it has not had since its last fsync; "
                f"against the latest: {sorted(links ^ _links(self.tree))[:10]}")
        for name, file in found.items():
            require(_is_among(file, [state[name] for state in states]),
                    f"{top / name} ({len(file.data)} bytes) is no version since the last fsync, "
                    f"whose sizes are {sorted({len(state[name].data) for state in states})}")
        return found

    def recover(self, top: Path) -> bool:
        """Goes on from what a crash has left. Returns whether that lacks any unsynced change."""
        found = self.check(top)
        lost = found.keys() != self.tree.keys() or any(
            file.data != self.tree[name].data for name, file in found.items())
        self._states = [found]
        return lost
