"""Following a push log by long polls. Each names the last push seen, so any can be repeated."""

import asyncio
import logging
import random
import time
from collections.abc import AsyncIterator
from typing import Any

from ..._base.errors import HttpStatusError, LastingNetworkError, NetworkError, ServerError
from .api import Api
from .client import HttpClient

log = logging.getLogger("aiohg.client")

_WAIT = 25  # seconds, which proxies allow
_SHORTEST_POLL = 1.0
_FIRST_PAUSE = 0.25
_LONGEST_PAUSE = 10.0


class Feed:
    """It has a client to itself, so that its waiting takes no connection from other calls."""

    def __init__(self, client: HttpClient, name: str) -> None:
        self._client = client
        self._api = Api(client)
        self._name = name
        self._closed = False

    async def close(self) -> None:
        self._closed = True
        await self._client.close()

    async def pushes(self, after: int | None) -> AsyncIterator[dict[str, Any]]:
        """The first request gives up like any other, so that a wrong URL is an error."""
        start = "last" if after is None else after
        page: dict[str, Any] | None = await self._api.get(self._name, _ending(start, 0))
        while page is not None:
            if "last" not in page:
                raise ServerError(f"{self._api.url} is too old to be followed")
            with self._api.reading():
                items = list(page["pushes"])
                after = int(page["last"]) if after is None else after
                for item in items:
                    if item["id"] <= after:
                        raise ValueError
                    after = item["id"]
            for item in items:
                yield item
            page = await self._poll(after)

    async def _poll(self, after: int) -> dict[str, Any] | None:
        """None once it is closed."""
        pause, wait = _FIRST_PAUSE, int(min(_WAIT, self._client.timeout / 2))
        while not self._closed:
            started = time.monotonic()
            try:
                page = await self._api.get_once(self._name, _ending(after, wait))
            except (NetworkError, HttpStatusError) as error:
                if self._closed:
                    break
                if not _may_pass(error):
                    raise
                log.info("%s; still following", error)
                if time.monotonic() - started > _LONGEST_PAUSE:
                    pause = _FIRST_PAUSE
                await asyncio.sleep(pause * random.uniform(0.5, 1))
                pause = min(2 * pause, _LONGEST_PAUSE)
            else:
                if not page.get("pushes"):  # a server that is stopping does not wait
                    await asyncio.sleep(started + _SHORTEST_POLL - time.monotonic())
                return page
        return None


def _ending(after: int | str, wait: int) -> str:
    return f"/pushes?after={after}&wait={wait}"


def _may_pass(error: NetworkError | HttpStatusError) -> bool:
    if isinstance(error, HttpStatusError):
        return error.status in (408, 429) or error.status >= 500
    return not isinstance(error, LastingNetworkError)
