"""An aiohg server's JSON API."""

import json
import os
from collections.abc import AsyncGenerator, AsyncIterator, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields
from datetime import datetime
from functools import partial
from typing import Any, Self
from urllib.parse import quote

import aiohttp

from aiohg_storage import Node, UnknownRevisionError
from aiohg_storage._base import encode_name
from aiohg_storage._config import Hgrc

from ._base.errors import ProtocolError
from ._protocol import wire
from ._remote import Remote
from ._transport.config import hgrc_paths
from ._transport.endpoint import Endpoint, FilePath
from ._transport.http.client import DEFAULT_TIMEOUT, Body, Transport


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


class Server:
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
        paths = (
            [hgrc]
            if isinstance(hgrc, str | os.PathLike)
            else hgrc_paths()
            if hgrc is None
            else [*hgrc]
        )
        endpoint = Endpoint(url, Hgrc(paths), auth, ca_file, client_certificate)
        self._transport = Transport(endpoint, session, timeout, retries)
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

    @property
    def url(self) -> str:
        """The URL as given, without credentials."""
        return self._transport.endpoint.url

    def __repr__(self) -> str:
        return f"Server({self.url!r})"

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    async def close(self) -> None:
        await self._transport.close()

    def remote(self, name: str) -> Remote:
        """One of its repositories, with the same credentials. The caller closes it."""
        return self._remote(f"{self.url}/{quote(encode_name(name))}")

    def _as_stranger(self) -> Remote:
        """The repository at this very URL, with no login. The caller closes it."""
        remote = self._remote(self.url)
        remote._endpoint.forget_logins()
        return remote

    async def repositories(self) -> AsyncGenerator[RepositoryInfo, None]:
        """Those that this user may read, by name. Pages are fetched as they are needed."""
        async for item in self._listing():
            yield self._info(item)

    async def repository(self, name: str) -> RepositoryInfo:
        return self._info(await self._get(name))

    async def create_repository(self, name: str, *, description: str = "") -> RepositoryInfo:
        """If it exists, this raises `HttpStatusError` with status 409."""
        content = json.dumps({"name": name, "description": description}).encode()

        async def blocks() -> AsyncIterator[bytes]:
            yield content

        return self._info(await self._request("repositories", Body(len(content), blocks)))

    async def heads(self, name: str) -> list[Node]:
        answer = await self._get(name, "/heads")
        with self._reading():
            return list(map(Node.from_hex, answer["heads"]))

    async def branches(self, name: str) -> dict[str, list[Node]]:
        """Each branch's heads, oldest first, closed ones included."""
        answer = await self._get(name, "/branches")
        with self._reading():
            return {
                item["name"]: list(map(Node.from_hex, item["heads"])) for item in answer["branches"]
            }

    async def bookmarks(self, name: str) -> dict[str, Node]:
        answer = await self._get(name, "/bookmarks")
        with self._reading():
            return {mark: Node.from_hex(node) for mark, node in answer["bookmarks"].items()}

    async def pushes(self, name: str, *, after: int = 0) -> AsyncGenerator[PushRecord, None]:
        """The pushes whose id is above `after`, oldest first."""
        async for item in self._paged(_path(name, "/pushes"), "pushes", after):
            with self._reading():
                record = PushRecord(
                    id=item["id"],
                    time=datetime.fromisoformat(item["time"]),
                    user=item["user"],
                    changesets=tuple(map(Node.from_hex, item["changesets"])),
                    bookmarks={k: v and Node.from_hex(v) for k, v in item["bookmarks"].items()},
                )
            yield record

    def _info(self, item: dict[str, Any]) -> RepositoryInfo:
        with self._reading():
            return RepositoryInfo(
                **{field.name: item[field.name] for field in fields(RepositoryInfo)}
            )

    def _listing(self) -> AsyncIterator[dict[str, Any]]:
        return self._paged("repositories", "repositories", None)

    async def _paged(self, path: str, key: str, after: object) -> AsyncIterator[dict[str, Any]]:
        while True:
            query = {"limit": b"1000"} | (
                {} if after is None else {"after": encode_name(str(after))}
            )
            page = await self._transport.retrying(
                partial(self._request, f"{path}?{wire.encode_form(query)}")
            )
            with self._reading():
                items, following = list(page[key]), page["next"]
                if following is not None and following == after:
                    raise ValueError
            for item in items:
                yield item
            if (after := following) is None:
                return

    async def _get(self, name: str, ending: str = "") -> dict[str, Any]:
        return await self._transport.retrying(partial(self._request, _path(name, ending)))

    async def _request(self, path: str, body: Body | None = None) -> dict[str, Any]:
        method, headers = ("POST", {"Content-Type": "application/json"}) if body else ("GET", {})
        async with self._transport.request(
            method, f"{self.url}/-/api/v1/{path}", headers, body
        ) as reply:
            content = await reply.read()
        with self._reading():
            return dict(json.loads(content))

    @contextmanager
    def _reading(self) -> Iterator[None]:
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
