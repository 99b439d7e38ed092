"""The pools and backups in tests/fixtures, which released versions have written."""
import ast
import tarfile

from .pool import Pool
from .sandbox import SOURCE_TREE

ARCHIVE = "stored.tar.xz"
TREES = "trees.txt"
PASSPHRASE = "the fixture's passphrase, żółć"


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
    """A copy of one, in the sandbox: a pool, its backup "encrypted", and another, "plain"."""

    def __init__(self, sandbox, name):
        source = SOURCE_TREE / "tests/fixtures" / name
        self.path = sandbox.directory()
        with tarfile.open(source / ARCHIVE) as archive:
            archive.extraction_filter = lambda member, _: member
            archive.extractall(self.path)
        self.trees = read_trees(source / TREES)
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
