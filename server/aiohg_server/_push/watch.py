"""Waiting for a push by any process. A repository costs two `stat`s a look, however many wait."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

from aiohg_storage._store import Store

from .._base.errors import BusyError
from .._base.threads import Pool
from .log import PushLog

_INTERVAL = 0.2


@dataclass(eq=False)
class Waiter:
    store: Store
    seen: object = None  # the log's `stamp`, from just before it was last read
    woken: asyncio.Event = field(default_factory=asyncio.Event)

    async def sleep(self, seconds: float) -> bool:
        """Whether it was woken."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self.woken.wait()
        return self.woken.is_set()


class Watch:
    def __init__(self, most: int, pool: Pool) -> None:
        self.stopping = False
        self._most = most
        self._pool = pool
        self._waiters: set[Waiter] = set()
        self._wanted = asyncio.Event()

    @contextmanager
    def waiting(self, waiter: Waiter) -> Iterator[None]:
        if len(self._waiters) >= self._most:
            raise BusyError("too many are waiting for pushes (see --max-followers): try again")
        self._waiters.add(waiter)
        self._wanted.set()
        try:
            yield
        finally:
            self._waiters.remove(waiter)

    def stop(self) -> None:
        self.stopping = True
        for waiter in self._waiters:
            waiter.woken.set()

    async def keep_looking(self) -> None:
        while True:
            if not self._waiters:
                self._wanted.clear()
                await self._wanted.wait()
            await asyncio.sleep(_INTERVAL)
            await self._look()

    async def _look(self) -> None:
        asked = [(waiter, waiter.store.hg_dir, waiter.seen) for waiter in self._waiters]
        stores = {waiter.store.hg_dir: waiter.store for waiter in self._waiters}
        stamps = await self._pool.run(
            lambda: {path: PushLog(store).stamp() for path, store in stores.items()}
        )
        for waiter, path, seen in asked:
            if stamps[path] != seen:
                waiter.woken.set()
