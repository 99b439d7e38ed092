"""Headless Chromium, driven through its debugging pipe."""
import itertools
import json
import os
import shutil
import subprocess

from .waiting import wait_until

FLAGS = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync",
         "--disable-background-networking", "--disable-component-update",
         "--host-resolver-rules=MAP * ~NOTFOUND", "--hide-scrollbars", "--remote-debugging-pipe"]

# Whatever sticks out of the window, unless it is in a box that scrolls.
OVERFLOW = """[...document.body.querySelectorAll('*')].filter(element => {
    const box = element.getBoundingClientRect();
    return !element.closest('.scroll *') && (box.left < -1 || box.right > innerWidth + 1);
}).map(element => element.outerHTML.slice(0, 100))"""


class Browser:
    """One tab. `requests` lists what the latest page asked for, itself included."""

    def __init__(self, sandbox):
        program = shutil.which("chromium")
        assert program, "the browser tests need chromium"
        flags = [*FLAGS, f"--user-data-dir={sandbox.directory()}"]
        if os.geteuid() == 0:
            flags.append("--no-sandbox")
        self._process = sandbox.start("sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >&2', "sh",
                                      program, *flags, env={"TMPDIR": sandbox.path},
                                      stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._numbers = itertools.count(1)
        self._unread = b""
        self._session = {}
        self.requests = []
        target = self._call("Target.createTarget", url="about:blank")
        self._session = self._call("Target.attachToTarget", flatten=True, **target)
        self._call("Network.enable")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.stdin.close()
        self._process.wait(60)
        self._process.stdout.close()

    def _receive(self):
        while b"\0" not in self._unread:
            more = self._process.stdout.read1()
            assert more, "the browser has gone"
            self._unread += more
        message, self._unread = self._unread.split(b"\0", 1)
        return json.loads(message)

    def _call(self, method, **parameters):
        number = next(self._numbers)
        request = {"id": number, "method": method, "params": parameters, **self._session}
        self._process.stdin.write(json.dumps(request).encode() + b"\0")
        self._process.stdin.flush()
        while (message := self._receive()).get("id") != number:
            if message.get("method") == "Network.requestWillBeSent":
                self.requests.append(message["params"]["request"]["url"])
        assert "error" not in message, message
        return message["result"]

    def evaluate(self, expression):
        answer = self._call("Runtime.evaluate", expression=expression, returnByValue=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def open(self, path, width):
        self.requests = []
        self._call("Emulation.setDeviceMetricsOverride", width=width, height=800,
                   deviceScaleFactor=1, mobile=False)
        self._call("Page.navigate", url=path.as_uri())
        loaded = f"document.readyState == 'complete' && location.href == '{path.as_uri()}'"
        wait_until(lambda: self.evaluate(loaded), "the page to load")

    def overflow(self):
        return self.evaluate(OVERFLOW)
