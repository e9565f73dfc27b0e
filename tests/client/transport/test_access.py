"""Credentials, TLS, proxies and redirects."""

import asyncio
import logging
import ssl
import subprocess
import traceback

import pytest
from aiohttp import web

from aiohg_client import (
    AuthenticationError,
    HttpStatusError,
    NetworkError,
    ProtocolError,
    Remote,
    RemoteTimeoutError,
)
from aiohg_storage import AiohgError, ConfigError, Repository
from tests.client.front import PASSWORD, TOKEN, answer, demand_password, on
from tests.support.histories import linear, noise


async def heads(url, **options):
    async with Remote(url, **options) as remote:
        return {node.hex() for node in await remote.heads()}


def with_password(url):
    return url.replace("://", f"://ann:{PASSWORD}@")


def redirect(url, status=302):
    return answer(status=status, headers={"Location": url})


@pytest.mark.parametrize("way", ["argument", "url", "hgrc"])
async def test_password_is_sent_at_once_and_kept_nowhere(front, source, tmp_path, caplog, way):
    caplog.set_level(logging.DEBUG)
    proxy = await front(source, demand_password)
    hgrc = tmp_path / "hgrc"
    hgrc.write_text(f"[auth]\nx.prefix = {proxy.url}\nx.username = ann\nx.password = {PASSWORD}\n")
    url = with_password(proxy.url) if way == "url" else proxy.url
    options = {"argument": {"auth": ("ann", PASSWORD)}, "url": {}, "hgrc": {"hgrc": [hgrc]}}[way]
    async with Remote(url, **options) as remote:
        await remote.clone(tmp_path / "clone")
    assert proxy.sent("Authorization") == {f"Basic {TOKEN}"}
    files = [path.read_bytes() for path in (tmp_path / "clone").rglob("*") if path.is_file()]
    assert PASSWORD not in f"{remote!r} {remote.url} {caplog.text} {files}"


@pytest.mark.parametrize("prefix", ["127.0.0.1", "http://127.0.0", "http://other.invalid"])
async def test_auth_group_for_another_host_or_scheme_is_unused(front, source, tmp_path, prefix):
    proxy = await front(source, demand_password)
    hgrc = tmp_path / "hgrc"
    hgrc.write_text(f"[auth]\nx.prefix = {prefix}\nx.username = ann\nx.password = {PASSWORD}\n")
    with pytest.raises(AuthenticationError, match="needs a user name"):
        await heads(proxy.url, hgrc=[hgrc])


@pytest.mark.parametrize("status", [401, 403, 404, 503])
async def test_echoed_password_stays_out_of_errors_and_logs(front, source, caplog, status):
    caplog.set_level(logging.DEBUG)
    proxy = await front(source, answer(status=status, text=f"no: Basic {TOKEN} is {PASSWORD}"))
    with pytest.raises(HttpStatusError) as caught:
        await heads(with_password(proxy.url))
    assert caught.value.status == status
    shown = "".join(traceback.format_exception(caught.value)) + caplog.text
    assert PASSWORD not in shown
    assert TOKEN not in shown


@pytest.mark.parametrize(
    "url",
    [
        "http://ann:s3cr3t/x@127.0.0.1/",
        "http://ann:12/s3cr3t@127.0.0.1/",
        "http://ann:12#s3cr3t@127.0.0.1/",
        "http://ann:s3cr3t[@127.0.0.1/",
        "ftp://ann:s3cr3t@127.0.0.1/",
        "ann:s3cr3t@127.0.0.1",
    ],
)
def test_malformed_url_is_not_quoted(url):
    with pytest.raises(ConfigError) as caught:
        Remote(url)
    assert "s3cr3t" not in "".join(traceback.format_exception(caught.value))


@pytest.mark.parametrize("url", ["http://hg:8000/@ann/repo", "http://hg.invalid:80/ann@work"])
def test_at_sign_in_a_path(url):
    assert Remote(url).url == url


@pytest.mark.parametrize("bundle2", [True, False])
async def test_bundle_is_uploaded_once_and_compressed(front, source, local, bundle2):
    proxy, repo = await front(source, on("unbundle", demand_password)), local(linear)
    repo.update("tip")
    repo.commit({"big": noise(200_000).hex()})
    async with Remote(with_password(proxy.url), bundle2=bundle2) as remote:
        await remote.push(Repository(repo.path))
    (upload,) = proxy.uploads
    assert 200_000 < len(upload) < 300_000
    assert source.heads() == repo.heads()


