"""The pools and backups in tests/fixtures, which released versions have written."""
import ast
import hashlib
import tarfile

from .pool import Pool
from .sandbox import SOURCE_TREE

# The names of an archive, and of the file that says what it holds.
COMMON = "stored.tar.xz", "trees.txt"
RARE = "rare.tar.xz", "rare-trees.txt"
PASSPHRASE = "the fixture's passphrase, żółć"
# Each fills a block of a catalog, so zstd never sees two of them, and xz sees them all. They are
# too long for the list of trees.
LARGE_XATTRS = {f"user.{number}": hashlib.shake_128(b"large").digest(1 << 16)
                for number in range(15)}


def write_trees(path, trees):
    """Each line is a Python literal: a path, its facts by describe(), and the trees with it."""
    lines = {}
    for label, tree in trees.items():
        for name, facts in tree.items():
            lines.setdefault(f"{name!a}, {facts!a}", []).append(label)
    empty = [label for label, tree in trees.items() if not tree]
    path.write_text("".join(f"{line}, {labels}\n"
                            for line, labels in sorted({**lines, "None, None": empty}.items())))


def read_trees(path):
    trees = {}
    for name, facts, labels in map(ast.literal_eval, path.read_text().splitlines()):
        for label in labels:
            trees.setdefault(label, {}).update({name: facts} if name else {})
    return trees


class Fixture:
    """
    A copy of one, in the sandbox. COMMON is a pool, its backup "encrypted", and another, "plain".
    RARE is a pool with adaptive redundancy, and an unrelated backup, "large".
    """

    def __init__(self, sandbox, name, files=COMMON):
        source = SOURCE_TREE / "tests/fixtures" / name
        self.path = sandbox.directory()
        with tarfile.open(source / files[0]) as archive:
            archive.extraction_filter = lambda member, _: member
            archive.extractall(self.path)
        self.trees = read_trees(source / files[1])
        self.pool = Pool(sandbox, sorted((self.path / "disks").iterdir()))
        sandbox.env["TIERFS_PASSPHRASE"] = PASSPHRASE

    def url(self, backup):
        return f"file://{self.path / backup}"

    def generations(self, backup):
        """Maps their numbers to their trees."""
        return {int(label.split()[1]): tree for label, tree in self.trees.items()
                if label.startswith(f"{backup} ")}

    def files(self):
        return {path: path.read_bytes() for path in self.path.rglob("*") if path.is_file()}
