"""The connections of one transport. There is one, unless a bundle is being read on it."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager

from aiohg_storage import ConfigError

from ..._base.errors import LastingNetworkError
from ..._base.threads import settle
from ..._protocol import wire
from ..ssh_address import Address, Command
from .connection import Connection
from .process import Process


class Pool:
    def __init__(
        self, address: Address, command: Command, timeout: float, on_line: Callable[[bytes], None]
    ) -> None:
        self._address = address
        self._command = command
        self._timeout = timeout
        self._on_line = on_line
        self._turn = asyncio.Lock()  # which also keeps two password prompts apart
        self._idle: Connection | None = None
        self._live: set[Connection] = set()
        self._outdated: set[Connection] = set()
        self._closings = 0

    def refresh(self) -> None:
        """hg reads its repository once for a connection, and would go on answering from that."""
        for connection in self._live:
            parts = wire.decode_bundle2_capabilities(connection.capabilities)
            if parts is None or "remote-changegroup" in parts:  # which aiohg does not list
                self._outdated.add(connection)

    @asynccontextmanager
    async def borrowed(self, for_long: bool = False) -> AsyncIterator[Connection]:
        """Others wait their turn, but not `for_long`: a bundle's reader may itself ask things."""
        closings = self._closings
        async with AsyncExitStack() as turn:
            await turn.enter_async_context(self._turn)
            connection = await self._take(closings)
            try:
                if for_long:
                    await turn.aclose()
                yield connection
            finally:
                if connection.is_ready and self._idle is None:
                    self._idle = connection
                else:
                    await self._drop(connection)

    async def close(self) -> None:
        self._closings += 1
        self._idle = None
        await self._drop(*self._live)

    async def _take(self, closings: int) -> Connection:
        idle, self._idle = self._idle, None
        if idle is not None:
            if idle.is_ready and idle not in self._outdated:
                return idle
            await self._drop(idle)
        self._check_open(closings)
        command, url = self._command, self._address.url
        try:
            process = await Process.start(
                command.line(self._address), command.variables, self._timeout, self._on_line
            )
        except OSError as error:
            raise ConfigError(f"cannot run ssh for {url}: {error.strerror}") from None
        self._live.add(connection := Connection(process, url, command, self._timeout))
        try:
            self._check_open(closings)
            await connection.greet()
        except BaseException:
            await self._drop(connection)
            raise
        return connection

    def _check_open(self, closings: int) -> None:
        if closings != self._closings:
            raise LastingNetworkError(f"the connection to {self._address.url} was closed")

    async def _drop(self, *connections: Connection) -> None:
        """The processes are gone when this ends, even if it is cancelled."""

        async def end() -> None:
            for connection in connections:
                if connection.is_ready:
                    await connection.process.finish()
                await connection.process.stop()
                self._live.discard(connection)
                self._outdated.discard(connection)

        ending = asyncio.ensure_future(end())
        try:
            await asyncio.shield(ending)
        except asyncio.CancelledError:
            await settle(ending)
            raise
