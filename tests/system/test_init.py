"""Making a pool. Whatever is refused must leave the disks and the bucket as they were."""
import hashlib
import os
import termios

import pytest

from support.disks import SizedDisk
from support.pool import Pool
from support.reader import Reader, crc32c
from support.sandbox import PASSPHRASE
from support.terminal import Terminal

NO_PASSPHRASE = {"TIERFS_PASSPHRASE": None}


def contents(*roots):
    return {path: path.is_file() and path.read_bytes()
            for root in roots for path in root.rglob("*")}


@pytest.fixture
def disks(sandbox):
    return [sandbox.directory("a"), sandbox.directory("b")]


@pytest.mark.parametrize("words, cause", [
    ("a a", "twice"),
    ("a b ./a/", "twice"),
    ("a link-to-a", "twice"),
    ("a a/inner", "inside"),
    ("a/inner a", "inside"),
    ("a absent", "absent"),
    ("a file", "directory"),
    ("a", "copies=1"),
    ("--set copies=2 a", "two disks"),
    ("--set cold.scheme=6+3 a b", "9 disks"),
    ("--set backup.keep=sometimes a b", "sometimes"),
    ("--backup http://host/bucket a b", "s3://"),
    ("--backup file://HERE/a/backup a b", "inside"),
    ("--backup file://HERE/file/backup a b", "directory"),
])
def test_bad_disks_and_settings_are_refused_with_nothing_changed(sandbox, disks, words, cause):
    (disks[0] / "inner").mkdir()
    (sandbox.path / "link-to-a").symlink_to("a")
    (sandbox.path / "file").touch()
    before = contents(*disks)
    assert cause in sandbox.refused("init", *words.replace("HERE", str(sandbox.path)).split())
    assert contents(*disks) == before


def test_a_disk_of_another_pool_is_refused(sandbox, disks, make_pool):
    other = make_pool(mount=False)
    before = contents(*other.disks)
    assert "already" in sandbox.refused("init", disks[0], other.disks[1])
    assert contents(*other.disks) == before
    assert not contents(*disks)


def test_only_disks_on_one_device_get_a_warning(sandbox, disks):
    assert "warning" in sandbox.tierfs("init", *disks).stderr
    apart = [SizedDisk(sandbox, 512 << 20) for _ in range(2)]
    assert sandbox.tierfs("init", *apart).stderr == ""


def test_one_disk_works_if_a_single_copy_is_asked_for(make_pool):
    pool = make_pool(1, settings={"copies": 1})
    (pool / "file").write_text("alone")
    pool.remount()
    assert (pool / "file").read_text() == "alone"
    assert "single_copy" in [problem["kind"] for problem in pool.status()["problems"]]
    assert "two disks" in pool.sandbox.refused("set", pool.path, "copies=2")


def test_a_backup_needs_a_passphrase_or_an_explicit_choice(sandbox, disks):
    url = f"file://{sandbox.path}/backup"
    assert "--no-encryption" in sandbox.refused("init", "--backup", url, *disks, env=NO_PASSPHRASE)
    assert not contents(*disks) and not (sandbox.path / "backup").exists()
    done = sandbox.tierfs("init", "--backup", url, "--no-encryption", *disks, env=NO_PASSPHRASE)
    assert "NOT encrypted" in done.stdout
    sandbox.tierfs("sync", disks[0])
    sandbox.tierfs("generations", url, env=NO_PASSPHRASE)


def test_a_bucket_that_cannot_be_used_leaves_no_pool(sandbox, disks, request):
    closed_port = sandbox.env["AWS_ENDPOINT_URL"]
    bucket = request.getfixturevalue("bucket")
    for url, env, cause in [
        (f"s3://{bucket.name}-absent/x", {}, "bucket"),
        (bucket.url, {"AWS_SECRET_ACCESS_KEY": "mistyped-secret"}, "Signature"),
        (bucket.url, {"AWS_ACCESS_KEY_ID": "UNKNOWN"}, "InvalidAccessKeyId"),
        (bucket.url, {"AWS_ACCESS_KEY_ID": None, "AWS_SECRET_ACCESS_KEY": None}, "credentials"),
        (bucket.url, {"AWS_ENDPOINT_URL": closed_port}, "connect"),
    ]:
        line = sandbox.refused("init", "--backup", url, *disks, env=env)
        assert cause in line and "mistyped-secret" not in line
        assert not contents(*disks) and not bucket.objects()


def test_a_prefix_with_another_pools_backup_is_refused(sandbox, disks, make_pool, bucket):
    make_pool(backup=bucket, mount=False)
    before = bucket.objects()
    assert "another pool" in sandbox.refused("init", "--backup", bucket.url, *disks)
    assert bucket.objects() == before and not contents(*disks)


def test_the_endpoint_is_remembered_and_no_secret_is_stored(sandbox, make_pool, bucket):
    pool = make_pool(backup=bucket, mount=False)
    assert pool.get("backup.endpoint") == bucket.endpoint
    assert pool.get("backup.region") == bucket.env["AWS_REGION"]
    stored = b"".join(filter(None, contents(*pool.disks).values()))
    assert PASSPHRASE.encode() not in stored
    assert bucket.env["AWS_SECRET_ACCESS_KEY"].encode() not in stored
    for disk in pool.disks:
        assert (disk / "tierfs").stat().st_mode & 0o077 == 0


