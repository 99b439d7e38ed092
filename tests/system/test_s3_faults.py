"""A real S3 server behind a proxy that misbehaves, and the other ways in which S3 goes wrong."""
import base64
import calendar
import collections
import email.utils
import os
import re
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
from support.backups import assert_restores, generations, restore
from support.pool import Pool, write_durably
from support.proxy import HANG, RESET, Answer, Proxy, s3_error
from support.publishing import UNCUT
from support.trees import assert_same_tree, describe
from support.waiting import wait_until

MANUAL = {"backup.interval": "1h"}


@pytest.fixture
def make_source(sandbox, make_pool):
    """Unencrypted, since deriving a key from a passphrase costs more than most of these tests."""
    def make(bucket, settings=None):
        del sandbox.env["TIERFS_PASSPHRASE"]
        return make_pool(2, "--no-encryption", backup=bucket,
                         settings={**MANUAL, **(settings or {})})
    return make


@pytest.fixture
def source(proxy, make_source, bucket):
    return make_source(bucket)


def round_trip(sandbox, pool, bucket):
    (pool / "file").write_bytes(os.urandom(300_000))
    pool.sync()
    assert_restores(sandbox, bucket.url, pool)


def lose_reply(request):
    request.forward()
    return RESET


def cut_short(request):
    answer = request.forward()
    return replace(answer, cut_after=len(answer.body) // 2) if answer.body else RESET


def halve(request):
    """The answer's length is true, so only its contents give it away."""
    if request.method != "GET":
        return Answer(200)
    answer = request.forward()
    return replace(answer, body=answer.body[:len(answer.body) // 2])


def without_keys(request):
    answer = request.forward()
    return replace(answer, body=re.sub(rb"<Contents>.*</Contents>", b"", answer.body))


FAULTS = [
    lambda request: RESET,
    lambda request: s3_error(503, "SlowDown"),
    lambda request: Answer(429),
    lambda request: s3_error(200, "InternalError", etag='"0"'),
    lose_reply,
    cut_short,
    halve,
]


@pytest.mark.first
@pytest.mark.parametrize("faults", [FAULTS[:2], FAULTS[2:4], FAULTS[4:]],
                         ids=["reset, 503", "429, error in a 200", "lost reply, short 200s"])
def test_every_request_meets_passing_faults_at_first(sandbox, make_source, bucket, proxy, faults):
    tries = collections.Counter()

    def misbehave(request):
        which = (request.method, request.target, request.headers.get("range"))
        tries[which] += 1
        return faults[tries[which] - 1](request) if tries[which] <= len(faults) else None

    pool = make_source(bucket)
    pool.sync()
    before = len(generations(sandbox, bucket.url))
    proxy.fault = misbehave
    round_trip(sandbox, pool, bucket)
    assert all(count > len(faults) for count in tries.values())
    assert {method for method, _, _ in tries} >= {"GET", "PUT"}
    assert len(generations(sandbox, bucket.url)) == before + 1


@pytest.mark.first
def test_a_request_that_hangs_is_given_up_and_sent_again(sandbox, source, bucket, proxy):
    hangs = [HANG]
    proxy.fault = lambda request: request.key.startswith("packs/") and hangs and hangs.pop()
    round_trip(sandbox, source, bucket)
    assert len(proxy.seen("PUT", "packs/")) == 2


def test_a_hung_bucket_holds_up_neither_writes_nor_unmounting(sandbox, source, bucket, proxy):
    proxy.fault = lambda request: HANG if request.method == "PUT" else None
    (source / "before").write_bytes(os.urandom(100_000))
    source.set("backup.interval", "100ms")
    wait_until(lambda: proxy.seen("PUT", "packs/"), "an upload to hang")
    for number in range(20):
        write_durably(source / f"during{number}", os.urandom(100_000))
    expected = describe(source)
    source.umount()
    # Had anything waited for the network, the upload would have timed out and been sent again.
    assert len(proxy.seen("PUT", "packs/")) == 1
    proxy.fault = None
    source.sync()
    assert_restores(sandbox, bucket.url, expected)


def test_a_wrong_clock_and_region_are_corrected(sandbox, make_source, bucket, proxy):
    def fussy_server(request):
        now = time.time() + 7200
        if "/eu-north-1/" not in request.headers["authorization"]:
            return s3_error(301, "PermanentRedirect", x_amz_bucket_region="eu-north-1")
        stamp = calendar.timegm(time.strptime(request.headers["x-amz-date"], "%Y%m%dT%H%M%SZ"))
        if abs(stamp - now) > 900:
            return s3_error(403, "RequestTimeTooSkewed",
                            date=email.utils.formatdate(now, usegmt=True))
        return request.forward(sign=True)

    proxy.fault = fussy_server
    pool = make_source(bucket)
    assert pool.get("backup.region") == "eu-north-1"
    round_trip(sandbox, pool, bucket)


def test_listings_of_over_1000_keys_work_under_an_odd_prefix(sandbox, make_source, make_bucket):
    bucket = make_bucket("a b+c/żółć &<'%41~")
    pool = make_source(bucket, {"backup.grace": "0"})
    round_trip(sandbox, pool, bucket)
    # These sort before the real packs, and look like what a killed upload leaves.
    strays = [f"packs/{number:016x}" for number in range(1, 1051)]
    assert strays[-1] < min(bucket.objects("packs/"))
    with ThreadPoolExecutor(8) as threads:
        list(threads.map(lambda key: bucket.put(key, b"stray"), strays))
    sandbox.tierfs("verify", bucket.url)
    wait_until(lambda: pool.run("prune") and len(bucket.objects("packs/")) == 1, "strays to go")
    assert_restores(sandbox, bucket.url, pool)


def test_a_listing_that_stops_without_a_token_is_no_listing(sandbox, source, bucket, proxy):
    round_trip(sandbox, source, bucket)
    left = {"commits": 1, "packs": 1}

    def truncate(request):
        kind = next((kind for kind in left if kind in request.target and left[kind]), None)
        if request.is_listing and kind:
            left[kind] -= 1
            answer = without_keys(request)
            return replace(answer, body=answer.body.replace(b"Truncated>false", b"Truncated>true"))

    proxy.fault = truncate
    report = sandbox.json("verify", "--json", bucket.url, expect=0)
    assert report["generations"] and not any(left.values())


@pytest.mark.parametrize("conditions", ["honoured", "ignored", "rejected"])
def test_a_take_over_uploads_no_data_again_and_fences_the_old_site(sandbox, make_pool, bucket,
                                                                   proxy, conditions):
    def server(request):
        if conditions != "honoured" and request.headers.pop("if-none-match", None):
            return (request.forward(sign=True) if conditions == "ignored" else
                    s3_error(501, "NotImplemented"))

    proxy.fault = server
    old, new = make_pool(backup=bucket, settings=MANUAL), Pool(sandbox)
    (old / "big").write_bytes(os.urandom(2_000_000))
    old.sync()
    sandbox.tierfs("restore", bucket.url, "--take-over", "--disks", *new.disks)
    assert (new.mount() / "big").stat().st_ino == (old / "big").stat().st_ino
    (new / "from the new site").write_text("new")
    new.sync()
    assert sum(bucket.objects("packs/").values()) < 2_100_000

    # Even if the old site's listing comes too early to show the take-over, its record is refused.
    records = {key: bucket.get(key) for key in bucket.objects("commits/")}
    (old / "from the old site").write_text("old")
    proxy.fault = lambda request: (
        without_keys(request) if request.is_listing and "commits" in request.target else
        server(request))
    old.run("sync", expect=(1, 3))
    assert records == {key: bucket.get(key) for key in bucket.objects("commits/")}

    proxy.fault = server
    objects = bucket.objects()
    old.run("set", "backup.keep=1 last", "backup.grace=0")
    for command in ("sync", "prune"):
        assert "taken over" in old.run(command, expect=(1, 3)).stderr
    assert "taken over" in old.run("status", expect=3).stdout
    assert bucket.objects() == objects
    assert_restores(sandbox, bucket.url, new)


def test_a_drill_writes_nothing_and_its_pool_does_not_publish(sandbox, source, bucket, proxy):
    round_trip(sandbox, source, bucket)
    expected = describe(source)
    source.umount()
    proxy.requests.clear()
    drill = Pool(sandbox)
    sandbox.tierfs("restore", bucket.url, "--disks", *drill.disks)
    assert_same_tree(expected, drill.mount())
    (drill / "scribble").write_text("a drill")
    assert "backup" in drill.run("sync", expect=1).stderr
    assert {request.method for request in proxy.requests} == {"GET"}
    round_trip(sandbox, source.mount(), bucket)


def test_a_bucket_with_object_lock_takes_a_backup(sandbox, make_source, make_bucket):
    bucket = make_bucket(ObjectLockEnabledForBucket=True)
    bucket.client.put_object_lock_configuration(Bucket=bucket.name, ObjectLockConfiguration={
        "ObjectLockEnabled": "Enabled",
        "Rule": {"DefaultRetention": {"Mode": "GOVERNANCE", "Days": 1}}})
    pool = make_source(bucket, {"backup.keep": "1 last", "backup.grace": "0"})
    with Proxy(bucket) as proxy:
        # Amazon insists on this header in such a bucket, and Ceph does not.
        proxy.fault = lambda request: (
            request.method == "PUT" and "content-md5" not in request.headers and
            s3_error(400, "InvalidRequest"))
        pool.set("backup.endpoint", proxy.endpoint)
        for _ in range(2):
            round_trip(sandbox, pool, bucket)
            pool.run("prune")
        assert proxy.seen("PUT", "packs/")
    assert len(generations(sandbox, bucket.url)) == 1


def test_tls_is_verified_and_private_authorities_and_proxies_work(sandbox, make_source, bucket):
    sandbox.shell("""
        new='openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2'
        $new -subj /CN=authority -keyout ca.key -out ca.pem
        $new -subj /CN=server -addext subjectAltName=IP:127.0.0.1 -CA ca.pem -CAkey ca.key \
            -keyout key.pem -out certificate.pem
        cat key.pem certificate.pem >server.pem""")
    with Proxy(bucket, sandbox.path / "server.pem") as server, Proxy(bucket) as gateway:
        sandbox.env["AWS_ENDPOINT_URL"] = server.endpoint
        assert "AWS_CA_BUNDLE" in sandbox.refused("generations", bucket.url)
        sandbox.env["AWS_CA_BUNDLE"] = sandbox.path / "ca.pem"
        other_name = {"AWS_ENDPOINT_URL": f"https://localhost:{server.port}"}
        assert "name" in sandbox.refused("generations", bucket.url, env=other_name)
        assert not server.requests

        gateway.tunnel_port = server.port
        sandbox.env["https_proxy"] = gateway.endpoint
        round_trip(sandbox, make_source(bucket), bucket)
        assert server.seen("PUT", "packs/") and not gateway.requests
        assert 0 < len(gateway.tunnels) < len(server.requests) / 2

        plain = {"AWS_ENDPOINT_URL": bucket.endpoint, "http_proxy": gateway.endpoint}
        sandbox.tierfs("generations", bucket.url, env=plain)
        assert gateway.requests


def test_each_wrong_detail_is_named_in_one_line(sandbox, make_pool, bucket, proxy):
    make_pool(backup=bucket, mount=False)
    with Proxy(bucket) as stopped:
        closed = stopped.endpoint
    for url, env, cause in [
        (bucket.url, {"AWS_SECRET_ACCESS_KEY": "hush"}, "secret key is wrong"),
        (bucket.url, {"AWS_ACCESS_KEY_ID": "unknown"}, "does not know the access key"),
        (bucket.url, {"AWS_ACCESS_KEY_ID": None, "AWS_SECRET_ACCESS_KEY": None}, "no S3 cred"),
        (bucket.url, {"AWS_ENDPOINT_URL": closed}, "check the endpoint"),
        (bucket.url, {"AWS_ENDPOINT_URL": "127.0.0.1:1"}, "https://HOST"),
        (bucket.url, {"TIERFS_PASSPHRASE": "hush"}, "passphrase"),
        (f"s3://{bucket.name}-absent", {}, "bucket does not exist"),
        (f"s3://{bucket.name}/elsewhere", {}, "no backup"),
    ]:
        line = sandbox.refused("restore", url, "--to", sandbox.path / "new", env=env)
        assert cause in line and "hush" not in line
    proxy.fault = lambda request: Answer(200, {"content-type": "text/html"}, b"<html></html>")
    disks = sandbox.directory(), sandbox.directory()
    assert "web page" in sandbox.tierfs("init", "--backup", bucket.url, *disks, expect=1).stderr
    assert not (sandbox.path / "new").exists()


def test_keys_that_expire_are_read_again_from_their_file(sandbox, make_source, bucket, proxy):
    def save(token):
        (sandbox.path / "keys").write_text(
            "".join(f"{name}={bucket.env[name]}\n" for name in bucket.env if "KEY" in name) +
            f"AWS_SESSION_TOKEN={token}\n")
        proxy.fault = lambda request: (
            request.forward(sign=True) if request.headers.get("x-amz-security-token") == token else
            s3_error(400, "ExpiredToken"))

    del sandbox.env["AWS_ACCESS_KEY_ID"], sandbox.env["AWS_SECRET_ACCESS_KEY"]
    save("first")
    pool = make_source(bucket, {"backup.credentials": sandbox.path / "keys"})
    pool.sync()
    save("second")
    (pool / "file").write_text("data")
    pool.sync()
    assert_restores(sandbox, bucket.url, pool, "--credentials", "keys")


def test_the_bucket_reveals_no_name_and_no_contents(sandbox, make_pool, bucket):
    source = make_pool(backup=bucket)
    # Being random, these would come through compression unchanged.
    name, data, value = base64.b32encode(os.urandom(40)), os.urandom(100_000), os.urandom(200)
    (source / name.decode()).write_bytes(data)
    os.setxattr(source / name.decode(), "user.secret", value)
    source.sync()
    everything = b"".join(key.encode() + bucket.get(key) for key in bucket.objects())
    assert len(everything) > len(data)
    for secret in (name, data, value, sandbox.env["TIERFS_PASSPHRASE"].encode()):
        assert secret[4:20] not in everything


@pytest.mark.parametrize("into", ["--to", "--disks"])
def test_a_killed_restore_resumes_and_fetches_each_frame_once(sandbox, source, bucket, proxy, into):
    for number in range(3):
        # A last blob that is only a zero byte would be fetched again, as it may be a hole.
        (source / str(number)).write_bytes(os.urandom(1_500_000) + b"end")
        os.link(source / str(number), source / f"link{number}")
        # So the first two are written before the last is asked for.
        sandbox.tierfs("class", source / str(number), "hot" if number < 2 else "cold")
        source.sync()
    last = max(bucket.objects("packs/"))
    target = Pool(sandbox, 2 if into == "--disks" else 1)
    command = ["tierfs", "restore", bucket.url, into, *target.disks]
    proxy.fault = lambda request: HANG if request.key == last else None
    proxy.requests.clear()
    running = sandbox.start(*command)
    wait_until(lambda: proxy.seen("GET", last), "the last file's turn")
    # What a pool has not committed goes with a kill, so that one is stopped in good order.
    running.send_signal(signal.SIGKILL if into == "--to" else signal.SIGINT)
    assert running.wait(25) != 0
    if into == "--disks":
        assert "restore" in sandbox.refused("mount", target.target, target.path)

    proxy.fault = None
    proxy.requests.clear()
    sandbox.run(*command)
    fetched = [(request.key, request.headers["range"]) for request in proxy.seen("GET", "packs/")]
    assert {key for key, _ in fetched} == {last} and len(set(fetched)) == len(fetched)
    assert_same_tree(source, target.disks[0] if into == "--to" else target.mount())


def test_hot_files_come_first_and_a_terminal_shows_the_progress(sandbox, source, bucket, proxy):
    (source / "cold").write_bytes(os.urandom(UNCUT))
    source.sync()
    (source / "hot").write_bytes(os.urandom(UNCUT))
    sandbox.tierfs("class", source / "hot", "hot")
    source.sync()
    cold, hot = sorted(bucket.objects("packs/"))
    target, screen = sandbox.directory(), sandbox.path / "screen"

    def hold_hot(request):
        if request.key == hot:
            wait_until(lambda: b"restoring" in screen.read_bytes(), "the meter")
        if request.key == cold:
            sizes.append((target / "hot").stat().st_size)

    sizes, proxy.fault = [], hold_hot
    sandbox.run("script", "-qefc", f"tierfs restore {bucket.url} --to {target}", screen,
                env={"TERM": "xterm"})
    assert sizes == [UNCUT]


def test_archived_packs_are_thawed_and_waited_for(sandbox, source, bucket, proxy):
    for name in ("archived", "at hand"):
        (source / name).write_bytes(os.urandom(1_500_000))
        source.sync()
    frozen = min(bucket.objects("packs/"))
    state = ["archived"]

    def glacier(request):
        """Ceph has no archive class, so this follows Amazon's documentation."""
        if request.key != frozen or state == ["thawed"]:
            return None
        if request.method == "POST":
            state[0] = "thawing"
            return Answer(202)
        if request.method == "GET":
            return s3_error(403, "InvalidObjectState")
        answer = request.forward()
        answer.headers["x-amz-storage-class"] = "GLACIER"
        if state == ["thawing"]:
            answer.headers["x-amz-restore"] = 'ongoing-request="true"'
        return answer

    proxy.fault = glacier
    assert sandbox.json("verify", "--json", "--data", bucket.url, expect=0)["archived_packs"] == 1
    assert restore(sandbox, bucket.url, "--path", "at hand") and state == ["archived"]
    target = sandbox.directory()
    running = sandbox.start("tierfs", "restore", bucket.url, "--to", target)
    wait_until(lambda: "waiting for 1 archived pack" in running.log.read_text(), "the notice")
    assert (target / "at hand").read_bytes() == (source / "at hand").read_bytes()
    state[0] = "thawed"
    assert running.wait(60) == 0 and len(proxy.seen("POST", frozen)) == 1
    assert_same_tree(source, target)
