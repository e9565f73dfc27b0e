"""Which blobs a repository can give out.

`lfs.usercache` is shared with the account's other repositories, so a blob comes from there only
if this one's history holds its content. A mirror replaces a bad blob from its primary.
"""

import logging
import threading
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple
from weakref import WeakKeyDictionary

import aiohttp

from aiohg_client import ServerError
from aiohg_client._lfs import fetch_again
from aiohg_client._threads import run_to_end, until_abandoned
from aiohg_storage import AiohgError
from aiohg_storage._errors import AbandonedError, disk_errors
from aiohg_storage._revlog.index import FLAG_EXTERNAL
from aiohg_storage._store import disk
from aiohg_storage._store.blobs import (
    REQUIREMENT,
    Blobs,
    Pointer,
    PointerError,
    is_sound,
    parse_pointer,
)

from ._errors import HttpError
from ._hosted import Hosted
from ._mirror import rules
from ._mirror.source import Source
from ._visit import Visit

log = logging.getLogger("aiohg.server")


class _Use(NamedTuple):
    pointer: Pointer
    nodes: tuple[bytes, ...]  # of the file revision and its parents


_known_uses: WeakKeyDictionary[Hosted, tuple[object, dict[str, _Use]]] = WeakKeyDictionary()


async def look_up(visit: Visit, oids: Iterable[str]) -> dict[str, bytes | HttpError]:
    """For each, the path of a copy that has just been checked, or why there is none."""
    wanted = set(oids)

    def find(abandoned: threading.Event) -> dict[str, bytes | HttpError]:
        blobs = Blobs(visit.state.store)
        return {oid: _find(visit, blobs, oid, abandoned) for oid in wanted}

    found = await run_to_end(find)
    wanted = {oid for oid, result in found.items() if isinstance(result, HttpError)}
    if wanted and visit.services.settings.mirror_of and await _ask_primary(visit, wanted):
        found |= await run_to_end(find)
    return found


def _find(visit: Visit, blobs: Blobs, oid: str, abandoned: threading.Event) -> bytes | HttpError:
    try:
        if is_sound(own := blobs.own_path(oid), oid, abandoned):
            return own
        held, cached = disk.exists(own), blobs.cached_path(oid)
        use = _uses(visit, abandoned).get(oid) if cached else None
        if cached and use:
            if not is_sound(cached, oid, abandoned):
                held = True
            elif held or blobs.matches(use.pointer, *use.nodes):
                with suppress(OSError):  # a cache may be emptied, and a store may be read-only
                    blobs.add(oid, until_abandoned(disk.blocks(cached), abandoned))
                return cached
    except OSError as error:
        log.error("%s: cannot read the large file %s: %s", visit.hosted.name, oid, error.strerror)
        return HttpError(500, f"the server cannot read the large file: {error.strerror}")
    if not held:
        return HttpError(404, "the large file is missing from this server")
    log.warning("%s: the large file %s is corrupt", visit.hosted.name, oid)
    return HttpError(422, "the large file is corrupt on this server: it does not match its hash")


@disk_errors("read the repository")
def _uses(visit: Visit, abandoned: threading.Event) -> dict[str, _Use]:
    """Reads every file's index, once for each state of the history."""
    if REQUIREMENT not in visit.state.store.requirements:
        return {}
    view = visit.state.everything
    version = visit.state.count, view.head_nodes
    seen, uses = _known_uses.get(visit.hosted, (None, {}))
    if seen == version:
        return uses
    uses = {}
    for path in {path for changeset in view.changesets(view.revs()) for path in changeset.files}:
        if abandoned.is_set():
            raise AbandonedError("the request was abandoned")
        filelog = view.filelog(path)
        index = filelog.index
        for rev in range(len(index)) if index.has_flag(FLAG_EXTERNAL) else ():
            if (entry := index.entry(rev)).flags & FLAG_EXTERNAL:
                with suppress(PointerError):
                    pointer = parse_pointer(filelog.text(rev))
                    nodes = tuple(map(index.node, (rev, entry.p1, entry.p2)))
                    uses.setdefault(pointer.oid, _Use(pointer, nodes))
    _known_uses[visit.hosted] = version, uses
    return uses


async def _ask_primary(visit: Visit, oids: set[str]) -> bool:
    """Whether anything was asked for."""

    def needed(abandoned: threading.Event) -> list[Pointer]:
        uses = _uses(visit, abandoned) if rules.is_mirrored(visit.hosted.path) else {}
        return [uses[oid].pointer for oid in oids & uses.keys()]

    if not (pointers := await run_to_end(needed)):
        return False
    async with aiohttp.ClientSession(cookie_jar=aiohttp.DummyCookieJar()) as session:
        remote = Source(visit.services.settings, session).remote(visit.hosted.name)
        for pointer in pointers:
            try:
                await fetch_again(remote._peer, visit.state.store, [pointer])
            except ServerError as error:  # about this blob alone
                log.warning("%s: %s", visit.hosted.name, error)
            except AiohgError as error:
                log.warning("%s: cannot replace a large file: %s", visit.hosted.name, error)
                break
    return True
