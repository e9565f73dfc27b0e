"""Holding a bundle between the network and the repository, so that no lock waits on a peer."""

import asyncio
import io
import os
from collections.abc import AsyncIterable, AsyncIterator
from contextlib import ExitStack, asynccontextmanager
from typing import IO

import aiofiles

from aiohg_storage import DiskError
from aiohg_storage._base import disk_errors
from aiohg_storage._store import nameless_file

from .threads import settle

_IN_MEMORY = 1 << 20


@asynccontextmanager
async def spooled(
    blocks: AsyncIterable[bytes], directory: str | os.PathLike[str] | None = None
) -> AsyncIterator[IO[bytes]]:
    """Read a stream to its end. A large one goes to a nameless file, which no crash can leave."""
    with ExitStack() as stack:
        file: IO[bytes] | None = None
        gathered = bytearray()
        async for block in blocks:
            gathered += block
            if len(gathered) >= _IN_MEMORY:
                if file is None:
                    with disk_errors("spool the bundle"):
                        file = stack.enter_context(nameless_file(directory))
                await _append(file, gathered)
                gathered = bytearray()
        if file is None:
            yield io.BytesIO(gathered)
        else:
            await _append(file, gathered)
            file.seek(0)
            yield file


async def _append(file: IO[bytes], data: bytearray) -> None:
    async def write() -> None:
        async with aiofiles.open(file.fileno(), "ab", closefd=False) as writer:
            await writer.write(data)

    writing = asyncio.create_task(write())
    try:
        await asyncio.shield(writing)
    except asyncio.CancelledError:
        await settle(writing)  # the descriptor must not be closed under the thread
        raise
    except OSError as error:
        raise DiskError(f"cannot spool the bundle: {error.strerror}") from error
