"""`/robots.txt`: the site's own, or one that keeps crawlers off what is costly or endless."""

from pathlib import Path

from aiohttp import web

from aiohg_storage import ConfigError
from aiohg_storage._base import quoted

_COMMANDS = (
    *("annotate", "archive", "changelog", "changeset", "compare", "comparison", "diff"),
    *("filediff", "filelog", "graph", "log", "rev", "shortlog"),
)
_PATTERNS = (*(f"{command}/" for command in _COMMANDS), "json-", "raw-", "bundles/")
_HEADERS = {
    "Content-Type": "text/plain; charset=utf-8",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "public, max-age=3600",
}


class Robots:
    def __init__(self, file: Path | None) -> None:
        try:
            self._own = None if file is None else file.read_bytes()
        except OSError as error:
            message = f"cannot read the robots.txt at {quoted(str(file))}: {error.strerror}"
            raise ConfigError(message) from error

    def respond(self, base: str) -> web.Response:
        return web.Response(body=_ours(base) if self._own is None else self._own, headers=_HEADERS)


def _ours(base: str) -> bytes:
    lines = ["User-agent: *", "Crawl-delay: 10", f"Allow: {base}/-/static/"]
    lines += (f"Disallow: {base}/*?", f"Disallow: {base}/-/")
    lines += (
        f"Disallow: {base}*/{pattern}" if base else f"Disallow: /*/{pattern}"
        for pattern in _PATTERNS
    )
    lines += (
        f"Disallow: {base}/{pattern}" for pattern in _PATTERNS if not base
    )  # ROOT as a repository
    return "\n".join([*lines, ""]).encode()
