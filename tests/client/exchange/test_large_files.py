"""Which secrets go with a large file, and to whom."""

import asyncio
import json
from hashlib import sha256

import aiohttp
import pytest
from aiohttp import web

from aiohg_client._exchange import lfs
from aiohg_client._transport import Connector
from aiohg_storage import Limits, Repository
from aiohg_storage._lfs.blobs import Blobs, Pointer
from tests.client.front import PASSWORD, TOKEN

CONTENT = b"a large file"
POINTER = Pointer(sha256(CONTENT).hexdigest(), len(CONTENT), b"")
LOGIN = f"Basic {TOKEN}"


async def keep(front, request):
    if request.method == "PUT":
        assert await request.content.read() == CONTENT
    return web.Response(body=CONTENT)


@pytest.fixture(params=["download", "upload"])
def transfer(request, front, source, tmp_path):
    """Move one blob, by an action for `href`. The server's `/moved` redirects to `location`."""

    async def run(href, headers, location=None):
        async def serve(proxy, asked):
            if asked.path == "/repo":
                return web.Response(body=b"lfs", content_type="application/mercurial-0.1")
            if asked.path == "/moved":
                await asked.content.read()
                return web.Response(status=307, headers={"Location": location})
            if asked.path == "/blob":
                return await keep(proxy, asked)
            operation = json.loads(await asked.content.read())["operation"]
            actions = {operation: {"href": href, "header": headers}}
            return web.json_response({"objects": [{"oid": POINTER.oid, "actions": actions}]})

        home = await front(source, serve)
        store = Repository.init(tmp_path / "here")._engine.store
        async with aiohttp.ClientSession() as session:
            connector = Connector(auth=("ann", PASSWORD), session=session)
            peer = connector.peer(connector.endpoint(home.url))
            if request.param == "upload":
                Blobs(store).add(POINTER.oid, [CONTENT])
                await lfs.upload(peer, store, [POINTER])
            else:
                loop = asyncio.get_running_loop()
                fetch = lfs.fetcher(peer, Limits(), loop, store, asyncio.Event())
                await asyncio.to_thread(fetch, [POINTER])
        assert b"".join(Blobs(store).blocks(POINTER.oid)) == CONTENT
        return home.requests[-1]

    return run


@pytest.mark.parametrize("login", [LOGIN, "Bearer own"])
async def test_redirect_to_another_origin_carries_no_secret(transfer, front, source, login):
    other = await front(source, keep)
    headers = {"authorization": login, "Cookie": "a=b", "X-Key": "k"}
    first = await transfer("/moved?signature=s", headers, other.url)
    assert first.headers.getall("Authorization") == [login]
    (request,) = other.requests
    assert not any(name in request.headers for name in headers)
    assert not request.query


async def test_redirect_within_the_origin_keeps_the_actions_login(transfer):
    last = await transfer("/moved", {"Authorization": "Bearer own"}, "/blob")
    assert (last.path, last.headers.getall("Authorization")) == ("/blob", ["Bearer own"])


@pytest.mark.parametrize(("given", "sent"), [(LOGIN, None), ("Bearer own", "Bearer own")])
async def test_action_for_another_origin(transfer, front, source, given, sent):
    other = await front(source, keep)
    await transfer(other.url, {"Authorization": given})
    assert other.sent("Authorization") == {sent}
