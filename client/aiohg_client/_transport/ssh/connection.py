"""One conversation with `hg serve --stdio`, a request at a time."""

import asyncio
import os
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import asynccontextmanager
from typing import IO

from aiohg_storage import BundleError
from aiohg_storage._base import quoted

from ..._base.errors import LastingNetworkError, ProtocolError, RemoteTimeoutError, ServerError
from ..._protocol import ssh
from ..._protocol.wire import Arguments
from ..interface import Sent
from ..ssh_address import Command
from . import failures
from .process import Process

_MAX_NOISE = 1 << 20
_MAX_ANSWER = 256 << 20
_UPLOAD_FRAME = 1 << 16
_STDERR_LAG = 0.02  # it has a pipe of its own, so it may trail the answer that it came before


class Connection:
    def __init__(self, process: Process, url: str, command: Command, timeout: float) -> None:
        self.process = process
        self.capabilities: list[bytes] = []
        self._url = url
        self._command = command
        self._timeout = timeout
        self._is_answered = False

    @property
    def is_ready(self) -> bool:
        """Whether the last answer was read to its end, and another can be asked for."""
        return self._is_answered and self.process.is_listening and not self.process.received

    async def greet(self) -> None:
        process = self.process
        async with self._explaining():
            await process.send(ssh.HANDSHAKE)
            while (found := ssh.decode_handshake(bytes(process.received))) is None:
                if len(process.received) > _MAX_NOISE:
                    start = quoted(bytes(process.received[:200]), 60)
                    raise ProtocolError(f"{self._url} did not answer as Mercurial does: {start}")
                await process.wait_for_more()
        process.received.clear()
        process.may_prompt = False
        self.capabilities, self._is_answered = found, True

    async def call(self, name: str, arguments: Arguments) -> bytes:
        async with self._explaining():
            await self._ask(name, arguments)
            answer = await self._frame()
        self._is_answered = True
        return answer

    async def stream(self, name: str, arguments: Arguments) -> AsyncGenerator[bytes, None]:
        async with self._explaining():
            await self._ask(name, arguments)
            if await self.process.peek() in b"\n0123456789":
                answer = quoted(await self._frame(), 200)
                raise ProtocolError(f"{self._url} answered '{name}' with no bundle: {answer}")
        end = ssh.BundleEnd()
        while not end.reached:
            async with self._explaining():
                end.feed(block := await self.process.read())
            self._is_answered = end.reached
            yield block

    async def stream_frame(self, name: str, arguments: Arguments) -> AsyncGenerator[bytes, None]:
        """One frame of any size, with the line that gives it."""
        async with self._explaining():
            await self._ask(name, arguments)
            left = await self._frame_size()
        yield b"%d\n" % left
        while left:
            async with self._explaining():
                await self.process.peek()
                block = await self.process.read(min(left, len(self.process.received)))
            left -= len(block)
            yield block
        self._is_answered = True

    async def upload(self, name: str, arguments: Arguments, file: IO[bytes], sent: Sent) -> bytes:
        """The answer is a bundle2, or else `RESULT\\nWORDS` as over HTTP."""
        if refusal := await self.call(name, arguments):
            return self._refused(name, refusal)
        self._is_answered = False
        total = file.seek(0, os.SEEK_END)
        file.seek(0)
        process = self.process
        while process.is_listening and not process.received:  # a refusal may come early
            block = await asyncio.to_thread(file.read, _UPLOAD_FRAME)
            async with self._explaining():
                await process.send(ssh.encode_frame(block))
            if not block:
                answer = await self._verdict(name)
                self._is_answered = True
                return answer
            sent(file.tell(), total)
        return await self._verdict(name)

    async def output(self) -> bytes:
        """What came on stderr since the last request."""
        await asyncio.sleep(_STDERR_LAG)
        return b"".join(line + b"\n" for line in self.process.said)

    def _refused(self, name: str, words: bytes) -> bytes:
        if name != "unbundle":  # for which alone 0 means failure
            raise ServerError(f"{self._url} says: {failures.last_words(words.splitlines())}")
        return b"0\n" + words

    async def _verdict(self, name: str) -> bytes:
        async with self._explaining():
            if await self.process.peek() != b"H":
                refusal = await self._frame()
                return self._refused(name, refusal) if refusal else await self._frame() + b"\n"
            end, answer = ssh.BundleEnd(), bytearray()
            while not end.reached:
                end.feed(block := await self.process.read())
                answer += block
                self._check_size(len(answer))
            return bytes(answer)

    async def _ask(self, name: str, arguments: Arguments) -> None:
        self._is_answered = False
        self.process.said.clear()
        await self.process.send(ssh.encode_request(name, arguments))

    async def _frame(self) -> bytes:
        self._check_size(size := await self._frame_size())
        return await self.process.read(size)

    async def _frame_size(self) -> int:
        process = self.process
        while (end := process.received.find(b"\n", 0, 20)) < 0 and len(process.received) < 20:
            await process.wait_for_more()
        if end == 0:  # an error, whose words are on stderr and end with a dash
            await process.until(lambda: b"-" in process.said, 1)
            words = failures.last_words(process.said) or "it failed, and gave no reason"
            raise ServerError(f"{self._url} says: {words}")
        if end < 0 or not process.received[:end].isdigit():
            found = quoted(bytes(process.received[:200]), 60)
            raise ProtocolError(f"{self._url} sent {found} in place of an answer")
        return int(await process.read(end + 1))

    def _check_size(self, size: int) -> None:
        if size > _MAX_ANSWER:
            raise ProtocolError(f"{self._url} sent an unreasonably long answer")

    @asynccontextmanager
    async def _explaining(self) -> AsyncIterator[None]:
        url, process = self._url, self.process
        try:
            yield
        except TimeoutError:
            words = failures.last_words(process.said)
            message = f"{url} was silent for {self._timeout:g} seconds"
            raise RemoteTimeoutError(f"{message} after: {words}" if words else message) from None
        except BundleError as error:
            raise ProtocolError(f"the answer from {url} makes no sense: {error}") from None
        except EOFError:
            if process.was_stopped:
                raise LastingNetworkError(f"the connection to {url} was closed") from None
            await process.finish()
            if not process.may_prompt:
                raise failures.after_handshake(url, failures.last_words(process.said)) from None
            words = failures.last_words([*bytes(process.received).splitlines()[-3:], *process.said])
            raise failures.before_handshake(url, self._command, process.status, words) from None
