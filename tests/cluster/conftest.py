"""The cluster of docker-compose.yml as processes on loopback, behind deploy/nginx.conf."""

import os
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import bcrypt
import pytest

from tests.support.nats import NatsServer
from tests.support.programs import LIFETIME_SECONDS
from tests.support.repo import Repo
from tests.support.servers import AiohgServer
from tests.support.wire import command

DEPLOY = Path(__file__).parents[2] / "deploy"


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting for {condition}"
        time.sleep(0.05)


@contextmanager
def nginx(primary, mirrors, config=None):
    """`config` replaces the text of nginx.conf."""
    program = shutil.which("nginx", path=f"{os.environ['PATH']}:/usr/sbin")
    assert program, "nginx is not installed; run `make test`, or on Debian apt install nginx"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        folder.chmod(0o755)  # under root, its workers run as nobody
        site = shutil.copytree(DEPLOY, folder / "deploy") / "site"
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        (site / "listen.conf").write_text(f"listen 127.0.0.1:{port};")
        for file, servers in [("primary.conf", [primary]), ("mirrors.conf", mirrors)]:
            (site / file).write_text("".join(f"server {urlsplit(s.url).netloc};" for s in servers))
        if config is not None:
            site.with_name("nginx.conf").write_text(config)
        options = ["-e", "stderr", "-p", folder, "-c", site.with_name("nginx.conf")]
        with subprocess.Popen(["timeout", str(LIFETIME_SECONDS), program, *options]) as process:
            try:
                wait_until(lambda: process.poll() is not None or (folder / "nginx.pid").exists())
                assert process.poll() is None, "nginx did not start"
                yield f"http://127.0.0.1:{port}/"
            finally:
                process.terminate()


class Cluster:
    """Mirrors poll only when they start, so without NATS they lag for as long as a test needs."""

    def __init__(self, hg, folder, stack):
        self.hg, self.folder, self._stack = hg, folder, stack
        self.users = folder / "htpasswd"
        hashed = bcrypt.hashpw(b"secret", bcrypt.gensalt(4)).decode()
        self.users.write_text("".join(f"{name}:{hashed}\n" for name in ("alice", "bob", "mirror")))
        self.repo = Repo.init(hg, folder / "primary/app")
        self.repo.commit({"first": "1"})
        self.repo.run("phase", "--public", "tip")
        self.nats = stack.enter_context(NatsServer())
        self.primary = self.start_primary()
        self.mirrors = [self.start_mirror(folder / f"mirror{number}") for number in range(2)]
        self.url = stack.enter_context(nginx(self.primary, self.mirrors))
        self.wait_for_mirrors()

    def _start(self, root, port, *options):
        options += ("--port", str(port), "--htpasswd", self.users, "--nats", self.nats.url)
        options += ("--trusted-proxy", "127.0.0.1", "--cache-dir", f"{root}-cache")
        return self._stack.enter_context(AiohgServer(root, *options))

    def start_primary(self, root=None, port=0):
        rights = ("--allow-push", "@users", "--allow-create", "@users", "--allow-mirror", "mirror")
        return self._start(root or self.folder / "primary", port, *rights)

    def start_mirror(self, root, port=0):
        source = self.primary.url.replace("//", "//mirror:secret@")
        return self._start(root, port, "--mirror-of", source, "--mirror-interval", "1h")

    def url_for(self, user, name="app"):
        return self.url.replace("//", f"//{user}:secret@") + name

    def wait_for_mirrors(self):
        def state(server):
            return command(server.url + "app", "heads").headers.get("X-Aiohg-State")

        wait_until(lambda: {state(mirror) for mirror in self.mirrors} == {state(self.primary)})

    def kill(self, server):
        """Returns its port."""
        server.process.kill()
        server.process.wait()
        return urlsplit(server.url).port


@pytest.fixture
def cluster(hg, tmp_path):
    with ExitStack() as stack:
        yield Cluster(hg, tmp_path, stack)
