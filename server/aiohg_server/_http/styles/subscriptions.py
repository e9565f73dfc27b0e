"""The routes of what is polled for news: feeds, and Mozilla's `json-pushes`."""

from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from itertools import islice

from aiohttp import web

from aiohg_storage._base import NULL_REV
from aiohg_storage._query import file_log, search

from ..._browse import log
from ..._browse.text import readable
from .. import parameters
from ..pages.address import Asked
from ..pages.render import DOWNLOAD_HEADERS
from . import feeds
from .pushes import pushes

_NAMES = ("tags", "branches", "bookmarks")
_MAX_ITEMS = 1000


def _gather(asked: Asked) -> feeds.Feed:
    address, repository = asked.address, asked.repository
    view, about, command = repository.view, repository.policy.web, address.command
    name = readable(about.name or repository.name or repository.hosted.path.rpartition("/")[2])
    if command in _NAMES:
        return feeds.of_names(view, name, command, _MAX_ITEMS)
    is_short = address.path or command in ("", "shortlog")
    usual = about.max_short_changes if is_short else about.max_changes
    count = min(max(parameters.number(address.query, "revcount", usual), 1), _MAX_ITEMS)
    if address.path:
        versions = file_log(view, log.find(view, address.revision), address.path, count)
        return feeds.of_file(view, name, address.path, (v.rev for v in versions), address.style)
    if not address.node and (wanted := parameters.text(address.query, "rev")):
        found = search(view, wanted, asked.browser.deadline())
        if found.mode != "revision":
            return feeds.of_log(view, name, islice(found.revs, count))
    revs = range(log.find(view, address.revision), NULL_REV, -1)
    return feeds.of_log(view, name, islice((r for r in revs if r not in view.excluded), count))


async def _feed(asked: Asked) -> web.StreamResponse:
    visit, style = asked.visit, asked.address.style
    url = visit.url_of(asked.repository.name) + "/"

    def make() -> bytes:
        feed = _gather(asked)
        own = url + (feed.id or f"atom-{feed.page or 'log'}")
        return feeds.atom(feed, url, own) if style == "atom" else feeds.rss(feed, url)

    run = asked.browser.query if "rev" in visit.query else asked.browser.read
    headers = {**DOWNLOAD_HEADERS, "Content-Type": feeds.MEDIA_TYPES[style]}
    return web.Response(body=await run(make), headers=headers)


async def _pushes(asked: Asked) -> web.StreamResponse:
    found = await asked.browser.read(partial(pushes, asked.repository, asked.visit.query))
    return web.json_response(found, headers=DOWNLOAD_HEADERS)


ROUTES: list[
    tuple[Sequence[str], Sequence[str], Callable[[Asked], Awaitable[web.StreamResponse]]]
] = [
    (["atom", "rss"], ["", "log", "shortlog", "changelog", "filelog", *_NAMES], _feed),
    (["json"], ["pushes"], _pushes),
]
