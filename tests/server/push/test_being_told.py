"""Following pushes, and webhooks."""

import asyncio
import hmac
import json
import threading
import time
from contextlib import ExitStack, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from aiohg_client import AuthenticationError, HttpStatusError, Server
from aiohg_server import Settings, create_app
from aiohg_storage import ConfigError
from tests.support import api
from tests.support.repo import Repo
from tests.support.servers import AiohgServer
from tests.support.ssh import FakeSsh

OPEN = "--allow-push", "*"


class Receiver(BaseHTTPRequestHandler):
    def do_POST(self):
        body, status = self.rfile.read(int(self.headers["Content-Length"])), self.server.status
        if self.path == "/hangs":
            self.server.done.wait(60)
            return
        self.server.calls.append((self.path, status, self.headers, body))
        self.send_response(status)
        self.send_header("Location", "/elsewhere")
        self.end_headers()

    def log_message(self, *args):
        pass


@contextmanager
def receiving():
    with ThreadingHTTPServer(("127.0.0.1", 0), Receiver) as server:
        server.calls, server.status, server.done = [], 204, threading.Event()
        threading.Thread(target=server.serve_forever, args=(0.05,)).start()
        try:
            yield server, f"http://127.0.0.1:{server.server_port}"
        finally:
            server.done.set()
            server.shutdown()


def test_webhooks(hg, tmp_path):
    root, secret = tmp_path / "root", tmp_path / "secret"
    secret.write_text("sesame\n")
    app, fresh, _ = (Repo.init(hg, root / name) for name in ("team/app", "team/fresh", "other"))
    with AiohgServer(root, *OPEN) as server:
        api.push(server, "team/app", "before the hook")

    def delivered(name):
        events = [json.loads(call[3]) for call in receiver.calls if call[1] == 204]
        return [(one["id"], one["changesets"]) for one in events if one["repository"] == name]

    with receiving() as (receiver, url):
        options = [*OPEN, "--workers", "2", "--webhook-secret-file", str(secret)]
        options += ["--webhook", f"{url}/hangs", "--webhook", f"team/*={url}/token"]
        with AiohgServer(root, *options) as server:
            api.push(server, "other", "not covered")
            expected = [(n, [api.push(server, "team/app", n)]) for n in range(2, 8)]
            api.eventually(lambda: delivered("team/app"), expected)
            receiver.status = 307
            hidden, shown = (api.push(server, "team/app", n) for n in (8, 9))
            api.eventually(lambda: "redirects are not followed" in server.log())
            assert api.metrics(server)['aiohg_webhook_attempts_total{outcome="failed"}'] >= 1
            assert "token" not in server.log() and "sesame" not in server.log()
        app.run("phase", "--secret", "--force", hidden)
        source = Repo.init(hg, tmp_path / "source")
        receiver.status = 204
        with FakeSsh(root, *OPEN) as site:
            first = source.commit({"a": "1"})
            source.run("push", "-e", site.ssh, site.url_of(fresh))
            with AiohgServer(root, *options):
                api.eventually(lambda: delivered("team/app"), [*expected, (8, []), (9, [shown])])
                second = source.commit({"a": "2"})
                source.run("push", "-e", site.ssh, site.url_of(fresh))
                api.eventually(lambda: delivered("team/fresh"), [(1, [first]), (2, [second])])
    assert delivered("other") == []
    for path, _, headers, body in receiver.calls:
        assert (path, json.loads(body)["version"]) == ("/token", 1)
        assert headers["X-Aiohg-Delivery"] == json.loads(body)["uid"]
        signature = hmac.new(b"sesame", body, "sha256").hexdigest()
        assert headers["X-Aiohg-Signature"] == f"sha256={signature}"
    fresh.run("verify")


@pytest.mark.parametrize(
    ("url", "secret", "cause"),
    [
        ("ftp://127.0.0.1/token", "empty", "must be a list of http"),
        ("http://127.0.0.1:x/token", "empty", "must be a list of http"),
        ("http://127.0.0.1/token", None, "needs webhook_secret_file"),
        ("http://127.0.0.1/token", "empty", "is empty"),
        ("http://127.0.0.1/token", "missing", "cannot read webhook_secret_file"),
    ],
)
def test_bad_webhook_settings(tmp_path, url, secret, cause):
    (tmp_path / "empty").write_text("\n")
    with pytest.raises(ConfigError, match=cause) as caught:
        create_app(
            Settings(tmp_path, webhook=url, webhook_secret_file=secret and tmp_path / secret)
        )
    assert "token" not in str(caught.value)


async def test_following_across_restarts(hg, tmp_path):
    repo = Repo.init(hg, tmp_path / "app")

    async def waiting(feed):
        task = asyncio.ensure_future(anext(feed))
        await asyncio.sleep(0.5)
        assert not task.done()
        return task

    async def told(task):
        push = await asyncio.wait_for(task, 20)
        return push.id, push.changesets[0].hex()

    with ExitStack() as stack:
        first = stack.enter_context(AiohgServer(tmp_path, *OPEN))
        other = stack.enter_context(AiohgServer(tmp_path, *OPEN, "--max-followers", "1"))
        again = *OPEN, "--port", first.url.split(":")[2].strip("/")
        old = api.push(other, "app", 1)
        async with Server(first.url) as client, Server(other.url) as second:
            assert await told(anext(client.follow("app", after=0))) == (1, old)
            feed = client.follow("app")
            task = await waiting(feed)
            node = api.push(other, "app", 2)
            assert await told(task) == (2, node)

            task, started = await waiting(feed), time.monotonic()
            first.stop()
            assert time.monotonic() - started < 15  # a poll lasts 25 s
            nodes = [api.push(other, "app", n) for n in (3, 4)]
            first = stack.enter_context(AiohgServer(tmp_path, *again))
            assert [await told(task), await told(anext(feed))] == [(3, nodes[0]), (4, nodes[1])]

            task = await waiting(feed)
            first.process.kill()
            first.process.wait()
            node = api.push(other, "app", 5)
            stack.enter_context(AiohgServer(tmp_path, *again))
            assert await told(task) == (5, node)

            for name, after, status in (("app", 6, 409), ("missing", 0, 404)):
                with pytest.raises(HttpStatusError) as caught:
                    await anext(client.follow(name, after=after))
                assert caught.value.status == status

            task = await waiting(second.follow("app"))
            assert api.get(other, "repositories/app/pushes?after=5&wait=1").status == 503
            await second.close()
            with pytest.raises(StopAsyncIteration):
                await asyncio.wait_for(task, 20)

            task = await waiting(feed)
            repo.configure("[web]\nallow_read = alice\n")
            with pytest.raises(AuthenticationError):
                await asyncio.wait_for(task, 20)


def test_a_mirror_is_not_followed(hg, tmp_path):
    Repo.init(hg, tmp_path / "root/app")
    with (
        AiohgServer(tmp_path / "root") as primary,
        AiohgServer(tmp_path / "copy", "--mirror-of", primary.url) as mirror,
    ):
        path = "repositories/app/pushes?after=last&wait=0"
        assert api.get(primary, path).json() == {"pushes": [], "next": None, "last": 0}
        api.eventually(lambda: b"follow the primary" in api.get(mirror, path).body)
        assert api.get(mirror, path).status == 503
