"""What one worker's requests share."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from aiohg_client._threads import run_to_end
from aiohg_storage._errors import disk_errors

from ._auth.identity import Authenticator
from ._cache.cache import BundleCache
from ._hooks.embedded import Hooks
from ._mirror.folder import MirrorFolder
from ._ops.metrics import Metrics
from ._pages.highlight import Highlighter
from ._pushlog.outbox import Outbox
from ._queue import HeavyQueue
from ._registry import Registry
from ._settings import Settings

T = TypeVar("T")


class Services:
    def __init__(self, settings: Settings, hooks: Hooks) -> None:
        self.settings = settings
        self.hooks = hooks
        self.authenticator = Authenticator(settings)
        self.registry = Registry(settings)
        self.opening: dict[str, asyncio.Event] = {}  # by path, while a request loads it
        heavy = settings.max_heavy_requests
        self.pushes = HeavyQueue(settings, "pushes", heavy, threads=heavy)
        self.builds = HeavyQueue(settings, "clones", heavy, threads=heavy + 1)
        # These go at their readers' pace, and so mostly wait.
        self.streams = HeavyQueue(settings, "downloads", 8 * heavy, threads=2)
        self.cache = BundleCache(settings, self.builds)
        self.metrics = Metrics(settings.workers)
        self.outbox = Outbox(None if settings.mirror_of else settings.nats)
        self.mirror_folder = MirrorFolder(self.registry.root) if settings.mirror_of else None
        self.stopping = False
        self.out_of_time = threading.Event()  # set when `shutdown_timeout` has passed too
        self.pages = HeavyQueue(settings, "pages", 2, threads=2)
        self.page_downloads = HeavyQueue(settings, "archives", 2 * heavy, threads=1)
        self.highlighter = Highlighter()
        self.light_pool = ThreadPoolExecutor(8, "aiohg-light")
        self.prepare_pool = ThreadPoolExecutor(4, "aiohg-prepare")
        self.file_pool = ThreadPoolExecutor(4, "aiohg-file")
        self.hook_pool = ThreadPoolExecutor(32, "aiohg-hook")

    async def light(self, work: Callable[[], T]) -> T:
        """Run brief blocking work that needs no cleaning up if the request goes away."""
        return await asyncio.get_running_loop().run_in_executor(self.light_pool, work)

    async def prepare(self, work: Callable[[], T]) -> T:
        """The same for planning a bundle or making a small one, which may take longer."""
        return await asyncio.get_running_loop().run_in_executor(self.prepare_pool, work)

    async def browse(self, work: Callable[[], T]) -> T:
        """The same for listings and pages, which get few threads so as to starve nothing."""
        async with self.pages.turn():
            with disk_errors("read the repository"):
                return await run_to_end(lambda _: work(), self.pages.pool)

    async def close(self) -> None:
        self.authenticator.close()
        await asyncio.to_thread(self.prepare_pool.shutdown)
        await self.cache.close(self.settings.shutdown_timeout)
        queues = (self.pushes, self.builds, self.streams, self.pages, self.page_downloads)
        for pool in (self.light_pool, self.file_pool, self.hook_pool, *(q.pool for q in queues)):
            await asyncio.to_thread(pool.shutdown)
        self.highlighter.close()
