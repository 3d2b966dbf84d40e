"""Headless Chromium on pages from the disk, at any width and time. It is driven over its DevTools pipe."""

import base64
import json
import os
import select
import subprocess
from contextlib import contextmanager

PHONE, DESKTOP = 360, 1240
GREEN = (  # whether any text on the page is
    """[...document.querySelectorAll("main *")].some(e => getComputedStyle(e).color == "rgb(23, 120, 74)")"""
)
_PATIENCE_S = 90
_OPTIONS = (
    *("--headless", "--no-sandbox", "--disable-gpu", "--no-first-run", "--remote-debugging-pipe"),
    *("--disable-background-networking", "--disable-component-update", "--host-resolver-rules=MAP * ~NOTFOUND"),
)


@contextmanager
def browser(program, profile):
    # Chromium reads descriptor 3 and writes descriptor 4.
    command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", program, *_OPTIONS]
    with subprocess.Popen(
        [*command, f"--user-data-dir={profile}"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0
    ) as process:
        try:
            yield Tab(process)
        finally:
            process.terminate()


class Tab:
    def __init__(self, process):
        self._process, self._unread, self._calls, self._session, self._clock = process, b"", 0, {}, None
        self._events = []
        target = self._call("Target.createTarget", url="about:blank")
        self._session = self._call("Target.attachToTarget", flatten=True, **target)
        self._call("Page.enable")
        self._call("Runtime.enable")

    def open(self, path, now_s, width=DESKTOP, scripts=True):
        """With the page's clock standing at `now_s`. An error in its scripts is raised."""
        self._call(
            "Emulation.setDeviceMetricsOverride", width=width, height=800, deviceScaleFactor=1, mobile=False
        )
        self._call("Emulation.setScrollbarsHidden", hidden=True)
        self._call("Emulation.setScriptExecutionDisabled", value=not scripts)
        if self._clock:
            self._call("Page.removeScriptToEvaluateOnNewDocument", **self._clock)
        self._clock = self._call("Page.addScriptToEvaluateOnNewDocument", source=f"Date.now = () => {now_s}e3")
        self._events.clear()
        assert "errorText" not in self._call("Page.navigate", url=path.as_uri()), path
        self._wait_for_load(path)

    def skip_to_reload(self):
        """Cut short the wait of a page that reloads by itself."""
        self._events.clear()
        self.value("document.querySelector('meta[http-equiv=refresh]').content = '0'")
        self._wait_for_load("the reload")

    def _wait_for_load(self, what):
        while "Page.loadEventFired" not in self._events:
            self._read()
        assert "Runtime.exceptionThrown" not in self._events, what

    def value(self, expression):
        answer = self._call("Runtime.evaluate", expression=expression, returnByValue=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def text(self):
        return " ".join(self.value("document.body.innerText").split())

    def overflowing(self):
        """The start of each part that would have to be scrolled sideways."""
        parts = '[...document.querySelectorAll("html, section, .tile, pre")]'
        return self.value(
            f"{parts}.filter(e => e.scrollWidth > e.clientWidth).map(e => e.innerText.slice(0, 40))"
        )

    def screenshot(self, most_height=6000):
        width, height = self.value("[innerWidth, document.documentElement.scrollHeight]")
        clip = {"x": 0, "y": 0, "width": width, "height": min(height, most_height), "scale": 1}
        return base64.b64decode(
            self._call("Page.captureScreenshot", clip=clip, captureBeyondViewport=True)["data"]
        )

    def _call(self, method, **params):
        self._calls += 1
        request = {"id": self._calls, "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(request).encode() + b"\0")
        while (message := self._read()).get("id") != self._calls:
            pass
        assert "error" not in message, message
        return message["result"]

    def _read(self):
        while b"\0" not in self._unread:
            assert select.select([self._process.stdout], [], [], _PATIENCE_S)[0], "Chromium does not answer"
            chunk = os.read(self._process.stdout.fileno(), 1 << 20)
            assert chunk, "Chromium has ended"
            self._unread += chunk
        text, _, self._unread = self._unread.partition(b"\0")
        message = json.loads(text)
        self._events.append(message.get("method"))
        return message
