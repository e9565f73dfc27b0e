"""The HTTP front, put together on the core."""

from collections.abc import AsyncIterator

from aiohttp import web

from .._base.settings import Settings
from .._browse.browser import Browser
from .._http import addresses
from .._http.api.pushes import PushesRoute
from .._http.api.routes import Api
from .._http.front import HttpFront
from .._http.identity import Identifier
from .._http.lfs.routes import LargeFileRoutes
from .._http.listing import Listing
from .._http.ops.routes import Operations
from .._http.page_routes import Pages
from .._http.pages.conditional import Conditions
from .._http.pages.robots import Robots
from .._http.router import Router
from .._http.wire.bundles import BundleRoutes
from .._http.wire.commands import CommandRoute
from .._http.wire.landing import LandingRoute
from .._push.embedded import Hooks
from .core import Core


def create_app(settings: Settings, *, hooks: Hooks | None = None) -> web.Application:
    """An application that serves a site. It can be mounted with `add_subapp`."""
    return assemble(Core(settings, hooks or Hooks()))[0]


def assemble(core: Core) -> tuple[web.Application, HttpFront]:
    settings, browser = core.settings, Browser(core.settings)
    is_mirror = settings.mirror_of is not None
    landing = LandingRoute(core.pusher, settings)
    identifier = Identifier(settings)
    pushes = PushesRoute(core.site, identifier, browser, core.watch, is_mirror)
    router = Router(
        identifier=identifier,
        site=core.site,
        commands=CommandRoute(core.commands, settings),
        bundles=BundleRoutes(core.puller, core.clone_bundles, core.pusher, settings),
        landing=landing,
        large_files=LargeFileRoutes(core.stock, core.puller, core.pusher, settings),
        api=Api(core.site, core.rights, browser, core.pool, settings, landing, pushes),
        listing=Listing(core.site, core.rights, browser, is_mirror),
        pages=Pages(core.rights, browser, Conditions(settings)),
        robots=Robots(settings.robots_txt),
        pace=browser.pace,
        operations=Operations(core.registry.root, core.metrics, core.mirror, core.pool),
    )
    front = HttpFront(router, settings, core.metrics, core.pool)

    async def lifetime(app: web.Application) -> AsyncIterator[None]:
        try:
            async with core.running():
                yield
        finally:
            await browser.close()
            await front.close()

    async def release_followers(app: web.Application) -> None:
        core.watch.stop()

    app = front.application()
    app.on_shutdown.append(release_followers)
    app[addresses.BASE_URL] = core.registry.base_url
    app.cleanup_ctx.append(lifetime)
    return app, front
