"""The list of repositories."""

from aiohttp import web

from aiohg_storage import RepositoryNotFoundError
from aiohg_storage._base import quoted

from ..._browse import repositories
from ..._browse.browser import Browser
from ..._site.rights import Rights
from ..._site.site import Site
from .. import parameters
from ..errors import only
from ..visit import Visit
from .render import render, respond

_PAGE_SIZE = 200


class Listing:
    def __init__(self, site: Site, rights: Rights, browser: Browser, is_mirror: bool) -> None:
        self._site = site
        self._rights = rights
        self._browser = browser
        self._is_mirror = is_mirror

    async def handle(self, visit: Visit, folder: str) -> web.Response:
        """Of the whole server, or of one folder in it."""
        only(visit.request, "GET")
        query, caller = visit.query, visit.caller
        wanted, can_log_in = parameters.text(query, "q").strip(), self._rights.can_log_in(caller)
        if "login" in query and can_log_in:  # asked here, so that the browser remembers it for all
            raise self._rights.refusal(caller, "see private repositories")
        after = parameters.text(query, "after") if "after" in query else None

        def work() -> bytes:
            listed = self._site.listed(caller, after, folder)
            page = repositories.page(listed, _PAGE_SIZE, wanted, for_mirror=False)
            if folder and not (page["repositories"] or wanted or after):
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
                **page,
            )

        return respond(await self._browser.read(work))
