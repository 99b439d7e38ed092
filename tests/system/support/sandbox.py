"""One test's directory, environment and processes."""
import itertools
import json
import os
import shlex
import signal
import socket
import subprocess
import tempfile
import threading
from contextlib import suppress
from pathlib import Path

from .mounts import detach_all_under
from .waiting import wait_until

PASSPHRASE = "a passphrase for tests"
SOURCE_TREE = Path(__file__).resolve().parents[3]


def prefix():
    assert "TIERFS_PREFIX" in os.environ, "set TIERFS_PREFIX to where tierfs is installed"
    return Path(os.environ["TIERFS_PREFIX"]).resolve()


def is_running(pid):
    """False only once every thread has gone, and with them the process's locks and descriptors."""
    try:
        state = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()[0]
        return state != b"Z" or len(os.listdir(f"/proc/{pid}/task")) > 1
    except (FileNotFoundError, ProcessLookupError):
        return False


def kill(pids, number=signal.SIGKILL):
    """Signals the processes and waits until they have gone."""
    for pid in pids:
        with suppress(ProcessLookupError):
            os.kill(pid, number)
    wait_until(lambda: not any(map(is_running, pids)), f"processes {pids} to end")


class Sandbox:
    """
    Programs get `env` and nothing of the caller's environment. It holds a marker, by which
    daemons are found again, and an S3 endpoint that refuses connections until a bucket is made.
    """

    def __init__(self):
        # Short, because socket paths are, and open to the other users that some tests become.
        self.path = Path(tempfile.mkdtemp(prefix="tierfs-test-")).resolve()
        self.path.chmod(0o755)
        self._numbers = itertools.count(1)
        self._logs = self.directory("logs")
        self._reports = self.directory("reports")
        self._reports.chmod(0o1777)
        self._closed_port = socket.socket()
        self._closed_port.bind(("127.0.0.1", 0))
        report = f"log_path={self._reports}/report:exitcode=99"
        self.env = {
            "PATH": f"{prefix()}/bin:{prefix()}/sbin:/usr/sbin:/usr/bin:/sbin:/bin",
            "HOME": str(self.directory("home")),
            "LANG": "C.UTF-8",
            "TZ": "UTC",
            "TEST_SANDBOX": str(self.path),
            "TIERFS_PASSPHRASE": PASSPHRASE,
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{self._closed_port.getsockname()[1]}",
            # GCC's UBSan writes only to stderr, which a daemon has closed; ASan reports the abort.
            "ASAN_OPTIONS": f"{report}:handle_abort=1:quarantine_size_mb=32",
            "UBSAN_OPTIONS": f"{report}:abort_on_error=1:print_stacktrace=1",
            "TSAN_OPTIONS": f"{report}:handle_abort=1",
        }

    def skip_leak_checks(self):
        """For tests that freeze a disk: the check stops every thread, so it waits for that disk."""
        self.env["ASAN_OPTIONS"] += ":detect_leaks=0"

    def directory(self, name=None):
        """Makes a new, empty directory."""
        path = self.path / (name or f"dir{next(self._numbers)}")
        path.mkdir(parents=True)
        return path

    def environment(self, changes=None):
        """`env` with `changes`, in which None removes a variable."""
        merged = {**self.env, **(changes or {})}
        return {name: str(value) for name, value in merged.items() if value is not None}

    def run(self, *command, expect=0, env=None, **options):
        """Runs to the end. `expect` is an exit status, several, or None for any."""
        command = [word if isinstance(word, bytes) else str(word) for word in command]
        if "input" not in options:
            options.setdefault("stdin", subprocess.DEVNULL)
        options.setdefault("cwd", self.path)
        done = subprocess.run(command, env=self.environment(env), capture_output=True,
                              encoding="utf-8", errors="surrogateescape", **options)
        allowed = [expect] if isinstance(expect, int) else expect
        assert allowed is None or done.returncode in allowed, (
            f"{shlex.join(map(os.fsdecode, command))!a} exited with {done.returncode}\n"
            f"{done.stdout[-3000:]}{done.stderr[-3000:]}".encode(errors="replace").decode())
        return done

    def shell(self, script, **options):
        return self.run("bash", "-euo", "pipefail", "-c", script, **options)

    def tierfs(self, *arguments, **options):
        return self.run("tierfs", *arguments, **options)

    def json(self, *arguments, expect=(0, 3), **options):
        """The parsed output of a tierfs command."""
        return json.loads(self.tierfs(*arguments, expect=expect, **options).stdout)

    def refused(self, *arguments, expect=(1, 2), **options):
        """Runs a tierfs command that must fail, and returns its one line of explanation."""
        lines = self.tierfs(*arguments, expect=expect, **options).stderr.splitlines()
        assert len(lines) == 1, f"expected one line on standard error: {lines}"
        return lines[0]

    def start(self, *command, env=None, **options):
        """Starts a process. Its output goes to the file `.log`, shown if the test fails."""
        log = self._logs / f"{next(self._numbers)}-{Path(command[0]).name}"
        with log.open("wb") as output:
            options = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": output,
                       "cwd": self.path, **options}
            process = subprocess.Popen(list(map(str, command)), env=self.environment(env),
                                       **options)
        process.log = log
        # Reaped at once, because `tierfs umount` waits for the process to disappear.
        threading.Thread(target=process.wait, daemon=True).start()
        return process

    def processes(self, name=None, marker=None):
        """Ids of the live processes that this test started, directly or not."""
        wanted = os.fsencode(marker or f"TEST_SANDBOX={self.path}")
        found = []
        for pid in filter(str.isdigit, os.listdir("/proc")):
            with suppress(OSError):
                if name in (None, Path(f"/proc/{pid}/comm").read_text(errors="replace")[:-1]) and \
                        wanted in Path(f"/proc/{pid}/environ").read_bytes().split(b"\0"):
                    found.append(int(pid))
        return found

    def kill_all(self):
        while pids := self.processes():
            kill(pids)

    def logs(self):
        return "".join(f"--- {log.name}\n{text[-6000:]}" for log in sorted(self._logs.iterdir())
                       if (text := log.read_text(errors="replace")))

    def sanitizer_reports(self):
        texts = (report.read_text(errors="replace") for report in self._reports.iterdir())
        # A process killed during its leak check leaves a note that is no finding.
        return "".join(text[:8000] for text in texts if "Sanitizer" in text or "runtime" in text)

    def close(self):
        """Removes every trace, and fails if a sanitizer found something."""
        self.kill_all()
        detach_all_under(self.path)
        self._closed_port.close()
        reports = self.sanitizer_reports()
        subprocess.run(["rm", "-rf", "--one-file-system", self.path], check=True)
        assert not reports, reports
