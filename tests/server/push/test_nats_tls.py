"""With `tls://`, nothing goes to the broker in the clear."""

import asyncio
import json
import ssl

import pytest
import trustme
from nats.aio.client import Client

from aiohg_server._push import broker


async def first_words(info, tls=None):
    """What a broker that greets with `info` hears on each of two connections."""
    heard = asyncio.Queue()

    async def talk(reader, writer):
        writer.write(b"INFO %s\r\n" % json.dumps({"auth_required": True, **info}).encode())
        if tls:
            await writer.start_tls(tls)
        words = await reader.readline()
        if words:
            writer.write(b"-ERR 'Authorization Violation'\r\n")
        writer.close()
        heard.put_nowait(words)

    async def work(stream):
        raise AssertionError("this broker lets nobody in")

    async with await asyncio.start_server(talk, "127.0.0.1", 0) as server:
        url = f"tls://ann:s3cr3t@127.0.0.1:{server.sockets[0].getsockname()[1]}"
        task = asyncio.create_task(broker.stay_connected(url, work))
        try:
            return [await asyncio.wait_for(heard.get(), 30) for _ in range(2)]
        finally:
            task.cancel()
            await asyncio.wait([task])


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(broker, "_RECONNECT_PAUSE", 0.01)


@pytest.mark.parametrize("library_checks", [True, False])
async def test_broker_without_tls_hears_nothing(monkeypatch, caplog, library_checks):
    if not library_checks:  # as in nats-py 2.7
        never = property(lambda self: False, lambda self, value: None)
        monkeypatch.setattr(Client, "_tls_required", never, raising=False)
    assert await first_words({}) == [b"", b""]
    assert "offers no TLS" in caplog.text
    assert "s3cr3t" not in caplog.text


async def test_broker_with_tls_gets_the_login(monkeypatch, tmp_path):
    authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
    heard = await first_words({"tls_required": True}, context)
    assert [b"s3cr3t" in words for words in heard] == [True, True]
