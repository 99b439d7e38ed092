"""
Restores a backup in a directory by docs/format-backup.md, and shares no code with tierfs. Each
rule that the page states is asserted. Change this only with the page.
"""
import contextlib
import functools
import hashlib
import hmac
import io
import os
import stat
import struct
from types import SimpleNamespace


def crc32c(data, crc=0):
    crc ^= 0xFFFFFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0x82F63B78 * (crc & 1)
    return crc ^ 0xFFFFFFFF


def gcm(key):
    # Imported here because it is slow, and most tests never need it.
    from cryptography.hazmat.primitives.ciphers.aead import AESGCM
    return AESGCM(key)


def unzstd(data, limit):
    import zstandard
    assert 0 <= zstandard.frame_content_size(data) <= limit
    return zstandard.ZstdDecompressor().decompress(data)


class Fields(io.BytesIO):
    def take(self, count):
        data = self.read(count)
        assert len(data) == count
        return data

    def u64(self):
        return int.from_bytes(self.take(8), "little")

    def varint(self):
        number = shift = 0
        while (byte := self.take(1)[0]) & 128:
            number, shift = number | (byte & 127) << shift, shift + 7
        return number | byte << shift

    def signed(self):
        number = self.varint()
        return number >> 1 ^ -(number & 1)

    def bytes(self):
        return self.take(self.varint())

    def named(self, **kinds):
        """named(a="varint", b="u64") reads those fields in order."""
        return SimpleNamespace(**{name: getattr(self, kind)() for name, kind in kinds.items()})

    @property
    def ended(self):
        return self.tell() == len(self.getbuffer())


def varints(*names):
    return dict.fromkeys(names, "varint")


def row_key(letter, number):
    return letter + number.to_bytes(8, "big")


def under(rows, letter, number):
    """The rest of each key that starts so, and its value, in order."""
    return sorted((key[9:], value) for key, value in rows.items()
                  if key[:9] == row_key(letter, number))


def parse_block(body):
    """Maps keys to values, or to None for deleted rows."""
    block = Fields(body)
    first = block.bytes()
    frame = Fields(unzstd(block.read(), 1 << 20))
    keys = [b""]
    for _ in range(frame.varint()):
        keys.append(keys[-1][:frame.varint()] + frame.bytes())
    sizes = [frame.varint() for _ in keys[1:]]
    rows = {key: frame.take(size - 1) if size else None for key, size in zip(keys[1:], sizes)}
    assert frame.ended and keys[1] == first
    return rows


def parse_blob(number, value):
    fields = Fields(value)
    blob = fields.named(pack="u64", **varints("frame_offset", "frame_length", "length", "offset",
                                              "chain"))
    blob.stored_length = fields.varint() if blob.chain else blob.length
    blob.bases = [number - fields.varint() for _ in range(fields.varint() if blob.chain else 0)]
    blob.hash = fields.take(16)
    blob.lost = not fields.ended and fields.varint()
    assert fields.ended and blob.chain <= 16 and len(blob.bases) <= 4
    return blob


def parse_inode(value):
    fields = Fields(value)
    inode = fields.named(**varints("mode", "uid", "gid", "links", "device", "file_class", "pin",
                                   "size"))
    modified = fields.signed()
    inode.modified_ns = modified * 10**9 + fields.varint()
    inode.accessed_ns = (modified + fields.signed()) * 10**9 + fields.varint()
    inode.changed_ns = (modified + fields.signed()) * 10**9 + fields.varint()
    inode.target = fields.read()
    return inode


def apply_delta(base, delta):
    fields, result, source = Fields(delta), b"", 0
    while not fields.ended:
        literals = fields.bytes()
        result += literals
        if count := fields.varint():
            source += len(literals) + fields.signed()
            assert 0 <= source <= len(base) - count
            result += base[source:source + count]
            source += count
    return result


def version_of(data):
    return int.from_bytes(data[4:8], "little")


