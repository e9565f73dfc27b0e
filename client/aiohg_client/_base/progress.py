"""Reporting progress. The callback always runs on the event loop."""

import asyncio
from collections.abc import AsyncIterable, AsyncIterator, Iterable, Iterator

from .results import Progress, ProgressCallback


class Reporter:
    def __init__(self, callback: ProgressCallback | None) -> None:
        self._callback = callback
        self._loop = asyncio.get_running_loop()

    def report(self, stage: str, done: int, total: int | None) -> None:
        if self._callback is not None:
            self._callback(Progress(stage=stage, done=done, total=total))

    async def counted(
        self, stage: str, blocks: AsyncIterable[bytes], total: int | None
    ) -> AsyncIterator[bytes]:
        done = 0
        async for block in blocks:
            done += len(block)
            self.report(stage, done, total)
            yield block

    def counted_in_thread(
        self, stage: str, blocks: Iterable[bytes], total: int | None
    ) -> Iterator[bytes]:
        done = 0
        for block in blocks:
            yield block
            done += len(block)
            if self._callback is not None and block:
                self._loop.call_soon_threadsafe(self.report, stage, done, total)
