"""The pages, in a real browser."""
import os

from support.browser import Browser
from support.damage import small_disks
from support.pool import Pool, write_durably
from support.sandbox import PASSPHRASE

MARKUP = "<img src=x onerror=alert(1)>'\"&amp;<script>" + "long" * 30


def test_pages_fit_fetch_nothing_and_keep_names_as_text(sandbox, make_pool):
    backed = make_pool(small_disks(sandbox, 4), backup=f"file://{sandbox.directory()}")
    write_durably(backed / "file", b"compressible" * 100000)
    backed.sync()
    backed.run("report", "-o", "backed.html")

    lost = Pool(sandbox, [sandbox.directory(MARKUP + os.fsdecode(b"\xff")), sandbox.directory()])
    lost.init().mount()
    write_durably(lost / f"{MARKUP}\n", os.urandom(100000))
    lost.umount()
    for shard in (path for disk in lost.disks for path in disk.glob("tierfs/segments/**/*")):
        if shard.is_file():
            shard.write_bytes(bytes(shard.stat().st_size))
    lost.run("scrub", expect=3)
    lost.run("report", "-o", "lost.html", expect=3)
    sandbox.tierfs("plan", "outage", "--trials", "10", "--html", "outage.html")

    texts = {}
    with Browser(sandbox) as browser:
        for name in ("outage", "backed", "lost"):
            page = sandbox.path / f"{name}.html"
            for width in (1280, 360):
                browser.open(page, width)
                assert browser.overflow() == []
                assert browser.requests == [page.as_uri()]
            assert browser.evaluate("document.querySelectorAll('img, script').length") == 0
            texts[name] = browser.evaluate("document.body.innerText")
        assert browser.evaluate("document.querySelectorAll('.copyset circle').length") == 2

    assert f"{MARKUP}\\xff (online" in texts["lost"]
    assert f"{MARKUP}\\x0a\nunreadable" in texts["lost"]
    for words in (backed.status()["pool_id"], "Copysets", "Fill", "Classes", "Lag", "Savings on",
                  "chance of needing the backup"):
        assert words in texts["backed"]
    assert PASSPHRASE not in texts["backed"]


def test_a_report_needs_a_file_that_can_be_written(sandbox, make_pool):
    pool = make_pool(mount=False)
    assert "-o FILE" in sandbox.refused("report", pool.target, expect=2)
    assert "absent/page" in sandbox.refused("report", pool.target, "-o", "absent/page", expect=1)
