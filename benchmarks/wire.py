"""A client that sends stock hg's requests and does nothing with an answer but read it."""

from collections.abc import Sequence
from urllib.parse import quote, unquote, urlencode, urlsplit

import zstandard

from . import bundle2
from .bundle2 import Part
from .connection import Answer, Connection
from .programs import BenchmarkError

NULL = "0" * 40
MEDIA_TYPE = "application/mercurial-0.1"
ZSTD_PREFIX = b"\x04zstd"
PLAIN_PREFIX = b"\x04none"
ROOM = 32 << 20  # made ready for an answer; a larger one grows the buffer


def _decompressed(answer: Answer) -> bytes:
    if not answer.body.startswith(ZSTD_PREFIX):
        raise BenchmarkError(f"expected a zstd answer, got {answer.body[:200]!r}")
    decoder = zstandard.ZstdDecompressor().decompressobj()
    bundle = decoder.decompress(answer.body[len(ZSTD_PREFIX) :])
    if not decoder.eof or decoder.unused_data:
        raise BenchmarkError("the answer is not exactly one zstd frame")
    return bundle


def stream_in(answer: Answer) -> bytes:
    """The bundle inside an answer of media type 0.2, with a stream clone."""
    plain = answer.body.startswith(PLAIN_PREFIX)
    bundle = answer.body[len(PLAIN_PREFIX) :] if plain else _decompressed(answer)
    if "stream2" not in (part.name for part in bundle2.decode(bundle)):
        raise BenchmarkError("asked for a stream clone, got none")
    return bundle


def bundle_in(answer: Answer, version: str) -> bytes:
    """The bundle inside a zstd answer of media type 0.2, with changegroups of this version."""
    bundle = _decompressed(answer)
    changegroups = [part for part in bundle2.decode(bundle) if part.name == "changegroup"]
    versions = {part.parameters.get("version", "01") for part in changegroups}
    if versions != {version}:
        raise BenchmarkError(f"asked for changegroup {version}, got {sorted(versions)}")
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
    def __init__(self, connection: Connection, url: str) -> None:
        self.url = url
        self._connection = connection
        self._capabilities: dict[str, str] = {}

    def handshake(self) -> None:
        words = self._connection.ask(self._request("capabilities")).body.decode().split()
        self._capabilities = dict(word.partition("=")[::2] for word in words)

    @property
    def push_version(self) -> str:
        """The changegroup version in which stock hg would push to this server."""
        lines = unquote(self._capabilities["bundle2"]).splitlines()
        offered = dict(line.partition("=")[::2] for line in lines)["changegroup"]
        return max(unquote(offered).split(","))

    def discovery_request(self, nodes: Sequence[str]) -> bytes:
        return self._request("batch", cmds=f"heads ;known nodes={' '.join(nodes)}")

    def getbundle(
        self, heads: Sequence[str], common: Sequence[str] = (NULL,), version: str = "02"
    ) -> Answer:
        return self._connection.ask(self.getbundle_request(heads, common, version))

    def getbundle_request(
        self, heads: Sequence[str], common: Sequence[str] = (NULL,), version: str = "02"
    ) -> bytes:
        return self._request(
            "getbundle",
            bookmarks="1",
            bundlecaps=f"HG20,bundle2={quote(bundle_capabilities(version))}",
            cg="1",
            common=" ".join(common),
            heads=" ".join(heads),
            listkeys="bookmarks",
            phases="1",
        )

    def stream_request(self, heads: Sequence[str]) -> bytes:
        return self._request(
            "getbundle",
            bookmarks="1",
            bundlecaps=f"HG20,bundle2={quote(bundle_capabilities())}",
            cg="0",
            common=NULL,
            heads=" ".join(heads),
            listkeys="bookmarks",
            stream="1",
        )

    def unbundle(self, bundle: bytes) -> Answer:
        answer = self._connection.ask(self._request("unbundle", bundle, heads=b"force".hex()))
        replies = [part for part in bundle2.decode(answer.body) if part.name == "reply:changegroup"]
        if not replies or replies[0].parameters["return"] == "0":
            raise BenchmarkError(f"the push was not accepted: {answer.body[:500]!r}")
        return answer

    def page(self, path: str, kind: bytes = b"text/html") -> Answer:
        address = urlsplit(self.url)
        request = (
            f"GET {address.path.rstrip('/')}/{path} HTTP/1.1\r\nHost: {address.netloc}\r\n\r\n"
        )
        return self._connection.ask(request.encode(), kind)

    def _request(self, command: str, upload: bytes = b"", /, **arguments: str) -> bytes:
        """One command, with its arguments where this server's capabilities put them."""
        address = urlsplit(self.url)
        headers = {
            "Host": address.netloc,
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
        if length := len(posted) + len(upload):
            headers["Content-Type"] = MEDIA_TYPE
            headers["Content-Length"] = str(length)
        lines = [f"{'POST' if length else 'GET'} {address.path}?cmd={command} HTTP/1.1"]
        lines += [f"{name}: {value}" for name, value in headers.items()]
        return b"".join(["\r\n".join(lines).encode(), b"\r\n\r\n", posted, upload])
