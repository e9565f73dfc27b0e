"""The methods of `Remote` that read a server as a `Snapshot` reads a repository."""

import asyncio
import os
from abc import abstractmethod
from collections.abc import AsyncGenerator, Iterable
from contextlib import aclosing
from datetime import datetime
from typing import Literal, TypeAlias

from aiohg_storage import Changeset, FileDiff, Limits, Node

from ._base.connection import Connection
from ._base.results import FolderEntry
from ._browse import diffs, file_history, files, history
from ._browse.site import Site
from ._transport.peer import Peer

Name: TypeAlias = bytes | str
Names: TypeAlias = Name | Iterable[Name]


def _each(names: Names) -> list[Name]:
    return [names] if isinstance(names, str | bytes) else list(names)


def _paths(paths: Names | None) -> list[bytes] | None:
    return None if paths is None else [os.fsencode(path) for path in _each(paths)]


class Reading(Connection):
    """Each method resolves its names once, so a push meanwhile does not show in its answer."""

    _limits: Limits

    @abstractmethod
    def _fresh(self) -> Peer: ...

    async def _site(self) -> Site:
        return await Site.of(self._fresh(), self._limits)

    async def _at(self, revision: Name) -> tuple[Site, Node]:
        site = await self._site()
        return site, (await site.peer.lookup_all([revision]))[0]

    async def read(self, revision: Name, path: Name) -> bytes:
        """A file's content. A symlink's content is its target."""
        return await files.read(*await self._at(revision), os.fsencode(path))

    async def stream(self, revision: Name, path: Name) -> AsyncGenerator[bytes, None]:
        """A file's content, in blocks as it arrives."""
        async with aclosing(files.stream(*await self._at(revision), os.fsencode(path))) as blocks:
            async for block in blocks:
                yield block

    async def folder(self, revision: Name, path: Name = "") -> list[FolderEntry]:
        """What is directly in a folder, by path."""
        name = os.fsencode(path).rstrip(b"/")
        return await files.folder(*await self._at(revision), b"" if name == b"." else name)

    async def tags(self) -> dict[str, Node]:
        return await (await self._site()).pages.names("tags", "tag")

    async def archive(
        self, revision: Name, kind: Literal["tar.gz", "tar.bz2", "zip"] = "tar.gz"
    ) -> AsyncGenerator[bytes, None]:
        """An archive file's bytes. It is whole only if the iteration ends without an error."""
        async with aclosing(files.archive(*await self._at(revision), kind)) as blocks:
            async for block in blocks:
                yield block

    async def changeset(self, revision: Name) -> Changeset:
        """Checked against its hash."""
        return await history.changeset(*await self._at(revision))

    async def log(
        self,
        heads: Names | None = None,
        common: Names = (),
        *,
        paths: Names | None = None,
        branch: str | None = None,
        user: str | None = None,
        since: datetime | None = None,
        until: datetime | None = None,
        limit: int | None = None,
    ) -> AsyncGenerator[Changeset, None]:
        """As `Snapshot.log`: the newest first. It is fetched a page at a time."""
        site = await self._site()
        tops = None if heads is None else await site.peer.lookup_all(_each(heads))
        known = await site.peer.lookup_all(_each(common))
        filters = history.Filters(_paths(paths), branch, user, since, until)
        async with aclosing(history.log(site, tops, known, filters, limit)) as found:
            async for changeset in found:
                yield changeset

    async def file_history(self, revision: Name, path: Name) -> AsyncGenerator[Changeset, None]:
        """The changesets that made a file's versions, through renames and copies, newest first."""
        site, node = await self._at(revision)
        async with aclosing(file_history.file_history(site, node, os.fsencode(path))) as found:
            async for changeset in found:
                yield changeset

    async def diff(
        self,
        revision: Name,
        *,
        base: Name | None = None,
        paths: Names | None = None,
        context: int = 3,
    ) -> AsyncGenerator[FileDiff, None]:
        """From `base`, by default the first parent, to `revision`: by path, with renames."""
        site, node = await self._at(revision)
        old = None if base is None else (await site.peer.lookup_all([base]))[0]
        async with aclosing(diffs.diff(site, old, node, _paths(paths), context)) as found:
            async for file in found:
                yield file

    async def patch(
        self,
        revision: Name,
        *,
        base: Name | None = None,
        paths: Names | None = None,
        context: int = 3,
    ) -> bytes:
        """The same diff as `hg diff --git` prints it."""
        found = self.diff(revision, base=base, paths=paths, context=context)
        return await asyncio.to_thread(b"".join, [file.patch async for file in found])
