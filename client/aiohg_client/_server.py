"""An aiohg server's JSON API."""

from collections.abc import AsyncGenerator, Iterable, Mapping
from dataclasses import dataclass, fields
from datetime import datetime
from functools import partial
from typing import Any

import aiohttp

from aiohg_storage import Node

from ._base.connection import Connection
from ._remote import Remote
from ._transport.connector import Connector, chosen_hgrc
from ._transport.endpoint import FilePath
from ._transport.http.api import Api
from ._transport.http.client import DEFAULT_TIMEOUT
from ._transport.http.feed import Feed


@dataclass(frozen=True, kw_only=True)
class RepositoryInfo:
    name: str
    description: str
    token: str  # changes whenever the repository's state does
    public: bool  # whether it can be read without logging in


@dataclass(frozen=True, kw_only=True)
class PushRecord:
    id: int  # rises with each push to the repository
    time: datetime
    user: str | None
    changesets: tuple[Node, ...]
    bookmarks: Mapping[str, Node | None]  # those moved; None if deleted


class Server(Connection):
    """An aiohg server as a whole. The arguments are those of `Remote`.

    Use it with `async with`, or call `close`. No method changes anything on this machine.
    """

    def __init__(
        self,
        url: str,
        *,
        auth: tuple[str, str] | None = None,
        session: aiohttp.ClientSession | None = None,
        hgrc: Iterable[FilePath] | None = None,
        ca_file: FilePath | None = None,
        client_certificate: FilePath | tuple[FilePath, FilePath] | None = None,
        timeout: float = DEFAULT_TIMEOUT,
        retries: int = 3,
    ) -> None:
        paths = chosen_hgrc(hgrc)
        connector = Connector(paths, auth, session, ca_file, client_certificate, timeout, retries)
        endpoint = connector.endpoint(url)
        super().__init__(endpoint.url)
        self._client = connector.client(endpoint)
        self._api = Api(self._client)
        self._new_client = partial(connector.client, endpoint)
        self._feeds: set[Feed] = set()
        self._remote = partial(
            Remote,
            auth=endpoint.credentials,
            session=session,
            hgrc=paths,
            ca_file=ca_file,
            client_certificate=client_certificate,
            timeout=timeout,
            retries=retries,
        )

    async def close(self) -> None:
        for feed in list(self._feeds):
            await feed.close()
        await self._client.close()

    def remote(self, name: str) -> Remote:
        """One of its repositories, with the same credentials. The caller closes it."""
        return self._remote(self._api.repository_url(name))

    async def repositories(self) -> AsyncGenerator[RepositoryInfo, None]:
        """Those that this user may read, by name. Pages are fetched as they are needed."""
        async for item in self._api.listing():
            yield self._info(item)

    async def repository(self, name: str) -> RepositoryInfo:
        return self._info(await self._api.get(name))

    async def create_repository(self, name: str, *, description: str = "") -> RepositoryInfo:
        """If it exists, this raises `HttpStatusError` with status 409."""
        return self._info(await self._api.create(name, description))

    async def heads(self, name: str) -> list[Node]:
        answer = await self._api.get(name, "/heads")
        with self._api.reading():
            return list(map(Node.from_hex, answer["heads"]))

    async def branches(self, name: str) -> dict[str, list[Node]]:
        """Each branch's heads, oldest first, closed ones included."""
        answer = await self._api.get(name, "/branches")
        with self._api.reading():
            return {
                item["name"]: list(map(Node.from_hex, item["heads"])) for item in answer["branches"]
            }

    async def bookmarks(self, name: str) -> dict[str, Node]:
        answer = await self._api.get(name, "/bookmarks")
        with self._api.reading():
            return {mark: Node.from_hex(node) for mark, node in answer["bookmarks"].items()}

    async def pushes(self, name: str, *, after: int = 0) -> AsyncGenerator[PushRecord, None]:
        """The pushes whose id is above `after`, oldest first."""
        async for item in self._api.pushes(name, after):
            yield self._push(item)

    async def follow(
        self, name: str, *, after: int | None = None
    ) -> AsyncGenerator[PushRecord, None]:
        """Each push above `after` once, in order, as it lands. None is from the first iteration on.

        Once the server has answered, lost connections and restarts are waited out. A lasting
        refusal raises `HttpStatusError`. Cancelling or `close` ends it.
        """
        feed = Feed(self._new_client(), name)
        self._feeds.add(feed)
        try:
            async for item in feed.pushes(after):
                yield self._push(item)
        finally:
            await feed.close()
            self._feeds.discard(feed)

    def _push(self, item: dict[str, Any]) -> PushRecord:
        with self._api.reading():
            return PushRecord(
                id=item["id"],
                time=datetime.fromisoformat(item["time"]),
                user=item["user"],
                changesets=tuple(map(Node.from_hex, item["changesets"])),
                bookmarks={k: v and Node.from_hex(v) for k, v in item["bookmarks"].items()},
            )

    def _info(self, item: dict[str, Any]) -> RepositoryInfo:
        with self._api.reading():
            return RepositoryInfo(
                **{field.name: item[field.name] for field in fields(RepositoryInfo)}
            )
