"""What a worker does besides answering requests."""

import asyncio
import logging
import threading
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from functools import partial

from aiohg_client._threads import run_to_end, settle, until_abandoned
from aiohg_storage import AiohgError

from ._hosted import Hosted
from ._pushlog.log import PushLog
from ._services import Services

log = logging.getLogger("aiohg.server")

_RESTART_PAUSE = 5.0


@asynccontextmanager
async def running(services: Services) -> AsyncIterator[None]:
    services.cache.start()
    jobs: list[Callable[[], Awaitable[None]]] = [
        partial(_sweep, services),
        services.outbox.keep_indexed,
        services.outbox.keep_published,
    ]
    if services.mirror_folder is not None:
        from ._mirror.follower import follow

        jobs.append(partial(follow, services, services.mirror_folder))
    tasks = [asyncio.create_task(_persevere(job)) for job in jobs]
    try:
        yield
    finally:
        for task in tasks:
            task.cancel()
        for task in tasks:
            await settle(task)
        await services.close()


async def _persevere(job: Callable[[], Awaitable[None]]) -> None:
    while True:
        try:
            return await job()
        except Exception:
            log.exception("a background job failed, and will start again")
            await asyncio.sleep(_RESTART_PAUSE)


async def _sweep(services: Services) -> None:
    """Finish what a crash interrupted, so that it need not wait for somebody's first request."""

    def work(abandoned: threading.Event) -> list[Hosted]:
        with_pushes = []
        for hosted in until_abandoned(services.registry.scan(), abandoned):
            with suppress(AiohgError, OSError):  # which its own requests will report
                hosted.recover()
                if PushLog(hosted.engine.store).exists():
                    with_pushes.append(hosted)
        return with_pushes

    for hosted in await run_to_end(work):
        services.outbox.notify(hosted)
