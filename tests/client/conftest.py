import asyncio
import os
import ssl
from contextlib import AsyncExitStack

import pytest
import trustme
from aiohttp import ClientSession, web

from aiohg_client._transport.http import client as http_client
from tests.client.front import Front
from tests.support.histories import linear


@pytest.fixture(autouse=True)
def plain_settings(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("HGRCPATH", "")
    monkeypatch.setattr(http_client, "_FIRST_BACK_OFF", 0.001)


@pytest.fixture
def source(served):
    return served(linear)


@pytest.fixture
async def front():
    """`await front(repo, handler)` starts a proxy before a served repository."""
    async with AsyncExitStack() as stack:
        session = await stack.enter_async_context(ClientSession())

        async def start(repo, handler=None, tls=None):
            proxy = Front(session, repo.url, handler)
            server = web.Server(proxy.handle, handler_cancellation=True, access_log=None)
            runner = web.ServerRunner(server, shutdown_timeout=0.01)
            await runner.setup()
            stack.push_async_callback(runner.cleanup)
            await web.TCPSite(runner, "127.0.0.1", 0, ssl_context=tls).start()
            proxy.url = f"http{'s' if tls else ''}://127.0.0.1:{runner.addresses[0][1]}/repo"
            return proxy

        yield start


@pytest.fixture
async def raw_server():
    """`await raw_server(talk)` gives the address of a server that runs `talk(reader, writer)`."""
    with_server = AsyncExitStack()

    async def start(talk):
        async def connected(reader, writer):
            with_server.callback(writer.close)
            await talk(reader, writer)

        server = await asyncio.start_server(connected, "127.0.0.1", 0)
        with_server.callback(server.close)
        return f"127.0.0.1:{server.sockets[0].getsockname()[1]}"

    async with with_server:
        yield start


@pytest.fixture
def tls(tmp_path):
    """A server's context. Its CA is in ca.pem, and a client's certificate in client.pem."""
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("ann").private_key_and_cert_chain_pem.write_to_path(
        tmp_path / "client.pem"
    )
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    certificate = authority.issue_cert("127.0.0.1", common_name="127.0.0.1")  # which hg reads
    certificate.configure_cert(context)
    context.der = ssl.PEM_cert_to_DER_cert(certificate.cert_chain_pems[0].bytes().decode())
    authority.configure_trust(context)
    return context
