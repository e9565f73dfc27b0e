"""Just enough HTTP/1.1 on a blocking socket, so that reading costs less than serving does."""

import select
import socket
import time
from contextlib import suppress
from dataclasses import dataclass
from urllib.parse import urlsplit

from .programs import BenchmarkError

SILENCE_TIMEOUT = 3600  # hg is silent for as long as it applies a push
PROTOCOL = b"application/mercurial"  # how the media type of an answer starts


@dataclass(frozen=True)
class Answer:
    body: bytes  # empty if it was not kept
    size: int
    seconds: float  # from the first byte out to the last byte in
    cache: str  # the X-Cache header, if any


class Connection:
    """One request at a time. It reconnects when the server has closed, as gunicorn always does."""

    def __init__(self, url: str, room: int = 1 << 18) -> None:
        address = urlsplit(url)
        self._address = address.hostname, address.port
        self._buffer = bytearray(room)  # reused, so that no page faults are timed
        self._socket: socket.socket | None = None

    def __enter__(self) -> "Connection":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._socket:
            self._stream.close()
            self._socket.close()
            self._socket = None

    def interrupt(self) -> None:
        """Make a `receive` in another thread fail."""
        if connected := self._socket:
            with suppress(OSError):
                connected.shutdown(socket.SHUT_RDWR)

    def ask(self, request: bytes, expected: bytes = PROTOCOL) -> Answer:
        if self._socket and select.select([self._socket], [], [], 0)[0]:
            self.close()  # the server gave up on it while it was idle
        self.send(request)
        return self.receive(expected=expected)

    def send(self, request: bytes) -> None:
        self._started = time.perf_counter()
        if not self._socket:
            self._socket = socket.create_connection(self._address, SILENCE_TIMEOUT)
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._stream = self._socket.makefile("rb")
        self._socket.sendall(request)

    def receive(self, keep: bool = True, expected: bytes = PROTOCOL) -> Answer:
        """Read the answer to its end. Without `keep`, its bytes are only counted."""
        status, headers = self._line(), {}
        while line := self._line():
            name, _, value = line.partition(b":")
            headers[name.lower()] = value.strip().lower()
        size = 0
        if headers.get(b"transfer-encoding") == b"chunked":
            while count := int(self._line(), 16):
                self._read(count, size if keep else None)
                size += count
                self._line()
            self._line()
        elif b"content-length" in headers:
            size = int(headers[b"content-length"])
            self._read(size, 0 if keep else None)
        else:
            raise BenchmarkError(f"an answer of unknown length: {status!r}")
        seconds = time.perf_counter() - self._started
        if headers.get(b"connection") == b"close" or status.startswith(b"HTTP/1.0"):
            self.close()
        body = bytes(memoryview(self._buffer)[:size]) if keep else b""
        media_type = headers.get(b"content-type", b"")
        if status.split()[1] != b"200" or not media_type.startswith(expected):
            raise BenchmarkError(f"the server answered {status!r}: {body[:500]!r}")
        return Answer(body, size, seconds, headers.get(b"x-cache", b"").decode())

    def _line(self) -> bytes:
        if not (line := self._stream.readline()).endswith(b"\r\n"):
            raise BenchmarkError("the answer is cut short")
        return line[:-2]

    def _read(self, count: int, offset: int | None) -> None:
        """A large `readinto` is `recv_into` on our buffer, with no copy between."""
        if offset is not None and offset + count > len(self._buffer):
            self._buffer += bytes(offset + count)
        with memoryview(self._buffer) as view:
            while count:
                start = offset or 0
                wanted = min(count, len(view))
                if self._stream.readinto(view[start : start + wanted]) < wanted:
                    raise BenchmarkError("the answer is cut short")
                count -= wanted
