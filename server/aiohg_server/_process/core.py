"""The parts that stand behind any front, and the work that they do unasked."""

import asyncio
import logging
import os
import threading
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from functools import partial

from aiohg_client._base import run_to_end, settle, until_abandoned
from aiohg_storage import AiohgError
from aiohg_storage._base import disk_errors

from .._base import worker
from .._base.metrics import Metrics
from .._base.settings import Settings
from .._base.threads import Pool
from .._commands.table import Commands
from .._mirror.folder import MirrorFolder
from .._pull.cache import default_folder
from .._pull.clone_bundles import CloneBundles
from .._pull.large_files import Stock
from .._pull.puller import Puller
from .._push.embedded import Hooks
from .._push.log import PushLog, index_stamp
from .._push.notes import Notes
from .._push.outbox import Outbox
from .._push.pusher import Pusher
from .._push.watch import Watch
from .._push.webhooks import Webhooks, read_secret
from .._site import places
from .._site.hosted import Hosted
from .._site.rights import Rights
from .._site.site import Site

log = logging.getLogger("aiohg.server")

_RESTART_PAUSE = 5.0
_NOTES_INTERVAL = 0.5
_SEARCH_INTERVAL = 60.0


class Core:
    """It starts no thread until it is `running`, so that each worker can have a copy."""

    def __init__(self, settings: Settings, hooks: Hooks, quietly: bool = False) -> None:
        """`quietly` leaves out the warnings, and the secret, that are for a lasting server."""
        if settings.mirror_of is not None and settings.root and not settings.root.exists():
            with disk_errors("create ROOT"):
                settings.root.mkdir(parents=True)
        self.registry = places.open_registry(settings, quietly)
        for fault in () if quietly else self.registry.faults():
            log.warning("%s", fault)
        self.settings = settings = places.with_site_prefix(settings, self.registry)
        self.metrics = Metrics(settings.workers)
        self.pool = Pool("light", 8)
        self.rights = Rights(settings)
        self.site = Site(self.registry, self.rights, self.pool)
        self.mirror = MirrorFolder(self.registry.root) if settings.mirror_of else None
        self._webhooks, self._secret = Webhooks(settings, self.metrics), b""
        if self._webhooks.hooks and settings.webhook_secret_file and not quietly:
            self._secret = read_secret(settings.webhook_secret_file)
        self.outbox = Outbox(None if settings.mirror_of else settings.nats, self._webhooks)
        self.watch = Watch(settings.max_followers, self.pool)
        site = os.path.realpath(settings.web_conf or self.registry.root)
        self._notes = Notes(settings.cache_dir or default_folder(), site)
        self.puller = Puller(settings, self.rights, self.metrics)
        self.clone_bundles = CloneBundles(settings.clone_bundle_url, self.puller, self.pool)
        self.pusher = Pusher(settings, self.rights, hooks, self.outbox, self.metrics)
        self.stock = Stock(None)
        if self.mirror is not None:
            from .._mirror.large_files import fetch_from_primary

            self.stock = Stock(partial(fetch_from_primary, settings))
        self.commands = Commands(
            self.rights,
            self.puller,
            self.clone_bundles,
            self.pusher,
            self.pool,
            settings.max_batch_commands,
            self.stock,
        )

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        self.puller.cache.start()
        jobs: list[Callable[[], Awaitable[None]]] = [
            self._sweep,
            self.outbox.keep_indexed,
            self.outbox.keep_published,
            self.watch.keep_looking,
        ]
        if self._webhooks.hooks:
            jobs.append(self._deliver_webhooks)
            if worker.number == 0:
                jobs.append(self._search_for_pushes)
        if self.mirror is None and (self.settings.nats or self._webhooks.hooks):
            jobs.append(self._take_notes)
        if self.mirror is not None:
            from .._mirror.follower import follow

            jobs.append(partial(follow, self.settings, self.registry, self.metrics, self.mirror))
        tasks = [asyncio.create_task(_persevere(job)) for job in jobs]
        try:
            yield
        finally:
            for task in tasks:
                task.cancel()
            for task in tasks:
                await settle(task)
            await self._close(self.settings.shutdown_timeout)

    @asynccontextmanager
    async def visited(self) -> AsyncIterator[Callable[[], None]]:
        """In place of `running`, for one connection. Call what it yields after each command."""
        self.puller.cache.start()
        tasks: list[asyncio.Task[None]] = []

        def pass_on_pushes() -> None:
            for name in self.outbox.waiting:
                self._notes.leave(name)
                tasks.append(asyncio.create_task(self.outbox.flush()))

        try:
            yield pass_on_pushes
        finally:
            for task in tasks:
                await settle(task)
            await self._close(None)

    async def _close(self, patience: float | None) -> None:
        await self.puller.close(patience)
        await self.pusher.close()
        await self.pool.close()

    async def _deliver_webhooks(self) -> None:
        from .._http.poster import poster

        async with poster(self.settings.webhook_timeout) as post:
            await self._webhooks.keep_delivered(post, self._secret)

    async def _search_for_pushes(self) -> None:
        """For those of an SSH process whose note was lost, or went to another cache folder."""
        stamps: dict[str, object] = {}

        def changed(abandoned: threading.Event) -> list[Hosted]:
            found = []
            for hosted in until_abandoned(self.registry.scan(), abandoned):
                with suppress(OSError):
                    if (stamp := index_stamp(hosted.path)) != stamps.get(hosted.name):
                        stamps[hosted.name] = stamp
                        found.append(hosted)
            return found

        while True:
            await asyncio.sleep(_SEARCH_INTERVAL)
            for hosted in await run_to_end(changed):
                self._webhooks.notify(hosted)

    async def _take_notes(self) -> None:
        def pushed_to() -> list[Hosted]:
            found = []
            for name in self._notes.take():
                with suppress(AiohgError):
                    found.append(self.registry.resolve(name.split("/") if name else [])[0])
            return found

        while True:
            for hosted in await self.pool.run(pushed_to):
                self.outbox.notify(hosted)
            await asyncio.sleep(_NOTES_INTERVAL)

    async def _sweep(self) -> None:
        """Finish what a crash interrupted, so that it need not wait for a first request."""

        def work(abandoned: threading.Event) -> list[Hosted]:
            with_pushes = []
            for hosted in until_abandoned(self.registry.scan(), abandoned):
                with suppress(AiohgError, OSError):  # which its own requests will report
                    hosted.recover()
                    self.outbox.expect(hosted)
                    if PushLog(hosted.engine.store).exists():
                        with_pushes.append(hosted)
            return with_pushes

        for hosted in await run_to_end(work):
            self.outbox.notify(hosted)


async def _persevere(job: Callable[[], Awaitable[None]]) -> None:
    while True:
        try:
            return await job()
        except Exception:
            log.exception("a background job failed, and will start again")
            await asyncio.sleep(_RESTART_PAUSE)
