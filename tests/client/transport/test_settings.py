"""hgrc's rules for connecting, beside stock hg with the same file."""

import asyncio
import hashlib
import socket
import ssl
from base64 import b64encode
from functools import partial
from types import SimpleNamespace

import pytest
import trustme
import uvloop
from aiohttp import ClientSession, web

from aiohg_client import AuthenticationError, NetworkError, Remote, RemoteTimeoutError, Server
from aiohg_client._exchange.current import nothing_to_pull
from aiohg_client._transport import Connector
from aiohg_client._transport.endpoint import Endpoint
from aiohg_client._transport.http import blocking
from aiohg_storage import AiohgError, ConfigError, Repository
from aiohg_storage._config.hgrc import Hgrc
from tests.client.front import PASSWORD, TOKEN, answer, demand_password
from tests.support.programs import aiohg

WRONG = "sha256:" + "0" * 64
PIN = "[hostsecurity]\n127.0.0.1:fingerprints = "
TRUST = "[web]\ncacerts = {ca}\n"


def pin(tls, algorithm="sha256"):
    return f"{algorithm}:{hashlib.new(algorithm, tls.der).hexdigest()}"


def with_password(url):
    return url.replace("://", f"://ann:{PASSWORD}@")


def address(url):
    return url.split("/")[2]


@pytest.fixture
def clients(hg, tmp_path):
    """`write` sets the hgrc. `ours` gives the error's text, or None; `theirs` whether hg got in."""
    path = tmp_path / "hgrc"

    async def ours(url, **options):
        try:
            async with Remote(url, hgrc=[path], retries=0, **options) as remote:
                assert await remote.heads()
        except AiohgError as error:
            return str(error)
        return None

    async def theirs(url):
        options = [f"--config={s}.{key}={value}" for s, key, value in Hgrc([path]).items()]
        return (await asyncio.to_thread(hg.run, *options, "identify", url, status=None)).status == 0

    return SimpleNamespace(path=path, write=path.write_text, ours=ours, theirs=theirs)


TLS_CASES = {
    "pin without a CA": (PIN + "{sha256}", None),
    "pin in a list": (PIN + WRONG + ", {sha512}", None),
    "pin with colons": (PIN + "sha1:{colons}", None),
    "pin over verifycertsfile": (PIN + "{sha256}\n127.0.0.1:verifycertsfile = {other}", None),
    "wrong pin": (TRUST + PIN + WRONG, "hostsecurity.127.0.0.1:fingerprints"),
    "pin without algorithm": (TRUST + PIN + "{colons}", "hostsecurity.127.0.0.1:fingerprints"),
    "pin of another host": (TRUST + "[hostsecurity]\nhg.invalid:fingerprints = " + WRONG, None),
    "legacy pin": ("[hostfingerprints]\n127.0.0.1 = 00 {colons}", None),
    "wrong legacy pin": (TRUST + "[hostfingerprints]\n127.0.0.1 = 00", "hostfingerprints.127"),
    "verifycertsfile": ("[hostsecurity]\n127.0.0.1:verifycertsfile = {ca}", None),
    "verifycertsfile alone counts": (
        TRUST + "[hostsecurity]\n127.0.0.1:verifycertsfile = {other}",
        "not trusted",
    ),
    "missing verifycertsfile": (
        TRUST + "[hostsecurity]\n127.0.0.1:verifycertsfile = {ca}.gone",
        "verifycertsfile",
    ),
    "cacerts": (TRUST, None),
    "missing cacerts": ("[web]\ncacerts = {ca}.gone", "web.cacerts"),
    "no default certs": ("[devel]\ndisableloaddefaultcerts = yes", "disableloaddefaultcerts"),
    "protocol": (TRUST + "[hostsecurity]\nminimumprotocol = tls1.3", "minimumprotocol"),
    "protocol of the host": (
        TRUST + "[hostsecurity]\nminimumprotocol = tls1.3\n127.0.0.1:minimumprotocol = tls1.2",
        None,
    ),
    "empty protocol of the host": (
        TRUST + "[hostsecurity]\nminimumprotocol = tls1.3\n127.0.0.1:minimumprotocol =",
        "minimumprotocol",
    ),
    "unknown protocol": (TRUST + "[hostsecurity]\nminimumprotocol = ssl3", "minimumprotocol"),
    "ciphers": (TRUST + "[hostsecurity]\nciphers = ECDHE+AES128", "hostsecurity.ciphers"),
    "ciphers of the host": (
        TRUST + "[hostsecurity]\nciphers = ECDHE+AES128\n127.0.0.1:ciphers = ECDHE+AES256",
        None,
    ),
    "unknown ciphers": (TRUST + "[hostsecurity]\nciphers = nonsense", "hostsecurity.ciphers"),
}


