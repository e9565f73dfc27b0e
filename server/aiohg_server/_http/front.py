"""What surrounds every request: its log line, its metrics, and a reply that names any error."""

import logging
import time
from functools import partial

from aiohttp import web

from aiohg_client._protocol import wire
from aiohg_storage import AiohgError, RepositoryNotFoundError
from aiohg_storage._base import encode_name, printable

from .._base import logs, record
from .._base.errors import RequestError, as_failure
from .._base.metrics import Metrics
from .._base.settings import Settings
from .._base.threads import Pool
from . import addresses, body
from .errors import as_http
from .lfs import routes as lfs
from .ops import routes as ops
from .page_routes import is_old_address
from .pages import render
from .responder import Responder
from .router import Router

log = logging.getLogger("aiohg.server")

_CLIENT_GONE = 499  # as nginx logs it
# hg spreads its arguments over many headers, and names them all in `Vary`.
_HEADER_LIMITS = {"max_headers": 1024, "max_field_size": 1 << 15, "max_line_size": 1 << 16}


class HttpFront:
    def __init__(self, router: Router, settings: Settings, metrics: Metrics, pool: Pool) -> None:
        self._router = router
        self._settings = settings
        self._metrics = metrics
        self._pool = pool
        self._files = Pool("file", 4)

    def application(self) -> web.Application:
        app = web.Application(handler_args=_HEADER_LIMITS)
        for pattern in addresses.routes_below(self._settings.url_prefix):
            app.router.add_route("*", pattern, self._observed)
        return app

    def stop_being_ready(self) -> None:
        self._router.operations.stopping = True

    async def close(self) -> None:
        await self._files.close()
        self._router.identifier.close()
        self._router.pages.close()

    async def _observed(self, request: web.Request) -> web.StreamResponse:
        noted, started = record.begin(), time.perf_counter()
        status = _CLIENT_GONE
        try:
            response = await self._handle(request)
            whole = response.body if isinstance(response, web.Response) else None
            noted.sent += len(whole) if isinstance(whole, bytes) else response.body_length
            status = response.status
            return response
        finally:
            seconds, received = time.perf_counter() - started, request.content.total_bytes
            self._metrics.observe(noted.command, status, seconds, received, noted.sent)
            level = logging.DEBUG if noted.command in ops.NAMES else logging.INFO
            logs.log_request(level, noted, status, seconds, received)

    async def _handle(self, request: web.Request) -> web.StreamResponse:
        query = wire.decode_form(encode_name(request.raw_path.partition("?")[2]))
        responder = Responder(request, self._files, self._settings.idle_timeout)
        try:
            return await self._router.route(request, query, responder)
        except Exception as error:
            failure = as_failure(error, f"{request.method} {request.raw_path}")
        record.current().error = str(failure)
        if responder.begun is not None:
            responder.cut()
            return responder.begun
        is_command = "cmd" in query and not is_old_address(query)
        response = await self._refusal(request, failure, is_command)
        await body.answer_early(request, response, self._settings)
        return response

    async def _refusal(
        self, request: web.Request, error: AiohgError, is_command: bool
    ) -> web.Response:
        """In the form that the request's kind of client reads."""
        refusal, message = as_http(error), printable(str(error))
        if refusal.status == 500:
            log.error("%s", message)
        if not is_command and lfs.is_address(request.path):
            return lfs.refusal(refusal)
        for_people = record.current().command in ("other", "page", "download")
        if for_people and "text/html" in request.headers.get("Accept", ""):
            base = addresses.base_path(request, self._router.identifier.is_proxy(request.remote))
            values = {"base": base, "user": None, "status": refusal.status, "message": str(error)}
            page = await self._pool.run(partial(render.render, "error.html", **values))
            return render.respond(page, refusal.status, refusal.headers)
        if not is_command:
            answer = {"error": message}
            return web.json_response(answer, status=refusal.status, headers=refusal.headers)
        text = message.encode() + b"\n"
        if not isinstance(error, RequestError | RepositoryNotFoundError):
            return web.Response(body=text, headers={"Content-Type": wire.MEDIA_ERROR})
        # With an error status hg prints only the status line, so the cause goes there too.
        reason = message.encode("ascii", "backslashreplace").decode()[:300]
        headers = {"Content-Type": "text/plain; charset=utf-8", **refusal.headers}
        return web.Response(status=refusal.status, reason=reason, body=text, headers=headers)
