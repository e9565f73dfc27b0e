"""Templates, and the headers that keep what users wrote from ever running."""

import zlib
from collections.abc import Iterator, Mapping
from functools import cache
from importlib.resources import files
from typing import TYPE_CHECKING

from aiohttp import web

from aiohg_storage import RepositoryNotFoundError
from aiohg_storage._base import format_size

from ..._browse.diffs import Hunk
from ..._browse.text import link, readable

if TYPE_CHECKING:
    from jinja2 import Environment

_GUARDS = {"X-Content-Type-Options": "nosniff", "Referrer-Policy": "same-origin"}
_PAGE_HEADERS = {
    **_GUARDS,
    "Content-Type": "text/html; charset=utf-8",
    "Cache-Control": "private, no-cache",
    "Content-Security-Policy": "default-src 'none'; style-src 'self'; img-src 'self'; "
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
}
DOWNLOAD_HEADERS = {
    **_GUARDS,
    "Cache-Control": "private, no-cache",
    "Content-Security-Policy": "default-src 'none'; sandbox",
}
_LINE_STYLES = {" ": "same", "-": "del", "+": "ins"}
_STATIC = {"site.css": "text/css; charset=utf-8", "icon.svg": "image/svg+xml"}


@cache
def _static(name: str) -> bytes:
    return files(__package__).joinpath("static", name).read_bytes()


def static(name: str) -> web.Response:
    if name not in _STATIC:
        raise RepositoryNotFoundError("there is no such file")
    headers = {**_GUARDS, "Content-Type": _STATIC[name], "Cache-Control": "public, max-age=86400"}
    return web.Response(body=_static(name), headers=headers)


def _author(user: str) -> str:
    return user.partition("<")[0].strip().strip('"') or user


def _numbered(hunk: Hunk) -> Iterator[tuple[str, int | str, int | str, str]]:
    old, new = hunk.old_start, hunk.new_start
    for line in hunk.lines:
        sign = line[0]
        yield _LINE_STYLES[sign], "" if sign == "+" else old, "" if sign == "-" else new, line
        old, new = old + (sign != "+"), new + (sign != "-")


@cache
def _environment() -> "Environment":
    from jinja2 import Environment, PackageLoader, StrictUndefined  # many servers never show a page

    environment = Environment(
        loader=PackageLoader(__package__ or ""),
        autoescape=True,
        auto_reload=False,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=StrictUndefined,
    )
    environment.filters |= {
        "author": _author,
        "link": link,
        "numbered": _numbered,
        "readable": readable,
        "size": format_size,
        "subject": lambda description: (
            description.strip().partition("\n")[0][:200] or "(no message)"
        ),
        "when": lambda date: f"{date[:10]} {date[11:16]} {date[-6:]}",
    }
    environment.globals["style_version"] = f"{zlib.crc32(_static('site.css')):x}"
    return environment


def render(template: str, **values: object) -> bytes:
    """Blocks."""
    return _environment().get_template(template).render(values).encode("utf-8", "replace")


def respond(
    body: bytes, status: int = 200, headers: Mapping[str, str] | None = None
) -> web.Response:
    return web.Response(body=body, status=status, headers={**_PAGE_HEADERS, **(headers or {})})
