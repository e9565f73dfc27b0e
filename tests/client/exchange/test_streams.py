"""Changesets and bundles, with no local repository."""

import asyncio
import zlib
from contextlib import aclosing

import pytest
from aiohttp import web

from aiohg_client import Remote, ServerError
from aiohg_storage import BundleError, IntegrityError, TruncatedBundleError
from tests.client.front import on, serve_bundle
from tests.support import bundles
from tests.support.histories import empty, merges
from tests.support.servers import HgServer
from tests.support.wire import MEDIA_01


@pytest.fixture(scope="module")
def hg_server(tmp_path_factory):
    with HgServer(tmp_path_factory.mktemp("hg-serve")) as running:
        yield running


@pytest.fixture(params=["server", "hg_server"])
def host(request, histories, tmp_path):
    running = request.getfixturevalue(request.param)

    def make(history):
        repo = histories.copy(history, running.root / f"{tmp_path.name}-{history.__name__}")
        repo.url = running.url_of(repo)
        return repo

    return make


async def nodes(remote, **options):
    return [item.node.hex() async for item in remote.changesets(**options)]


@pytest.mark.parametrize("bundle2", [True, False])
async def test_changesets(host, bundle2):
    repo = host(merges)
    every = repo.log()
    async with Remote(repo.url, bundle2=bundle2) as remote:
        assert await nodes(remote) == every
        assert await nodes(remote, common=[every[1]]) == every[2:]
        assert await nodes(remote, common=[every[2]], heads=["3"]) == [every[1], every[3]]
        assert await nodes(remote, common=repo.heads()) == []
        assert await nodes(remote, common=["ab" * 20]) == every
    async with Remote(host(empty).url, bundle2=bundle2) as remote:
        assert await nodes(remote) == []


@pytest.mark.parametrize("bundle2", [True, False])
async def test_bundles_out_and_in(host, local, tmp_path, bundle2):
    source, target, copy = host(merges), host(empty), local()
    async with (
        Remote(source.url, bundle2=bundle2) as reader,
        Remote(target.url, bundle2=bundle2) as writer,
    ):
        first = b"".join([block async for block in reader.get_bundle(heads=["1"])])
        copy.unbundle(first)
        assert copy.log() == source.log("::1")
        (tmp_path / "first.hg").write_bytes(first)
        await writer.send_bundle(tmp_path / "first.hg")
        await writer.send_bundle(reader.get_bundle(common=copy.heads()))
        await writer.send_bundle(first)  # again, which does no harm
    target.verify()
    assert target.graph() == source.graph()


@pytest.mark.parametrize("kind", ["bzip2-v2", "gzip-v1"])
async def test_send_bundle_made_by_hg(host, local, kind):
    source, target = local(merges), host(empty)
    data = source.bundle("--all", "--type", kind)
    async with Remote(target.url) as remote:
        with pytest.raises(BundleError):
            await remote.send_bundle(data[:-40])
        await remote.send_bundle(data)
    assert target.graph() == source.graph()


async def test_changeset_is_yielded_before_the_stream_ends(front, source):
    commit = bundles.commit({b"a": b"1"}, message=b"first")

    async def never_ending(proxy, request):
        response = web.StreamResponse(headers={"Content-Type": MEDIA_01})
        await response.prepare(request)
        packer, start = zlib.compressobj(), bundles.group([commit.changeset], "01")[:-4]
        await response.write(packer.compress(start) + packer.flush(zlib.Z_SYNC_FLUSH))
        await asyncio.Event().wait()

    proxy = await front(source, on("getbundle", never_ending))
    async with Remote(proxy.url, bundle2=False) as remote, aclosing(remote.changesets()) as found:
        assert (await anext(found)).description == "first"


async def test_changeset_with_a_bad_hash(front, source):
    commit = bundles.commit({b"a": b"1"})
    commit.changeset.text += b"!"
    proxy = await front(source, serve_bundle(bundles.bundle_file([commit])))
    async with Remote(proxy.url) as remote:
        with pytest.raises(IntegrityError, match="hash"):
            await nodes(remote)


@pytest.mark.parametrize(
    ("bundle", "error"),
    [
        (b"", BundleError),
        (bundles.bundle_file([bundles.commit({b"a": b"1"})])[:100], TruncatedBundleError),
        (bundles.bundle2(bundles.part("ERROR:ABORT", message="on fire")), ServerError),
    ],
    ids=["empty", "cut", "abort"],
)
async def test_broken_stream_does_not_just_end(front, source, bundle, error):
    async with Remote((await front(source, serve_bundle(bundle))).url) as remote:
        for stream in (remote.changesets(), remote.get_bundle()):
            with pytest.raises(error):
                _ = [item async for item in stream]
