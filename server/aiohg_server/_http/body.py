"""Reading request bodies, within limits."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager, suppress
from typing import IO

from aiohttp import web
from aiohttp.http import HttpProcessingError

from aiohg_client._base import spooled
from aiohg_storage import LimitError
from aiohg_storage._base import format_size

from .._base.settings import Settings
from .errors import HttpError

_BLOCK_SIZE = 1 << 20


def too_large(what: str, limit: int, setting: str) -> LimitError:
    return LimitError(f"{what} larger than the server's limit of {format_size(limit)} ({setting})")


async def _read(request: web.Request, size: int, settings: Settings) -> bytes:
    try:
        async with asyncio.timeout(settings.idle_timeout):
            return await request.content.read(size)
    except TimeoutError:
        raise HttpError(
            408, f"nothing arrived for {settings.idle_timeout:g} seconds (idle_timeout)"
        ) from None
    except (web.RequestPayloadError, HttpProcessingError, ConnectionError):
        raise HttpError(400, "the request body is malformed or cut short") from None


async def read_exactly(request: web.Request, size: int, settings: Settings) -> bytes:
    gathered = bytearray()
    while len(gathered) < size:
        if not (block := await _read(request, min(size - len(gathered), _BLOCK_SIZE), settings)):
            raise HttpError(400, "the request body is shorter than its arguments")
        gathered += block
    return bytes(gathered)


async def _blocks(request: web.Request, limit: int, settings: Settings) -> AsyncIterator[bytes]:
    size = 0
    while (request.content_length or size) <= limit >= size:
        if not (block := await _read(request, _BLOCK_SIZE, settings)):
            return
        size += len(block)
        yield block
    raise too_large("the upload is", limit, "max_bundle_size")


def upload(request: web.Request, settings: Settings) -> AbstractAsyncContextManager[IO[bytes]]:
    return spooled(_blocks(request, settings.max_bundle_size, settings))


async def answer_early(request: web.Request, response: web.Response, settings: Settings) -> None:
    """Send a refusal at once, and then read the rest of the upload and drop it.

    hg reads no answer until its upload ends, and sees only a reset if we close first.
    """
    if request.can_read_body:
        with suppress(HttpError, LimitError, ConnectionError):
            await response.prepare(request)
            await response.write_eof()
            if response.status != 408:
                async for _ in _blocks(request, settings.max_drain_size, settings):
                    pass
                return
        if request.transport is not None:
            request.transport.close()


async def read_small(request: web.Request, limit: int, settings: Settings) -> bytes:
    try:
        return b"".join([block async for block in _blocks(request, limit, settings)])
    except LimitError:
        raise LimitError(f"the request's body is larger than {format_size(limit)}") from None
