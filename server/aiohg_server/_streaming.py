"""Sending a body that is made as it goes, at the reader's pace."""

import asyncio
import logging
from collections.abc import Iterator, Mapping
from contextlib import aclosing, contextmanager

from aiohttp import web

from aiohg_client._threads import produce
from aiohg_storage import AiohgError

from ._queue import HeavyQueue
from ._visit import Visit

log = logging.getLogger("aiohg.server")


@contextmanager
def cutting_on_failure(visit: Visit) -> Iterator[None]:
    """Once a body has begun, only a broken connection tells a client that it is not whole."""
    try:
        yield
    except (AiohgError, OSError) as error:  # a time-out and a lost connection among them
        if isinstance(error, AiohgError):
            log.error("%s: %s", visit.hosted.name, error)
        if visit.request.transport is not None:
            visit.request.transport.abort()


async def stream(
    visit: Visit,
    blocks: Iterator[bytes],
    headers: Mapping[str, str],
    queue: HeavyQueue | None = None,
) -> web.StreamResponse:
    """An early failure is raised, and so becomes a proper error reply.

    It keeps its turn in the queue until the reader is done, as it holds memory until then.
    """
    queue = queue or visit.services.streams
    async with queue.turn(), aclosing(produce(blocks, queue.pool)) as batches:
        first, last = await anext(batches)
        if last:
            return web.Response(body=first, headers=headers)
        response = web.StreamResponse(headers=headers)
        with cutting_on_failure(visit):
            await response.prepare(visit.request)
            batch = None if visit.request.method == "HEAD" else first
            while batch is not None:
                async with asyncio.timeout(visit.services.settings.idle_timeout):
                    await response.write(batch)
                batch, _ = await anext(batches, (None, True))
            await response.write_eof()
        return response
