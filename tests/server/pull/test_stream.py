"""Stream clones."""

import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qs, quote, urlsplit
from zlib import compress

import pytest

from tests.server.pull.tools import BUNDLE1, begun, large
from tests.support import bundles, wire
from tests.support.histories import awkward_paths, empty, linear, noise
from tests.support.programs import aiohg
from tests.support.repo import Repo, assert_same_history
from tests.support.servers import HgServer


def with_drafts(repo):
    repo.configure("[phases]\npublish = no")
    repo.run("phase", "--public", "0")
    repo.run("bookmark", "-r", "1", "mark")
    return repo


def assert_same(repo, copy):
    assert_same_history(repo, copy)
    assert (copy.phases(), copy.bookmarks()) == (repo.phases(), repo.bookmarks())


@pytest.mark.parametrize("options", [(), BUNDLE1], ids=["bundle2", "bundle1"])
def test_hg_streams(served, any_hg, tmp_path, options):
    repo = with_drafts(served(awkward_paths))
    result = any_hg.run("clone", "-U", "--stream", *options, repo.url, tmp_path / "copy")
    assert "files to transfer" in result.out
    copy = Repo(any_hg, tmp_path / "copy")
    assert_same_history(repo, copy)
    assert copy.bookmarks() == repo.bookmarks()
    assert copy.phases() == repo.phases()


def test_an_empty_repository_streams(served, hg, tmp_path):
    repo = served(empty)
    assert_same(repo, Repo.clone(hg, repo.url, tmp_path / "hg", "--stream"))
    aiohg("clone", "--stream", repo.url, tmp_path / "ours")
    assert_same(repo, Repo(hg, tmp_path / "ours"))


def test_our_client_streams_from_both_servers(served, hg, tmp_path):
    repo = with_drafts(served(awkward_paths))
    with HgServer(repo.path) as theirs:
        for name, url in {"ours": repo.url, "theirs": theirs.url}.items():
            assert "ordinary" not in aiohg("clone", "-U", "--stream", url, tmp_path / name).text
            assert_same(repo, copy := Repo(hg, tmp_path / name))
            assert copy.revlogs() == repo.revlogs()


def test_a_push_and_a_split_do_not_disturb_a_stream(served, local, hg, tmp_path):
    repo, pusher, before = served(large), local(large), local(large)
    pusher.update("tip")
    pusher.commit({"z": noise(200_000), "big9": "shorter", "new": "new"})
    with begun(f"{repo.url}?cmd=stream_out") as reply:
        pusher.run("push", repo.url)
        assert (repo.store / "data/z.d").exists()
        assert reply.readline() == b"0\n"
        files = {}
        for _ in range(int(reply.readline().split()[0])):
            name, size = reply.readline().split(b"\0")
            files[f".hg/store/{name.decode()}"] = reply.read(int(size))
        assert reply.read() == b""
    assert files == before.revlogs()


def leb128(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + leb128(number >> 7)


BAD_STORES = {
    "escape": (lambda f: f | {b"data/../../../../escape.i": b"x"}, "unsafe"),
    "dot hg": (lambda f: f | {b"data/.hg/hgrc.i": b"x"}, "unsafe"),
    "newline": (lambda f: f | {b"data/a\nb.i": b"x"}, "unsafe"),
    "bad hash": (lambda f: f | {b"data/file0.i": f[b"data/file0.i"][:-2] + b"y\n"}, "unsound"),
    "missing": (lambda f: {k: v for k, v in f.items() if k != b"data/a.i"}, "unsound"),
    "planted": (lambda f: f | {b"data/later.i": f[b"data/file0.i"][:-2] + b"y\n"}, "unsound"),
    "planted data": (lambda f: f | {b"data/later.d": b"x"}, "unsound"),
}


@pytest.mark.parametrize("case", BAD_STORES)
def test_our_client_refuses_a_bad_stream(local, tmp_path, case):
    spoil, complaint = BAD_STORES[case]
    revlogs = local(linear).revlogs()
    files = spoil({name.removeprefix(".hg/store/").encode(): d for name, d in revlogs.items()})
    payload = b"".join(b"s" + leb128(len(n)) + leb128(len(d)) + n + d for n, d in files.items())
    part = bundles.part("STREAM2", payload, filecount=str(len(files)), requirements="revlogv1")
    blob = quote("HG20\nstream=v2")
    answers = {
        "capabilities": f"getbundle known streamreqs=revlogv1 bundle2={blob}".encode(),
        "getbundle": compress(bundles.bundle2(part)),
    }

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Type", wire.MEDIA_01)
            self.end_headers()
            self.wfile.write(answers.get(parse_qs(urlsplit(self.path).query)["cmd"][0], b""))

    with HTTPServer(("127.0.0.1", 0), Handler) as mock:
        threading.Thread(target=mock.serve_forever, args=(0.02,), daemon=True).start()
        url = f"http://127.0.0.1:{mock.server_port}/"
        result = aiohg("clone", "--stream", url, tmp_path / "copy", status=None)
        mock.shutdown()
    assert result.status
    assert complaint in result.err
    assert not (tmp_path / "copy").exists()
    assert not list(tmp_path.rglob("escape*"))
