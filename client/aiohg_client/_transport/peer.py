"""Mercurial's wire commands, over a `Transport`."""

import re
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager
from functools import partial
from typing import IO, TypeVar

from aiohg_storage import Node, UnknownRevisionError, UnsupportedError

from .._base.errors import HttpStatusError, ServerError
from .._base.results import Capabilities
from .._protocol import wire
from .._protocol.queries import Query
from .._protocol.wire import Arguments
from .http.transport import HttpTransport
from .interface import Sent, Stream, Transport

T = TypeVar("T")
_HEX = re.compile("[0-9a-fA-F]{40}")


class Peer:
    def __init__(self, transport: Transport, bundle2: bool) -> None:
        self.transport = transport
        self._use_bundle2 = bundle2
        self._capabilities: Capabilities | None = None
        self._has_largefiles = False
        self._takes_only_ascii = False

    @property
    def url(self) -> str:
        return self.transport.url

    async def capabilities(self) -> Capabilities:
        if self._capabilities is None:
            items = await self.transport.retrying(self.transport.capabilities)
            self._capabilities = Capabilities(
                values=wire.split_capabilities(items),
                bundle2=wire.decode_bundle2_capabilities(items) if self._use_bundle2 else None,
            )
        return self._capabilities

    async def require(self, capability: str, purpose: str) -> None:
        if capability not in await self.capabilities():
            raise UnsupportedError(f"{self.url} cannot {purpose}: it lacks '{capability}'")

    async def _with_heads(self, attempt: Callable[[dict[str, str]], Awaitable[T]]) -> T:
        """A repository with largefiles refuses `heads`, to keep out clients that know of none.

        aiohg offers the extension everywhere, so there `lheads` is asked for only when it must be.
        `attempt` is given the commands to rename.
        """
        offered = await self.capabilities()
        if "largefiles" not in offered:
            return await attempt({})
        if not (self._has_largefiles or "remote-changegroup" in (offered.bundle2 or {})):
            try:
                return await attempt({})
            except ServerError as error:
                if "uses the largefiles extension" not in str(error):
                    raise
                self._has_largefiles = True
        return await attempt({"heads": "lheads"})

    async def _call(self, query: Query[T], renamed: dict[str, str]) -> T:
        attempt = partial(self.transport.call, renamed.get(query.name, query.name), query.arguments)
        return query.parse(await self.transport.retrying(attempt))

    async def ask(self, query: Query[T]) -> T:
        return await self._with_heads(partial(self._call, query))

    async def ask_all(self, queries: Sequence[Query[object]]) -> Callable[[Query[T]], T]:
        """Ask in one round trip if the server can batch. Returns a function to each answer."""
        answers: list[bytes]
        if len(queries) > 1 and "batch" in await self.capabilities():

            async def in_batch(renamed: dict[str, str]) -> list[bytes]:
                named = [Query(renamed.get(q.name, q.name), q.arguments, bytes) for q in queries]
                return await self._call(Query.batch(named), {})

            answers = await self._with_heads(in_batch)
        else:
            answers = [
                await self.ask(Query(query.name, query.arguments, bytes)) for query in queries
            ]
        by_query = dict(zip(queries, answers, strict=True))
        return lambda query: query.parse(by_query[query])

    async def write(
        self,
        name: str,
        arguments: Arguments,
        upload: IO[bytes] | None = None,
        sent: Sent = lambda done, total: None,
    ) -> bytes:
        """Send a command that changes the repository, once."""
        await self.capabilities()
        return await self.transport.write(name, arguments, upload, sent)

    @asynccontextmanager
    async def stream(self, name: str, arguments: Arguments) -> AsyncIterator[Stream]:
        """Send a command that answers with a bundle, once."""
        await self.capabilities()
        async with self.transport.stream(name, arguments) as stream:
            yield stream

    async def lookup_all(self, revisions: Sequence[bytes | str]) -> list[Node]:
        """Resolve names on the server. A node is checked too, so that a typo is named."""
        return self.certain(await self._look_up(revisions))

    async def nodes_or_reasons(self, revisions: Sequence[bytes | str]) -> list[Node | str]:
        """A full node is taken on trust. For an unknown name, the server's reason comes back."""
        names = [key for key in revisions if isinstance(key, str) and not _HEX.fullmatch(key)]
        found: dict[bytes | str, Node | str] = dict(
            zip(names, await self._look_up(names), strict=True)
        )
        return [found[key] if key in found else Node.parse(key) for key in revisions]

    def certain(self, found: Sequence[Node | str]) -> list[Node]:
        nodes = []
        for node in found:
            if isinstance(node, str):
                raise UnknownRevisionError(f"{self.url} says: {node}")
            nodes.append(node)
        return nodes

    async def _look_up(self, revisions: Sequence[bytes | str]) -> list[Node | str]:
        if revisions:
            await self.require("lookup", "look up a revision")
        keys = [Node.parse(key).hex() if isinstance(key, bytes) else key for key in revisions]
        if all(map(str.isascii, keys)) or not isinstance(self.transport, HttpTransport):
            return await self._ask_for(keys)
        if not self._takes_only_ascii:
            try:
                return await self._ask_for(keys)
            except HttpStatusError as error:  # hg on many Pythons cannot read such an argument
                if error.status != 500:
                    raise
        plain, pages = (
            iter(await self._ask_for([*filter(str.isascii, keys)])),
            self.transport.pages(),
        )
        found = [next(plain) if key.isascii() else await pages.lookup(key) for key in keys]
        self._takes_only_ascii = True
        return found

    async def _ask_for(self, keys: Sequence[str]) -> list[Node | str]:
        queries = [Query.lookup(key) for key in keys]
        answer = await self.ask_all(queries)
        return [answer(query) for query in queries]
