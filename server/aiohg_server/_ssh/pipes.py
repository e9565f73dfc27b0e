"""The connection: three descriptors, none of which may block the event loop for a client."""

import asyncio
import errno
import fcntl
import os
import select
from contextlib import suppress

from .._base.output import Backlog

_BLOCK_SIZE = 1 << 20
_WATCH_INTERVAL = 0.1


class HangUpError(Exception):
    """The conversation cannot go on. The message, if any, is for a client that still listens."""


class Pipes:
    """It is also a `Sink`."""

    def __init__(self, incoming: int, outgoing: int, messages: int, idle_timeout: float) -> None:
        self.received = self.sent = 0
        self._in, self._out, self._messages = incoming, outgoing, messages
        self._timeout = idle_timeout
        self._loop = asyncio.get_running_loop()
        self._buffer = bytearray()
        self._unsaid = Backlog()
        self._to_say = asyncio.Event()
        self._saying = asyncio.Lock()
        self._blocking = {one: os.get_blocking(one) for one in (incoming, outgoing, messages)}
        for descriptor in self._blocking:
            os.set_blocking(descriptor, False)
        with suppress(OSError, AttributeError):  # fewer wake-ups, where it is a pipe on Linux
            fcntl.fcntl(outgoing, fcntl.F_SETPIPE_SZ, _BLOCK_SIZE)

    def restore(self) -> None:
        """Whoever started us may share them."""
        for descriptor, blocking in self._blocking.items():
            os.set_blocking(descriptor, blocking)

    async def at_end(self) -> bool:
        return not (self._buffer or await self._fill())

    async def line(self, limit: int) -> bytes:
        while (end := self._buffer.find(b"\n", 0, limit + 1)) < 0:
            if len(self._buffer) > limit:
                raise HangUpError("a line is too long for Mercurial's protocol")
            await self._need_more()
        return self._take(end + 1)[:-1]

    async def read(self, size: int) -> bytes:
        while len(self._buffer) < size:
            await self._need_more()
        return self._take(size)

    def _take(self, size: int) -> bytes:
        taken = bytes(self._buffer[:size])
        del self._buffer[:size]
        self.received += size
        return taken

    async def _need_more(self) -> None:
        if not await self._fill():
            raise HangUpError("the request is cut short")

    async def _fill(self) -> bool:
        await asyncio.sleep(0)  # or a client that never pauses would keep signals out
        while True:
            try:
                block = os.read(self._in, 1 << 16)
            except BlockingIOError:
                await self._ready(self._in, writing=False)
            except OSError:
                raise HangUpError from None
            else:
                self._buffer += block
                return bool(block)

    async def write(self, data: bytes) -> None:
        await self._write(self._out, data)
        self.sent += len(data)

    async def _write(self, descriptor: int, data: bytes) -> None:
        rest = memoryview(data)
        while rest:
            try:
                rest = rest[os.write(descriptor, rest) :]
            except BlockingIOError:
                await self._ready(descriptor, writing=True)
            except OSError:
                raise HangUpError from None

    async def send_region(self, descriptor: int, offset: int, size: int) -> None:
        end = offset + size
        while offset < end:
            try:
                count = os.sendfile(self._out, descriptor, offset, end - offset)
                self.sent += count
            except BlockingIOError:
                await self._ready(self._out, writing=True)
                continue
            except OSError as error:
                if error.errno in (errno.EPIPE, errno.ECONNRESET):
                    raise HangUpError from None
                block = os.pread(descriptor, min(end - offset, _BLOCK_SIZE), offset)
                await self.write(block)  # not every system sends a file to a pipe
                count = len(block)
            if not count:
                raise HangUpError("a cached bundle was cut short: try again")
            offset += count

    async def _ready(self, descriptor: int, writing: bool) -> None:
        loop, ready = self._loop, asyncio.Event()
        (loop.add_writer if writing else loop.add_reader)(descriptor, ready.set)
        try:
            async with asyncio.timeout(self._timeout):
                await ready.wait()
        except TimeoutError:
            raise HangUpError(
                f"the connection was idle for {self._timeout:g} seconds (idle_timeout)"
            ) from None
        finally:
            (loop.remove_writer if writing else loop.remove_reader)(descriptor)

    def say(self, lines: bytes) -> None:
        """From any thread, which may hold a lock and so must not wait for the client."""
        self._unsaid(lines)
        self._loop.call_soon_threadsafe(self._to_say.set)

    async def flush(self) -> None:
        """Until all that was said has gone out. A client that takes no messages loses them."""
        async with self._saying:
            with suppress(HangUpError):
                await self._write(self._messages, self._unsaid.take())

    async def keep_saying(self) -> None:
        while True:
            await self._to_say.wait()
            self._to_say.clear()
            await self.flush()

    async def until_dropped(self) -> None:
        """The end of the input does not show it, as that client may still await its answers."""
        watch = select.poll()
        watch.register(self._out, 0)  # which leaves errors and hang-ups
        while not watch.poll(0):
            await asyncio.sleep(_WATCH_INTERVAL)
