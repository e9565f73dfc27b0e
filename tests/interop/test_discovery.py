"""Finding what to exchange: on random graphs, with old servers, and with very many heads."""

import random
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest

from aiohg_storage import Repository
from tests.interop.our_client import OurClient
from tests.support import bundles, wire
from tests.support.histories import linear, two_roots
from tests.support.repo import assert_same_history

OLD = (b"getbundle", b"bundle2", b"known", b"batch")


@contextmanager
def proxy(remote, without=()):
    """Relays to `remote`, counts the requests, and withholds some capabilities."""
    seen = []

    class Handler(BaseHTTPRequestHandler):
        def relay(self):
            seen.append(self.path)
            size = self.headers["Content-Length"]
            sent = self.rfile.read(int(size)) if size else None
            answer = wire.request(remote.url + self.path[2:], sent, dict(self.headers))
            body = answer.body
            if "cmd=capabilities" in self.path:
                body = b" ".join(w for w in body.split() if w.partition(b"=")[0] not in without)
            self.send_response(answer.status)
            self.send_header("Content-Type", answer.media_type)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        do_GET = do_POST = relay

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield SimpleNamespace(url=f"http://127.0.0.1:{server.server_port}/r", seen=seen)
        finally:
            server.shutdown()


def grow(rng, commits, length, label):
    commits = list(commits)
    for number in range(length):
        recent = commits[-40:] if rng.random() < 0.1 else commits[-1:]
        parents = rng.sample(recent, min(rng.randint(1, 2), len(recent)))
        commits.append(bundles.commit({b"a": b"%s%d" % (label, number)}, *parents))
    return commits


@pytest.mark.parametrize("without", [(), OLD], ids=["sampling", "root-finding"])
@pytest.mark.parametrize("seed", range(2))
def test_random_graphs(hg, served, local, seed, without):
    rng, client = random.Random(seed), OurClient(hg, "03")
    shared = grow(rng, [], 400, b"shared")
    repo, remote = local(), served()
    repo.unbundle(bundles.bundle_file(grow(rng, shared[: rng.randint(1, 400)], 300, b"here")))
    remote.unbundle(bundles.bundle_file(grow(rng, shared[: rng.randint(1, 400)], 300, b"there")))
    here, there = set(repo.log()), set(remote.log())
    with proxy(remote, without) as relay:
        outgoing = client.call("outgoing", relay, Repository(repo.path))
        assert {each.node.hex() for each in outgoing} == here - there
        assert without or len(relay.seen) <= 5
        incoming = client.call("incoming", relay, Repository(repo.path))
        assert sorted(each.node.hex() for each in incoming) == sorted(there - here)
        client.pull(repo, relay)
        client.push(repo, relay, "--force")
    assert_same_history(repo, remote)


def test_clone_and_pull_by_revision_without_getbundle(our_client, served, tmp_path):
    remote = served(linear)
    with proxy(remote, OLD) as relay:
        clone = our_client.clone(relay, tmp_path / "clone", "-r", "0")
        our_client.pull(clone, relay, "-r", "1")
    assert not any("getbundle" in path for path in relay.seen)
    assert_same_history(remote, clone, ":1")


@pytest.mark.parametrize("without", [(), OLD], ids=["sampling", "root-finding"])
def test_unrelated_repositories_need_force(hg, served, local, without):
    client, repo, remote = OurClient(hg, "03"), local(linear), served(two_roots)
    with proxy(remote, without) as relay:
        assert "unrelated" in client.pull(repo, relay, status=255).err
        assert "unrelated" in client.push(repo, relay, status=255).err
        client.pull(repo, relay, "--force")
        client.push(repo, relay, "--force")
    assert_same_history(repo, remote)


@pytest.mark.parametrize("client", ["aiohg-01-hgserve", "aiohg-03-hgserve"], indirect=True)
def test_a_refused_push_changes_no_phase(client, served, local):
    repo, remote = local(linear), served()
    remote.configure("[hooks]\npretxnchangegroup = echo not today; false")
    before = repo.picture()
    assert "not today" in client.push(repo, remote, status=255).err
    assert repo.picture() == before
    assert remote.log() == []


@pytest.mark.parametrize("client", ["aiohg-03-hgserve"], indirect=True)
def test_4000_heads(client, served, tmp_path):
    root = bundles.commit({b"a": b"root"})
    heads = [bundles.commit({}, root, message=b"%d" % number) for number in range(4001)]
    remote = served()
    remote.unbundle(bundles.bundle_file([root, *heads[:4000]]))
    clone = client.clone(remote, tmp_path / "clone")
    remote.unbundle(bundles.bundle_file(heads[4000:]))
    clone.unbundle(bundles.bundle_file([bundles.commit({b"a": b"more"}, heads[0])]))
    client.pull(clone, remote)
    client.push(clone, remote)
    assert len(clone.heads()) == 4001
    assert_same_history(remote, clone)
