"""The list of repositories."""

from itertools import islice

from aiohttp import web

from aiohg_storage import RepositoryNotFoundError
from aiohg_storage._base import quoted

from .._base.caller import Caller
from .._browse import repositories
from .._browse.browser import Browser
from .._site.rights import Rights
from .._site.site import Site
from .._site.web import SCRIPT_STYLES, Web
from . import parameters
from .errors import only
from .pages.address import style_of
from .pages.render import render, respond
from .styles import index
from .visit import Visit

_PAGE_SIZE = 200


class Listing:
    def __init__(self, site: Site, rights: Rights, browser: Browser, is_mirror: bool) -> None:
        self._site = site
        self._rights = rights
        self._browser = browser
        self._is_mirror = is_mirror

    def _entries(
        self, caller: Caller, folder: str, site: Web, sort: str, wanted: str, after: str | None
    ) -> list[repositories.Entry]:
        """At least a page and one more, if there are so many. Blocks."""
        by_name = not (sort or self._site.keeps_order or site.collapse) and site.descend
        listed = (
            self._site.listed(caller, after, folder)
            if by_name
            else self._site.index(caller, folder)
        )
        matching = (item for item in listed if repositories.matches(*item, wanted))
        if by_name:  # so the rest need not be read
            return repositories.entries(islice(matching, _PAGE_SIZE + 1), folder, site)
        found = repositories.entries(matching, folder, site, sort)
        paths = [entry.path for entry in found]
        return found[paths.index(after) + 1 :] if after is not None and after in paths else found

    async def handle(self, visit: Visit, folder: str) -> web.Response:
        """Of the whole server, or of one folder in it."""
        only(visit.request, "GET")
        folder = self._site.folder_at(folder)
        site = await self._browser.read(self._site.web)
        if (style := style_of(visit.query, site.style)) in SCRIPT_STYLES:
            return await index.handle(visit, self._site, site, self._browser, folder, style)
        query, caller = visit.query, visit.caller
        wanted, can_log_in = parameters.text(query, "q").strip(), self._rights.can_log_in(caller)
        if "login" in query and can_log_in:  # asked here, so that the browser remembers it for all
            raise self._rights.refusal(caller, "see private repositories")
        after = parameters.text(query, "after") if "after" in query else None

        def work() -> bytes:
            sort = parameters.text(query, "sort")
            found = self._entries(caller, folder, site, sort, wanted, after)
            if folder and not (found or wanted or after or self._site.index(caller, folder)):
                raise RepositoryNotFoundError(f"there is no repository at {quoted(folder)}")
            return render(
                "repositories.html",
                base=visit.base,
                origin=visit.origin,
                user=caller.user,
                folder=folder,
                wanted=wanted,
                can_log_in=can_log_in,
                is_mirror=self._is_mirror,
                has_config=self._site.keeps_order,
                motd=site.motd,
                sort=sort,
                repositories=found[:_PAGE_SIZE],
                next=found[_PAGE_SIZE - 1].path if len(found) > _PAGE_SIZE else None,
            )

        return respond(await self._browser.read(work))
