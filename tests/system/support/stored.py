"""Reads and alters the metadata of a pool of format 1, by docs/format.md."""
import sqlite3
import struct

from .reader import Fields, crc32c

BLOCK = 4096


def mirrors(pool):
    return [disk / "tierfs" for disk in pool.disks if (disk / "tierfs/meta.db").exists()]


def log_records(folder):
    """The start, the end and the pages, by number, of each record that follows from the image."""
    log, start = (folder / "meta.wal").read_bytes(), 0
    token = (folder / "meta.db").read_bytes()[24:32]
    while log[start:start + 8] == b"TIERFSWL" and log[start + 16:start + 24] == token:
        (count,) = struct.unpack_from("<I", log, start + 60)
        first = start + -(-(64 + 4 * count) // BLOCK) * BLOCK
        numbers = struct.unpack_from(f"<{count}I", log, start + 64)
        end = first + count * BLOCK
        yield start, end, {number: log[at:at + BLOCK]
                           for number, at in zip(numbers, range(first, end, BLOCK))}
        token, start = log[start + 24:start + 32], end


def open_database(folder, path, with_log=True):
    """A copy at `path`, as a plain SQLite file."""
    with open(path, "wb") as copy:
        copy.write((folder / "meta.db").read_bytes()[BLOCK:])
        for _, _, pages in log_records(folder) if with_log else ():
            for number, page in pages.items():
                copy.seek((number - 1) * BLOCK)
                copy.write(page)
    return sqlite3.connect(path)


def shard_disks(column):
    fields, disks = Fields(column), []
    while not fields.ended:
        disks.append(fields.named(disk="varint", file="varint", rows="varint", stale="varint").disk)
    return disks


def checksum(folder, data):
    """As of a stamp or a record."""
    return crc32c((folder / "label").read_bytes()[12:28] + struct.pack("<Q", 1) + data)


def raise_label(folder, name):
    data = bytearray((folder / name).read_bytes())
    data[8] += 1
    (folder / name).write_bytes(data[:-4] + struct.pack("<I", crc32c(data[:-4])))


def raise_head(folder, name, start, end):
    """Gives a stamp or a record the next version, and the right checksum."""
    data = bytearray((folder / name).read_bytes())
    data[start + 12] += 1
    struct.pack_into("<I", data, start + 8, checksum(folder, data[start + 12:end]))
    (folder / name).write_bytes(data)
