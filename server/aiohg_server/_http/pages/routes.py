"""From an address to its page. hgweb's other names lead to the nearest one."""

from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from typing import TypeAlias

from aiohttp import web

from aiohg_client._protocol import Arguments
from aiohg_storage import RepositoryNotFoundError
from aiohg_storage._base import quoted

from ..._base import record
from ..._browse.browser import Browser
from ..._site.rights import Right, Rights
from ..._site.served import Served
from ..errors import only
from ..styles import routes as styles
from ..visit import Visit
from . import downloads
from .address import HTML, Asked, parse
from .conditional import Conditions
from .highlight import Highlighter
from .render import respond
from .repository import RepositoryPages

Handler: TypeAlias = Callable[[Asked], Awaitable[web.StreamResponse]]


def _html(make: Callable[[RepositoryPages, Asked], bytes]) -> Handler:
    async def handle(asked: Asked) -> web.StreamResponse:
        pages = RepositoryPages(asked.visit, asked.repository)
        return respond(await asked.browser.read(partial(make, pages, asked)))

    return handle


def _log(pages: RepositoryPages, asked: Asked) -> bytes:
    name, path = asked.address.revision, asked.address.path
    return pages.file_history(name, path) if path else pages.overview(name)


def _changeset(pages: RepositoryPages, asked: Asked) -> bytes:
    return pages.changeset(asked.address.revision)


def _file(pages: RepositoryPages, asked: Asked) -> bytes:
    return pages.file_or_folder(asked.address.revision, asked.address.path, asked.highlighter)


def _names(pages: RepositoryPages, asked: Asked) -> bytes:
    return pages.names(asked.address.command)


async def _send(asked: Asked, download: downloads.Download) -> web.StreamResponse:
    record.current().command = "download"
    blocks = asked.browser.download(download.blocks)
    return await asked.visit.responder.flow(blocks, download.headers)


async def _archive(asked: Asked) -> web.StreamResponse:
    record.current().command = "download"
    work = partial(downloads.archive, asked.repository, asked.address.revision, asked.address.path)
    return await _send(asked, await asked.browser.read(work))


# Each line: styles, commands, and what answers them. A later line overrides an earlier one.
_ROUTES: list[tuple[Sequence[str], Sequence[str], Handler]] = [
    ([HTML], ["", "summary", "shortlog", "log", "changelog", "graph", "filelog"], _html(_log)),
    ([HTML], ["rev", "changeset", "diff", "filediff", "comparison"], _html(_changeset)),
    ([HTML], ["file", "manifest", "annotate"], _html(_file)),
    ([HTML], ["branches", "bookmarks", "tags"], _html(_names)),
    *styles.ROUTES,
    ([HTML, "json", "raw"], ["archive"], _archive),
]
_HANDLERS = {
    (style, command): handler
    for looks, commands, handler in _ROUTES
    for style in looks
    for command in commands
}


def is_old_address(query: Arguments) -> bool:
    """hgweb's first addresses were `?cmd=changeset&node=NODE`. `branches` is a wire command."""
    address = parse([], query)
    return address.command not in ("", "branches") and (address.style, address.command) in _HANDLERS


class Pages:
    def __init__(self, rights: Rights, browser: Browser, conditions: Conditions) -> None:
        self._conditions = conditions
        self._rights = rights
        self._browser = browser
        self._highlighter = Highlighter()

    def close(self) -> None:
        self._highlighter.close()

    async def handle(
        self, visit: Visit, repository: Served, below: Sequence[str]
    ) -> web.StreamResponse:
        address = parse(below, visit.query)
        handler = _HANDLERS.get((address.style, address.command), styles.UNKNOWN.get(address.style))
        if handler is None:
            raise RepositoryNotFoundError(f"there is nothing at {quoted(visit.request.path)}")
        only(visit.request, "GET")
        record.current().command = "page"
        asked = Asked(visit, repository, address, self._rights, self._browser, self._highlighter)
        if address.command == "archive":
            self._rights.require(visit.caller, repository.policy, Right.PULL)
        return await self._conditions.answer(visit, repository, partial(handler, asked))
