"""A client that sends stock hg's requests and does nothing with an answer but read it."""

import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass
from urllib.parse import quote, unquote, urlencode

import aiohttp
import zstandard

from . import bundle2
from .bundle2 import Part
from .programs import BenchmarkError

NULL = "0" * 40
MEDIA_TYPE = "application/mercurial-0.1"
ZSTD_PREFIX = b"\x04zstd"
UPLOAD_CHUNK_SIZE = 1 << 18
SILENCE_TIMEOUT = 3600  # hg is silent for as long as it applies a push


@dataclass(frozen=True)
class Answer:
    body: bytes
    seconds: float  # from the first byte out to the last byte in

    def bundle(self) -> bytes:
        """The bundle inside a zstd answer of media type 0.2."""
        if not self.body.startswith(ZSTD_PREFIX):
            raise BenchmarkError(f"expected a zstd answer, got {self.body[:200]!r}")
        decoder = zstandard.ZstdDecompressor().decompressobj()
        bundle = decoder.decompress(self.body[len(ZSTD_PREFIX) :])
        if not decoder.eof or decoder.unused_data:
            raise BenchmarkError("the answer is not exactly one zstd frame")
        return bundle


def bundle_capabilities(changegroups: str = "01,02,03") -> str:
    """What hg 7.2 says it understands, with the changegroup versions open to choice."""
    return (
        f"HG20\nbookmarks\nchangegroup={changegroups}\ncheckheads=related\n"
        "delta-compression=none,zlib,zstd\ndigests=md5,sha1,sha512\n"
        "error=abort,unsupportedcontent,pushraced,pushkey\nhgtagsfnodes\nlistkeys\n"
        "phases=heads\npushkey\nremote-changegroup=http,https\nstream=v2"
    )


def push_bundle(
    changegroup: bytes, version: str, heads: Sequence[str], old_heads: Sequence[str] = (NULL,)
) -> bytes:
    """The bundle that stock hg uploads to a publishing server."""
    public = b"".join(bytes(4) + bytes.fromhex(head) for head in sorted(heads))
    return bundle2.encode(
        [
            Part("REPLYCAPS", bundle_capabilities().encode()),
            Part("CHECK:HEADS", bytes.fromhex("".join(old_heads))),
            Part("CHANGEGROUP", changegroup, {"version": version}),
            Part("PHASE-HEADS", public),
        ]
    )


class Client:
    def __init__(self, session: aiohttp.ClientSession, url: str) -> None:
        self.url = url
        self._session = session
        self._capabilities: dict[str, str] = {}

    async def handshake(self) -> None:
        words = (await self.call("capabilities")).body.decode().split()
        self._capabilities = dict(word.partition("=")[::2] for word in words)

    @property
    def push_version(self) -> str:
        """The changegroup version in which stock hg would push to this server."""
        lines = unquote(self._capabilities["bundle2"]).splitlines()
        offered = dict(line.partition("=")[::2] for line in lines)["changegroup"]
        return max(unquote(offered).split(","))

    async def getbundle(
        self, heads: Sequence[str], common: Sequence[str] = (NULL,), version: str = "02"
    ) -> Answer:
        return await self.call(
            "getbundle",
            bookmarks="1",
            bundlecaps=f"HG20,bundle2={quote(bundle_capabilities(version))}",
            cg="1",
            common=" ".join(common),
            heads=" ".join(heads),
            listkeys="bookmarks",
            phases="1",
        )

    async def unbundle(self, bundle: bytes) -> Answer:
        answer = await self.call("unbundle", bundle, heads=b"force".hex())
        replies = [part for part in bundle2.decode(answer.body) if part.name == "reply:changegroup"]
        if not replies or replies[0].parameters["return"] == "0":
            raise BenchmarkError(f"the push was not accepted: {answer.body[:500]!r}")
        return answer

    async def call(self, command: str, upload: bytes = b"", /, **arguments: str) -> Answer:
        """Send one command, with its arguments where this server's capabilities put them."""
        headers = {
            "Accept": MEDIA_TYPE,
            "Accept-Encoding": "identity",
            "User-Agent": "mercurial/proto-1.0 (aiohg benchmarks)",
        }
        if command != "capabilities":
            headers["X-HgProto-1"] = "0.1 0.2 comp=zstd,zlib,none,bzip2 partial-pull"
        encoded, posted = urlencode(sorted(arguments.items())), b""
        if encoded and "httppostargs" in self._capabilities:
            posted = encoded.encode()
            headers["X-HgArgs-Post"] = str(len(posted))
        elif encoded:
            size = int(self._capabilities["httpheader"]) - len("X-HgArg-000: \r\n")
            for number, start in enumerate(range(0, len(encoded), size), 1):
                headers[f"X-HgArg-{number}"] = encoded[start : start + size]
        if body := (_pieces(posted, upload) if upload else posted or None):
            headers["Content-Type"] = MEDIA_TYPE
            headers["Content-Length"] = str(len(posted) + len(upload))

        method, url = "POST" if body else "GET", f"{self.url}?cmd={command}"
        started = time.perf_counter()
        try:
            async with self._session.request(
                method, url, headers=headers, data=body, allow_redirects=False
            ) as response:
                chunks = [chunk async for chunk in response.content.iter_any()]
                seconds = time.perf_counter() - started
        except (aiohttp.ClientError, TimeoutError) as error:
            raise BenchmarkError(f"{command} failed: {error!r}") from error
        answer = Answer(b"".join(chunks), seconds)
        if response.status != 200 or not response.content_type.startswith("application/mercurial"):
            raise BenchmarkError(f"{command} gave status {response.status}: {answer.body[:500]!r}")
        return answer


async def _pieces(posted: bytes, upload: bytes) -> AsyncIterator[bytes]:
    yield posted
    for start in range(0, len(upload), UPLOAD_CHUNK_SIZE):
        yield upload[start : start + UPLOAD_CHUNK_SIZE]


@asynccontextmanager
async def connect(url: str) -> AsyncIterator[Client]:
    """A client that has asked for the capabilities. It may make many requests at once."""
    timeout = aiohttp.ClientTimeout(total=None, sock_read=SILENCE_TIMEOUT)
    async with aiohttp.ClientSession(timeout=timeout, read_bufsize=1 << 20) as session:
        client = Client(session, url)
        await client.handshake()
        yield client
