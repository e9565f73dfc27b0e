"""Mercurial's wire commands, over a `Transport`."""

import asyncio
import os
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from contextlib import AbstractAsyncContextManager, AsyncExitStack, aclosing, asynccontextmanager
from functools import partial
from typing import IO, NamedTuple, TypeVar

from aiohg_storage import Node, UnknownRevisionError, UnsupportedError
from aiohg_storage._base import decode_name, printable, quoted
from aiohg_storage._exchange import BY_NAME, READ_SIZE, Compression

from .._base.errors import (
    HttpStatusError,
    NetworkError,
    ProtocolError,
    RemoteTimeoutError,
    ServerError,
)
from .._base.results import Capabilities
from .._protocol import wire
from .._protocol.queries import Query
from .._protocol.wire import Arguments
from .http.client import Body, Reply, Transport
from .http.resume import resuming

T = TypeVar("T")

# Servers and proxies may refuse more than this in headers (`hg serve` at 100 of them), but every
# hg since 3.8 reads arguments from a POST, whether or not it says so.
_SAFE_IN_HEADERS = 6 << 10
_TOO_MANY_HEADERS = (400, 413, 414, 431, 494, 500, 502)
_STREAMS = ("getbundle", "changegroup", "changegroupsubset")
_OFFER = "0.1 0.2 comp=zstd,zlib,none,bzip2"


class Stream(NamedTuple):
    """A bundle on its way in, still compressed."""

    compression: Compression
    blocks: AsyncIterator[bytes]
    size: int | None


