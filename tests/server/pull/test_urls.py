"""Immutable URLs, clone bundles, and resuming."""

from contextlib import closing
from urllib.parse import urlsplit

import pytest

from tests.server.pull.tools import Proxy, clone, immutable_url, medium, until
from tests.support import wire
from tests.support.histories import linear
from tests.support.programs import aiohg
from tests.support.repo import Repo, assert_same_history


def test_ranges_and_conditions(server, served):
    url = immutable_url(server, served(medium))
    whole = wire.request(url)
    body, etag, size = whole.body, whole.headers["ETag"], len(whole.body)
    assert whole.headers["Cache-Control"] == "public, max-age=86400, immutable"
    spans = {"0-0": body[:1], "5-99": body[5:100], "1000-": body[1000:], "-3": body[-3:]}
    spans |= {"100-600000": body[100:600_001], f"{size - 1}-{size + 9}": body[-1:]}
    for span, expected in spans.items():
        reply = wire.request(url, headers={"Range": f"bytes={span}", "If-Range": etag})
        assert (reply.status, reply.body) == (206, expected), span
    stale = wire.request(url, headers={"Range": "bytes=5-", "If-Range": '"other"'})
    assert (stale.status, stale.body) == (200, body)
    beyond = wire.request(url, headers={"Range": f"bytes={size}-"})
    assert (beyond.status, beyond.headers["Content-Range"]) == (416, f"bytes */{size}")
    for known in (etag, f'"other", W/{etag}', "*"):
        assert wire.request(url, headers={"If-None-Match": known}).status == 304
    assert wire.request(url.replace(etag[1:25], "0" * 24)).status == 404
    assert (
        wire.request(url.replace(urlsplit(url).path.split("/")[1], served().path.name)).status
        == 404
    )


def test_a_bundle_behind_a_hook_is_not_for_shared_caches(server, served):
    repo = served(linear)
    repo.configure("[hooks]\npreoutgoing = true")
    assert wire.request(immutable_url(server, repo)).headers["Cache-Control"].startswith("private")


def test_clone_bundles_come_from_the_base_url(start, hg, old_hg, tmp_path):
    with closing(Proxy()) as cdn:
        server, repo = start(linear, "--clone-bundle-url", cdn.url)
        cdn.port = urlsplit(server.url).port
        repo.configure("[phases]\npublish = no")
        repo.run("phase", "--public", "0")
        manifest = until(lambda: wire.command(repo.url, "clonebundles").body)
        assert manifest.startswith(f"{cdn.url}repo/bundles/".encode())
        repo.update("tip")
        repo.commit({"a": "later\n"})
        for name, program in {"new": hg, "old": old_hg}.items():
            assert clone(program, repo, tmp_path / name).phases() == repo.phases()
        aiohg("clone", "-U", repo.url, tmp_path / "ours")
        assert_same_history(repo, ours := Repo(hg, tmp_path / "ours"))
        assert ours.phases() == repo.phases()
        assert cdn.requests.count(b"GET /repo/bundles/") == 3
        repo.configure("[hooks]\npreoutgoing = true")
        assert b"clonebundles" not in wire.command(repo.url, "capabilities").body


@pytest.mark.parametrize("meanwhile", ["nothing", "bookmark"])
def test_our_client_resumes(served, hg, tmp_path, meanwhile):
    repo = served(medium)

    def on_cut():
        if meanwhile == "bookmark":
            (repo.path / ".hg/bookmarks").write_text(f"{tip} mark\n")

    tip = repo.node("tip")
    with closing(Proxy(urlsplit(repo.url).port, 450_000, 2, on_cut)) as proxy:
        aiohg("clone", "-U", proxy.url + repo.path.name, tmp_path / "copy")
    assert proxy.cuts == 0
    assert len(proxy.replies) < 1_500_000
    assert_same_history(repo, copy := Repo(hg, tmp_path / "copy"))
    assert copy.bookmarks() == repo.bookmarks()
