"""Each limit refuses clearly, and large or stalled clients leave the others served."""

import http.client
import re
import socket
import time
import zlib
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack, closing
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from tests.support import bundles, wire
from tests.support.histories import empty, linear, noise
from tests.support.repo import Repo
from tests.support.servers import AiohgServer

LIMITS = (
    *("--max-bundle-size", "1M", "--max-unpacked-size", "2M", "--max-revision-size", "100k"),
    *("--max-argument-size", "4k", "--max-batch-commands", "3", "--max-drain-size", "64M"),
    *("--idle-timeout", "1"),
)


@pytest.fixture(scope="module")
def tight_server(tmp_path_factory):
    with AiohgServer(tmp_path_factory.mktemp("tight"), "--allow-push", "*", *LIMITS) as running:
        yield running


@pytest.fixture
def tight(tight_server, histories, tmp_path):
    repo = histories.copy(empty, tight_server.root / tmp_path.name)
    repo.url = tight_server.url_of(repo)
    yield repo
    tight_server.check_log()


def connect(url):
    connection = socket.socket()
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    connection.settimeout(60)
    connection.connect(("127.0.0.1", urlsplit(url).port))
    return connection


def start(url, length=None):
    """Send the head of a request, and nothing more."""
    connection, target = connect(url), "/" + url.split("/", 3)[3]
    method, extra = ("GET", "") if length is None else ("POST", f"Content-Length: {length}\r\n")
    connection.sendall(f"{method} {target} HTTP/1.1\r\nHost: x\r\n{extra}\r\n".encode())
    return connection


def answer(connection):
    with closing(http.client.HTTPResponse(connection)) as response:
        response.begin()
        return response.status, response.read().decode()


def small_bundle():
    return bundles.bundle_file([bundles.commit({b"x": b"x"})])


@pytest.mark.parametrize(
    ("size", "setting"), [(200_000, "max_revision_size"), (12 << 20, "max_bundle_size")]
)
def test_hg_is_told_which_limit_it_passed(tight, local, size, setting):
    mine = local()
    mine.commit({"big": noise(size)})
    assert setting in mine.run("push", tight.url, status=255).text
    assert tight.log() == []


def test_unpacked_size(tight):
    commit = bundles.commit({b"%d" % number: bytes(90_000) for number in range(30)})
    bundle = b"HG10GZ" + zlib.compress(bundles.changegroup([commit], "01"))
    response = wire.post_bundle(tight.url, bundle)
    assert response.status == 413
    assert "max_unpacked_size" in response.json()["error"]
    assert tight.log() == []


def test_an_upload_without_a_length_is_limited_too(tight):
    response = wire.request(tight.url + "/bundle", iter([bytes(1 << 19)] * 5))
    assert response.status == 413


def test_declared_lengths_are_refused_unread(tight):
    with start(tight.url + "/bundle", 1 << 50) as connection:
        status, text = answer(connection)
    assert (status, "max_bundle_size" in text) == (413, True)
    response = wire.post_bundle(tight.url, b"HG10UN\x7f\xff\xff\xff")
    assert "max_revision_size" in response.json()["error"]
    response = wire.command(tight.url, "known", body=b"", headers={"X-HgArgs-Post": str(1 << 50)})
    assert b"max_argument_size" in response.body


@pytest.mark.parametrize("via", ["query", "post"])
def test_arguments_and_batches(tight, via):
    def ask(name, **arguments):
        return wire.command(tight.url, name, arguments, via=via).body

    assert ask("known", nodes=" ".join([wire.NULL_HEX] * 90)) == b"1" * 90
    assert b"max_argument_size" in ask("known", nodes=" ".join([wire.NULL_HEX] * 110))
    assert ask("batch", cmds=";".join(["known nodes="] * 3)) == b";;"
    assert b"max_batch_commands" in ask("batch", cmds=";".join(["known nodes="] * 4))


def test_idle_clients_are_dropped(tight):
    with (
        connect(tight.url) as silent,
        connect(tight.url) as partial,
        start(tight.url + "/bundle", 100) as upload,
    ):
        partial.sendall(b"GET / HT")
        status, text = answer(upload)
        assert (status, "idle_timeout" in text) == (408, True)
        assert [each.recv(1) for each in (silent, partial, upload)] == [b""] * 3


