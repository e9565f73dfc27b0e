"""A mirror connects by the rules in its account's hgrc."""

import hashlib
import ssl

import pytest
import trustme
from aiohttp import ClientSession, web
from aiohttp.test_utils import RawTestServer

from aiohg_client import NetworkError
from aiohg_server import Settings
from aiohg_server._mirror.source import Source
from tests.support.wire import MEDIA_01


async def test_mirror_obeys_a_pin(tmp_path, monkeypatch):
    async def repository(request):
        if request.query.get("cmd") != "capabilities":
            return web.Response(status=404)
        return web.Response(body=b"pushkey", content_type=MEDIA_01)

    certificate, tls = trustme.CA().issue_cert("127.0.0.1"), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    certificate.configure_cert(tls)
    der = ssl.PEM_cert_to_DER_cert(certificate.cert_chain_pems[0].bytes().decode())
    monkeypatch.setenv("HGRCPATH", str(hgrc := tmp_path / "hgrc"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")

    async def listed(pinned):
        digest = hashlib.sha256(pinned).hexdigest()
        hgrc.write_text(f"[hostsecurity]\n127.0.0.1:fingerprints = sha256:{digest}")
        settings = Settings(root=tmp_path, mirror_of=f"https://127.0.0.1:{primary.port}/repo")
        async with ClientSession() as session:
            return [item.name for item in await Source(settings, session).repositories()]

    primary = RawTestServer(repository)
    await primary.start_server(ssl=tls)
    try:
        assert await listed(der) == [""]
        with pytest.raises(NetworkError, match="fingerprints"):
            await listed(b"another")
    finally:
        await primary.close()
