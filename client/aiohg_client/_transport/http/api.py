"""An aiohg server's JSON API, with the answers as they come."""

import json
from collections.abc import AsyncIterator, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any
from urllib.parse import quote

from aiohg_storage import UnknownRevisionError
from aiohg_storage._base import encode_name

from ..._base.errors import ProtocolError
from ..._protocol import wire
from .client import Body, HttpClient


class Api:
    def __init__(self, client: HttpClient) -> None:
        self._client = client
        self.url = client.endpoint.url

    def repository_url(self, name: str) -> str:
        return f"{self.url}/{quote(encode_name(name))}"

    async def create(self, name: str, description: str) -> dict[str, Any]:
        content = json.dumps({"name": name, "description": description}).encode()

        async def blocks() -> AsyncIterator[bytes]:
            yield content

        return await self._request("repositories", Body(len(content), blocks))

    def pushes(self, name: str, after: int) -> AsyncIterator[dict[str, Any]]:
        return self._paged(_path(name, "/pushes"), "pushes", after)

    def listing(self) -> AsyncIterator[dict[str, Any]]:
        return self._paged("repositories", "repositories", None)

    async def _paged(self, path: str, key: str, after: object) -> AsyncIterator[dict[str, Any]]:
        while True:
            query = {"limit": b"1000"} | (
                {} if after is None else {"after": encode_name(str(after))}
            )
            page = await self._client.retrying(
                partial(self._request, f"{path}?{wire.encode_form(query)}")
            )
            with self.reading():
                items, following = list(page[key]), page["next"]
                if following is not None and following == after:
                    raise ValueError
            for item in items:
                yield item
            if (after := following) is None:
                return

    async def get(self, name: str, ending: str = "") -> dict[str, Any]:
        return await self._client.retrying(partial(self._request, _path(name, ending)))

    async def get_once(self, name: str, ending: str) -> dict[str, Any]:
        return await self._request(_path(name, ending))

    async def _request(self, path: str, body: Body | None = None) -> dict[str, Any]:
        method, headers = ("POST", {"Content-Type": "application/json"}) if body else ("GET", {})
        async with self._client.request(
            method, f"{self.url}/-/api/v1/{path}", headers, body
        ) as reply:
            content = await reply.read()
        with self.reading():
            return dict(json.loads(content))

    @contextmanager
    def reading(self) -> Iterator[None]:
        try:
            yield
        except (
            ValueError,
            KeyError,
            TypeError,
            AttributeError,
            RecursionError,
            UnknownRevisionError,
        ):
            raise ProtocolError(
                f"{self.url} did not answer as an aiohg server's API does"
            ) from None


def _path(name: str, ending: str) -> str:
    return f"repositories/{quote(encode_name(name), safe='') or '-'}{ending}"
