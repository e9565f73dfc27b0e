"""Running blocking storage work from the event loop. The server uses this too.

A thread cannot be stopped from outside. So on cancellation we tell it, and wait until it has
cleaned up, and only then let the cancellation through.
"""

import asyncio
import queue
import threading
import time
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor
from contextlib import asynccontextmanager, suppress
from typing import TypeVar

from aiohg_storage._base import AbandonedError, disk_errors

T = TypeVar("T")

BATCH_SIZE = 1 << 18
_BLOCKS_AHEAD = 8
_TURN_SECONDS = 0.005


class Pace:
    """For a long loop whose awaits may never wait: `step` now and then gives other tasks a turn."""

    def __init__(self) -> None:
        self._since = time.monotonic()

    async def step(self) -> None:
        if time.monotonic() - self._since > _TURN_SECONDS:
            await asyncio.sleep(0)
            self._since = time.monotonic()


async def paced(items: Iterable[T]) -> AsyncIterator[T]:
    """The time that the reader spends on each item counts too."""
    pace = Pace()
    for item in items:
        yield item
        await pace.step()


async def settle(future: "asyncio.Future[T]") -> None:
    """Wait for a future to end, however often we are cancelled meanwhile."""
    while not future.done():
        with suppress(asyncio.CancelledError):
            await asyncio.wait([future])
    if not future.cancelled():
        future.exception()  # marks it as seen


async def run_to_end(work: Callable[[threading.Event], T], pool: Executor | None = None) -> T:
    """Run `work`, which should give up soon after the event that it is passed is set."""
    abandoned = threading.Event()
    future = asyncio.get_running_loop().run_in_executor(pool, work, abandoned)
    try:
        return await asyncio.shield(future)
    except asyncio.CancelledError:
        abandoned.set()
        await settle(future)
        raise


def until_abandoned(blocks: Iterable[T], abandoned: threading.Event) -> Iterator[T]:
    for block in blocks:
        if abandoned.is_set():
            raise AbandonedError("the work was abandoned")
        yield block


async def produce(
    blocks: Iterator[bytes], pool: Executor | None = None
) -> AsyncGenerator[tuple[bytes, bool], None]:
    """Yield `(batch, is last)`, making the next batch while the caller sends this one.

    No thread is held between batches, so a slow reader costs only a buffer.
    """
    loop = asyncio.get_running_loop()
    abandoned = threading.Event()
    source = until_abandoned(blocks, abandoned)
    future = loop.run_in_executor(pool, _next_batch, source)
    try:
        last = False
        while not last:
            batch, last = await asyncio.shield(future)
            if not last:
                future = loop.run_in_executor(pool, _next_batch, source)
            yield batch, last
    finally:
        abandoned.set()
        await settle(future)
        if isinstance(blocks, Generator):
            blocks.close()


def _next_batch(blocks: Iterator[bytes]) -> tuple[bytes, bool]:
    gathered = []
    size = 0
    with disk_errors("read the repository"):
        for block in blocks:
            gathered.append(block)
            size += len(block)
            if size >= BATCH_SIZE:
                return b"".join(gathered), False
    return b"".join(gathered), True


@asynccontextmanager
async def consumed_in_thread(blocks: AsyncIterator[bytes]) -> AsyncIterator[Iterator[bytes]]:
    """The opposite of `produce`: blocks from the event loop, a few ahead, for a thread to read.

    While it waits, the reader gets an empty block now and then, so that it can be abandoned.
    """
    loop = asyncio.get_running_loop()
    waiting: queue.SimpleQueue[bytes | Exception | None] = queue.SimpleQueue()
    room = asyncio.Semaphore(_BLOCKS_AHEAD)

    async def feed() -> None:
        try:
            async for block in blocks:
                waiting.put(block)
                await room.acquire()
            waiting.put(None)
        except Exception as error:
            waiting.put(error)

    def read() -> Iterator[bytes]:
        while True:
            try:
                item = waiting.get(timeout=0.05)
            except queue.Empty:
                yield b""
                continue
            if item is None:
                return
            if isinstance(item, Exception):
                raise item
            loop.call_soon_threadsafe(room.release)
            yield item

    feeder = asyncio.create_task(feed())
    try:
        yield read()
    finally:
        feeder.cancel()
        await settle(feeder)
