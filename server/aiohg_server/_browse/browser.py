"""The threads in which history is browsed. They are few, so as to starve nothing."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeVar

from .._base.settings import Settings
from .._base.threads import Flow, HeavyQueue
from .pace import Pace

T = TypeVar("T")


class Browser:
    def __init__(self, settings: Settings) -> None:
        self.pace = Pace()
        self._queries = HeavyQueue(settings, "searches", 2, threads=2)
        self._pages = HeavyQueue(settings, "pages", 2, threads=2)
        self._downloads = HeavyQueue(settings, "archives", 2 * settings.max_heavy_requests, 1)

    async def read(self, work: Callable[[], T]) -> T:
        return await self._pages.read(partial(self.pace.run, work))

    async def query(self, work: Callable[[], T]) -> T:
        """For what may take seconds, which no plain page should wait behind."""
        return await self._queries.read(partial(self.pace.run, work))

    def download(self, blocks: Iterator[bytes]) -> Flow:
        return Flow(self.pace.blocks(blocks), self._downloads)

    async def close(self) -> None:
        await self._queries.pool.close()
        await self._pages.pool.close()
        await self._downloads.pool.close()
