"""The threads in which history is browsed. They are few, so as to starve nothing."""

from collections.abc import Callable, Iterator
from typing import TypeVar

from .._base.settings import Settings
from .._base.threads import Flow, HeavyQueue

T = TypeVar("T")


class Browser:
    def __init__(self, settings: Settings) -> None:
        self._pages = HeavyQueue(settings, "pages", 2, threads=2)
        self._downloads = HeavyQueue(settings, "archives", 2 * settings.max_heavy_requests, 1)

    async def read(self, work: Callable[[], T]) -> T:
        return await self._pages.read(work)

    def download(self, blocks: Iterator[bytes]) -> Flow:
        return Flow(blocks, self._downloads)

    async def close(self) -> None:
        await self._pages.pool.close()
        await self._downloads.pool.close()
