"""Threads for each kind of blocking work, so that no kind waits behind another."""

import asyncio
from collections.abc import AsyncIterator, Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import aclosing, asynccontextmanager
from dataclasses import dataclass
from typing import TypeVar

from aiohg_client._base import produce, run_to_end
from aiohg_storage._base import disk_errors

from .errors import BusyError
from .settings import Settings

T = TypeVar("T")


class Pool(ThreadPoolExecutor):
    def __init__(self, name: str, threads: int) -> None:
        super().__init__(threads, f"aiohg-{name}")

    async def run(self, work: Callable[[], T]) -> T:
        """For brief work that needs no cleaning up if the request goes away."""
        return await asyncio.get_running_loop().run_in_executor(self, work)

    async def close(self) -> None:
        await asyncio.to_thread(self.shutdown)


class Turnstile:
    """Lets one task on in each turn of the loop, so that a crowd cannot hold up small requests."""

    def __init__(self) -> None:
        self._lock = asyncio.Lock()

    async def wait(self) -> None:
        async with self._lock:
            await asyncio.sleep(0)


class HeavyQueue:
    """A few run, more wait their turn for a while, and the rest are told to come back."""

    def __init__(self, settings: Settings, what: str, turns: int, threads: int) -> None:
        self.pool = Pool(what, threads)
        self._turns = asyncio.Semaphore(turns)
        self._max_waiting = settings.max_queued_requests
        self._timeout = settings.queue_timeout
        self._what = what
        self._waiting = 0

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        if self._turns.locked() and self._waiting >= self._max_waiting:
            raise self._busy()
        self._waiting += 1
        try:
            async with asyncio.timeout(self._timeout):
                await self._turns.acquire()
        except TimeoutError:
            raise self._busy() from None
        finally:
            self._waiting -= 1
        try:
            yield
        finally:
            self._turns.release()

    async def read(self, work: Callable[[], T]) -> T:
        """Wait for a turn, and use it to read a repository."""
        async with self.turn():
            with disk_errors("read the repository"):
                return await run_to_end(lambda _: work(), self.pool)

    def _busy(self) -> BusyError:
        return BusyError(f"the server is busy with other {self._what}: try again")


@dataclass(frozen=True)
class Flow:
    """A body that is made as it goes, at its reader's pace."""

    blocks: Iterator[bytes]
    queue: HeavyQueue

    @asynccontextmanager
    async def batches(self) -> AsyncIterator[AsyncIterator[tuple[bytes, bool]]]:
        """`(batch, is last)`. It keeps its turn until the reader is done, as it holds memory."""
        async with self.queue.turn(), aclosing(produce(self.blocks, self.queue.pool)) as batches:
            yield batches