def test_a_passphrase_file_means_what_its_owner_would_type(sandbox, make_pool):
    typed = "pässword with spaces"
    url = f"file://{sandbox.path}/backup"
    sandbox.env["TIERFS_PASSPHRASE"] = typed
    make_pool(backup=url, mount=False).sync()
    file = sandbox.path / "passphrase"
    words = ["generations", url, "--passphrase-file", file]
    for saved in [typed.encode(), f"\ufeff{typed}\r\n\r\n".encode(),
                  f"{typed}\r\n".encode("utf-16"), typed.encode("utf-16-le")]:
        file.write_bytes(saved)
        sandbox.tierfs(*words, env=NO_PASSPHRASE)
    sandbox.tierfs(*words[:-1], "-", input=typed + "\n", env=NO_PASSPHRASE)
    for saved, cause in [(typed.encode("latin-1"), "UTF-8"), (b"\xff\xfe\x00\xd8", "UTF-8"),
                         (b"title\nsecret\n", "several lines"), (b"\n", "no passphrase"),
                         (typed.encode() + b" \n", "space"), (b"x" * 2000, "longer"),
                         (b"wrong", "passphrase")]:
        file.write_bytes(saved)
        assert cause in sandbox.refused(*words)


SPELLINGS = ["grün's horse\u00a0", "grün\u2019s\u202fhor\u00adse\u200b", "gru\u0308n's horse",
             "grün's horse\x1a"]


@pytest.mark.parametrize("saved", SPELLINGS, ids=ascii)
def test_a_backup_opens_with_the_passphrase_that_its_owner_saw_in_the_file(sandbox, make_pool,
                                                                           saved):
    url, file = f"file://{sandbox.path}/backup", sandbox.path / "passphrase"
    file.write_text(saved + "\n", "utf-8")
    make_pool(2, "--passphrase-file", file, backup=url, mount=False).sync()
    sandbox.tierfs("generations", url, "--passphrase-file", file)
    sandbox.tierfs("generations", url, env={"TIERFS_PASSPHRASE": "grün's horse"})
    assert "wrong" in sandbox.refused("generations", url,
                                      env={"TIERFS_PASSPHRASE": "grun's horse"})


def wrap_key_as_first_released(backup, passphrase):
    from cryptography.hazmat.primitives.ciphers.aead import AESGCM

    master = Reader(backup, PASSPHRASE.encode()).master
    (path,) = (backup / "keys").iterdir()
    stored = bytearray(path.read_bytes())
    stored[25] = 4  # A cheap scrypt.
    wrapping = hashlib.scrypt(passphrase, salt=stored[28:44], n=1 << stored[25], r=stored[26],
                              p=stored[27], dklen=32)
    stored[56:104] = AESGCM(wrapping).encrypt(bytes(stored[44:56]), master, bytes(stored[:44]))
    stored[104:] = crc32c(stored[:104]).to_bytes(4, "little")
    return path, stored


def test_a_key_that_was_wrapped_with_unseen_characters_still_opens_with_them(sandbox, make_pool):
    backup, file = sandbox.path / "backup", sandbox.path / "passphrase"
    make_pool(backup=f"file://{backup}", mount=False).sync()
    saved = [spelling.encode() for spelling in SPELLINGS]
    keys = {text: wrap_key_as_first_released(backup, text)
            for text in [*saved, b" spaced ", "grün".encode("latin-1")]}
    for text, (path, stored) in keys.items():
        path.write_bytes(stored)
        sandbox.tierfs("generations", f"file://{backup}",
                       env={"TIERFS_PASSPHRASE": os.fsdecode(text)})
        if text in saved:
            file.write_bytes(text)
            sandbox.tierfs("generations", f"file://{backup}", "--passphrase-file", file)


def test_a_passphrase_of_which_nothing_can_be_seen_is_refused(sandbox, disks):
    assert "invisible" in sandbox.refused("init", "--backup", f"file://{sandbox.path}/backup",
                                          *disks, env={"TIERFS_PASSPHRASE": "\u200b\u00a0"})
    assert contents(*disks) == {}


def test_the_prompt_asks_twice_and_shows_nothing(sandbox):
    pool = Pool(sandbox)
    url = f"file://{sandbox.path}/backup"

    def answer(*lines):
        with Terminal(sandbox, "tierfs", "init", "--backup", url, *pool.disks,
                      env=NO_PASSPHRASE) as terminal:
            for prompt, line in zip(["Passphrase: ", "again: "], lines):
                terminal.expect(prompt)
                terminal.type(line)
            status = terminal.wait()
            assert "hidden" not in terminal.seen
            assert termios.tcgetattr(terminal.slave)[3] & termios.ECHO
            return status, os.listdir(pool.disks[0])

    assert answer("hidden\x03") == (1, [])
    assert answer("hidden\n", "hidden too\n") == (1, [])
    assert answer("hidden\n", "hidden\n") == (0, ["tierfs"])
    pool.sync()
    sandbox.tierfs("generations", url, env={"TIERFS_PASSPHRASE": "hidden"})
