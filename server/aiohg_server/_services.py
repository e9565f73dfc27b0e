"""What one worker's requests share."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from ._auth.identity import Authenticator
from ._hooks.embedded import Hooks
from ._queue import HeavyQueue
from ._registry import Registry
from ._settings import Settings

T = TypeVar("T")


class Services:
    def __init__(self, settings: Settings, hooks: Hooks) -> None:
        self.settings = settings
        self.hooks = hooks
        self.authenticator = Authenticator(settings)
        self.sends = HeavyQueue(settings, "downloads")
        self.pushes = HeavyQueue(settings, "pushes")
        self.registry = Registry(settings)
        # Separate pools, so that no kind of work queues behind another.
        self.light_pool = ThreadPoolExecutor(8, "aiohg-light")
        self.send_pool = ThreadPoolExecutor(2, "aiohg-send")
        self.push_pool = ThreadPoolExecutor(settings.max_heavy_requests, "aiohg-push")
        self.hook_pool = ThreadPoolExecutor(32, "aiohg-hook")

    async def light(self, work: Callable[[], T]) -> T:
        """Run brief blocking work that needs no cleaning up if the request goes away."""
        return await asyncio.get_running_loop().run_in_executor(self.light_pool, work)

    async def close(self) -> None:
        self.authenticator.close()
        for pool in (self.light_pool, self.send_pool, self.push_pool, self.hook_pool):
            await asyncio.to_thread(pool.shutdown)
