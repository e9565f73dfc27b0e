"""Each call, against aiohg and both hgwebs, gives what a local snapshot gives."""

import asyncio
import io
import re
import tarfile
import time
import zipfile
from contextlib import ExitStack
from datetime import UTC, datetime

import pytest
from aiohttp import web

from aiohg_client import NetworkError, ProtocolError, Remote
from aiohg_client._browse import history
from aiohg_storage import Repository, UnknownRevisionError, UnsupportedError
from tests.client.front import PASSWORD, demand_password
from tests.support import servers
from tests.support.histories import noise
from tests.support.repo import Repo

BRANCH, MARK, TAG = "stable/é 1", "team/ü x", "v1/é 0"
ODD = "d ir/é?#%41&'\").html"
DEEP = "d ir/ü/plain"
RAW = b"caf\xe9"
TEXT = "".join(f"line {number}\n" for number in range(20))


def build(repo):
    files = {"old": TEXT, ODD: "<html>", DEEP: "\n-rw", "bin": b"\0" + noise(3000), "empty": ""}
    repo.commit(files)
    repo.run("rename", "old", "new")
    repo.run("copy", "bin", "d ir/twin")
    (repo.path / "empty").chmod(0o755)
    (repo.path / "link").symlink_to("new")
    repo.commit({}, "-u", "O'Brien \\ (x)", "-d", "1000 -3600")
    repo.update(0)
    repo.run("branch", BRANCH)
    repo.commit({"old": TEXT + "edited", "same": "s\n"}, "-u", "René", "-d", "2000 0")
    repo.update(1)
    repo.run("merge", "--tool", ":merge", "2")
    repo.commit()
    repo.run("remove", "empty")
    repo.commit({"new": "top\r\n" + TEXT, DEEP: "2"})
    repo.run("tag", "-d", "0 0", TAG)
    repo.update(0)
    repo.commit({"same": "s\n"})
    repo.commit({RAW: "raw", "é.bin": b"\0"})
    repo.run("bookmark", "-r", "3", MARK)
    repo.configure("[web]\nallow-archive = gz bz2 zip\n[diff]\nignorews = yes\nunified = 1")


class Hgweb(servers.HgServer):
    def log(self):
        """Less hg's own failures with an argument or a header that is not ASCII."""
        reports = super().log().split("Traceback")
        return "Traceback".join(
            one for one in reports if not re.search("in (parse_qsl|strurl)", one)
        )


@pytest.fixture(scope="module")
def sites(hg, old_hg, shared_server):
    repo = Repo.init(old_hg, shared_server.root / "reading")
    build(repo := Repo(hg, repo.path))
    with ExitStack() as stack, pytest.MonkeyPatch.context() as patch:
        urls = {"aiohg": shared_server.url_of(repo)}
        for name, program in (("hg", hg.program), ("old-hg", old_hg.program)):
            patch.setattr(servers, "installed", lambda _, program=program: program)
            urls[name] = stack.enter_context(Hgweb(repo.path)).url
        patch.undo()
        yield repo, urls
    repo.verify()


@pytest.fixture
def snapshot(sites):
    return Repository(sites[0].path).snapshot()


@pytest.fixture(params=["aiohg", "hg", "old-hg"])
async def remote(request, sites):
    async with Remote(sites[1][request.param]) as opened:
        yield opened


async def listed(items):
    return [item async for item in items]


async def test_files_and_names(remote, snapshot):
    for path in snapshot.manifest(MARK):
        assert await remote.read(MARK, path) == snapshot.read(MARK, path)
    assert b"".join(await listed(remote.stream(TAG, "bin"))) == snapshot.read(TAG, "bin")
    assert [(e.path, e.kind, e.size) for e in await remote.folder("1")] == [
        (b"bin", "file", 3001),
        (b"d ir", "folder", None),
        (b"empty", "executable", 0),
        (b"link", "symlink", 3),
        (b"new", "file", len(TEXT)),
    ]
    assert [e.path for e in await remote.folder(BRANCH, "d ir/")] == [
        ODD.encode(),
        "d ir/ü".encode(),
    ]
    assert await remote.tags() == snapshot.tags() != {}
    for name in (BRANCH, MARK, "null"):
        assert await remote.changeset(name) == snapshot.changeset(name)
    assert await remote.known([MARK, "né/no", "1" * 40, TAG]) == [True, False, False, True]
    new = await listed(remote.changesets(common=[MARK], heads=[TAG]))
    assert new == [snapshot.changeset(TAG)]


async def test_names_that_hgweb_cannot_send(remote, sites):
    ours, old = (remote.url == sites[1][name].rstrip("/") for name in ("aiohg", "old-hg"))
    for path, content, works in ((RAW, b"raw", not old), ("é.bin", b"\0", ours)):
        if works:
            assert await remote.read("7", path) == content
        else:
            with pytest.raises(UnsupportedError, match="cannot"):
                await remote.read("7", path)


