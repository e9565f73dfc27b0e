"""`ETag` and `If-None-Match`. A repository's tag takes a few `stat` calls, and no reading."""

import asyncio
import os
from collections.abc import Awaitable, Callable
from functools import cache
from hashlib import sha256
from pathlib import Path

from aiohttp import web

from aiohg_storage._base import disk_errors
from aiohg_storage._history import censorship
from aiohg_storage._store import disk

from ..._site.served import Served
from ..visit import Visit

_CLOCK_TICK = 0.025
_DATED = ("startdate", "enddate")  # which may count back from now


def _digest(*values: object) -> str:
    return sha256(ascii(values).encode()).hexdigest()[:32]


@cache
def _release() -> str:
    """Differs between versions of the server, and between two installations of one."""
    folder = Path(__file__).parents[2]
    files = (p for kind in ("py", "html", "css", "xml") for p in folder.rglob(f"*.{kind}"))
    return _digest(sorted((str(path), path.stat().st_mtime_ns) for path in files))


class Conditions:
    def __init__(self, settings: object) -> None:
        self._server = _digest(_release(), settings)

    async def answer(
        self, visit: Visit, repository: Served, make: Callable[[], Awaitable[web.StreamResponse]]
    ) -> web.StreamResponse:
        """The caller's rights must have been checked."""
        if any(name in visit.query for name in _DATED):
            return await make()
        with disk_errors("read the repository"):
            tag = await self._tag(visit, repository)
        if _is_held(visit.request, tag):
            return _unchanged(tag)
        visit.responder.validators = _headers(tag)
        response = await make()
        if response.status == 200 and not response.prepared:
            response.headers.update(_headers(tag))
        return response

    async def _tag(self, visit: Visit, repository: Served) -> str:
        hosted, store = repository.hosted, repository.state.store
        # Censoring and the push log are not in the fingerprint, but both take the store's lock.
        if (mark := censorship.quiet_mark(store)) is None:
            await asyncio.sleep(_CLOCK_TICK)
            mark = censorship.quiet_mark(store)
        files = hosted.engine.fingerprint(), disk.stamp(store.working_dir + b"/dirstate")
        rules = hosted.stamps_of(repository.policy)
        if mark is None or rules is None or hosted.engine.current_state() is not repository.state:
            return os.urandom(16).hex()  # it is changing, so no later request may match
        asked = visit.caller.user, visit.url_of(repository.name), visit.request.raw_path
        return _digest(self._server, mark, files, rules, asked)


def by_content(request: web.Request, response: web.StreamResponse) -> web.StreamResponse:
    """For the list of repositories, whose only work is to look at each of them."""
    body = response.body if isinstance(response, web.Response) else None
    if response.status != 200 or not isinstance(body, bytes):
        return response
    if _is_held(request, tag := sha256(body).hexdigest()[:32]):
        return _unchanged(tag)
    response.headers.update(_headers(tag))
    return response


def _is_held(request: web.Request, tag: str) -> bool:
    return any(held.value == tag for held in request.if_none_match or ())


def _headers(tag: str) -> dict[str, str]:
    return {"ETag": f'W/"{tag}"', "Cache-Control": "private, no-cache"}


def _unchanged(tag: str) -> web.Response:
    return web.Response(status=304, headers=_headers(tag))
