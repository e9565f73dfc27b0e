"""`/-/healthz`, `/-/readyz` and `/-/metrics`. They need no login, and name nothing."""

import os

from aiohttp import web

from .._services import Services
from . import metrics

NAMES = ("healthz", "readyz", "metrics")


async def handle(services: Services, name: str) -> web.Response:
    mirror = services.mirror_folder
    if name == "metrics":
        last_synced = mirror.last_synced if mirror else None
        text = await services.light(lambda: services.metrics.render(last_synced))
        return web.Response(body=text, headers={"Content-Type": metrics.CONTENT_TYPE})
    problem = await services.light(lambda: _why_not_ready(services)) if name == "readyz" else None
    return web.Response(text=f"{problem or 'ok'}\n", status=503 if problem else 200)


def _why_not_ready(services: Services) -> str | None:
    if services.stopping:
        return "the server is stopping"
    if not os.access(services.registry.root, os.R_OK | os.X_OK):
        return "ROOT cannot be read"
    if services.mirror_folder is not None and not services.mirror_folder.has_synced():
        return "the mirror has not yet caught up with its primary"
    return None
