"""The list of repositories, and the page for an error."""

from aiohttp import web

from aiohg_client._wire import Arguments
from aiohg_storage import RepositoryNotFoundError
from aiohg_storage._errors import quoted

from .._api import query as parameters
from .._api import repositories
from .._auth import rights
from .._auth.identity import Identity
from .._errors import HttpError, only
from .._services import Services
from .._visit import base_path, origin
from .render import render, respond

_PAGE_SIZE = 200


async def show(
    request: web.Request, services: Services, who: Identity, folder: str, query: Arguments
) -> web.Response:
    """Of the whole server, or of one folder in it."""
    only(request, "GET")
    settings, wanted = services.settings, parameters.text(query, "q").strip()
    can_log_in = settings.htpasswd is not None and who.user is None
    if "login" in query and can_log_in:  # asked here, so that the browser remembers it for all
        raise rights.refusal(settings, who, "see private repositories")
    after = parameters.text(query, "after") if "after" in query else None

    def work() -> bytes:
        page = repositories.page(services, who, after, _PAGE_SIZE, wanted, folder)
        if folder and not (page["repositories"] or wanted or after):
            raise RepositoryNotFoundError(f"there is no repository at {quoted(folder)}")
        return render(
            "repositories.html",
            base=base_path(request, services),
            origin=origin(request, who),
            user=who.user,
            folder=folder,
            wanted=wanted,
            can_log_in=can_log_in,
            is_mirror=settings.mirror_of is not None,
            **page,
        )

    return respond(await services.browse(work))


async def error(request: web.Request, services: Services, refusal: HttpError) -> web.Response:
    values = {"base": base_path(request, services), "user": None, "status": refusal.status}
    body = await services.light(lambda: render("error.html", message=str(refusal), **values))
    return respond(body, refusal.status, refusal.headers)
