"""Sending one reply that is slow to come, or too large to hold.

A proxy drops a connection that stays silent. Work that ends quickly is answered as usual, with any
status. Otherwise the reply begins, as a 200, and bytes that the client passes over follow until
the outcome is known.
"""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Mapping
from contextlib import asynccontextmanager, contextmanager, suppress

from aiohttp import HttpVersion10, web

from aiohg_storage import AiohgError

from .._base import record
from .._base.threads import Flow, Pool
from .sendfile import FileSender

log = logging.getLogger("aiohg.server")

_PATIENCE = 0.75  # seconds before the reply begins
_INTERVAL = 0.5
_PROXY_HEADERS = ("Forwarded", "Via", "X-Forwarded-For", "X-Forwarded-Proto", "X-Real-IP")


class Responder:
    def __init__(self, request: web.Request, files: Pool, idle_timeout: float) -> None:
        self.begun: web.StreamResponse | None = None  # a reply sent ahead of its outcome
        self.validators: Mapping[str, str] = {}  # more headers, for a `flow` that succeeds
        self._request = request
        self._files = files
        self._timeout = idle_timeout

    @property
    def may_be_proxied(self) -> bool:
        """Unless told otherwise, nginx adds no header but `Connection: close`."""
        headers = self._request.headers
        return (
            self._request.version == HttpVersion10
            or headers.get("Connection", "").lower() == "close"
            or any(name in headers for name in _PROXY_HEADERS)
        )

    @asynccontextmanager
    async def kept_alive(
        self, headers: Mapping[str, str], opening: bytes, filler: Callable[[], bytes]
    ) -> AsyncIterator[None]:
        """Once the reply has begun, an error that nobody catches cuts the connection."""
        filling = asyncio.create_task(self._fill(headers, opening, filler))
        try:
            yield
        finally:
            filling.cancel()  # which loses nothing: a write is queued whole before it waits
            await asyncio.wait([filling])

    async def _fill(
        self, headers: Mapping[str, str], opening: bytes, filler: Callable[[], bytes]
    ) -> None:
        await asyncio.sleep(_PATIENCE)
        response = self.begun = web.StreamResponse(headers={**headers, "X-Accel-Buffering": "no"})
        with suppress(ConnectionError):
            await response.prepare(self._request)
            await response.write(opening + filler())
            while True:
                await asyncio.sleep(_INTERVAL)
                await response.write(filler())

    async def finish(self, body: bytes, headers: Mapping[str, str]) -> web.StreamResponse:
        """With a whole body, or the rest of one that has begun."""
        if self.begun is None:
            return web.Response(body=body, headers=headers)
        with self._cutting_on_failure():
            async with asyncio.timeout(self._timeout):
                await self.begun.write_eof(body)
        return self.begun

    async def fail(self, rest: bytes) -> web.StreamResponse:
        """End a reply that has begun without its last chunk, so that none takes it for success."""
        assert self.begun is not None
        with suppress(OSError):
            async with asyncio.timeout(self._timeout):
                await self.begun.write(rest)
        if self._request.transport is not None:
            self._request.transport.close()
        return self.begun

    async def flow(self, body: Flow, headers: Mapping[str, str]) -> web.StreamResponse:
        """An early failure is raised, and so becomes a proper error reply."""
        async with body.batches() as batches:
            batch, last = await anext(batches)
            headers = {**headers, **self.validators}
            if last:
                return await self.finish(batch, headers)
            response = web.StreamResponse(headers=headers) if self.begun is None else self.begun
            with self._cutting_on_failure():
                await response.prepare(self._request)
                while self._request.method != "HEAD":
                    async with asyncio.timeout(self._timeout):
                        await response.write(batch)
                    if last:
                        break
                    batch, last = await anext(batches)
                await response.write_eof()
            return response

    async def from_files(
        self, response: web.StreamResponse, write: Callable[[FileSender], Awaitable[None]]
    ) -> web.StreamResponse:
        with self._cutting_on_failure():
            await response.prepare(self._request)
            if self._request.method != "HEAD":
                transport = self._request.transport
                await write(FileSender(transport, response, self._files, self._timeout))
            await response.write_eof()
        return response

    def cut(self) -> None:
        """End the reply so that the client sees that it is not whole."""
        if self._request.transport is not None:
            self._request.transport.abort()

    @contextmanager
    def _cutting_on_failure(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if isinstance(error, AiohgError):
                log.error("%s: %s", record.current().repository, error)
            elif not isinstance(error, OSError):  # as a time-out and a lost connection are
                log.exception("%s: sending failed", record.current().repository)
            self.cut()
