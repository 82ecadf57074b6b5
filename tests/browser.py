"""Headless Chromium, driven through its DevTools protocol. It can reach nothing but loopback."""

import base64
import contextlib
import itertools
import json
import os
import shutil
import signal
import subprocess

import pytest
from websockets.sync.client import connect

NEEDS_CHROMIUM = [
    pytest.mark.system,
    pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium"),
]


class Tab:
    def __init__(self, connection):
        self._connection, self._ids, self.events = connection, itertools.count(1), []
        target = self._call("Target.createTarget", {"url": "about:blank"})
        self._session = self._call("Target.attachToTarget", target | {"flatten": True})
        self.resize(360, 740)
        for domain in ("Page", "Runtime", "Network"):
            self.do(f"{domain}.enable")

    def resize(self, width, height):
        self._width = width
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": width < 600}
        self.do("Emulation.setDeviceMetricsOverride", **size)

    def do(self, method, **parameters):
        return self._call(method, parameters, self._session)

    def run(self, script):
        answer = self.do("Runtime.evaluate", expression=script, returnByValue=True, userGesture=True)
        return answer.get("result", {}).get("value")

    def says(self, text):
        return text in (self.run("document.body.innerText") or "")

    def tap(self, selector):
        self.run(f"document.querySelector('{selector}').click()")

    def photograph(self, path, *, is_whole=True):
        assert self.run("document.documentElement.scrollWidth") <= self._width
        picture = self.do("Page.captureScreenshot", captureBeyondViewport=is_whole)
        path.write_bytes(base64.b64decode(picture["data"]))

    def _call(self, method, parameters, session=None):
        number = next(self._ids)
        self._connection.send(
            json.dumps({"id": number, "method": method, "params": parameters} | (session or {}))
        )
        while (message := json.loads(self._connection.recv(60))).get("id") != number:
            self.events.append(message)
        return message.get("result", {})  # There is none while the page reloads.


@contextlib.contextmanager
def open_tab(folder, kind=Tab):
    command = [
        "chromium",
        "--headless",
        "--no-sandbox",
        "--disable-gpu",
        "--disable-dev-shm-usage",
        "--disable-background-networking",
        "--disable-features=MediaRouter",
        "--no-proxy-server",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        "--remote-debugging-port=0",
        f"--user-data-dir={folder / 'browser'}",
    ]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True) as browser:
        try:
            url = next(line.split()[-1] for line in browser.stderr if line.startswith("DevTools listening"))
            with connect(url, max_size=None, proxy=None) as connection:
                yield kind(connection)
        finally:
            os.killpg(browser.pid, signal.SIGKILL)
