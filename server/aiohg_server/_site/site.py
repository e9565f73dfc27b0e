"""The way to a repository, which checks the right to read it."""

import asyncio
from collections.abc import Iterator, Sequence
from contextlib import suppress

from aiohg_storage import AiohgError, RepositoryNotFoundError

from .._base import record
from .._base.caller import Caller
from .._base.threads import Pool
from . import creating
from .hosted import Hosted
from .policy import Policy
from .registry import Registry
from .rights import Right, Rights, may_read
from .served import Served
from .web import Web

_OPENING_PATIENCE = 0.25  # the first request may be recovering it, and reads must go on


class Site:
    def __init__(self, registry: Registry, rights: Rights, pool: Pool) -> None:
        self._registry = registry
        self._rights = rights
        self._pool = pool
        self._opening: dict[str, asyncio.Event] = {}  # by path, while a request loads it

    async def open(self, caller: Caller, segments: list[str]) -> tuple[Served, Sequence[str]]:
        """The innermost repository on a path, up to date, and the rest of the path."""
        name, noted = "/".join(segments), record.current()
        if (opening := self._opening.get(name)) is not None:
            # Or a storm's requests would all open it, and fill the threads.
            with suppress(TimeoutError):
                async with asyncio.timeout(_OPENING_PATIENCE):
                    await opening.wait()
        hosted = self._registry.cached(name)
        if hosted and self._registry.is_direct(hosted) and (current := hosted.current()):
            noted.repository = hosted.name
            self._rights.require(caller, current[0], Right.READ)
            return Served(hosted, *current), ()
        if name in self._opening:
            return await self._pool.run(lambda: self._load(caller, segments, noted))
        opened = self._opening[name] = asyncio.Event()
        try:
            return await self._pool.run(lambda: self._load(caller, segments, noted))
        finally:
            del self._opening[name]
            opened.set()

    def _load(
        self, caller: Caller, segments: list[str], noted: record.Record
    ) -> tuple[Served, Sequence[str]]:
        try:
            hosted, rest = self._registry.resolve(segments)
        except RepositoryNotFoundError:
            if segments or caller.user is None:  # any user may have the front page
                self._rights.require_knowing_names(caller)
            raise
        noted.repository = hosted.name
        policy = hosted.load_policy()
        self._rights.require(caller, policy, Right.READ)
        hosted.recover()
        return Served(hosted, policy, hosted.load_state()), rest

    def listed(
        self, caller: Caller, after: str | None = None, folder: str = ""
    ) -> Iterator[tuple[Hosted, Policy]]:
        """Those that this user may read, less the hidden ones. A mirror sees all. Blocks."""
        is_mirror = self._rights.is_mirror(caller)
        for hosted in self._registry.scan(after, folder):
            try:
                policy = hosted.load_policy(quietly=True)
            except AiohgError:
                continue
            if is_mirror or (may_read(policy, caller.user) and not policy.hidden):
                yield hosted, policy

    def web(self) -> Web:
        """The `[web]` keys of the whole site. Blocks."""
        return self._registry.web()

    @property
    def keeps_order(self) -> bool:
        """Whether `index` has another order than that of the names."""
        return self._registry.keeps_order

    def folder_at(self, path: str) -> str:
        return self._registry.folder_at(path)

    def index(self, caller: Caller, folder: str) -> list[tuple[Hosted, Policy]]:
        """Those of `listed` that lie below a folder, in the site's own order. Blocks."""
        return sorted(self.listed(caller, None, folder), key=lambda item: item[0].rank)

    def create(self, name: str, description: str) -> Hosted:
        """Blocks."""
        return creating.create(self._registry, name, description)