class Peer:
    def __init__(self, transport: Transport, bundle2: bool) -> None:
        self.transport = transport
        self.url = transport.endpoint.url  # which a redirect of the first request replaces
        self._use_bundle2 = bundle2
        self._capabilities: Capabilities | None = None

    async def capabilities(self) -> Capabilities:
        async def ask() -> bytes:
            url = f"{self.url}?cmd=capabilities"
            async with self.transport.request("GET", url, {"Accept": wire.MEDIA_01}) as reply:
                answer = await self._read(reply)
                self.url = reply.url.partition("?")[0]
                return answer

        if self._capabilities is None:
            items = (await self.transport.retrying(ask)).split()
            pairs = (decode_name(item).partition("=") for item in items)
            self._capabilities = Capabilities(
                values={name: value for name, _, value in pairs},
                bundle2=wire.decode_bundle2_capabilities(items) if self._use_bundle2 else None,
            )
        return self._capabilities

    async def require(self, capability: str, purpose: str) -> None:
        if capability not in await self.capabilities():
            raise UnsupportedError(f"{self.url} cannot {purpose}: it lacks '{capability}'")

    async def ask(self, query: Query[T]) -> T:
        async def attempt() -> bytes:
            async with self._request(query.name, query.arguments) as reply:
                return await self._read(reply)

        await self.capabilities()
        return query.parse(await self.transport.retrying(attempt))

    async def ask_all(self, queries: Sequence[Query[object]]) -> Callable[[Query[T]], T]:
        """Ask in one round trip if the server can batch. Returns a function to each answer."""
        answers: list[bytes]
        if len(queries) > 1 and "batch" in await self.capabilities():
            answers = await self.ask(Query.batch(queries))
        else:
            answers = [
                await self.ask(Query(query.name, query.arguments, bytes)) for query in queries
            ]
        by_query = dict(zip(queries, answers, strict=True))
        return lambda query: query.parse(by_query[query])

    async def write(
        self,
        name: str,
        arguments: Arguments,
        upload: IO[bytes] | None = None,
        sent: Callable[[int, int], None] = lambda done, total: None,
    ) -> bytes:
        """Send a command that changes the repository, once."""
        await self.capabilities()
        form = wire.encode_form(arguments)
        in_body = len(form) > _SAFE_IN_HEADERS
        async with self._send(name, form, None, in_body, True, upload, sent) as reply:
            return await self._read(reply)

    @asynccontextmanager
    async def stream(self, name: str, arguments: Arguments) -> AsyncIterator[Stream]:
        """Send a command that answers with a bundle, once."""
        await self.capabilities()
        ask = partial(self._request, name, arguments)
        async with ask() as reply, aclosing(resuming(self.transport, reply, ask)) as blocks:
            await self._check_type(reply)
            if reply.media_type != wire.MEDIA_02:
                yield Stream(Compression.ZLIB, blocks, reply.size)
                return
            head = b""
            while not head or len(head) <= head[0]:
                if not (block := await anext(blocks, b"")):
                    raise ProtocolError(f"the answer from {self.url} was cut short")
                head += block
            engine, rest = decode_name(head[1 : 1 + head[0]]), head[1 + head[0] :]
            if engine not in BY_NAME:
                raise ProtocolError(f"{self.url} used unknown compression {quoted(engine)}")
            size = reply.size and reply.size - 1 - head[0]
            yield Stream(BY_NAME[engine], _prepend(rest, blocks), size)

    @asynccontextmanager
    async def _request(
        self, name: str, arguments: Arguments, more_headers: Mapping[str, str] | None = None
    ) -> AsyncIterator[Reply]:
        """A read. It goes by GET if it can, since a proxy may want a login for any POST."""
        form = wire.encode_form(arguments)
        send = partial(self._send, name, form, more_headers)
        async with AsyncExitStack() as stack:
            try:
                reply = await stack.enter_async_context(send(in_body=False))
            except (HttpStatusError, NetworkError) as error:
                if len(form) <= _SAFE_IN_HEADERS or not _may_be_for_size(error):
                    raise
                reply = await stack.enter_async_context(send(in_body=True))
            yield reply

    def _send(
        self,
        name: str,
        form: str,
        more_headers: Mapping[str, str] | None,
        in_body: bool,
        post: bool = False,
        upload: IO[bytes] | None = None,
        sent: Callable[[int, int], None] = lambda done, total: None,
    ) -> AbstractAsyncContextManager[Reply]:
        offered = self._capabilities.values if self._capabilities else {}
        url = f"{self.url}?cmd={name}"
        headers, prefix = {"Accept": wire.MEDIA_01, **(more_headers or {})}, b""
        if name in _STREAMS and "0.2tx" in offered.get("httpmediatype", "").split(","):
            headers["X-HgProto-1"] = _OFFER
        if form and (in_body or "httppostargs" in offered):
            prefix = form.encode()
            headers[wire.POST_ARGUMENTS_HEADER] = str(len(prefix))
        elif form and (size := offered.get("httpheader", "").partition(",")[0]).isdecimal():
            # The advertised size counts the header's name and line ending.
            headers |= wire.split_headers("X-HgArg", form, max(int(size[:6]) - 16, 64))
        elif form:
            url += "&" + form
        if varying := [header for header in headers if header.startswith("X-Hg")]:
            headers["Vary"] = ",".join(varying)
        if not (post or prefix):
            return self.transport.request("GET", url, headers)
        total = len(prefix) + (upload.seek(0, os.SEEK_END) if upload else 0)

        async def blocks() -> AsyncIterator[bytes]:
            yield prefix
            if upload is not None:
                upload.seek(0)
                while block := await asyncio.to_thread(upload.read, READ_SIZE):
                    done = len(prefix) + upload.tell()
                    yield block
                    sent(done, total)

        headers["Content-Type"] = wire.MEDIA_01
        return self.transport.request("POST", url, headers, Body(total, blocks))

    async def _check_type(self, reply: Reply) -> None:
        if reply.media_type == wire.MEDIA_ERROR:
            raise ServerError(f"{self.url} says: {one_line(await reply.read(1 << 20))}")
        if reply.media_type not in (wire.MEDIA_01, wire.MEDIA_02):
            what = f"content of type {quoted(reply.media_type or 'unknown')}"
            if reply.media_type == "text/html":
                what = "an HTML page, perhaps to log in or from a proxy"
            raise ProtocolError(
                f"{self.url} is not a Mercurial repository: it answered with {what}"
            )

    async def _read(self, reply: Reply) -> bytes:
        await self._check_type(reply)
        if reply.media_type != wire.MEDIA_01:
            raise ProtocolError(f"{self.url} compressed an answer, which was not offered")
        return await reply.read()

    async def lookup_all(self, revisions: Sequence[bytes | str]) -> list[Node]:
        """Resolve names on the server. A node is checked too, so that a typo is named."""
        if revisions:
            await self.require("lookup", "look up a revision")
        keys = [Node.parse(key).hex() if isinstance(key, bytes) else key for key in revisions]
        queries = [Query.lookup(key) for key in keys]
        answer = await self.ask_all(queries)
        nodes = []
        for query in queries:
            if isinstance(found := answer(query), str):
                raise UnknownRevisionError(f"{self.url} says: {found}")
            nodes.append(found)
        return nodes


def _may_be_for_size(error: HttpStatusError | NetworkError) -> bool:
    """A server that has had enough of the headers may hang up before its answer is read."""
    if isinstance(error, HttpStatusError):
        return error.status in _TOO_MANY_HEADERS
    return not isinstance(error, RemoteTimeoutError)


def one_line(words: bytes | str) -> str:
    """A server's words, safe to show."""
    return "; ".join(printable(line.strip()) for line in words.splitlines() if line.strip())


async def _prepend(first: bytes, rest: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
    yield first
    async for block in rest:
        yield block