async def test_tls_settings(front, source, local, tls, clients, tmp_path):
    tls.maximum_version = ssl.TLSVersion.TLSv1_2
    tls.set_ciphers("ECDHE+AES256")
    trustme.CA().cert_pem.write_to_path(tmp_path / "other.pem")
    values = {name: pin(tls, name) for name in ("sha256", "sha512")}
    values |= {"ca": tmp_path / "ca.pem", "other": tmp_path / "other.pem"}
    values["colons"] = hashlib.sha1(tls.der).digest().hex(":").upper()
    proxy, clone = await front(source, tls=tls), local()
    clone.run("pull", source.url)
    url, repository = with_password(proxy.url), Repository(clone.path)
    for name, (text, cause) in TLS_CASES.items():
        clients.write(text.format(**values))
        proxy.requests.clear()
        said = await clients.ours(url)
        assert said is None if cause is None else cause in (said or ""), (name, said)
        endpoint = Endpoint(url, Hgrc([clients.path]))
        probed = await asyncio.to_thread(
            nothing_to_pull, repository, partial(blocking.call, endpoint), None
        )
        assert probed == bool(proxy.requests) == (cause is None), name
        assert await clients.theirs(url) == (cause is None), name


@pytest.mark.parametrize("host", ["HG.example", "hg.example.", "hg.example:8443"])
def test_pin_covers_every_spelling_of_its_host(clients, host):
    clients.write(f"[hostsecurity]\nhg.Example:fingerprints = {WRONG}")
    endpoint = Endpoint("https://other.example", Hgrc([clients.path]))
    assert [found.value for found in endpoint.tls_policy(f"https://{host}/").pins] == [WRONG]
    assert endpoint.tls_policy(endpoint.url) is None


async def test_pin_in_a_shared_session(front, source, tls, clients):
    proxy = await front(source, tls=tls)
    async with ClientSession() as session:
        clients.write(PIN + pin(tls))
        assert await clients.ours(proxy.url, session=session) is None
        proxy.requests.clear()
        clients.write(PIN + WRONG)
        assert pin(tls) in await clients.ours(proxy.url, session=session)
        with pytest.raises(NetworkError, match="fingerprints"):
            await Server(proxy.url, hgrc=[clients.path], session=session).heads("x")
    assert proxy.requests == []


async def test_pin_after_a_redirect_and_under_uvloop(front, source, tls, clients):
    secure = await front(source, tls=tls)
    first = await front(source, answer(status=302, headers={"Location": secure.url}))
    clients.write(PIN + WRONG)
    assert "fingerprints" in await asyncio.to_thread(uvloop.run, clients.ours(first.url))
    assert secure.requests == []
    clients.write(PIN + pin(tls))
    assert await asyncio.to_thread(uvloop.run, clients.ours(first.url)) is None


async def test_pin_in_the_repositorys_hgrc(front, source, local, tls, tmp_path):
    proxy, repo = await front(source, tls=tls), local()
    repo.configure(TRUST.format(ca=tmp_path / "ca.pem") + PIN + WRONG)
    said = await asyncio.to_thread(aiohg, "pull", proxy.url, cwd=repo.path, status=255)
    assert "fingerprints" in said.err
    async with Remote(proxy.url, hgrc=(), ca_file=tmp_path / "ca.pem") as remote:
        with pytest.raises(NetworkError, match="fingerprints"):
            await remote.pull(Repository(repo.path))
    assert proxy.requests == []
    repo.configure("[web]\ncacerts =\n" + PIN + pin(tls))
    await asyncio.to_thread(aiohg, "pull", proxy.url, cwd=repo.path)
    assert repo.heads() == source.heads()
    repo.run("verify")


