"""From an address to its page. hgweb's other names lead to the nearest one."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeAlias

from aiohttp import web

from aiohg_client._protocol import Arguments
from aiohg_storage import RepositoryNotFoundError
from aiohg_storage._base import quoted
from aiohg_storage._query import Deadline

from .._base import record
from .._browse.browser import Browser
from .._site.rights import Right, Rights
from .._site.served import Served
from .errors import only
from .pages import downloads, queries, readme
from .pages.address import HTML, Asked, parse
from .pages.conditional import Conditions
from .pages.highlight import Highlighter
from .pages.render import respond
from .pages.repository import RepositoryPages
from .styles import routes as styles
from .styles import subscriptions
from .styles.question import Question
from .visit import Visit

Handler: TypeAlias = Callable[[Asked], Awaitable[web.StreamResponse]]


def _html(make: Callable[[RepositoryPages], bytes]) -> Handler:
    async def handle(asked: Asked) -> web.StreamResponse:
        body = await asked.browser.read(lambda: make(RepositoryPages(Question(asked).plainly())))
        return respond(body)

    return handle


def _query(make: Callable[[Asked, Deadline], web.Response]) -> Handler:
    return lambda asked: asked.browser.query(
        lambda: make(Question(asked).plainly(), asked.browser.deadline())
    )


async def _log(asked: Asked) -> web.StreamResponse:
    if "linerange" in asked.address.query:
        return await _query(lambda asked, _: respond(RepositoryPages(asked).log()))(asked)
    return await _html(RepositoryPages.log)(asked)


async def _log_or_search(asked: Asked) -> web.StreamResponse:
    address = asked.address
    is_search = address.query.get("rev") and not (address.node or address.path)
    return await (_query(queries.search_page) if is_search else _log)(asked)


async def _changeset(asked: Asked) -> web.StreamResponse:
    """`BASE:REV` is a comparison."""
    if len(ends := asked.address.node.split(":")) != 2:
        return await _html(RepositoryPages.changeset)(asked)
    address = replace(asked.address, node="..".join(ends))
    return await _query(queries.compare_page)(replace(asked, address=address))


async def _diff(asked: Asked) -> web.StreamResponse:
    whole = _html(RepositoryPages.changeset)
    return await (_query(queries.file_diff_page) if asked.address.path else whole)(asked)


async def _image(asked: Asked) -> web.StreamResponse:
    work = partial(readme.image, asked.repository.view, asked.address.revision, asked.address.path)
    return await asked.browser.read(work)


async def _send(asked: Asked, download: downloads.Download) -> web.StreamResponse:
    record.current().command = "download"
    blocks = asked.browser.download(download.blocks)
    return await asked.visit.responder.flow(blocks, download.headers)


async def _archive(asked: Asked) -> web.StreamResponse:
    record.current().command = "download"
    return await _send(asked, await asked.browser.read(partial(downloads.archive, asked)))


# Each line: styles, commands, and what answers them. A later line overrides an earlier one.
_ROUTES: list[tuple[Sequence[str], Sequence[str], Handler]] = [
    ([HTML], ["", "summary", "graph", "filelog"], _log),
    ([HTML], ["shortlog", "log", "changelog"], _log_or_search),
    ([HTML], ["rev", "changeset"], _changeset),
    ([HTML], ["diff", "filediff", "comparison"], _diff),
    ([HTML], ["compare"], _query(queries.compare_page)),
    ([HTML], ["annotate"], _query(queries.annotate_page)),
    ([HTML], ["file", "manifest"], _html(RepositoryPages.file_or_folder)),
    ([HTML], ["image"], _image),
    ([HTML], ["branches", "topics", "bookmarks", "tags"], _html(RepositoryPages.names)),
    *styles.ROUTES,
    *subscriptions.ROUTES,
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
        address = parse(below, visit.query, repository.policy.web.style)
        handler = _HANDLERS.get((address.style, address.command), styles.UNKNOWN.get(address.style))
        if handler is None:
            raise RepositoryNotFoundError(f"there is nothing at {quoted(visit.request.path)}")
        only(visit.request, "GET")
        record.current().command = "page"
        asked = Asked(visit, repository, address, self._rights, self._browser, self._highlighter)
        if address.command == "archive":
            self._rights.require(visit.caller, repository.policy, Right.PULL)
        return await self._conditions.answer(visit, repository, partial(handler, asked))