def test_a_slow_refused_upload_is_drained(served):
    """Longer than the ten seconds for which aiohttp would linger by itself."""
    repo = served()
    repo.configure("[web]\nallow-push =")
    with start(f"{repo.url}?cmd=unbundle&heads={wire.FORCE}", 24 << 20) as connection:
        for _ in range(24):
            connection.sendall(bytes(1 << 20))
            time.sleep(0.5)
        status, text = answer(connection)
    assert (status, "pushing is not allowed" in text) == (403, True)


def test_pushes_queue_and_then_get_503(histories, tmp_path):
    held, *others = (histories.copy(empty, tmp_path / name) for name in "abc")
    held.configure("[hooks]\npretxnclose = touch in; until [ -e ../go ]; do sleep 0.05; done")
    options = ("--allow-push", "*", "--max-heavy-requests", "1", "--max-queued-requests", "1")
    with AiohgServer(tmp_path, *options) as server, ThreadPoolExecutor() as pool:
        first = pool.submit(wire.post_bundle, server.url_of(held), small_bundle())
        try:
            while not (held.path / "in").exists() and not first.done():
                time.sleep(0.02)
            rest = [pool.submit(wire.post_bundle, server.url_of(r), small_bundle()) for r in others]
            refused = next(as_completed(rest)).result()
            assert (refused.status, refused.headers["Retry-After"]) == (503, "5")
            assert wire.request(server.url_of(held) + "/bundle").status == 200
        finally:
            (tmp_path / "go").touch()
        assert sorted(each.result().status for each in (first, *rest)) == [200, 200, 503]


def test_4000_heads(served, hg, tmp_path):
    remote, root = served(), bundles.commit({b"a": b"a"})
    heads = [bundles.commit({b"a": b"%d" % number}, root) for number in range(4000)]
    assert wire.post_bundle(remote.url, bundles.bundle_file([root, *heads[1:]])).status == 200
    # In a sparse revlog, hg's own search for delta bases takes minutes with so many siblings.
    plain = ("--config", "format.sparse-revlog=no")
    mine = Repo.clone(hg, remote.url, tmp_path / "clone", "-U", *plain)
    assert wire.post_bundle(remote.url, bundles.bundle_file([root, heads[0]])).status == 200
    mine.run("pull")
    mine.update("tip")
    mine.commit({"a": "more"})
    mine.run("push")
    assert len(remote.heads()) == 4000
    assert mine.heads() == remote.heads()


@pytest.mark.skipif(not Path("/proc/self/status").exists(), reason="needs Linux's /proc")
def test_a_large_file_costs_under_three_times_its_size(histories, hg, tmp_path):
    size, remote = 40 << 20, histories.copy(empty, tmp_path / "repo")
    commit = bundles.commit({b"big": noise(size)})
    with AiohgServer(tmp_path, "--allow-push", "*") as server:

        def peak():
            status = Path(f"/proc/{server.process.pid}/status").read_text()
            return int(re.search(r"VmHWM:\s*(\d+)", status)[1]) << 10

        before, url = peak(), server.url_of(remote)
        assert wire.post_bundle(url, bundles.bundle_file([commit])).status == 200
        assert Repo.clone(hg, url, tmp_path / "clone", "-U").log() == [commit.hex]
        assert peak() - before < 3 * size


def test_stalled_readers_do_not_hold_up_a_push(served, local):
    remote, mine = served(), local(linear)
    commit = bundles.commit({b"%d" % seed: noise(1 << 20, seed) for seed in range(6)})
    assert wire.post_bundle(remote.url, bundles.bundle_file([commit])).status == 200
    with ExitStack() as stack:
        url = remote.url + "/bundle?compression=none"
        readers = [stack.enter_context(start(url)) for _ in range(200)]
        assert readers[0].recv(12) == b"HTTP/1.1 200"
        mine.run("push", "-f", remote.url)
    assert mine.node("tip") in remote.log()


@pytest.mark.parametrize("name", ["data/file1.i", "00manifest.i", "00changelog.i"])
def test_a_damaged_revlog_is_named(served, hg, tmp_path, name):
    damaged, sound = served(linear), served(linear)
    (damaged.store / name).write_bytes(b"\xff" * 200)
    assert name[:-2] in hg.run("clone", damaged.url, tmp_path / "no", status=255).text
    assert Repo.clone(hg, sound.url, tmp_path / "yes").log() == sound.log()
