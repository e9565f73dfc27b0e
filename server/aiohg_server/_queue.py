"""Bounding how much heavy work runs at once."""

import asyncio
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager

from ._errors import RETRY_SOON, HttpError
from ._settings import Settings


class HeavyQueue:
    """A few run, more wait their turn for a while, and the rest are told to come back."""

    def __init__(self, settings: Settings, what: str, turns: int, threads: int) -> None:
        self.pool = ThreadPoolExecutor(threads, f"aiohg-{what}")  # so no kind waits for another
        self._turns = asyncio.Semaphore(turns)
        self._settings = settings
        self._what = what
        self._waiting = 0

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        if self._turns.locked() and self._waiting >= self._settings.max_queued_requests:
            raise self._busy()
        self._waiting += 1
        try:
            async with asyncio.timeout(self._settings.queue_timeout):
                await self._turns.acquire()
        except TimeoutError:
            raise self._busy() from None
        finally:
            self._waiting -= 1
        try:
            yield
        finally:
            self._turns.release()

    def _busy(self) -> HttpError:
        return HttpError(503, f"the server is busy with other {self._what}: try again", RETRY_SOON)
