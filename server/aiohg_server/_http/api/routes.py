"""From a path under `/-/api/v1` to its answer."""

import json
from collections.abc import Callable, Sequence
from functools import partial
from importlib.resources import files

from aiohttp import web

from aiohg_client._protocol import Arguments
from aiohg_storage import RepositoryNotFoundError
from aiohg_storage._base import disk_errors, quoted

from ..._base.settings import Settings
from ..._base.threads import Pool
from ..._browse import repositories
from ..._browse.browser import Browser
from ..._browse.repositories import Json
from ..._site.rights import Rights
from ..._site.served import Served
from ..._site.site import Site
from .. import body, parameters
from ..errors import HttpError, only
from ..visit import Visit
from ..wire.landing import LandingRoute
from . import history, state
from .pushes import PushesRoute

PREFIX = ["-", "api", "v1"]
_ROOT_NAME = "-"  # in a URL, for a ROOT that is itself the repository
_MAX_BODY = 1 << 16
_ANSWERS: dict[str, Callable[[Served, Arguments], Json]] = {
    "heads": state.heads,
    "branches": state.branches,
    "topics": state.topics,
    "bookmarks": state.bookmarks,
    "tags": history.tags,
    "log": history.page,
}


def _respond(value: Json, status: int = 200) -> web.Response:
    headers = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
    return web.json_response(value, status=status, headers=headers)


class Api:
    def __init__(
        self,
        site: Site,
        rights: Rights,
        browser: Browser,
        pool: Pool,
        settings: Settings,
        landing: LandingRoute,
        pushes: PushesRoute,
    ) -> None:
        self._pushes = pushes
        self._landing = landing
        self._site = site
        self._rights = rights
        self._browser = browser
        self._pool = pool
        self._settings = settings

    async def handle(self, visit: Visit, path: list[str]) -> web.StreamResponse:
        match path:
            case ["openapi.json"]:
                only(visit.request, "GET")
                text = await self._pool.run(files(__package__).joinpath("openapi.json").read_bytes)
                return _respond(json.loads(text) | {"servers": [{"url": f"{visit.base}/-/api/v1"}]})
            case ["repositories"] if visit.request.method == "POST":
                return _respond(await self._create(visit), 201)
            case ["repositories"]:
                only(visit.request, "GET", "POST")
                return _respond(await self._list(visit))
            case ["repositories", first, *rest]:
                only(visit.request, "GET", *["POST"] * (rest[-1:] == ["land"]))
                name = [] if first == _ROOT_NAME else first.split("/")  # its slashes may be encoded
                found = await self._site.open(visit.caller, name + rest)
                if list(found[1]) == ["land"]:
                    return await self._landing.handle(visit, found[0])
                only(visit.request, "GET")
                async with found[0].reading():
                    return _respond(await self._about_one(visit, *found))
        raise RepositoryNotFoundError(f"the API has nothing at {quoted('/'.join(path))}")

    async def _list(self, visit: Visit) -> Json:
        query, caller = visit.query, visit.caller
        after = parameters.text(query, "after") if "after" in query else None
        wanted = (
            parameters.limit(query),
            parameters.text(query, "q"),
            self._rights.is_mirror(caller),
        )
        listed = self._site.listed(caller, after)
        return await self._browser.read(partial(repositories.page, listed, *wanted))

    async def _about_one(self, visit: Visit, repository: Served, path: Sequence[str]) -> Json:
        answer: Callable[[Served, Arguments], Json]
        match list(path):
            case []:  # which mirrors ask for, so it does not queue with the pages
                for_mirror = self._rights.is_mirror(visit.caller)
                with disk_errors("read the repository"):
                    return await self._pool.run(partial(state.describe, repository, for_mirror))
            case ["pushes"]:
                return await self._pushes.answer(visit, repository)
            case [word] if word in _ANSWERS:
                answer = _ANSWERS[word]
            case ["changesets", name]:
                answer = partial(history.changeset, name)
            case ["files", name, *rest]:
                answer = partial(history.file, name, rest)
            case ["history", name, *rest]:
                answer = partial(history.file_history, name, rest)
            case _:
                raise RepositoryNotFoundError(f"a repository has no {quoted('/'.join(path))}")
        return await self._browser.read(partial(answer, repository, visit.query))

    async def _create(self, visit: Visit) -> Json:
        self._rights.require_creating(visit.caller)
        wanted = _new_repository(await body.read_small(visit.request, _MAX_BODY, self._settings))

        def create() -> Json:
            hosted = self._site.create(*wanted)
            for_mirror = self._rights.is_mirror(visit.caller)
            return repositories.summary(hosted, hosted.load_policy(), for_mirror)

        return await self._pool.run(create)


def _new_repository(text: bytes) -> tuple[str, str]:
    """Its name and description."""
    try:
        match json.loads(text):
            case {"name": str(name), **rest} if rest.keys() <= {"description"}:
                description = rest.get("description") or ""
            case _:
                raise ValueError
        if not isinstance(description, str):
            raise ValueError
        (name + description).encode()  # JSON can spell half a surrogate pair, and a file cannot
    except (ValueError, RecursionError):
        raise HttpError(400, 'send JSON such as {"name": "team/app", "description": ""}') from None
    return name, description
