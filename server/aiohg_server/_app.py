"""The aiohttp application: routing, and turning every error into a reply that names its cause."""

import logging
import time
from collections.abc import AsyncIterator
from urllib.parse import unquote

from aiohttp import web

from aiohg_client import _wire
from aiohg_client._wire import Arguments
from aiohg_storage import AiohgError, ConfigError, RepositoryNotFoundError
from aiohg_storage._errors import disk_error, disk_errors, printable, quoted
from aiohg_storage._node import encode_name

from . import _background, _body, _bundle_route, _guards, _keepalive, _lfs
from ._api import routes as api
from ._cache import clone_bundles
from ._errors import HttpError, as_http, only
from ._hooks.embedded import Hooks
from ._ops import logs, record
from ._ops import routes as operations
from ._ops.record import Record
from ._pages import listing, render
from ._pages import routes as pages
from ._services import Services
from ._settings import Settings
from ._visit import Visit, mount_path
from ._wire import dispatch

log = logging.getLogger("aiohg.server")

SERVICES = web.AppKey("services", Services)
_CLIENT_GONE = 499  # as nginx logs it
# hg spreads its arguments over many headers, and names them all in `Vary`.
_HEADER_LIMITS = {"max_headers": 1024, "max_field_size": 1 << 15, "max_line_size": 1 << 16}


def create_app(settings: Settings, *, hooks: Hooks | None = None) -> web.Application:
    """An application that serves `settings.root`. It can be mounted with `add_subapp`."""
    if settings.mirror_of is not None and not settings.root.exists():
        with disk_errors("create ROOT"):
            settings.root.mkdir(parents=True)
    if not settings.root.is_dir():
        raise ConfigError(f"ROOT must be a folder, and {quoted(str(settings.root))} is not")
    for hgrc in settings._hgrc_files:
        if not hgrc.is_file():
            raise ConfigError(f"there is no hgrc at {quoted(str(hgrc))}")
    _guards.warn_of_unread_rules(settings._hgrc_files)
    services = Services(settings, hooks or Hooks())

    async def lifetime(app: web.Application) -> AsyncIterator[None]:
        async with _background.running(services):
            yield

    async def handle(request: web.Request) -> web.StreamResponse:
        return await _observed(request, services)

    app = web.Application(handler_args=_HEADER_LIMITS)
    app[SERVICES] = services
    app.cleanup_ctx.append(lifetime)
    names = settings.url_prefix.split("/")[1:]
    prefix = "".join(f"/{{slashes{number}:/*}}{name}" for number, name in enumerate(names))
    app.router.add_route("*", prefix + "/{path:(?s:.*)}", handle)
    app.router.add_route("*", prefix, handle)
    return app


async def _observed(request: web.Request, services: Services) -> web.StreamResponse:
    noted, started = record.begin(), time.perf_counter()
    status = _CLIENT_GONE
    try:
        response = await _handle(request, services, noted)
        body = response.body if isinstance(response, web.Response) else None
        noted.sent += len(body) if isinstance(body, bytes) else response.body_length
        status = response.status
        return response
    finally:
        seconds, received = time.perf_counter() - started, request.content.total_bytes
        services.metrics.observe(noted.command, status, seconds, received, noted.sent)
        level = logging.DEBUG if noted.command in operations.NAMES else logging.INFO
        if logs.requests.isEnabledFor(level):
            fields = {
                "user": noted.user,
                "address": noted.address,
                "repository": noted.repository,
                "command": noted.command,
                "status": status,
                "duration": round(seconds, 4),
                "received": received,
                "sent": noted.sent,
                "error": noted.error,
            }
            logs.log_request(level, fields)


async def _handle(request: web.Request, services: Services, noted: Record) -> web.StreamResponse:
    query = _wire.decode_form(encode_name(request.raw_path.partition("?")[2]))
    try:
        return await _route(request, services, query, noted)
    except AiohgError as error:
        failure = error
    except Exception as error:
        if isinstance(error, OSError) and error.filename is not None:
            failure = disk_error("read the repository", error)
        else:
            log.exception("%s %s failed", request.method, printable(request.raw_path))
            failure = AiohgError(f"internal error ({type(error).__name__}); see the server's log")
    noted.error = str(failure)
    if noted.begun is not None:
        _keepalive.cut(request)
        return noted.begun
    response = _error_response(failure, wire="cmd" in query)
    if "text/html" in request.headers.get("Accept", "") and noted.command in (
        "other",
        "page",
        "download",
    ):
        response = await listing.error(request, services, as_http(failure))
    if "cmd" not in query and _lfs.is_address(request.path):
        response = _lfs.refusal(failure)
    await _body.answer_early(request, response, services.settings)
    return response


def _segments(request: web.Request) -> list[str]:
    """The path below our mount point, in which doubled and final slashes mean nothing.

    It is split before decoding, so `%2F` is no separator.
    """
    raw = [segment for segment in request.rel_url.raw_path.split("/") if segment]
    below = raw[mount_path(request).count("/") :]
    return [unquote(segment, errors="surrogateescape") for segment in below]


async def _route(
    request: web.Request, services: Services, query: Arguments, noted: Record
) -> web.StreamResponse:
    segments = _segments(request)
    if len(segments) == 2 and segments[0] == "-" and segments[1] in operations.NAMES:
        noted.command = segments[1]
        only(request, "GET")
        return await operations.handle(services, segments[1])
    if len(segments) == 3 and segments[:2] == ["-", "static"]:
        noted.command = "page"
        only(request, "GET")
        return render.static(segments[2])
    noted.address = request.remote
    if "cmd" in query:
        noted.command = dispatch.label(query)
    who = await services.authenticator.identify(request)
    noted.user, noted.address = who.user, who.address
    if segments[:3] == api.PREFIX:
        noted.command = "api"
        return await api.handle(request, services, who, segments[3:], query)
    try:
        visit = await Visit.begin(request, services, who, segments)
    except RepositoryNotFoundError:
        if "cmd" in query or request.method not in ("GET", "HEAD"):
            raise
        noted.command = "page"
        return await listing.show(request, services, who, "/".join(segments), query)
    match list(visit.rest), "cmd" in query:
        case [], True if pages.is_old_address(query):
            return await pages.handle(visit, query)
        case [], True:
            only(request, "GET", "POST")
            return await dispatch.handle(visit, query)
        case ["bundle"], False if request.method == "POST":
            noted.command = "bundle-upload"
            return await _bundle_route.upload(visit)
        case ["bundle"], False:
            noted.command = "bundle-download"
            only(request, "GET", "POST")
            return await _bundle_route.download(visit, query)
        case ["bundles", name], False:
            noted.command = "bundle-download"
            only(request, "GET")
            return await clone_bundles.download(visit, name)
        case _, False if _lfs.is_route(visit):
            noted.command = "lfs"
            return await _lfs.handle(visit)
        case _, False:
            return await pages.handle(visit, query)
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
