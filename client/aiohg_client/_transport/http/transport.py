"""Mercurial's wire commands over HTTP."""

import asyncio
import json
import os
from collections.abc import AsyncIterator, Mapping
from contextlib import (
    AbstractAsyncContextManager,
    AsyncExitStack,
    aclosing,
    asynccontextmanager,
    suppress,
)
from functools import partial
from typing import IO

from aiohg_storage._base import decode_name, quoted
from aiohg_storage._config import Hgrc
from aiohg_storage._exchange import BY_NAME, READ_SIZE, Compression

from ..._base.errors import (
    HttpStatusError,
    NetworkError,
    ProtocolError,
    RemoteTimeoutError,
    ServerError,
)
from ..._protocol import wire
from ..._protocol.wire import Arguments, one_line
from ..interface import Sent, Stream
from . import messages
from .client import Body, HttpClient, Reply
from .lfs import LfsService
from .pages import Pages
from .resume import resuming

# Servers and proxies may refuse more than this in headers (`hg serve` at 100 of them), but every
# hg since 3.8 reads arguments from a POST, whether or not it says so.
_SAFE_IN_HEADERS = 6 << 10
_TOO_MANY_HEADERS = (400, 413, 414, 431, 494, 500, 502)


class HttpTransport:
    """A `Transport`. A redirect of the first request moves `url`."""

    def __init__(self, client: HttpClient) -> None:
        self._client = client
        self._offered: Mapping[str, str] = {}
        self.url = self.given_url = client.endpoint.url
        self.saved_url = client.endpoint.saved_url
        self.settings_at = client.endpoint.settings_at
        self.retrying = client.retrying
        self.back_off = client.back_off
        self.close = client.close

    async def capabilities(self) -> list[bytes]:
        async with self._request("capabilities", {}) as reply:
            items = (await self._read(reply)).split()
            self.url = reply.url.partition("?")[0]
        self._offered = wire.split_capabilities(items)
        return items

    async def call(self, name: str, arguments: Arguments) -> bytes:
        async with self._request(name, arguments) as reply:
            return await self._read(reply)

    async def write(
        self, name: str, arguments: Arguments, upload: IO[bytes] | None, sent: Sent
    ) -> bytes:
        form = wire.encode_form(arguments)
        in_body = len(form) > _SAFE_IN_HEADERS
        async with self._send(name, form, None, in_body, True, upload, sent) as reply:
            return await self._read(reply)

    async def post(self, route: str, query: Arguments, upload: IO[bytes], sent: Sent) -> bytes:
        url = f"{self.url.rstrip('/')}/{route}?{wire.encode_form(query)}"
        headers, body = {"Content-Type": "application/octet-stream"}, _body(b"", upload, sent)
        async with self._client.request("POST", url, headers, body, json_refusals=True) as reply:
            content = await reply.read()
        if reply.status < 300:
            return content
        # Only what the route itself turned down has `output`: not a login, nor a busy server.
        words = content.decode("utf-8", "replace")
        with suppress(ValueError, KeyError, TypeError, RecursionError):
            answer = json.loads(content)
            words = str(answer["error"])
            if "output" in answer:
                return content
        raise self._client.refusal(reply, words)

    @asynccontextmanager
    async def stream(self, name: str, arguments: Arguments) -> AsyncIterator[Stream]:
        ask = partial(self._request, name, arguments)
        async with ask() as reply, aclosing(resuming(self._client, reply, ask)) as blocks:
            await self._check_type(reply, may_be_compressed=True)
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
    async def download(self, url: str) -> AsyncIterator[Stream]:
        ask = partial(self._client.request, "GET", url)
        async with ask({}) as reply, aclosing(resuming(self._client, reply, ask)) as blocks:
            yield Stream(Compression.NONE, blocks, reply.size)

    def blob_service(self, url: str | None, hgrc: Hgrc) -> LfsService:
        if url is None:
            return LfsService.of_repository(self._client, self.url)
        return LfsService.at(self._client, url, hgrc)

    def pages(self) -> Pages:
        return Pages(self._client, self.url)

    def refresh(self) -> None:
        """Every request is answered afresh."""

    def may_want_login(self) -> bool:
        return not self._client.endpoint.headers_for(self.url)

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
        sent: Sent = lambda done, total: None,
    ) -> AbstractAsyncContextManager[Reply]:
        url, headers, prefix = messages.command_request(
            self.url, name, form, self._offered, in_body
        )
        headers |= more_headers or {}
        if not (post or prefix):
            return self._client.request("GET", url, headers)
        headers["Content-Type"] = wire.MEDIA_01
        return self._client.request("POST", url, headers, _body(prefix, upload, sent))

    async def _check_type(self, reply: Reply, may_be_compressed: bool = False) -> None:
        if reply.media_type == wire.MEDIA_ERROR:
            raise ServerError(f"{self.url} says: {one_line(await reply.read(1 << 20))}")
        messages.check_type(self.url, reply.media_type, may_be_compressed)

    async def _read(self, reply: Reply) -> bytes:
        await self._check_type(reply)
        return await reply.read()


def _body(prefix: bytes, upload: IO[bytes] | None, sent: Sent) -> Body:
    total = len(prefix) + (upload.seek(0, os.SEEK_END) if upload else 0)

    async def blocks() -> AsyncIterator[bytes]:
        yield prefix
        if upload is not None:
            upload.seek(0)
            while block := await asyncio.to_thread(upload.read, READ_SIZE):
                done = len(prefix) + upload.tell()
                yield block
                sent(done, total)

    return Body(total, blocks)


def _may_be_for_size(error: HttpStatusError | NetworkError) -> bool:
    """A server that has had enough of the headers may hang up before its answer is read."""
    if isinstance(error, HttpStatusError):
        return error.status in _TOO_MANY_HEADERS
    return not isinstance(error, RemoteTimeoutError)


async def _prepend(first: bytes, rest: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
    yield first
    async for block in rest:
        yield block
