"""Closing connections on which no request arrives. aiohttp waits for ever for the first one."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable

from aiohttp import web


class IdleConnections:
    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self._idle_since: dict[object, float] = {}

    @web.middleware
    async def middleware(
        self, request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
    ) -> web.StreamResponse:
        self._idle_since[request.protocol] = math.inf  # a request has time-outs of its own
        try:
            return await handler(request)
        finally:
            self._idle_since[request.protocol] = time.monotonic()

    async def sweep(self, server: web.Server) -> None:
        while True:
            await asyncio.sleep(min(self._timeout / 4, 5))
            now = time.monotonic()
            self._idle_since = {c: self._idle_since.get(c, now) for c in server.connections}
            for connection in server.connections:
                if now - self._idle_since[connection] > self._timeout and connection.transport:
                    connection.transport.abort()

    async def until_quiet(self, timeout: float) -> None:
        """Wait until no request is running."""
        deadline = time.monotonic() + timeout
        while math.inf in self._idle_since.values() and time.monotonic() < deadline:
            await asyncio.sleep(0.02)
