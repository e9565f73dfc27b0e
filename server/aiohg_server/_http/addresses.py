"""Paths and URLs, as we see them and as clients do."""

import re
from collections.abc import Callable
from functools import lru_cache
from urllib.parse import quote, unquote, urlsplit

from aiohttp import web

BASE_URL: web.AppKey[Callable[[], str]] = web.AppKey("base_url")  # gives `web.baseurl`

_PREFIX = re.compile(r"(?:/[\w.~%+-]+)+", re.ASCII)
_PLACEHOLDER = re.compile(r"\{\w+\}")


def routes_below(url_prefix: str) -> tuple[str, str]:
    """aiohttp's patterns for everything at and below a prefix, however many slashes it has."""
    names = url_prefix.split("/")[1:]
    prefix = "".join(f"/{{slashes{number}:/*}}{name}" for number, name in enumerate(names))
    return prefix + "/{path:(?s:.*)}", prefix


def _mount_path(request: web.Request) -> str:
    """Where the application is mounted, with no final slash."""
    resource = request.match_info.route.resource
    return _PLACEHOLDER.sub("", resource.canonical).rstrip("/") if resource else ""


@lru_cache(8)
def _advertised(base_url: str) -> tuple[str, str, str] | None:
    """Its scheme, host and path, of which any may be empty."""
    try:
        parts = urlsplit(base_url)
    except ValueError:
        return None
    host = quote(parts.netloc.rpartition("@")[2], safe=":[]", errors="surrogateescape")
    path = quote(parts.path.strip("/"), safe="/%+@:,=", errors="surrogateescape")
    scheme = parts.scheme if parts.scheme in ("http", "https") else ""
    return (scheme, host, f"/{path}".rstrip("/")) if base_url else None


def origin(request: web.Request, scheme: str) -> str:
    """As `web.baseurl` or else the client names us. A proxy must pass on the `Host` header."""
    advertised = _advertised(request.app[BASE_URL]()) or ("", "", "")
    return f"{advertised[0] or scheme}://{advertised[1] or request.host}"


def base_path(request: web.Request, from_proxy: bool) -> str:
    """The same as clients see it, with the prefix that a trusted proxy has taken off."""
    if advertised := _advertised(request.app[BASE_URL]()):
        return advertised[2]
    prefix = request.headers.get("X-Forwarded-Prefix", "").rstrip("/")
    return (prefix if from_proxy and _PREFIX.fullmatch(prefix) else "") + _mount_path(request)


def segments(request: web.Request) -> list[str]:
    """The path below our mount point, in which doubled and final slashes mean nothing.

    It is split before decoding, so `%2F` is no separator.
    """
    raw = [segment for segment in request.rel_url.raw_path.split("/") if segment]
    below = raw[_mount_path(request).count("/") :]
    return [unquote(segment, errors="surrogateescape") for segment in below]
