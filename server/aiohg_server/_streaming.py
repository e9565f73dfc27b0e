"""Sending a body that is made as it goes."""

import asyncio
import logging
from collections.abc import Iterator, Mapping
from contextlib import aclosing

from aiohttp import web

from aiohg_client._threads import produce
from aiohg_storage import AiohgError

from ._visit import Visit

log = logging.getLogger("aiohg.server")


async def stream(
    visit: Visit, blocks: Iterator[bytes], headers: Mapping[str, str]
) -> web.StreamResponse:
    """An early failure is raised, and so becomes a proper error reply.

    A later one cuts the connection, so that no client takes part of a body for the whole.
    """
    request = visit.request
    services = visit.services
    async with services.sends.turn(), aclosing(produce(blocks, services.send_pool)) as batches:
        first, last = await anext(batches)
        if last:
            return web.Response(body=first, headers=headers)
        response = web.StreamResponse(headers=headers)
        try:
            await response.prepare(request)
            if request.method != "HEAD":
                batch: bytes | None = first
                while batch is not None:
                    async with asyncio.timeout(services.settings.idle_timeout):
                        await response.write(batch)
                    batch, _ = await anext(batches, (None, True))
            await response.write_eof()
        except (AiohgError, ConnectionError, TimeoutError) as error:
            if isinstance(error, AiohgError):
                log.error("%s: %s", visit.hosted.name, error)
            if request.transport is not None:
                request.transport.abort()
        return response
