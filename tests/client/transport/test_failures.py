"""Silence, retries and bad answers."""

import asyncio
import io
from types import SimpleNamespace

import pytest
from aiohttp import ClientSession, TCPConnector, web

from aiohg_client import (
    HttpStatusError,
    NetworkError,
    ProtocolError,
    PushRefusedError,
    Remote,
    RemoteTimeoutError,
    ServerError,
)
from aiohg_client._transport.http import client as http_client
from aiohg_storage import IntegrityError, RefusedError, Repository, TruncatedBundleError
from tests.client.front import answer, cut_short, on, serve_bundle
from tests.support import bundles
from tests.support.histories import linear, noise
from tests.support.wire import MEDIA_01, MEDIA_ERROR


async def stall(proxy, request):
    await asyncio.Event().wait()


@pytest.fixture
def pauses(monkeypatch):
    """The waits between tries, which are noted and not made."""
    noted = []

    async def sleep(seconds):
        noted.append(seconds)

    monkeypatch.setattr(http_client, "asyncio", SimpleNamespace(**vars(asyncio) | {"sleep": sleep}))
    return noted


@pytest.fixture(scope="module")
def large_bundle():
    return bundles.bundle_file([bundles.commit({b"big": noise(16 << 20)})])


async def test_slow_but_steady_stream_succeeds(front, source, tmp_path):
    async def trickle(proxy, request):
        whole = await proxy.forward(request)
        response = web.StreamResponse(headers={"Content-Type": whole.content_type})
        await response.prepare(request)
        step = len(whole.body) // 30
        for start in range(0, len(whole.body), step):
            await response.write(whole.body[start : start + step])
            await asyncio.sleep(0.05)
        return response

    proxy = await front(source, on("getbundle", trickle))
    async with Remote(proxy.url, timeout=1) as remote:
        assert len((await remote.clone(tmp_path / "clone")).snapshot()) == 3


async def test_silent_server(front, source):
    async with Remote((await front(source, stall)).url, timeout=0.1, retries=0) as remote:
        with pytest.raises(RemoteTimeoutError, match=r"silent for 0\.1 seconds"):
            await remote.heads()


async def test_stalled_upload_fails_and_is_not_repeated(front, source, large_bundle):
    proxy = await front(source, on("unbundle", stall))
    async with Remote(proxy.url, timeout=0.5, auth=("a", "b")) as remote:
        with pytest.raises(RemoteTimeoutError):
            await remote.send_bundle(large_bundle)
    assert proxy.commands.count("unbundle") == 1


async def test_413_before_the_upload_ends(front, source, large_bundle):
    proxy = await front(source, on("unbundle", answer(status=413)))
    async with Remote(proxy.url, auth=("a", "b")) as remote:
        with pytest.raises(HttpStatusError, match=r"too large.*proxy"):
            await remote.send_bundle(large_bundle)


async def test_back_off_grows_and_ends(front, source, pauses):
    proxy = await front(source, answer(status=503))
    async with Remote(proxy.url, retries=4) as remote:
        with pytest.raises(HttpStatusError, match="503") as caught:
            await remote.heads()
    assert caught.value.status == 503
    assert len(proxy.requests) == 5
    assert pauses == sorted(pauses)
    assert pauses[3] >= 4 * pauses[0] > 0


@pytest.mark.parametrize(
    ("status", "after", "waits"),
    [
        (429, "7", [7]),
        (503, "Sun, 06 Nov 1994 08:49:37 GMT", [0]),
        (503, "soon", [0]),
        (503, "86400", []),
        (404, "7", []),
    ],
)
async def test_retry_after(front, source, pauses, status, after, waits):
    proxy = await front(source, answer(status=status, headers={"Retry-After": after}))
    async with Remote(proxy.url, retries=1) as remote:
        with pytest.raises(HttpStatusError):
            await remote.heads()
    assert [int(pause) for pause in pauses] == waits


@pytest.mark.parametrize("failure", [cut_short, answer(status=502)])
async def test_reads_get_over_one_failure(front, source, tmp_path, failure):
    async def every_other(proxy, request):
        return await failure(proxy, request) if proxy.commands.count("getbundle") % 2 else None

    async with Remote((await front(source, on("getbundle", every_other))).url) as remote:
        assert len((await remote.clone(tmp_path / "clone")).snapshot()) == 3
        assert [item.node.hex() async for item in remote.changesets()] == source.log()


