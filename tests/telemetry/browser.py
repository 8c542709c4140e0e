"""Headless Chromium, driven over the DevTools pipe, so that it needs no driver and no port."""

import base64
import itertools
import json
import os
import signal
import subprocess
import time
from contextlib import contextmanager, suppress

from tests.support.tools import require

_FLAGS = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync", "--hide-scrollbars", "--remote-debugging-pipe"),
)


class Browser:
    def __init__(self, process):
        self._process, self._ids, self._unread = process, itertools.count(1), b""
        self._session, self._events = {}, []
        tab = self._ask("Target.createTarget", url="about:blank")
        self._session = self._ask("Target.attachToTarget", flatten=True, **tab)
        for domain in ("Page", "Network", "Runtime", "Log"):
            self._ask(f"{domain}.enable")
        self.resize(1280)

    def _ask(self, method, **params):
        request = {"id": next(self._ids), "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(request).encode() + b"\0")
        while (message := self._read()).get("id") != request["id"]:
            self._events.append(message)
        assert "error" not in message, message
        return message["result"]

    def _read(self):
        while b"\0" not in self._unread:
            chunk = self._process.stdout.read(65536)
            assert chunk, "Chromium has ended"
            self._unread += chunk
        message, self._unread = self._unread.split(b"\0", 1)
        return json.loads(message)

    def _seen(self, *methods):
        return [event["params"] for event in self._events if event.get("method") in methods]

    def open(self, url):
        self._ask("Page.navigate", url=url)
        self.wait_for("document.querySelector('footer') !== null")

    def resize(self, width, height=900, scale=1):
        size = {"width": width, "height": height, "deviceScaleFactor": scale, "mobile": False}
        self._ask("Emulation.setDeviceMetricsOverride", **size)

    def screenshot(self):
        """The whole page, as a PNG."""
        return base64.b64decode(self._ask("Page.captureScreenshot", captureBeyondViewport=True)["data"])

    def evaluate(self, script):
        reply = self._ask("Runtime.evaluate", expression=script, returnByValue=True)
        assert "exceptionDetails" not in reply, reply
        return reply["result"].get("value")

    def wait_for(self, script):
        deadline = time.monotonic() + 90
        while not self.evaluate(script):
            assert time.monotonic() < deadline, f"{script} stayed false:\n{self.text()}"
            time.sleep(0.1)

    def wait_for_text(self, text):
        self.wait_for(f"document.body.innerText.includes({json.dumps(text)})")

    def text(self):
        """What a person can see."""
        return self.evaluate("document.body.innerText")

    def table(self, title):
        """The rows under a heading, each a dict of its cells' text."""
        headings, *rows = self.evaluate(
            f"""[...[...document.querySelectorAll("h2")].find((h) => h.textContent === {json.dumps(title)})
            .parentNode.querySelectorAll("tr")].map((row) => [...row.cells].map((cell) => cell.innerText))"""
        )
        return [dict(zip(headings, row, strict=True)) for row in rows]

    def requests(self):
        return {seen["request"]["url"] for seen in self._seen("Network.requestWillBeSent")}

    def complaints(self):
        """Script errors, and whatever the content policy had to block."""
        return self._seen("Runtime.exceptionThrown", "Log.entryAdded")


@contextmanager
def run_browser(profile):
    flags = [*_FLAGS, f"--user-data-dir={profile}"]
    if os.geteuid() == 0:
        flags.append("--no-sandbox")  # it will not start as root without this
    # Chromium reads commands on descriptor 3, and answers on 4.
    command = [
        "sh",
        "-c",
        'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1',
        "sh",
        require("chromium"),
        *flags,
    ]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    with subprocess.Popen(command, start_new_session=True, **pipes) as process:
        try:
            yield Browser(process)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
