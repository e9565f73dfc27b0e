"""Which blobs a repository can give out.

A user cache is shared with the account's other repositories, so a blob comes from there only
if this one's history holds its content. A mirror replaces a bad blob from its primary.
"""

import logging
import threading
from collections.abc import Awaitable, Callable, Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple, TypeAlias
from weakref import WeakKeyDictionary

from aiohg_client._base import run_to_end, until_abandoned
from aiohg_storage._base import AbandonedError, disk_errors
from aiohg_storage._history import real_files
from aiohg_storage._lfs import (
    REQUIREMENT,
    Blobs,
    Pointer,
    PointerError,
    is_sound,
    parse_pointer,
    standins,
)
from aiohg_storage._revlog import FLAG_EXTERNAL
from aiohg_storage._store import disk

from .._base.errors import Fault, RequestError
from .._site.hosted import Hosted
from .._site.mirrored import is_mirrored
from .._site.served import Served

log = logging.getLogger("aiohg.server")


class _Use(NamedTuple):
    pointer: Pointer
    nodes: tuple[bytes, ...]  # of the file revision and its parents; none for a standin


_known_uses: WeakKeyDictionary[Hosted, tuple[object, dict[str, _Use]]] = WeakKeyDictionary()


class BlobError(RequestError):
    """Why one blob cannot be given out."""

    def __init__(self, fault: Fault, message: str) -> None:
        super().__init__(message)
        self.fault = fault


Found: TypeAlias = dict[str, bytes | BlobError]


class Stock:
    def __init__(
        self, fetch: Callable[[Served, Sequence[Pointer]], Awaitable[None]] | None
    ) -> None:
        self._fetch = fetch  # on a mirror

    async def look_up(self, repository: Served, oids: Iterable[str]) -> Found:
        """For each, the path of a copy that has just been checked, or why there is none."""
        wanted = set(oids)

        def find(abandoned: threading.Event) -> Found:
            blobs = Blobs(repository.state.store)
            return {oid: _find(repository, blobs, oid, abandoned) for oid in wanted}

        def needed(abandoned: threading.Event) -> list[Pointer]:
            uses = _uses(repository, abandoned) if is_mirrored(repository.hosted.path) else {}
            return [uses[oid].pointer for oid in wanted & uses.keys()]

        found = await run_to_end(find)
        wanted = {oid for oid, result in found.items() if isinstance(result, BlobError)}
        if wanted and self._fetch is not None and (pointers := await run_to_end(needed)):
            await self._fetch(repository, pointers)
            found |= await run_to_end(find)
        return found


def _find(
    repository: Served, blobs: Blobs, oid: str, abandoned: threading.Event
) -> bytes | BlobError:
    try:
        if is_sound(own := blobs.own_path(oid), oid, abandoned):
            return own
        held, cached = disk.exists(own), blobs.cached_path(oid)
        use = _uses(repository, abandoned).get(oid) if cached else None
        if cached and use:
            if not is_sound(cached, oid, abandoned):
                held = True
            elif held or not use.nodes or blobs.matches(use.pointer, *use.nodes):
                with suppress(OSError):  # a cache may be emptied, and a store may be read-only
                    blobs.add(oid, until_abandoned(disk.blocks(cached), abandoned))
                return cached
    except OSError as error:
        log.error("%s: cannot read the large file %s: %s", repository.name, oid, error.strerror)
        return BlobError(Fault.INTERNAL, f"the server cannot read the large file: {error.strerror}")
    if not held:
        return BlobError(Fault.MISSING, "the large file is missing from this server")
    log.warning("%s: the large file %s is corrupt", repository.name, oid)
    return BlobError(
        Fault.UNSOUND, "the large file is corrupt on this server: it does not match its hash"
    )


@disk_errors("read the repository")
def _uses(repository: Served, abandoned: threading.Event) -> dict[str, _Use]:
    """Reads every file's index, once for each state of the history."""
    has_standins = real_files.uses_largefiles(repository.view)
    if not (has_standins or REQUIREMENT in repository.state.store.requirements):
        return {}
    view = repository.state.everything
    version = repository.state.count, view.head_nodes
    seen, uses = _known_uses.get(repository.hosted, (None, {}))
    if seen == version:
        return uses
    uses = {}
    for path in {path for changeset in view.changesets(view.revs()) for path in changeset.files}:
        if abandoned.is_set():
            raise AbandonedError("the request was abandoned")
        filelog = view.filelog(path)
        index = filelog.index
        for rev in range(len(index)) if has_standins and path.startswith(standins.FOLDER) else ():
            if oid := real_files.standin_hash(filelog, rev):
                uses[oid] = _Use(Pointer(oid, 0, b""), ())
        for rev in range(len(index)) if index.has_flag(FLAG_EXTERNAL) else ():
            if (entry := index.entry(rev)).flags & FLAG_EXTERNAL:
                with suppress(PointerError):
                    pointer = parse_pointer(filelog.text(rev))
                    nodes = tuple(map(index.node, (rev, entry.p1, entry.p2)))
                    uses.setdefault(pointer.oid, _Use(pointer, nodes))
    _known_uses[repository.hosted] = version, uses
    return uses