@pytest.mark.parametrize("bundle2", [True, False])
async def test_get_bundle_retries_until_its_first_byte(front, source, local, bundle2):
    async def busy_once(proxy, request):
        return web.Response(status=503) if proxy.commands.count("getbundle") == 1 else None

    proxy, repo = await front(source, on("getbundle", busy_once)), local()
    async with Remote(proxy.url, bundle2=bundle2) as remote:
        repo.unbundle(b"".join([block async for block in remote.get_bundle()]))
    assert repo.heads() == source.heads()


@pytest.mark.parametrize(
    ("response", "error", "words"),
    [
        ({"status": 503}, HttpStatusError, "503"),
        ({"body": b"not today\x1b", "content_type": MEDIA_ERROR}, PushRefusedError, r"today\\x1b"),
        ({"body": b"0\nnot today", "content_type": MEDIA_01}, PushRefusedError, "not today"),
        ({"body": b"", "content_type": MEDIA_01}, ProtocolError, "makes no sense"),
        ({"body": b"<p>", "content_type": "text/html"}, ProtocolError, "HTML page"),
    ],
)
async def test_failed_push_changes_no_phase(front, source, local, response, error, words):
    proxy, repo = await front(source, on("unbundle", answer(**response))), local(linear)
    repo.update("tip")
    repo.commit({"new": "x"})
    before = repo.picture()
    async with Remote(proxy.url) as remote:
        with pytest.raises(error, match=words):
            await remote.push(Repository(repo.path))
    assert repo.picture() == before
    assert proxy.commands.count("unbundle") == 1


def bundle_with(path=b"a", spoil=False):
    commit = bundles.commit({path: b"content"})
    if spoil:
        commit.files[path].text = b"altered"
    return bundles.bundle_file([commit])


BAD_ANSWERS = {
    "html": (answer(text="<p>", content_type="text/html"), ProtocolError, "HTML page"),
    "connection cut": (on("getbundle", cut_short), NetworkError, "cut short"),
    "bundle cut": (serve_bundle(bundle_with()[:-30]), TruncatedBundleError, None),
    "hash": (serve_bundle(bundle_with(spoil=True)), IntegrityError, "hash"),
    "other head": (serve_bundle(bundle_with()), ProtocolError, "did not send its head"),
    "abort": (
        serve_bundle(bundles.bundle2(bundles.part("ERROR:ABORT", message="on fire"))),
        ServerError,
        "on fire",
    ),
    "nonsense": (on("batch", answer(body=b"?", content_type=MEDIA_01)), ProtocolError, "malformed"),
}


@pytest.mark.parametrize("name", BAD_ANSWERS)
async def test_bad_answer_is_named_and_leaves_nothing(front, source, tmp_path, name):
    handler, error, words = BAD_ANSWERS[name]
    async with Remote((await front(source, handler)).url) as remote:
        with pytest.raises(error, match=words):
            await remote.clone(tmp_path / "deep" / "clone")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("path", [b"../../../../out", b".hg/hgrc", b"a/.HG/hgrc", b"a//b"])
async def test_an_unsafe_path_is_cloned_but_never_checked_out(served, tmp_path, path):
    source = served()
    Repository(source.path).unbundle(io.BytesIO(bundle_with(path)))
    target = tmp_path / "1" / "2" / "3" / "4" / "clone"
    async with Remote(source.url) as remote:
        clone = await remote.clone(target)
    with pytest.raises(RefusedError, match="unsafe"):
        clone.working_copy().update()
    assert not list(tmp_path.rglob("out"))
    assert not [file for file in tmp_path.rglob("hgrc") if b"content" in file.read_bytes()]


async def test_answer_that_is_not_http(raw_server):
    async def talk(reader, writer):
        await reader.readline()
        writer.write(b"SSH-2.0-mock\r\n\r\n")

    async with Remote(f"http://{await raw_server(talk)}") as remote:
        with pytest.raises(ProtocolError, match="did not answer in HTTP"):
            await remote.heads()


async def test_callers_session_is_shared_and_left_open(front, source, tmp_path):
    proxy = await front(source)
    connector = TCPConnector(limit=2)
    async with ClientSession(connector=connector, headers={"X-Mine": "yes"}) as session:

        async def clone(number):
            async with Remote(proxy.url, session=session) as remote:
                return len((await remote.clone(tmp_path / "all" / str(number))).snapshot())

        assert await asyncio.gather(*map(clone, range(12))) == [3] * 12
        assert not session.closed
    assert proxy.sent("X-Mine") == {"yes"}
