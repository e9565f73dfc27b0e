"""A clone takes a stream unasked only where that gives what a pull would."""

import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest

from aiohg_client import Remote
from aiohg_storage import LimitError, Limits, Repository
from aiohg_storage._exchange import StreamCopy
from tests.support.histories import linear
from tests.support.repo import Repo, assert_same_history
from tests.support.servers import HgServer


@pytest.fixture
def installed(monkeypatch):
    """The streams that became a clone."""
    found, install = [], StreamCopy.install

    def noting(copy):
        install(copy)
        found.append(copy)

    monkeypatch.setattr(StreamCopy, "install", noting)
    return found


async def cloned(hg, url, path, **options):
    async with Remote(url) as remote:
        await remote.clone(path, **options)
    assert not (path / ".hg/aiohg-incoming").exists()
    return Repo(hg, path)


def assert_same(source, copy):
    assert_same_history(source, copy)
    assert (copy.phases(), copy.bookmarks()) == (source.phases(), source.bookmarks())


async def test_both_servers_stream_unasked(served, hg, tmp_path, installed):
    repo = served(linear)
    repo.configure("[phases]\npublish = no")
    repo.run("phase", "--public", "0")
    repo.run("bookmark", "-r", "1", "mark")
    with HgServer(repo.path) as theirs:
        for number, url in enumerate([repo.url, theirs.url], 1):
            assert_same(repo, await cloned(hg, url, tmp_path / f"copy{number}"))
            assert len(installed) == number
    repo.update("tip")
    repo.commit({"newer": "than the cached stream"})
    repo.run("phase", "--public", "1")
    assert_same(repo, await cloned(hg, repo.url, tmp_path / "later"))
    assert len(installed) == 3


async def test_either_side_can_choose_the_pull(served, hg, tmp_path, installed):
    repo = served(linear)
    await cloned(hg, repo.url, tmp_path / "client", stream=False)
    repo.configure("[server]\npreferuncompressed = no")
    await cloned(hg, repo.url, tmp_path / "server")
    assert not installed
    assert_same_history(repo, await cloned(hg, repo.url, tmp_path / "forced", stream=True))
    assert installed


async def test_a_stream_with_secrets_is_dropped(local, hg, tmp_path, installed, caplog):
    repo = local(linear)
    repo.run("phase", "--force", "--secret", "tip")
    with HgServer(repo.path, "--config", "server.uncompressedallowsecret=yes") as server:
        copy = await cloned(hg, server.url, tmp_path / "copy")
    assert copy.log() == repo.log("not secret()")
    assert not installed
    assert not [record for record in caplog.records if record.levelname == "WARNING"]
    copy.verify()


async def test_an_hg_with_markers_is_pulled_from_when_a_stream_is_asked(local, hg, tmp_path):
    repo = local(linear)
    repo.configure("[experimental]\nevolution = all")
    repo.update("tip")
    repo.commit({"a": "amended"}, "--amend")
    with HgServer(repo.path) as server:
        assert_same_history(repo, await cloned(hg, server.url, tmp_path / "copy", stream=True))


async def test_a_malformed_address_of_a_clone_bundle(served, hg, tmp_path, caplog):
    repo = served(linear)
    (repo.path / ".hg/clonebundles.manifest").write_text("http://127.0.0.1:port/all.hg\n")
    assert_same_history(repo, await cloned(hg, repo.url, tmp_path / "copy"))
    assert "clone bundle was not used" in caplog.text


@pytest.mark.parametrize("stream", [None, True])
@pytest.mark.parametrize("limit", ["max_revision_size", "max_unpacked_size"])
async def test_limits_hold_for_what_the_files_unpack_to(served, tmp_path, limit, stream):
    repo = served()
    repo.commit({"zeros": "0" * 2_000_000})
    async with Remote(repo.url, limits=Limits(**{limit: 100_000})) as remote:
        with pytest.raises(LimitError, match=limit):
            await remote.clone(tmp_path / "copy", stream=stream)
    assert not (tmp_path / "copy").exists()


async def test_a_stream_that_a_site_lists_is_used(served, hg, tmp_path, installed):
    repo = served(linear)
    repo.run("bundle", "--all", "--type", "none-v2;stream=v2", tmp_path / "all.hg")
    spec = repo.run("debugbundle", "--spec", tmp_path / "all.hg").out.strip()
    repo.update("tip")
    repo.commit({"newer": "than the bundle"})
    repo.configure("[extensions]\nclonebundles =\n[server]\nuncompressed = no")
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with HTTPServer(("127.0.0.1", 0), handler) as files, HgServer(repo.path) as server:
        threading.Thread(target=files.serve_forever, args=(0.02,), daemon=True).start()
        line = f"http://127.0.0.1:{files.server_port}/all.hg BUNDLESPEC={spec}\n"
        (repo.path / ".hg/clonebundles.manifest").write_text(line)
        try:
            copy = await cloned(hg, server.url, tmp_path / "copy")
        finally:
            files.shutdown()
    assert_same_history(repo, copy)
    assert installed


@pytest.mark.parametrize("bundle2", [True, False])
async def test_an_hg_that_holds_only_secrets_is_empty(local, hg, tmp_path, bundle2):
    repo = local(linear)
    repo.run("phase", "--force", "--secret", "0")
    repo.configure(f"[experimental]\nbundle2-advertise = {bundle2}\n[server]\nbundle1 = yes")
    with HgServer(repo.path) as server:
        copy = await cloned(hg, server.url, tmp_path / "copy")
        assert copy.log() == []
        node = copy.commit({"new": "root"})
        async with Remote(server.url) as remote:
            assert not await remote.heads()
            assert not (await remote.pull(Repository(copy.path))).changesets
            await remote.push(Repository(copy.path))
    assert_same_history(repo, copy, node)
