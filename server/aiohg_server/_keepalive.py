"""Keeping a connection alive through slow work, since a proxy drops one that stays silent.

Work that ends quickly is answered as usual, with any status. Otherwise the reply begins, as a
200, and bytes that the client passes over follow until the outcome is known.
"""

import asyncio
from collections import deque
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager, suppress

from aiohttp import HttpVersion10, web

from ._ops import record

_PATIENCE = 0.75  # seconds before the reply begins
_INTERVAL = 0.5
_PROXY_HEADERS = ("Forwarded", "Via", "X-Forwarded-For", "X-Forwarded-Proto", "X-Real-IP")


def may_be_proxied(request: web.Request) -> bool:
    """Unless told otherwise, nginx adds no header but `Connection: close`."""
    return (
        request.version == HttpVersion10
        or request.headers.get("Connection", "").lower() == "close"
        or any(name in request.headers for name in _PROXY_HEADERS)
    )


class KeptAlive:
    """One reply. It starts with `opening`, and `filler` makes each piece of the wait."""

    def __init__(
        self,
        request: web.Request,
        headers: Mapping[str, str],
        filler: Callable[[], bytes],
        opening: bytes = b"",
    ) -> None:
        self.begun: web.StreamResponse | None = None
        self._request = request
        self._headers = headers
        self._filler = filler
        self._opening = opening

    @asynccontextmanager
    async def waiting(self) -> AsyncIterator[None]:
        """Once the reply has begun, an error that nobody catches cuts the connection."""
        filling = asyncio.create_task(self._fill())
        try:
            yield
        finally:
            filling.cancel()  # which loses nothing: a write is queued whole before it waits
            await asyncio.wait([filling])

    async def _fill(self) -> None:
        await asyncio.sleep(_PATIENCE)
        response = web.StreamResponse(headers={**self._headers, "X-Accel-Buffering": "no"})
        self.begun = record.current().begun = response
        with suppress(ConnectionError):
            await response.prepare(self._request)
            await response.write(self._opening + self._filler())
            while True:
                await asyncio.sleep(_INTERVAL)
                await response.write(self._filler())

    async def finish(self, rest: bytes, timeout: float) -> web.StreamResponse:
        """`rest` is all that follows the opening."""
        if self.begun is None:
            return web.Response(body=self._opening + rest, headers=self._headers)
        try:
            async with asyncio.timeout(timeout):
                await self.begun.write_eof(rest)
        except OSError:  # as a time-out and a lost connection are
            cut(self._request)
        return self.begun

    async def fail(self, rest: bytes, timeout: float) -> None:
        """End a reply that has begun without its last chunk, so that none takes it for success."""
        assert self.begun is not None
        with suppress(OSError):
            async with asyncio.timeout(timeout):
                await self.begun.write(rest)
        if self._request.transport is not None:
            self._request.transport.close()


def cut(request: web.Request) -> None:
    """End a reply so that the client sees that it is not whole."""
    if request.transport is not None:
        request.transport.abort()


class Backlog:
    """A sink that holds lines until they can be sent."""

    def __init__(self) -> None:
        self._lines: deque[bytes] = deque()

    def __call__(self, lines: bytes) -> None:
        self._lines.append(lines)

    def take(self) -> bytes:
        return b"".join(self._lines.popleft() for _ in range(len(self._lines)))
