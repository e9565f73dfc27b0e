"""The aiohttp application: routing, and turning every error into a reply that names its cause."""

import asyncio
import logging
import threading
from collections.abc import AsyncIterator
from contextlib import suppress
from functools import partial
from urllib.parse import unquote

from aiohttp import web

from aiohg_client import _wire
from aiohg_client._threads import run_to_end, settle, until_abandoned
from aiohg_client._wire import Arguments
from aiohg_storage import AiohgError, ConfigError, RepositoryNotFoundError
from aiohg_storage._errors import printable, quoted
from aiohg_storage._node import encode_name

from . import _body, _bundle_route
from ._cache import clone_bundles
from ._errors import HttpError, as_http
from ._hooks.embedded import Hooks
from ._registry import Registry
from ._services import Services
from ._settings import Settings
from ._visit import Visit, base_path
from ._wire import dispatch

log = logging.getLogger("aiohg.server")

_ROUTE = "/{path:(?s:.*)}"


def create_app(settings: Settings, *, hooks: Hooks | None = None) -> web.Application:
    """An application that serves `settings.root`. It can be mounted with `add_subapp`."""
    if not settings.root.is_dir():
        raise ConfigError(f"ROOT must be a folder, and {quoted(str(settings.root))} is not")
    if settings.hgrc is not None and not settings.hgrc.is_file():
        raise ConfigError(f"there is no hgrc at {quoted(str(settings.hgrc))}")
    services = Services(settings, hooks or Hooks())

    async def lifetime(app: web.Application) -> AsyncIterator[None]:
        services.cache.start()
        sweep = asyncio.create_task(run_to_end(partial(_recover_all, services.registry)))
        yield
        sweep.cancel()
        await settle(sweep)
        await services.close()

    async def handle(request: web.Request) -> web.StreamResponse:
        return await _handle(request, services)

    # A client that ignores `httppostargs` spreads its arguments over many headers.
    app = web.Application(handler_args={"max_headers": 1024, "max_line_size": 1 << 16})
    app.cleanup_ctx.append(lifetime)
    app.router.add_route("*", _ROUTE, handle)
    return app


def _recover_all(registry: Registry, abandoned: threading.Event) -> None:
    """Stock hg on the same directory should not have to wait for somebody's first request."""
    for hosted in until_abandoned(registry.scan(), abandoned):
        with suppress(AiohgError):  # which its own requests will report
            hosted.recover()


def _segments(request: web.Request) -> list[str]:
    """The path below our mount point. It is split before decoding, so `%2F` is no separator."""
    mount_depth = base_path(request).count("/") + 1
    raw = request.rel_url.raw_path.rstrip("/").split("/")[mount_depth:]
    return [unquote(segment, errors="surrogateescape") for segment in raw]


async def _handle(request: web.Request, services: Services) -> web.StreamResponse:
    query = _wire.decode_form(encode_name(request.raw_path.partition("?")[2]))
    try:
        return await _route(request, services, query)
    except AiohgError as error:
        failure = error
    except Exception as error:
        log.exception("%s %s failed", request.method, printable(request.raw_path))
        failure = AiohgError(f"internal error ({type(error).__name__}); see the server's log")
    response = _error_response(failure, wire="cmd" in query)
    await _body.answer_early(request, response, services.settings)
    return response


async def _route(request: web.Request, services: Services, query: Arguments) -> web.StreamResponse:
    who = await services.authenticator.identify(request)
    visit = await Visit.begin(request, services, who, _segments(request))
    match list(visit.rest), request.method:
        case [], "GET" | "POST" if "cmd" in query:
            return await dispatch.handle(visit, query)
        case ["bundle"], "GET" | "HEAD" if "cmd" not in query:
            return await _bundle_route.download(visit, query)
        case ["bundles", name], "GET" | "HEAD" if "cmd" not in query:
            return await clone_bundles.download(visit, name)
        case ["bundle"], "POST" if "cmd" not in query:
            return await _bundle_route.upload(visit)
        case (([] | ["bundle"]), method) if method not in ("GET", "HEAD", "POST"):
            raise HttpError(405, f"{quoted(method)} is not allowed here", {"Allow": "GET, POST"})
    raise RepositoryNotFoundError(f"there is nothing at {quoted(request.path)}")


def _error_response(error: AiohgError, wire: bool) -> web.Response:
    refusal, message = as_http(error), printable(str(error))
    if refusal.status == 500:
        log.error("%s", message)
    if not wire:
        return web.json_response({"error": message}, status=refusal.status, headers=refusal.headers)
    body = message.encode() + b"\n"
    if not isinstance(error, HttpError | RepositoryNotFoundError):
        return web.Response(body=body, headers={"Content-Type": _wire.MEDIA_ERROR})
    # With an error status hg prints only the status line, so the cause goes there too.
    reason = message.encode("ascii", "backslashreplace").decode()[:300]
    headers = {"Content-Type": "text/plain; charset=utf-8", **refusal.headers}
    return web.Response(status=refusal.status, reason=reason, body=body, headers=headers)
