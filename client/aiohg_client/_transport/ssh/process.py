"""One running `ssh`: its three pipes, the limit on silence, and its end."""

import asyncio
import os
import signal
import termios
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Self, cast

_BUFFERED = 1 << 20
_MAX_LINE = 1 << 16
_KEPT_LINES = 1000
_LOOK_FOR_PROMPT = 0.2
_GRACE = 2.0


class Process(asyncio.SubprocessProtocol):
    """Its stderr is read whatever else goes on, so it never waits for us there."""

    def __init__(self, timeout: float, on_line: Callable[[bytes], None]) -> None:
        self.received = bytearray()
        self.said: deque[bytes] = deque(maxlen=_KEPT_LINES)  # the last lines of stderr
        self.may_prompt = True
        self.was_stopped = False
        self._timeout = timeout
        self._on_line = on_line
        self._line = b""
        self._open = {0, 1, 2}
        self._is_full = False
        self._has_own_group = False
        self._changed = asyncio.Event()
        self._transport: asyncio.SubprocessTransport

    @classmethod
    async def start(
        cls,
        line: str,
        variables: Mapping[str, str],
        timeout: float,
        on_line: Callable[[bytes], None],
    ) -> Self:
        self = cls(timeout, on_line)
        # Only the terminal's own process group can ask for a password.
        self._has_own_group = _terminal_modes() is None
        self._transport, _ = await asyncio.get_running_loop().subprocess_shell(
            lambda: self,
            line,
            env={**os.environ, **variables},
            start_new_session=self._has_own_group,
        )
        return self

    # What the event loop tells us

    def pipe_data_received(self, fd: int, data: bytes) -> None:
        self._changed.set()
        if fd == 1:
            self.received += data
            if len(self.received) > _BUFFERED:
                self._stdout().pause_reading()
            return
        *lines, self._line = (self._line + data).split(b"\n")
        if len(self._line) > _MAX_LINE:
            lines.append(self._line)
            self._line = b""
        for line in lines:
            self._hear(line)

    def pipe_connection_lost(self, fd: int, exc: Exception | None) -> None:
        self._open.discard(fd)
        self._changed.set()
        if fd == 2 and self._line:
            self._hear(self._line)

    def process_exited(self) -> None:
        self._changed.set()

    def pause_writing(self) -> None:
        self._is_full = True

    def resume_writing(self) -> None:
        self._is_full = False
        self._changed.set()

    # Talking. Each raises TimeoutError after too long a silence, or EOFError.

    async def send(self, data: bytes) -> None:
        """If nobody listens any more, the next read will tell why."""
        if self.is_listening:
            self._stdin().write(data)
        while self._is_full and self.is_listening:
            await self._next_change()

    async def wait_for_more(self) -> None:
        size = len(self.received)
        while len(self.received) == size:
            if 1 not in self._open:
                raise EOFError
            self._stdout().resume_reading()
            await self._next_change()

    async def peek(self) -> bytes:
        if not self.received:
            await self.wait_for_more()
        return bytes(self.received[:1])

    async def read(self, size: int | None = None) -> bytes:
        """That many bytes, or else all that have come."""
        while len(self.received) < (1 if size is None else size):
            await self.wait_for_more()
        taken = bytes(self.received[:size])
        del self.received[:size]
        if 1 in self._open:
            self._stdout().resume_reading()
        return taken

    # Ending

    @property
    def status(self) -> int | None:
        return self._transport.get_returncode()

    @property
    def is_listening(self) -> bool:
        return self._open >= {0, 1} and not self._stdin().is_closing()

    async def finish(self) -> None:
        """Say that no more requests will come, and give it a moment to leave by itself."""
        self._stdin().close()
        await self.until(lambda: self.status is not None, _GRACE)
        await self.until(lambda: 2 not in self._open, 0.1)  # a shared master may keep it open

    async def stop(self) -> None:
        """SIGTERM comes first, so that ssh can put the terminal back as it was."""
        self.was_stopped = True
        if self._stdin().get_write_buffer_size():
            self._stdin().abort()
        self._stdin().close()
        self._stdout().close()
        for number in (signal.SIGTERM, signal.SIGKILL):
            if self.status is None:
                with suppress(ProcessLookupError, PermissionError):
                    (os.killpg if self._has_own_group else os.kill)(
                        self._transport.get_pid(), number
                    )
                await self.until(lambda: self.status is not None, _GRACE)
        self._transport.close()
        await self.until(lambda: not self._open, _GRACE)

    async def until(self, condition: Callable[[], bool], seconds: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while not condition():
                    self._changed.clear()
                    await self._changed.wait()

    async def _next_change(self) -> None:
        """The time that the user spends at a password prompt is not silence."""
        self._changed.clear()
        watching = self.may_prompt and not self._has_own_group
        left = self._timeout
        while not self._changed.is_set():
            if left <= 0:
                raise TimeoutError
            step = min(left, _LOOK_FOR_PROMPT) if watching else left
            await self.until(self._changed.is_set, step)
            left = (
                self._timeout if watching and _terminal_modes() == termios.ICANON else left - step
            )

    def _hear(self, line: bytes) -> None:
        self.said.append(line := line.rstrip(b"\r"))
        self._on_line(line)

    def _stdin(self) -> asyncio.WriteTransport:
        return cast("asyncio.WriteTransport", self._transport.get_pipe_transport(0))

    def _stdout(self) -> asyncio.ReadTransport:
        return cast("asyncio.ReadTransport", self._transport.get_pipe_transport(1))


def _terminal_modes() -> int | None:
    """Whether our terminal, if we have one, reads lines and echoes. A prompt turns echo off."""
    try:
        with open("/dev/tty", "rb", buffering=0) as terminal:
            return int(termios.tcgetattr(terminal)[3]) & (termios.ICANON | termios.ECHO)
    except (OSError, termios.error):
        return None
