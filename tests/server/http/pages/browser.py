"""Headless Chromium, driven through chromedriver's WebDriver protocol."""

import json
import os
import re
import shutil
import signal
import subprocess
from base64 import b64decode
from contextlib import contextmanager, suppress

from tests.support import wire
from tests.support.programs import LIFETIME_SECONDS

_FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update", "--no-proxy-server"),
    *("--disable-dev-shm-usage", "--hide-scrollbars"),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--remote-debugging-pipe",  # so that it ends when its driver does
]


class Browser:
    def __init__(self, url):
        self._url = url

    def ask(self, command, **arguments):
        answer = wire.request(f"{self._url}/{command}", json.dumps(arguments).encode())
        assert answer.status == 200, answer
        return answer.json()["value"]

    def open(self, url):
        self.ask("url", url=url)

    def evaluate(self, expression):
        return self.ask("execute/sync", script=f"return {expression}", args=[])

    def click(self, selector):
        (element,) = self.ask("element", using="css selector", value=selector).values()
        self.ask(f"element/{element}/click")

    def _devtools(self, command, **parameters):
        return self.ask("goog/cdp/execute", cmd=command, params=parameters)

    def emulate(self, width=1100, height=700, scheme="light"):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": width < 500}
        self._devtools("Emulation.setDeviceMetricsOverride", **size)
        feature = {"name": "prefers-color-scheme", "value": scheme}
        self._devtools("Emulation.setEmulatedMedia", features=[feature])

    def screenshot(self):
        return b64decode(self._devtools("Page.captureScreenshot")["data"])

    def complaints(self):
        """What the console has been told since the last call, such as a violated policy."""
        return [entry["message"] for entry in self.ask("se/log", type="browser")]

    def requests(self):
        """The addresses that pages have asked for since the last call."""
        log = self.ask("se/log", type="performance")
        events = (json.loads(entry["message"])["message"] for entry in log)
        sent = (e["params"] for e in events if e["method"] == "Network.requestWillBeSent")
        return {each["request"]["url"] for each in sent if each["documentURL"].startswith("http")}


@contextmanager
def chromium(profile):
    program, driver = map(shutil.which, ("chromium", "chromedriver"))
    assert program and driver, "chromium and chromedriver must be on PATH; run `make test`"
    flags = [*_FLAGS, f"--user-data-dir={profile}", *(["--no-sandbox"] * (os.geteuid() == 0))]
    wanted = {
        "goog:chromeOptions": {"binary": program, "args": flags},
        "goog:loggingPrefs": {"browser": "ALL", "performance": "ALL"},
    }
    with subprocess.Popen(
        [driver, "--port=0"],
        stdout=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.alarm(LIFETIME_SECONDS),
    ) as process:
        try:
            lines = (re.search(r"successfully on port (\d+)", line) for line in process.stdout)
            url = f"http://127.0.0.1:{next(filter(None, lines))[1]}"
            session = Browser(url).ask("session", capabilities={"alwaysMatch": wanted})
            yield Browser(f"{url}/session/{session['sessionId']}")
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
