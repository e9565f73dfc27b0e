"""`nats-server` with JetStream, on loopback."""

import json
import os
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

from tests.support.programs import LIFETIME_SECONDS
from tests.support.servers import STOP_SECONDS


class NatsServer:
    """Listens at `url`. After `stop`, `start` brings it back on the same port with its streams."""

    def __init__(self, config=""):
        self._program = shutil.which("nats-server", path=f"{os.environ['PATH']}:/usr/sbin")
        assert self._program, "nats-server is not installed; on Debian, apt install nats-server"
        self._folder = tempfile.TemporaryDirectory()
        Path(self._folder.name, "config").write_text(config or "debug: false")
        self._port = -1  # which asks for a free one
        self.process = None
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        self.url = f"nats://127.0.0.1:{self._port}"

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        with self._folder:
            self.stop()

    def start(self):
        if self.process is not None:
            return
        folder = Path(self._folder.name)
        for stale in folder.glob("*.ports"):
            stale.unlink()
        limit = ["timeout", str(LIFETIME_SECONDS)]  # Go programs ignore an alarm
        command = [self._program, "-js", "-a", "127.0.0.1", "-p", str(self._port), "-sd", folder]
        command += ["-c", folder / "config"]
        self.process = subprocess.Popen(
            [*limit, *command, "--ports_file_dir", folder, "-l", folder / "log"],
            stdin=subprocess.DEVNULL,
        )
        deadline = time.monotonic() + STOP_SECONDS
        while self.process.poll() is None and time.monotonic() < deadline:
            for path in folder.glob("*.ports"):
                if (text := path.read_text()).endswith("}"):
                    self._port = int(json.loads(text)["nats"][0].rpartition(":")[2])
                    return
            time.sleep(0.01)
        raise AssertionError(f"nats-server did not start:\n{(folder / 'log').read_text()}")

    def stop(self):
        if self.process is not None:
            with self.process as process:
                process.terminate()
                try:
                    process.wait(STOP_SECONDS)
                finally:
                    process.kill()
            self.process = None
