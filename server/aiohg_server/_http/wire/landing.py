"""`POST /REPO/land`, which the JSON API has too."""

import json
import os
from contextlib import nullcontext

from aiohttp import web

from aiohg_client._protocol import Arguments
from aiohg_storage import AiohgError, ConflictError
from aiohg_storage._base import decode_name, quoted
from aiohg_storage._merge import Method

from ..._base.output import Backlog
from ..._base.settings import Settings
from ..._push.landing import Request
from ..._push.pusher import Pusher
from ..._site.served import Served
from .. import body, parameters
from ..errors import HttpError, as_http, only
from ..visit import Visit

_JSON = {"Content-Type": "application/json; charset=utf-8", "Cache-Control": "no-store"}
_PARAMETERS = {"head", "onto", "method", "publish", "user", "message"}


class LandingRoute:
    def __init__(self, pusher: Pusher, settings: Settings) -> None:
        self._pusher = pusher
        self._settings = settings

    async def handle(self, visit: Visit, repository: Served) -> web.StreamResponse:
        only(visit.request, "POST")
        self._pusher.admit(visit.caller, repository)
        request = _request(visit.query, visit.caller.user)
        responder, output = visit.responder, Backlog()

        def answer(**fields: object) -> bytes:
            said = output.take().decode("utf-8", "replace")
            return json.dumps({**fields, "output": said}).encode()

        proxied = responder.may_be_proxied
        waiting = responder.kept_alive(_JSON, b"", lambda: b" ") if proxied else nullcontext()
        try:
            async with body.upload(visit.request, self._settings) as file, waiting:
                upload = file if file.seek(0, os.SEEK_END) else None
                if upload is None and request.head is None:
                    raise HttpError(400, "name a head, or send a bundle as the body")
                landed = await self._pusher.land(visit.caller, repository, request, upload, output)
        except AiohgError as error:
            refusal, more = as_http(error), {}
            status = refusal.status
            if isinstance(error, ConflictError):
                status = 409
                more = {
                    "conflicts": list(map(decode_name, error.paths)),
                    "changeset": str(error.changeset),
                }
            content = answer(error=str(error), status=status, **more)
            if responder.begun is not None:
                return await responder.fail(content)
            if isinstance(error, HttpError) or refusal.headers:
                raise
            return web.Response(status=status, body=content, headers=_JSON)
        done = answer(
            head=str(landed.head),
            method=landed.method,
            changesets=list(map(str, landed.changesets)),
        )
        return await responder.finish(done, _JSON)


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
