"""`POST /REPO/land`, which the JSON API has too."""

import os

from aiohttp import web

from aiohg_client._protocol import Arguments
from aiohg_storage import AiohgError, ConflictError
from aiohg_storage._base import decode_name, quoted
from aiohg_storage._merge import Method

from ..._base.settings import Settings
from ..._push.landing import Request
from ..._push.pusher import Pusher
from ..._site.served import Served
from .. import parameters
from ..errors import HttpError, as_http, only
from ..visit import Visit
from .json_push import JsonPush

_PARAMETERS = {"head", "onto", "method", "publish", "user", "message"}


class LandingRoute:
    def __init__(self, pusher: Pusher, settings: Settings) -> None:
        self._pusher = pusher
        self._settings = settings

    async def handle(self, visit: Visit, repository: Served) -> web.StreamResponse:
        only(visit.request, "POST")
        self._pusher.admit(visit.caller, repository)
        request = _request(visit.query, visit.caller.user)
        push = JsonPush(visit, self._settings)
        try:
            async with push.upload() as file:
                upload = file if file.seek(0, os.SEEK_END) else None
                if upload is None and request.head is None:
                    raise HttpError(400, "name a head, or send a bundle as the body")
                landed = await self._pusher.land(
                    visit.caller, repository, request, upload, push.output
                )
        except ConflictError as error:
            paths, changeset = list(map(decode_name, error.paths)), str(error.changeset)
            return await push.refuse(409, error=str(error), conflicts=paths, changeset=changeset)
        except AiohgError as error:
            refusal = as_http(error)
            if not push.has_begun and (isinstance(error, HttpError) or refusal.headers):
                raise
            return await push.refuse(refusal.status, error=str(error))
        changesets = list(map(str, landed.changesets))
        return await push.finish(head=str(landed.head), method=landed.method, changesets=changesets)


def _request(query: Arguments, login: str | None) -> Request:
    if unknown := sorted(query.keys() - _PARAMETERS):
        raise HttpError(400, f"unknown parameter {quoted(unknown[0])}")
    method = parameters.text(query, "method", Method.REBASE)
    if method not in list(Method):
        raise HttpError(400, f"method must be fast-forward, rebase or merge, not {quoted(method)}")
    if not (onto := parameters.text(query, "onto")):
        raise HttpError(400, "onto must name a branch or a bookmark")
    return Request(
        head=parameters.text(query, "head") or None,
        onto=onto,
        method=Method(method),
        publish=bool(parameters.number(query, "publish", 0, highest=1)),
        user=parameters.text(query, "user") or login,
        message=parameters.text(query, "message") or None,
    )
