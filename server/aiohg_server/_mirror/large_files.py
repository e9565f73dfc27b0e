"""Replacing a mirror's missing or rotten large files from its primary."""

import logging
from collections.abc import Sequence

import aiohttp

from aiohg_client import ServerError
from aiohg_client._exchange import fetch_again
from aiohg_storage import AiohgError
from aiohg_storage._lfs import Pointer

from .._base.settings import Settings
from .._site.served import Served
from .source import Source

log = logging.getLogger("aiohg.server")


async def fetch_from_primary(
    settings: Settings, repository: Served, pointers: Sequence[Pointer]
) -> None:
    async with aiohttp.ClientSession(cookie_jar=aiohttp.DummyCookieJar()) as session:
        peer = Source(settings, session).peer(repository.name)
        for pointer in pointers:
            try:
                await fetch_again(peer, repository.state.store, [pointer])
            except ServerError as error:  # about this blob alone
                log.warning("%s: %s", repository.name, error)
            except AiohgError as error:
                log.warning("%s: cannot replace a large file: %s", repository.name, error)
                break
