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
    except Exception as error:
        if isinstance(error, AiohgError):
            log.error("%s: %s", visit.hosted.name, error)
        elif not isinstance(error, OSError):  # as a time-out and a lost connection are
            log.exception("%s: sending failed", visit.hosted.name)
        if visit.request.transport is not None:
            visit.request.transport.abort()


async def stream(
    visit: Visit,
    blocks: Iterator[bytes],
    headers: Mapping[str, str],
    queue: HeavyQueue | None = None,
    begun: web.StreamResponse | None = None,
) -> web.StreamResponse:
    """An early failure is raised, and so becomes a proper error reply.

    It keeps its turn in the queue until the reader is done, as it holds memory until then.
    """
    queue = queue or visit.services.streams
    async with queue.turn(), aclosing(produce(blocks, queue.pool)) as batches:
        batch, last = await anext(batches)
        if last and begun is None:
            return web.Response(body=batch, headers=headers)
        response = web.StreamResponse(headers=headers) if begun is None else begun
        with cutting_on_failure(visit):
            await response.prepare(visit.request)
            while visit.request.method != "HEAD":
                async with asyncio.timeout(visit.services.settings.idle_timeout):
                    await response.write(batch)
                if last:
                    break
                batch, last = await anext(batches)
            await response.write_eof()
        return response