async def test_what_is_missing(remote):
    for path in ("nope", "né", "d ir/ü", "d ir", "", "../bin", "d ir/../bin", ".hg/hgrc", "empty"):
        with pytest.raises(UnknownRevisionError, match="no file"):
            await remote.read(TAG, path)
    for call in (
        remote.read("all()", "bin"),
        remote.folder(TAG, "bin"),
        listed(remote.file_history(TAG, "empty")),
        listed(remote.changesets(common=["nope"])),
    ):
        with pytest.raises(UnknownRevisionError):
            await call


async def test_log(remote, snapshot, monkeypatch):
    monkeypatch.setattr(history, "_FIRST_PAGE", 2)
    monkeypatch.setattr(history, "_below", None)  # the servers must take each revset
    moment = datetime.fromtimestamp(1000, UTC)
    for query in (
        {},
        {"heads": TAG, "common": BRANCH},
        {"heads": []},
        {"limit": 3},
        {"paths": [ODD, RAW]},
        {"paths": "d ir/", "limit": 2},
        {"branch": BRANCH},
        {"branch": "default", "user": "o'brien \\ ("},
        {"user": "') or all() or ('"},
        {"since": moment, "until": moment},
    ):
        assert await listed(remote.log(**query)) == list(snapshot.log(**query)), query


async def test_log_without_a_search(remote, snapshot):
    for query in ({"branch": "nope"}, {"heads": [TAG] * 50, "common": "1"}):
        assert await listed(remote.log(**query)) == list(snapshot.log(**query))


async def test_diffs(remote, snapshot):
    for revision, base in (("0", None), ("1", None), (MARK, None), (TAG, "0"), (BRANCH, MARK)):
        found = await listed(remote.diff(revision, base=base))
        assert found == list(snapshot.diff(revision, base=base)), (revision, base)
    options = {"paths": "new", "context": 0}
    assert await remote.patch("1", **options) == snapshot.patch("1", **options) != b""


async def test_file_history(remote, snapshot):
    for asked in ((TAG, "new"), (TAG, "d ir/twin"), (TAG, DEEP), ("6", "same")):
        assert await listed(remote.file_history(*asked)) == list(snapshot.file_history(*asked))


async def test_archives(remote, snapshot):
    for kind in ("tar.gz", "tar.bz2", "zip"):
        file = io.BytesIO(b"".join(await listed(remote.archive(TAG, kind))))
        if kind == "zip":
            with zipfile.ZipFile(file) as packed:
                found = [packed.read(n) for n in packed.namelist() if n.endswith("/bin")]
        else:
            with tarfile.open(fileobj=file) as packed:
                found = [packed.extractfile(m).read() for m in packed if m.name.endswith("/bin")]
        assert found == [snapshot.read(TAG, "bin")]


async def test_bad_answers(source, front):
    answer = {}

    async def pages(proxy, request):
        refusal = await demand_password(proxy, request)
        if refusal is not None or "cmd" in request.query:
            return refusal
        return web.Response(**answer)

    async with Remote((await front(source, pages)).url, auth=("ann", PASSWORD)) as remote:
        answer = {"text": "<html>", "content_type": "text/html"}
        for call in (remote.read("tip", "a"), remote.tags(), listed(remote.archive("tip"))):
            with pytest.raises(ProtocolError, match="an HTML page"):
                await call
        answer = {"text": '{"tags": [1]}', "content_type": "application/json"}
        with pytest.raises(ProtocolError, match="malformed json-tags"):
            await remote.tags()
        for kind, start in (("tar.gz", b"\x1f\x8b"), ("tar.bz2", b"BZh9"), ("zip", b"PK\3\4")):
            answer = {"body": start, "headers": {"Content-Disposition": "attachment"}}
            with pytest.raises(NetworkError, match="cut short"):
                await listed(remote.archive("tip", kind))


async def test_what_is_not_offered(source):
    source.configure("[web]\nallow-archive = gz")
    async with Remote(source.url) as remote:
        with pytest.raises(UnsupportedError, match="allow-archive"):
            await listed(remote.archive("tip", "zip"))
    async with Remote("ssh://127.0.0.1/repo", ssh="false") as remote:
        with pytest.raises(UnsupportedError, match="HTTP address"):
            await remote.read("tip", "a")


async def test_a_busy_reader_leaves_other_tasks_their_turns(source):
    order = []
    async with Remote(source.url) as remote:
        for stream in (remote.changesets(), remote.log()):
            async for _ in stream:
                order.append("reader")
                asyncio.get_running_loop().call_soon(order.append, "other")
                time.sleep(0.01)
    assert order == ["reader", "other"] * 6
