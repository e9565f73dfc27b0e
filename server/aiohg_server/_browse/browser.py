"""The threads in which history is browsed. They are few, so as to starve nothing."""

import threading
from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeVar

from aiohg_client._base import run_to_end
from aiohg_storage._base import disk_errors
from aiohg_storage._query import Deadline

from .._base.settings import Settings
from .._base.threads import Flow, HeavyQueue
from .pace import Pace

T = TypeVar("T")


class Browser:
    def __init__(self, settings: Settings) -> None:
        self.pace = Pace()
        self._thread = threading.local()
        self._timeout = settings.query_timeout
        self._queries = HeavyQueue(settings, "searches", 2, threads=2)
        self._pages = HeavyQueue(settings, "pages", 2, threads=2)
        self._downloads = HeavyQueue(settings, "archives", 2 * settings.max_heavy_requests, 1)

    async def read(self, work: Callable[[], T]) -> T:
        return await self._pages.read(partial(self.pace.run, work))

    def deadline(self, seconds: float | None = None) -> Deadline:
        """For work in one of these threads. Each check may pause it, to let a transfer by."""
        abandoned = getattr(self._thread, "abandoned", None)

        def is_abandoned() -> bool:
            self.pace.breathe()
            return abandoned is not None and abandoned.is_set()

        return Deadline(seconds or self._timeout, is_abandoned)

    async def query(self, work: Callable[[], T]) -> T:
        """For what may take seconds, which no plain page should wait behind."""

        def run(abandoned: threading.Event) -> T:
            self._thread.abandoned = abandoned
            return self.pace.run(work)

        async with self._queries.turn():
            with disk_errors("read the repository"):
                return await run_to_end(run, self._queries.pool)

    def download(self, blocks: Iterator[bytes]) -> Flow:
        return Flow(self.pace.blocks(blocks), self._downloads)

    async def close(self) -> None:
        await self._queries.pool.close()
        await self._pages.pool.close()
        await self._downloads.pool.close()