async def test_stranger_keeps_the_pin_and_drops_the_login(front, source, tls, clients):
    proxy = await front(source, tls=tls)
    clients.write(f"{PIN}{pin(tls)}\n[auth]\nx.prefix = *\nx.username = ann\nx.password = p")
    connector = Connector([clients.path])
    endpoint = connector.endpoint(with_password(proxy.url))
    endpoint.forget_logins()
    peer = connector.peer(endpoint)
    await peer.capabilities()
    await peer.transport.close()
    assert proxy.sent("Authorization") == {None}


async def test_pin_through_a_proxy(front, source, tls, raw_server, clients):
    secure, asked = await front(source, tls=tls), []

    async def carry(reader, writer):
        while block := await reader.read(1 << 16):
            writer.write(block)
        writer.close()

    async def tunnel(reader, writer):
        asked.append(await reader.readuntil(b"\r\n\r\n"))
        far = await asyncio.open_connection(*address(secure.url).split(":"))
        writer.write(b"HTTP/1.1 200 OK\r\n\r\n")
        await asyncio.gather(carry(reader, far[1]), carry(far[0], writer), return_exceptions=True)

    proxy = f"[http_proxy]\nhost = {await raw_server(tunnel)}\nalways = yes\nuser = u\npasswd = p\n"
    clients.write(proxy + PIN + WRONG)
    assert "fingerprints" in await clients.ours(with_password(secure.url))
    assert secure.requests == []
    clients.write(proxy + PIN + pin(tls))
    assert await clients.ours(with_password(secure.url)) is None
    assert secure.sent("Proxy-Authorization") == {None}
    assert len(asked) >= 2
    assert all(b64encode(b"u:p") in head and TOKEN.encode() not in head for head in asked)


@pytest.mark.parametrize(
    ("more", "used"),
    [("", False), ("always = yes", True), ("always = yes\nno = 127.0.0.1", True)],
)
async def test_proxy_settings(front, source, clients, more, used):
    proxy = await front(source)
    clients.write(f"[http_proxy]\nhost = {address(proxy.url)}\nuser = ann\npasswd = p@:/ w\n{more}")
    expected = {"Basic " + b64encode(b"ann:p@:/ w").decode()} if used else set()
    assert await clients.ours(source.url) is None
    assert proxy.sent("Proxy-Authorization") == expected
    proxy.requests.clear()
    assert await clients.theirs(source.url)
    assert proxy.sent("Proxy-Authorization") == expected


def test_which_hosts_bypass_the_proxy(clients, monkeypatch):
    def proxy(url):
        return Endpoint(url, Hgrc([clients.path])).proxy_for(url)

    monkeypatch.setenv("http_proxy", "second:1")
    clients.write("[http_proxy]\nhost = first:1\nno = Plain.test, .dot.test *.star.test")
    for host in ("plain.test:81", "dot.test", "a.dot.test", "a.b.star.test", "localhost"):
        assert proxy(f"https://{host}/") is None
    for host in ("a.plain.test", "notdot.test", "other.test"):
        assert proxy(f"https://{host}/") == "http://first:1"
    clients.write("[http_proxy]\nno = plain.test\nuser = u\npasswd = p")
    assert proxy("https://other.test/") == "http://u:p@second:1"
    assert proxy("http://plain.test/") is None
    clients.write("[http_proxy]\nhost = socks5://first:1")
    with pytest.raises(ConfigError, match=r"http_proxy\.host"):
        proxy("http://other.test/")


async def test_auth_keys(front, source, clients, monkeypatch):
    proxy = await front(source, demand_password)
    monkeypatch.setenv("WHO", "ann")
    clients.write(
        "[auth]\nall.prefix = *\nall.schemes = http\nall.username = bob\nall.password = no\n"
        f"x.prefix = {address(proxy.url)}\nx.schemes = http https\n"
        f"x.username = $WHO\nx.password = {PASSWORD}\n"
    )
    assert await clients.ours(proxy.url) is None


