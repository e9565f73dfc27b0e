"""hgweb's pages for programs: the `json` and `raw` styles, and archives."""

import asyncio
import json
from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing
from functools import partial
from itertools import count
from typing import Any, TypeVar

from aiohg_storage import AiohgError, Node, UnknownRevisionError
from aiohg_storage._base import quoted

from ..._base.errors import ProtocolError
from ..._protocol import wire
from ..._protocol.wire import Arguments
from .client import HttpClient, Reply
from .resume import resuming

T = TypeVar("T")
_MALFORMED = (ValueError, LookupError, TypeError, AttributeError, RecursionError)


class Pages:
    """Queries must be ASCII, as hg on many Pythons fails on any other."""

    def __init__(self, client: HttpClient, url: str) -> None:
        self._client = client
        self.url = url.rstrip("/")

    async def json(self, page: str, query: Arguments, read: Callable[[Any], T]) -> T:
        """`read` makes the result from the parsed answer, in a thread."""
        content = await self.whole(f"json-{page}", query, "application/json")
        try:
            # The hook is Python code, at which the parser lets other threads run.
            return await asyncio.to_thread(lambda: read(json.loads(content, object_hook=_same)))
        except (*_MALFORMED, UnknownRevisionError):
            raise ProtocolError(f"{self.url} sent a malformed json-{page}") from None

    async def names(self, page: str, key: str) -> dict[str, Node]:
        """The bookmarks, the tags, or the branches with their tips."""

        def named(listed: Any) -> dict[str, Node]:
            return {str(one[key]): Node.from_hex(one["node"]) for one in listed[page]}

        return await self.json(page, {}, named)

    async def lookup(self, name: str) -> Node | str:
        """For a name that the server cannot be told. Gives the node, or the reason for none."""
        for page, key in (("bookmarks", "bookmark"), ("tags", "tag"), ("branches", "branch")):
            if name in (found := await self.names(page, key)):
                return found[name]
        return f"unknown revision {quoted(name)}"

    async def whole(self, page: str, query: Arguments, media_type: str) -> bytes:
        async def attempt() -> bytes:
            async with self._client.request("GET", self._address(page, query), {}) as reply:
                if reply.media_type != media_type:
                    raise ProtocolError(self._unexpected(page, reply))
                return await reply.read()

        return await self._client.retrying(attempt)

    async def download(self, page: str, query: Arguments) -> AsyncGenerator[bytes, None]:
        """It starts again only if nothing has been yielded."""
        ask, started = partial(self._client.request, "GET", self._address(page, query)), False
        for failures in count(1):
            try:
                async with ask({}) as reply, aclosing(resuming(self._client, reply, ask)) as blocks:
                    is_html = reply.media_type == "text/html"
                    if is_html and "Content-Disposition" not in reply.headers:
                        raise ProtocolError(self._unexpected(page, reply))
                    async for block in blocks:
                        started = True
                        yield block
                return
            except AiohgError as error:
                if started:
                    raise
                await self._client.back_off(error, failures)

    def _address(self, page: str, query: Arguments) -> str:
        return f"{self.url}/{page}?{wire.encode_form(query)}".removesuffix("?")

    def _unexpected(self, page: str, reply: Reply) -> str:
        what = f"content of type {quoted(reply.media_type or 'unknown')}"
        if reply.media_type == "text/html":
            what = "an HTML page, perhaps to log in or because the site lacks that style"
        return f"{self.url} answered {page} with {what}"


def _same(value: T) -> T:
    return value
