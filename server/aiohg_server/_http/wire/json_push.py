"""What the routes share that take a push and answer in JSON."""

import json
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, nullcontext
from typing import IO

from aiohttp import web

from ..._base.output import Backlog
from ..._base.settings import Settings
from .. import body
from ..visit import Visit

_JSON = {"Content-Type": "application/json; charset=utf-8", "Cache-Control": "no-store"}


class JsonPush:
    """`output` gathers what the hooks say, which every answer carries."""

    def __init__(self, visit: Visit, settings: Settings) -> None:
        self.output = Backlog()
        self._visit = visit
        self._settings = settings

    @asynccontextmanager
    async def upload(self) -> AsyncIterator[IO[bytes]]:
        """Scripts go by the status, so it is given up only where silence could lose the push."""
        responder = self._visit.responder
        proxied = responder.may_be_proxied
        waiting = responder.kept_alive(_JSON, b"", lambda: b" ") if proxied else nullcontext()
        async with body.upload(self._visit.request, self._settings) as file, waiting:
            yield file

    @property
    def has_begun(self) -> bool:
        return self._visit.responder.begun is not None

    async def finish(self, **fields: object) -> web.StreamResponse:
        return await self._visit.responder.finish(self._answer(fields), _JSON)

    async def refuse(self, status: int, **fields: object) -> web.StreamResponse:
        content = self._answer({**fields, "status": status})
        if self.has_begun:
            return await self._visit.responder.fail(content)
        return web.Response(status=status, body=content, headers=_JSON)

    def _answer(self, fields: dict[str, object]) -> bytes:
        said = self.output.take().decode("utf-8", "replace")
        return json.dumps({**fields, "output": said}).encode()
