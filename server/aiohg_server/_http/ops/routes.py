"""`/-/healthz`, `/-/readyz` and `/-/metrics`. They need no login, and name nothing."""

import os

from aiohttp import web

from ..._base import metrics
from ..._base.metrics import Metrics
from ..._base.threads import Pool
from ..._mirror.folder import MirrorFolder

NAMES = ("healthz", "readyz", "metrics")


class Operations:
    def __init__(self, root: str, counts: Metrics, mirror: MirrorFolder | None, pool: Pool) -> None:
        self.stopping = False
        self._root = root
        self._metrics = counts
        self._mirror = mirror
        self._pool = pool

    async def handle(self, name: str) -> web.Response:
        if name == "metrics":
            last_synced = self._mirror.last_synced if self._mirror else None
            text = await self._pool.run(lambda: self._metrics.render(last_synced))
            return web.Response(body=text, headers={"Content-Type": metrics.CONTENT_TYPE})
        problem = await self._pool.run(self._why_not_ready) if name == "readyz" else None
        return web.Response(text=f"{problem or 'ok'}\n", status=503 if problem else 200)

    def _why_not_ready(self) -> str | None:
        if self.stopping:
            return "the server is stopping"
        if not os.access(self._root, os.R_OK | os.X_OK):
            return "ROOT cannot be read"
        if self._mirror is not None and not self._mirror.has_synced():
            return "the mirror has not yet caught up with its primary"
        return None