async def test_large_bundle_is_not_sent_without_a_needed_password(front, source, local):
    proxy, repo = await front(source, on("unbundle", demand_password)), local(linear)
    repo.update("tip")
    repo.commit({"big": noise(1_200_000)})
    async with Remote(proxy.url) as remote:
        with pytest.raises(AuthenticationError):
            await remote.push(Repository(repo.path))
    assert sum(map(len, proxy.uploads)) < 1000


async def test_custom_ca(front, source, tls, tmp_path):
    proxy = await front(source, tls=tls)
    assert await heads(proxy.url, ca_file=tmp_path / "ca.pem") == source.heads()
    with pytest.raises(NetworkError, match="not trusted"):
        await heads(proxy.url)
    with pytest.raises(ConfigError, match=r"missing\.pem"):
        await heads(proxy.url, ca_file=tmp_path / "missing.pem")


async def test_an_old_home_made_ca(front, source, tmp_path):
    """It does not say what its key is for, which Python 3.13 refuses by default and hg does not."""
    for command in (
        "-subj /CN=ca -keyout ca.key -out ca.pem",
        "-subj /CN=site -keyout site.key -out site.pem -CA ca.pem -CAkey ca.key "
        "-addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:false",
    ):
        words = f"openssl req -x509 -nodes -newkey rsa:2048 {command}".split()
        await asyncio.to_thread(subprocess.run, words, cwd=tmp_path, check=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "site.pem", tmp_path / "site.key")
    proxy = await front(source, tls=context)
    assert await heads(proxy.url, ca_file=tmp_path / "ca.pem") == source.heads()


async def test_client_certificate(front, source, tls, tmp_path):
    tls.verify_mode = ssl.CERT_REQUIRED
    proxy = await front(source, tls=tls)
    ca, certificate, hgrc = (tmp_path / name for name in ("ca.pem", "client.pem", "hgrc"))
    hgrc.write_text(f"[web]\ncacerts = {ca}\n[auth]\nx.prefix = *\nx.cert = {certificate}\n")
    assert await heads(proxy.url, ca_file=ca, client_certificate=certificate) == source.heads()
    assert await heads(proxy.url, hgrc=[hgrc]) == source.heads()
    with pytest.raises(NetworkError):
        await heads(proxy.url, ca_file=ca)


async def test_proxy_from_the_environment(front, source, monkeypatch):
    proxy = await front(source)
    monkeypatch.setenv("http_proxy", with_password(proxy.url).removesuffix("/repo"))
    assert await heads(source.url) == source.heads()
    assert proxy.sent("Proxy-Authorization") == {f"Basic {TOKEN}"}
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    assert await heads(source.url) == source.heads()
    assert proxy.commands == ["capabilities", "heads"]


@pytest.mark.parametrize(
    ("scheme", "reply", "error"),
    [
        ("http", b"HTTP/1.1 407 No\r\nContent-Length: 0\r\n\r\n", HttpStatusError),
        ("http", b"", RemoteTimeoutError),
        ("socks5", b"", ConfigError),
    ],
)
async def test_tunnel_that_fails(raw_server, monkeypatch, scheme, reply, error):
    async def talk(reader, writer):
        await reader.readuntil(b"\r\n\r\n")
        writer.write(reply)

    address = await raw_server(talk)
    monkeypatch.setenv("https_proxy", with_password(f"{scheme}://{address}"))
    with pytest.raises(AiohgError) as caught:
        timeout = 30 if reply else 0.1
        await asyncio.wait_for(heads(f"https://{address}/", timeout=timeout, retries=0), 10)
    assert caught.type is error
    assert PASSWORD not in "".join(traceback.format_exception(caught.value))


async def test_redirect_within_the_origin_keeps_credentials(front, source):
    async def moved(proxy, request):
        if request.path == "/repo":
            return web.Response(status=301, headers={"Location": "/new?cmd=capabilities"})
        return await demand_password(proxy, request)

    proxy = await front(source, moved)
    assert await heads(with_password(proxy.url)) == source.heads()
    assert [request.path for request in proxy.requests] == ["/repo", "/new", "/new"]


async def test_redirect_to_another_origin_drops_credentials(front, source):
    other = await front(source, on("heads", demand_password))
    first = await front(source, redirect(other.url))
    with pytest.raises(AuthenticationError, match="not sent to another origin"):
        await heads(with_password(first.url))
    assert other.sent("Authorization") == {None}


async def test_bad_redirects(front, source, tls, tmp_path):
    for target, words in [("/repo", "circle"), ("file:///x", "not HTTP"), (source.url, "plain")]:
        proxy = await front(source, redirect(target), tls)
        with pytest.raises(ProtocolError, match=words):
            await heads(proxy.url, ca_file=tmp_path / "ca.pem")