@pytest.mark.parametrize(
    ("address", "user"),
    [
        ("hg.example/team/app", "team"),
        ("hg.example/team/", "team"),
        ("hg.example/team-old/app", "host"),
        ("hg.example/lib/app", "below"),
        ("hg.example/library", "lib"),
        ("hg.example:8443/app", None),
    ],
)
def test_the_final_slash_of_a_prefix_counts(clients, address, user):
    paths = {"host": "/", "team": "/team/", "lib": "/lib", "below": "/lib/"}
    group = "{0}.prefix = hg.example{1}\n{0}.username = {0}\n".format
    clients.write("[auth]\n" + "".join(group(*item) for item in paths.items()))
    assert Endpoint(f"https://{address}", Hgrc([clients.path])).user == user


async def test_auth_group_of_a_redirects_target(front, source, clients):
    target = await front(source, demand_password)
    location = {"Location": f"{target.url}?cmd=capabilities"}
    first = await front(source, answer(status=302, headers=location))
    login = f"[auth]\nx.schemes = http\nx.username = ann\nx.password = {PASSWORD}\nx.prefix = "
    clients.write(login + "*")
    assert "not sent to another origin" in await clients.ours(first.url)
    assert target.sent("Authorization") == {None}
    clients.write(login + address(target.url))
    assert await clients.ours(first.url) is None
    assert await clients.theirs(first.url)


async def test_client_certificate_is_for_its_prefix(front, source, tls, clients, tmp_path):
    tls.verify_mode = ssl.CERT_REQUIRED
    target = await front(source, tls=tls)
    first = await front(source, answer(status=302, headers={"Location": target.url}), tls)
    group = "{0}.prefix = {1}\n{0}.cert = {2}\n{0}.key = {2}\n".format
    text = f"{PIN}{pin(tls)}\n[auth]\n" + group("x", first.url, tmp_path / "client.pem")
    clients.write(text)
    assert await clients.ours(first.url)
    assert (len(first.requests), target.requests) == (1, [])
    clients.write(text + group("y", target.url, tmp_path / "client.pem"))
    assert await clients.ours(first.url) is None


async def test_digest_is_refused_by_name(front, source):
    proxy = await front(source, answer(status=401, headers={"WWW-Authenticate": "Digest realm=x"}))
    async with Remote(proxy.url) as remote:
        with pytest.raises(AuthenticationError, match="Digest"):
            await remote.heads()


async def test_cookiefile(front, source, clients, tmp_path, caplog):
    async def moved(proxy, request):
        if request.path == "/repo":
            return web.Response(status=302, headers={"Location": f"/new?{request.query_string}"})
        return None

    proxy, jar = await front(source, moved), tmp_path / "cookies"
    rows = [
        "127.0.0.1 FALSE /repo FALSE 9999999999 here 1",
        "127.0.0.1 FALSE / TRUE 9999999999 secure 2",
        "127.0.0.1 FALSE / FALSE 1 expired 3",
        "hg.invalid FALSE / FALSE 9999999999 foreign 4",
    ]
    jar.write_text("# Netscape HTTP Cookie File\n" + "\n".join(rows).replace(" ", "\t") + "\n")
    clients.write(f"[auth]\ncookiefile = {jar}")
    for client, success in ((clients.ours, None), (clients.theirs, True)):
        proxy.requests.clear()
        assert await client(proxy.url) is success
        sent = {(request.path, request.headers.get("Cookie")) for request in proxy.requests}
        assert sent == {("/repo", "here=1"), ("/new", None)}
    jar.write_text(f"# Netscape HTTP Cookie File\n{PASSWORD}\n")
    assert await clients.ours(proxy.url) is None
    assert "auth.cookiefile" in caplog.text
    assert PASSWORD not in caplog.text


async def test_http_timeout(clients):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"http://127.0.0.1:{silent.getsockname()[1]}"
        clients.write("[http]\ntimeout = 0.05")
        async with Remote(url, hgrc=[clients.path], retries=0) as remote:
            with pytest.raises(RemoteTimeoutError, match=r"0\.05"):
                await remote.heads()
        clients.write("[http]\ntimeout = soon")
        assert "http.timeout" in await clients.ours(url)
