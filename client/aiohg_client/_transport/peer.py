"""Mercurial's wire commands, over a `Transport`."""

from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from functools import partial
from typing import IO, TypeVar

from aiohg_storage import Node, UnknownRevisionError, UnsupportedError

from .._base.results import Capabilities
from .._protocol import wire
from .._protocol.queries import Query
from .._protocol.wire import Arguments
from .interface import Sent, Stream, Transport

T = TypeVar("T")


class Peer:
    def __init__(self, transport: Transport, bundle2: bool) -> None:
        self.transport = transport
        self._use_bundle2 = bundle2
        self._capabilities: Capabilities | None = None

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

    async def _name_of(self, query: Query[object]) -> str:
        """A repository with largefiles refuses `heads`, to keep out clients that know of none."""
        has_largefiles = "largefiles" in await self.capabilities()
        return "lheads" if has_largefiles and query.name == "heads" else query.name

    async def ask(self, query: Query[T]) -> T:
        attempt = partial(self.transport.call, await self._name_of(query), query.arguments)
        return query.parse(await self.transport.retrying(attempt))

    async def ask_all(self, queries: Sequence[Query[object]]) -> Callable[[Query[T]], T]:
        """Ask in one round trip if the server can batch. Returns a function to each answer."""
        answers: list[bytes]
        if len(queries) > 1 and "batch" in await self.capabilities():
            named = [Query(await self._name_of(q), q.arguments, bytes) for q in queries]
            answers = await self.ask(Query.batch(named))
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
        if revisions:
            await self.require("lookup", "look up a revision")
        keys = [Node.parse(key).hex() if isinstance(key, bytes) else key for key in revisions]
        queries = [Query.lookup(key) for key in keys]
        answer = await self.ask_all(queries)
        nodes = []
        for query in queries:
            if isinstance(found := answer(query), str):
                raise UnknownRevisionError(f"{self.url} says: {found}")
            nodes.append(found)
        return nodes
