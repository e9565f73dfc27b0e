"""From a request to its family of routes."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from aiohttp import web

from aiohg_client._protocol import Arguments
from aiohg_storage import RepositoryNotFoundError
from aiohg_storage._base import quoted

from .._base import record
from .._base.threads import Turnstile
from .._browse.pace import Pace
from .._site.served import Served
from .._site.site import Site
from . import addresses
from .api import routes as api
from .errors import only
from .identity import Identifier
from .lfs import routes as lfs
from .listing import Listing
from .ops import routes as ops
from .page_routes import Pages, is_old_address
from .pages import conditional, render
from .pages.robots import Robots
from .responder import Responder
from .visit import Visit
from .wire.bundles import BundleRoutes
from .wire.commands import CommandRoute
from .wire.landing import LandingRoute


@dataclass(frozen=True, kw_only=True)
class Router:
    identifier: Identifier
    site: Site
    commands: CommandRoute
    bundles: BundleRoutes
    landing: LandingRoute
    large_files: lfs.LargeFileRoutes
    api: api.Api
    listing: Listing
    pages: Pages
    robots: Robots
    pace: Pace
    operations: ops.Operations
    arrivals: Turnstile = field(default_factory=Turnstile)

    async def route(
        self, request: web.Request, query: Arguments, responder: Responder
    ) -> web.StreamResponse:
        segments, noted = addresses.segments(request), record.current()
        if len(segments) == 2 and segments[0] == "-" and segments[1] in ops.NAMES:
            noted.command = segments[1]
            only(request, "GET")
            return await self.operations.handle(segments[1])
        if len(segments) == 3 and segments[:2] == ["-", "static"]:
            noted.command = "page"
            only(request, "GET")
            return render.static(segments[2])
        if segments == ["robots.txt"] and "cmd" not in query:
            noted.command = "page"
            only(request, "GET")
            base = addresses.base_path(request, self.identifier.is_proxy(request.remote))
            return self.robots.respond(base)
        noted.address = request.remote
        if "cmd" in query:
            noted.command = self.commands.label(query)
            if noted.command in ("getbundle", "stream_out"):
                await self.arrivals.wait()
        caller = await self.identifier.identify(request)
        noted.user, noted.address = caller.user, caller.address
        visit = Visit(request, query, caller, self.identifier.is_proxy(request.remote), responder)
        if segments[:3] == api.PREFIX:
            noted.command = "api"
            return await self.api.handle(visit, segments[3:])
        return await self._to_repository(visit, segments)

    async def _to_repository(self, visit: Visit, segments: list[str]) -> web.StreamResponse:
        request, is_command, noted = visit.request, "cmd" in visit.query, record.current()
        try:
            repository, rest = await self.site.open(visit.caller, segments)
        except RepositoryNotFoundError:
            if is_command or request.method not in ("GET", "HEAD"):
                raise
            noted.command = "page"
            listed = await self.listing.handle(visit, "/".join(segments))
            return conditional.by_content(request, listed)
        async with repository.reading():
            return await self._within(visit, repository, rest)

    async def _within(
        self, visit: Visit, repository: Served, rest: Sequence[str]
    ) -> web.StreamResponse:
        request, noted = visit.request, record.current()
        match list(rest), "cmd" in visit.query:
            case [], True if is_old_address(visit.query):
                return await self.pages.handle(visit, repository, rest)
            case [], True:
                with self.pace.transfer():
                    return await self.commands.handle(visit, repository)
            case ["land"], False if request.method == "POST":
                noted.command = "land"
                with self.pace.transfer():
                    return await self.landing.handle(visit, repository)
            case ["bundle"], False if request.method == "POST":
                noted.command = "bundle-upload"
                with self.pace.transfer():
                    return await self.bundles.upload(visit, repository)
            case ["bundle"], False:
                noted.command = "bundle-download"
                only(request, "GET", "POST")
                with self.pace.transfer():
                    return await self.bundles.download(visit, repository)
            case ["bundles", name], False:
                noted.command = "bundle-download"
                only(request, "GET")
                with self.pace.transfer():
                    return await self.bundles.cached(visit, repository, name)
            case _, False if lfs.is_route(rest):
                noted.command = "lfs"
                with self.pace.transfer():
                    return await self.large_files.handle(visit, repository, rest)
            case _, False:
                return await self.pages.handle(visit, repository, rest)
        raise RepositoryNotFoundError(f"there is nothing at {quoted(request.path)}")
