"""From a path under `/-/api/v1` to its answer."""

import json
from collections.abc import Callable
from functools import partial
from importlib.resources import files

from aiohttp import web

from aiohg_client._wire import Arguments
from aiohg_storage import RepositoryNotFoundError
from aiohg_storage._errors import disk_errors, quoted

from .. import _body
from .._auth import rights
from .._auth.identity import Identity
from .._errors import HttpError, only
from .._services import Services
from .._visit import Visit, base_path
from . import history, repositories, state
from . import query as parameters
from .repositories import Json

PREFIX = ["-", "api", "v1"]
_ROOT_NAME = "-"  # in a URL, for a ROOT that is itself the repository
_MAX_BODY = 1 << 16


def _respond(value: Json, status: int = 200) -> web.Response:
    headers = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
    return web.json_response(value, status=status, headers=headers)


async def handle(
    request: web.Request, services: Services, who: Identity, path: list[str], query: Arguments
) -> web.StreamResponse:
    match path:
        case ["openapi.json"]:
            only(request, "GET")
            text = await services.light(files(__package__).joinpath("openapi.json").read_bytes)
            return _respond(
                json.loads(text)
                | {"servers": [{"url": f"{base_path(request, services)}/-/api/v1"}]}
            )
        case ["repositories"] if request.method == "POST":
            return await _create(request, services, who)
        case ["repositories"]:
            only(request, "GET", "POST")
            after = parameters.text(query, "after") if "after" in query else None
            wanted = after, parameters.limit(query), parameters.text(query, "q")
            return _respond(
                await services.browse(partial(repositories.page, services, who, *wanted))
            )
        case ["repositories", first, *rest]:
            only(request, "GET")
            name = [] if first == _ROOT_NAME else first.split("/")  # its slashes may be encoded
            return await _about_one(await Visit.begin(request, services, who, name + rest), query)
    raise RepositoryNotFoundError(f"the API has nothing at {quoted('/'.join(path))}")


_ANSWERS: dict[str, Callable[[Visit, Arguments], Json]] = {
    "heads": state.heads,
    "branches": state.branches,
    "bookmarks": state.bookmarks,
    "pushes": state.pushes,
    "tags": history.tags,
    "log": history.page,
}


async def _about_one(visit: Visit, query: Arguments) -> web.StreamResponse:
    answer: Callable[[Visit, Arguments], Json]
    match list(visit.rest):
        case []:  # which mirrors ask for, so it does not queue with the pages
            with disk_errors("read the repository"):
                return _respond(await visit.services.light(partial(state.describe, visit, query)))
        case [word] if word in _ANSWERS:
            answer = _ANSWERS[word]
        case ["changesets", name]:
            answer = partial(history.changeset, name)
        case ["files", name, *path]:
            answer = partial(history.file, name, path)
        case ["history", name, *path]:
            answer = partial(history.file_history, name, path)
        case _:
            raise RepositoryNotFoundError(f"a repository has no {quoted('/'.join(visit.rest))}")
    return _respond(await visit.services.browse(partial(answer, visit, query)))


async def _create(request: web.Request, services: Services, who: Identity) -> web.Response:
    settings = services.settings
    rights.refuse_browsers(request)
    rights.refuse_on_mirror(settings, "")
    if not settings.allow_create:
        raise HttpError(403, "creating repositories is not allowed (see --allow-create)")
    if not rights.is_listed(who.user, settings.allow_create):
        raise rights.refusal(settings, who, "create repositories")
    try:
        match json.loads(await _body.read_small(request, _MAX_BODY, settings)):
            case {"name": str(name), **rest} if rest.keys() <= {"description"}:
                description = rest.get("description") or ""
            case _:
                raise ValueError
        if not isinstance(description, str):
            raise ValueError
        (name + description).encode()  # JSON can spell half a surrogate pair, and a file cannot
    except (ValueError, RecursionError):
        raise HttpError(400, 'send JSON such as {"name": "team/app", "description": ""}') from None

    def create() -> Json:
        hosted = repositories.create(services, name, description)
        return repositories.summary(services, who, hosted, hosted.load_policy())

    return _respond(await services.light(create), 201)
