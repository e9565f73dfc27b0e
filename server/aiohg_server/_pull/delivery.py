"""A reply whose bulk is in the cache: fresh bytes, the entry's body, and fresh bytes again."""

import os
import zlib
from collections.abc import Awaitable, Callable
from typing import Protocol

from aiohg_storage import AiohgError
from aiohg_storage._exchange import splice

from .._base.errors import BuildError, BusyError, Fault
from .cache import Choice
from .entry import Entry, Progress, Status
from .order import Order


class Sink(Protocol):
    """Where a front sends it."""

    async def write(self, data: bytes) -> None: ...

    async def send_region(self, descriptor: int, offset: int, size: int) -> None: ...


class BuildLostError(BusyError):
    """The builder died, or could not write to the cache."""


class Delivery:
    """Whoever sends it closes it."""

    def __init__(
        self, order: Order, choice: Choice, wait: Callable[[Entry], Awaitable[Progress]]
    ) -> None:
        self.outcome = choice.outcome
        self.location = order.location(choice.entry.key, choice.entry.description.id)
        self.tag = ""  # which names these very bytes, once they have begun
        self._order = order
        self._entry = choice.entry
        self._wait = wait
        self._tail = order.tail(choice.more)
        self._head = self._opening = b""
        self._stem = ""
        self._progress = self._of_body(choice.entry.progress())

    def close(self) -> None:
        self._entry.close()

    async def begin(self, sized: bool) -> None:
        """Wait for the first bytes, so that an early failure is a proper error, or for them all."""
        await self._until(float("inf") if sized else 0)
        if self._progress.status is Status.FAILED:
            raise _failure(self._progress)
        order, entry = self._order, self._entry
        preface = os.pread(entry.descriptor, order.preface_size, entry.start)
        self._head = order.head(entry.description.changesets, preface)
        self._opening = order.lead + splice.opening(order.compression, self._head)
        self._stem = f"{entry.description.id}.{zlib.crc32(self._opening):x}."
        self.tag = f"{self._stem}{zlib.crc32(self._tail):x}"

    @property
    def size(self) -> int | None:
        """None while the entry is being built."""
        if self._progress.status is not Status.COMPLETE:
            return None
        return len(self._opening) + self._progress.size + len(self._closing())

    def continues(self, tag: str, start: int) -> bool:
        """Whether an earlier reply began as this one does. Bookmarks may have moved since."""
        return tag.startswith(self._stem) and start <= len(self._opening) + self._progress.size

    async def send(self, sink: Sink, start: int = 0, end: int | None = None) -> None:
        await sink.write(self._opening[start:end])
        skip = len(self._opening)
        at, body = max(start - skip, 0), self._entry.start + self._order.preface_size
        while True:
            progress = self._progress
            stop = progress.size if end is None else min(progress.size, end - skip)
            await sink.send_region(self._entry.descriptor, body + at, stop - at)
            at = max(at, stop)
            if progress.status:
                break
            await self._until(at)
        # A part that failed says why, and hg shows that only if the stream around it is whole.
        if progress.status is Status.FAILED and not (progress.failure[0] and self._order.before):
            raise _failure(progress)
        skip += progress.size
        await sink.write(self._closing()[max(start - skip, 0) : end and max(end - skip, 0)])

    def _closing(self) -> bytes:
        checksum = self._progress.checksum
        return splice.closing(self._order.compression, self._head, checksum, self._tail)

    async def _until(self, size: float) -> None:
        """Wait until the body is longer than this, or its build has ended."""
        while not self._progress.status and self._progress.size <= size:
            self._progress = self._of_body(await self._wait(self._entry))

    def _of_body(self, progress: Progress) -> Progress:
        return progress._replace(size=progress.size - self._order.preface_size)


def _failure(progress: Progress) -> AiohgError:
    code, message = progress.failure
    if not code:
        return BuildLostError("the bundle could not be finished: try again")
    if code == Fault.BUSY:
        return BusyError(message)
    return BuildError(Fault(code) if code in list(Fault) else Fault.INTERNAL, message)
