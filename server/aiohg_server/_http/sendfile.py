"""Sending parts of a file within a response, with no copy through Python where that is possible."""

import asyncio
import os

from aiohttp import web

from aiohg_client._base import run_to_end
from aiohg_storage import DiskError

from .._base import record
from .._base.threads import Pool

_BLOCK_SIZE = 1 << 18


class FileSender:
    """A client that stalls holds one descriptor, and is cut off after `idle_timeout`."""

    def __init__(
        self,
        transport: asyncio.Transport | None,
        response: web.StreamResponse,
        pool: Pool,
        timeout: float,
    ) -> None:
        self._transport = transport
        self._response = response
        self._pool = pool
        self._timeout = timeout

    async def write(self, data: bytes) -> None:
        for at in range(0, len(data), _BLOCK_SIZE):
            async with asyncio.timeout(self._timeout):
                await self._response.write(data[at : at + _BLOCK_SIZE])

    async def send_region(self, descriptor: int, offset: int, size: int) -> None:
        transport = self._transport
        if transport is None or transport.is_closing():
            raise ConnectionResetError
        if size >= _BLOCK_SIZE and transport.get_extra_info("sslcontext") is None:
            await self._send_directly(transport, descriptor, offset, size)
            return
        for at in range(offset, offset + size, _BLOCK_SIZE):
            await self.write(await self._read(descriptor, at, min(_BLOCK_SIZE, offset + size - at)))

    async def _read(self, descriptor: int, offset: int, size: int) -> bytes:
        block = await run_to_end(lambda _: os.pread(descriptor, size, offset), self._pool)
        if len(block) < size:
            raise DiskError("a cached bundle is cut short")
        return block

    async def _send_directly(
        self, transport: asyncio.Transport, descriptor: int, offset: int, size: int
    ) -> None:
        """uvloop has no `sendfile`, so we call it on a second descriptor of the same socket."""
        chunked = "Transfer-Encoding" in self._response.headers
        if chunked:
            transport.write(b"%x\r\n" % size)
        socket = os.dup(transport.get_extra_info("socket").fileno())
        try:
            while transport.get_write_buffer_size():  # which must go out first
                await self._writable(socket)
                if transport.is_closing():
                    raise ConnectionResetError
            end = offset + size
            while (offset := await self._send_some(socket, descriptor, offset, end)) < end:
                await self._writable(socket)
        finally:
            os.close(socket)
        record.current().sent += size
        if chunked and not transport.is_closing():
            transport.write(b"\r\n")

    async def _send_some(self, socket: int, descriptor: int, offset: int, end: int) -> int:
        def work(_: object) -> int:
            try:
                sent = os.sendfile(socket, descriptor, offset, min(end - offset, 1 << 30))
            except BlockingIOError:
                return offset
            if not sent:
                raise DiskError("a cached bundle is cut short")
            return offset + sent

        return await run_to_end(work, self._pool)  # in a thread, as it may wait for the disk

    async def _writable(self, socket: int) -> None:
        loop, ready = asyncio.get_running_loop(), asyncio.Event()
        loop.add_writer(socket, ready.set)
        try:
            async with asyncio.timeout(self._timeout):
                await ready.wait()
        finally:
            loop.remove_writer(socket)
