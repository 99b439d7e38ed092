"""Short forms for tests that restore, and a writer of catalogs that no pool would publish."""
import hashlib
import hmac
import os
import stat
import struct

from .reader import Reader
from .trees import assert_same_tree


def restore(sandbox, url, *flags, **options):
    """Restores into a new directory. The result has that as its `path`."""
    path = sandbox.directory() / "restored"
    done = sandbox.tierfs("restore", url, "--to", path, *flags, **options)
    done.path = path
    return done


def assert_restores(sandbox, url, expected, *flags, **options):
    assert_same_tree(expected, restore(sandbox, url, *flags, **options).path)


def generations(sandbox, url):
    return sandbox.json("generations", "--json", url)["generations"]


def newest_rows(path):
    """The catalog of the unencrypted backup in the directory `path`."""
    reader = Reader(path)
    return reader.rows(reader.generations()[-1])


def flipped(data, at=None):
    at = len(data) // 2 if at is None else at
    return data[:at] + bytes([data[at] ^ 0x10]) + data[at + 1:]


def _varints(*numbers):
    out = bytearray()
    for number in numbers:
        while number > 127:
            out.append(number & 127 | 128)
            number >>= 7
        out.append(number)
    return bytes(out)


def _counted(data):
    return _varints(len(data)) + data


class Forgery:
    """
    Adds a generation to the unencrypted backup in the directory `path`, following
    docs/format-backup.md and checking nothing.
    """

    def __init__(self, path):
        from cryptography.hazmat.primitives.ciphers.aead import AESGCM

        self.path, self.cipher, self.rows, self.frame = path, AESGCM, {}, b""
        self.blobs = []
        wrapped = next((path / "keys").iterdir()).read_bytes()
        wrapping = hashlib.scrypt(b"", salt=wrapped[28:44], n=1 << wrapped[25], r=wrapped[26],
                                  p=wrapped[27], dklen=32, maxmem=1 << 30)
        self.master = AESGCM(wrapping).decrypt(wrapped[44:56], wrapped[56:104], wrapped[:44])
        self.inode(1, stat.S_IFDIR | 0o755)

    def inode(self, number, mode, links=1, size=0, target=b""):
        self.rows[struct.pack(">cQ", b"I", number)] = _varints(
            mode, 0, 0, links, 0, 0, 0, size or len(target), 0, 0, 0, 0, 0, 0) + target

    def entry(self, directory, name, number):
        self.rows[struct.pack(">cQ", b"D", directory) + name] = _varints(number)

    def xattr(self, number, name, value):
        self.rows[struct.pack(">cQ", b"X", number) + name] = value

    def data(self, number, data):
        self.blobs.append((len(self.frame), data))
        self.frame += data
        self.rows[struct.pack(">cQQ", b"E", number, len(data))] = _varints(len(data),
                                                                           len(self.blobs))

    def _put(self, key, magic, body):
        header, nonce = magic + struct.pack("<I", 1), os.urandom(12)
        cipher = self.cipher(hmac.digest(self.master, key.encode(), "sha256"))
        tag = cipher.encrypt(nonce, b"", header + struct.pack("<Q", len(header)) + body)
        (self.path / key).parent.mkdir(exist_ok=True)
        return (self.path / key).write_bytes(
            header + struct.pack("<I", len(body)) + nonce + body + tag)

    def publish(self):
        size = self._put(f"packs/{999:016x}", b"TFSP", b"\0" + self.frame)
        self.rows[struct.pack(">cQ", b"P", 999)] = _varints(size, len(self.frame), 0, 0)
        blob_key = hmac.digest(self.master, b"blob", "sha256")
        for number, (offset, data) in enumerate(self.blobs, 1):
            self.rows[struct.pack(">cQ", b"B", number)] = (
                struct.pack("<Q", 999) + _varints(8, size - 8, len(data), offset, 0) +
                hmac.digest(blob_key, data, "sha256")[:16])
        keys = sorted(self.rows)
        rows = b"".join([_varints(len(keys)), *(b"\0" + _counted(key) for key in keys),
                         *(_varints(len(self.rows[key]) + 1) for key in keys),
                         *(self.rows[key] for key in keys)])
        # A zstd frame of one uncompressed block.
        frame = (struct.pack("<IBI", 0xFD2FB528, 0xA0, len(rows)) +
                 (len(rows) << 3 | 1).to_bytes(3, "little") + rows)
        size = self._put(f"catalog/{7:016x}-{0:08x}", b"TFSR", _counted(keys[0]) + frame)
        self._put(f"commits/{999:016x}", b"TFSC", b"".join([
            _varints(999), struct.pack("<Q", 5), _varints(0), bytes(8), _varints(0, 1),
            _counted(b"forged"), _varints(9, 9, 0, 0, 1000, 1000, 1000, 0, 0, 0, 0, 0, 1),
            struct.pack("<Q", 7), _varints(len(keys), size, 1)]))