class Reader:
    def __init__(self, path, passphrase=b""):
        self.path = path
        stored = self._object(f"keys/{self._numbers('keys')[-1]:016x}", b"TFSK")
        self.encrypted, log_n, r, p, salt, nonce, wrapped, crc = struct.unpack(
            "<24x4B16s12s48sI", stored)
        assert crc == crc32c(stored[:-4])
        wrapping = hashlib.scrypt(passphrase, salt=salt, n=1 << log_n, r=r, p=p, dklen=32,
                                  maxmem=1 << 30)
        self.master = gcm(wrapping).decrypt(nonce, wrapped, stored[:44])

    def _numbers(self, folder):
        return sorted(int(path.name, 16) for path in (self.path / folder).glob("[0-9a-f]" * 16))

    def _object(self, key, magic):
        data = (self.path / key).read_bytes()
        assert data[:4] == magic and version_of(data) in ((1, 2) if magic == b"TFSC" else (1,))
        return data

    def cipher(self, key):
        return gcm(hmac.digest(self.master, key.encode(), "sha256"))

    @functools.cache
    def seals(self, key, magic):
        """Maps the offset of each seal in an object to its body."""
        data, bodies, at = self._object(key, magic), {}, 8
        while at < len(data):
            length, nonce = struct.unpack_from("<I12s", data, at)
            body, tag = struct.unpack_from(f"{length}s16s", data, at + 16)
            associated = data[:8] + struct.pack("<Q", at)
            if self.encrypted:
                body = self.cipher(key).decrypt(nonce, body + tag, associated)
            else:
                self.cipher(key).decrypt(nonce, tag, associated + body)
            bodies[at] = body
            at += length + 32
        return bodies

    def generations(self):
        return self._numbers("commits")

    def commit(self, generation):
        key = f"commits/{generation:016x}"
        (body,) = self.seals(key, b"TFSC").values()
        fields = Fields(body)
        commit = fields.named(
            generation="varint", id="u64", parent="varint", parent_id="u64", time_ns="signed",
            view="varint", writer="bytes",
            **varints("inodes", "bytes", "missing", "pack_bytes", "next_inode", "next_blob",
                      "next_pack", "offered"),
            **dict.fromkeys(("deduplicated", "deltas", "similarity", "compression"), "signed"))
        commit.runs = [fields.named(id="u64", **varints("rows", "bytes", "parts"))
                       for _ in range(fields.varint())]
        if version_of(self._object(key, b"TFSC")) == 2:
            commit.stopwatch = fields.named(elapsed_ns="varint", boot="u64", uptime_ns="varint")
            commit.origin = fields.named(epoch="varint", token="u64", **varints("commit", "view"))
            commit.losses = fields.varint()
        assert fields.ended and commit.generation == generation and len(commit.runs) <= 32
        return commit

    def blocks(self, run):
        parts = [f"catalog/{run.id:016x}-{part:08x}" for part in range(run.parts)]
        blocks = [parse_block(body) for key in parts for body in self.seals(key, b"TFSR").values()]
        keys = [key for block in blocks for key in block]
        assert keys == sorted(set(keys)) and len(keys) == run.rows
        assert sum((self.path / key).stat().st_size for key in parts) == run.bytes
        return blocks

    @functools.cache
    def rows(self, generation):
        rows = {key: value for run in self.commit(generation).runs for block in self.blocks(run)
                for key, value in block.items()}
        return {key: value for key, value in rows.items() if value is not None}

    def locate(self, number, generation=None):
        index = self.rows(generation or self.generations()[-1])
        return parse_blob(number, index[row_key(b"B", number)])

    def frame(self, blob):
        """Its body, as it is sealed."""
        body = self.seals(f"packs/{blob.pack:016x}", b"TFSP")[blob.frame_offset]
        assert len(body) + 32 == blob.frame_length and body[0] in (0, 1)
        return body

    @functools.cache
    def decode(self, number, generation):
        """Through the index of that generation."""
        blob = self.locate(number, generation)
        body = self.frame(blob)
        frame = unzstd(body[1:], 8 << 20) if body[0] else body[1:]
        data = frame[blob.offset:blob.offset + blob.stored_length]
        if blob.chain:
            assert blob.chain > sum(self.locate(base, generation).chain for base in blob.bases)
            data = apply_delta(b"".join(self.decode(base, generation) for base in blob.bases), data)
        blob_key = hmac.digest(self.master, b"blob", "sha256")
        assert len(data) == blob.length and hmac.digest(blob_key, data, "sha256")[:16] == blob.hash
        return data

    def blob(self, number, rows):
        """The blob that the generation with these rows means by that number."""
        key = row_key(b"B", number)
        for generation in reversed(self.generations()):
            row = self.rows(generation).get(key)
            if row and parse_blob(number, row).hash == parse_blob(number, rows[key]).hash:
                with contextlib.suppress(FileNotFoundError):
                    return self.decode(number, generation)
        raise FileNotFoundError(f"no index finds blob {number}")

    def _write_file(self, rows, number, size, path):
        with open(path, "xb") as file:
            file.truncate(size)
            for end, value in under(rows, b"E", number):
                piece = Fields(value).named(**varints("length", "blob"))
                file.seek(int.from_bytes(end, "big") - piece.length)
                if piece.blob:
                    assert file.write(self.blob(piece.blob, rows)) == piece.length
                else:
                    self.missing.append((path, file.tell(), piece.length))

    def _make(self, rows, number, path, made):
        if number in made:
            os.link(made[number], path, follow_symlinks=False)
            return
        made[number] = path
        inode = parse_inode(rows[row_key(b"I", number)])
        if stat.S_ISDIR(inode.mode):
            os.mkdir(path)
            for name, value in under(rows, b"D", number):
                self._make(rows, Fields(value).varint(), os.path.join(path, name), made)
        elif stat.S_ISREG(inode.mode):
            self._write_file(rows, number, inode.size, path)
        elif stat.S_ISLNK(inode.mode):
            os.symlink(inode.target, path)
        else:
            major = inode.device >> 8 & 0xFFF
            minor = inode.device & 0xFF | inode.device >> 12 & 0xFFF00
            os.mknod(path, inode.mode, os.makedev(major, minor))
        os.chown(path, inode.uid, inode.gid, follow_symlinks=False)
        for name, value in under(rows, b"X", number):
            os.setxattr(path, name, value, follow_symlinks=False)
        if not stat.S_ISLNK(inode.mode):
            os.chmod(path, stat.S_IMODE(inode.mode))
        os.utime(path, ns=(inode.accessed_ns, inode.modified_ns), follow_symlinks=False)

    def restore(self, generation, path):
        """
        Makes the directory `path`, and returns it. It trusts the names in the catalog. Bytes that
        the pool could not read are left as holes, and listed in `missing`: path, offset and length.
        """
        self.missing = []
        self._make(self.rows(generation), 1, os.fsencode(path), {})
        assert sum(length for _, _, length in self.missing) == self.commit(generation).missing
        return path
