"""The cache follows the repository."""

from contextlib import closing
from urllib.parse import urlsplit

import pytest

from tests.server.pull import tools
from tests.server.pull.tools import clone, immutable_url, medium, outcome, until
from tests.support import wire
from tests.support.histories import linear, noise
from tests.support.repo import Repo


@pytest.mark.parametrize("engine", ["zstd", "zlib"])
def test_a_clone_after_a_push_is_bulk_and_tail(served, any_hg, local, tmp_path, engine):
    repo = served(medium)
    with closing(tools.Proxy(urlsplit(repo.url).port)) as proxy:
        if engine == "zlib":
            proxy.edit = lambda data: data.replace(b"comp=zstd,", b"comp=none,")
        url = proxy.url + repo.path.name
        first = clone(any_hg, repo, tmp_path / "first", "--pull", url=url)
        first.update("tip")
        first.commit({"a": "three\n", "new": "new\n"})
        first.run("push")
        proxy.replies = b""
        clone(any_hg, repo, tmp_path / "second", "--pull", url=url)
        assert b"X-Cache: tail" in proxy.replies
        assert b"\4" + engine.encode() in proxy.replies
        incoming = local(hg=any_hg).run("incoming", "-q", "-T", "{node}\n", url)
        assert incoming.out.split() == repo.log()
        clone(any_hg, repo, tmp_path / "third", "--pull", *tools.BUNDLE1, url=url)


def test_a_long_tail_has_the_bulk_renewed(served):
    repo = served(medium)
    assert [outcome(repo), outcome(repo)] == ["miss", "hit"]
    repo.update("tip")
    repo.commit({"more": noise(100_000, 1)})
    assert outcome(repo) in ("tail", "hit")
    until(lambda: outcome(repo) == "hit")
    repo.commit({"most": noise(2_200_000, 2)})
    assert outcome(repo) == "miss"


def test_phases_and_bookmarks_are_fresh(served, any_hg, tmp_path):
    repo = served(linear)
    repo.configure("[phases]\npublish = no")
    repo.run("bookmark", "-r", "0", "moved", "gone")
    clone(any_hg, repo, tmp_path / "before")
    repo.run("bookmark", "-f", "-r", "2", "moved")
    repo.run("bookmark", "-d", "gone")
    repo.run("phase", "--public", "1")
    copy = clone(any_hg, repo, tmp_path / "after")
    assert (copy.phases(), copy.bookmarks()) == (repo.phases(), repo.bookmarks())


@pytest.mark.parametrize(
    "change", [("phase", "-fs", "2"), ("debugstrip", "--no-backup", "2")], ids=["secret", "strip"]
)
def test_withdrawn_changesets_are_not_served(server, served, hg, tmp_path, change):
    repo = served(linear)
    clone(hg, repo, tmp_path / "before")
    url = immutable_url(server, repo)
    assert wire.request(url).status == 200
    repo.run(*change)
    assert wire.request(url).status == 404
    clone(hg, repo, tmp_path / "after", revset=":1")


@pytest.mark.parametrize("place", ["bulk", "tail"])
def test_censored_content_is_not_served(server, served, hg, tmp_path, place):
    repo = served(medium)
    if place == "tail":
        url = immutable_url(server, repo)
    repo.update("tip")
    leak = repo.commit({"a": "a password\n"})
    repo.commit({"a": "gone\n"})
    if place == "bulk":
        url = immutable_url(server, repo)
    before = tools.getbundle(repo)
    assert before.headers["X-Cache"] == {"bulk": "hit", "tail": "tail"}[place]
    assert b"a password" in before.stream()[1]
    hg.run_alone(
        "-R", repo.path, "--config", "extensions.censor=", "censor", "-r", leak, "a", cwd=repo.path
    )
    after = tools.getbundle(repo)
    assert b"a password" not in (after.stream()[1] if "0.2" in after.media_type else after.body)
    assert wire.request(url).status == 404
    copy = Repo.clone(hg, repo.url, tmp_path / "copy")
    assert "censored" in copy.run("cat", "-r", leak, "a", status=255).err
    assert (copy.path / "a").read_text() == "gone\n"
    streamed = Repo.clone(hg, repo.url, tmp_path / "streamed", "-U", "--stream")
    assert streamed.revlogs() == repo.revlogs()


@pytest.mark.parametrize(
    "rule", ["[web]\ndeny_read = *", "[web]\nallow-pull = no", "[hooks]\npreoutgoing = false"]
)
def test_access_rules_cover_every_cached_route(server, served, rule):
    repo = served(linear)
    queries = [
        "getbundle",
        f"changegroup&roots={wire.NULL_HEX}",
        "stream_out",
        "getbundle&stream=1",
    ]
    urls = [immutable_url(server, repo), f"{repo.url}/bundle"]
    urls += [f"{repo.url}?cmd={query}" for query in queries]

    def is_served(url):
        reply = wire.request(url, headers={"If-None-Match": etags.get(url) or '""'})
        etags[url] = reply.headers["ETag"]
        return reply.status < 400 and reply.media_type != wire.MEDIA_ERROR

    etags = {}
    assert all(map(is_served, urls))
    repo.configure(rule)
    assert not list(filter(is_served, urls))
