"""A folder's README, and the images that it shows."""

from typing import NamedTuple

from aiohttp import web
from markupsafe import Markup

from aiohg_storage import RefusedError, RepositoryNotFoundError
from aiohg_storage._base import Rev, decode_name, quoted
from aiohg_storage._history import View, manifest, real_files

from ..._browse import files, log
from ..._browse.text import link, readable
from .highlight import Highlighter
from .render import DOWNLOAD_HEADERS

_MAX_SIZE = 128 << 10
_MARKDOWN = (b".md", b".markdown")
_ENDINGS = (*_MARKDOWN, b".rst", b"", b".txt")
_STEMS = (b"README", b"Readme", b"readme", b"ReadMe")
_IMAGES = {
    **{kind.encode(): f"image/{kind}" for kind in ("png", "gif", "jpeg", "webp", "avif")},
    b"jpg": "image/jpeg",
    b"svg": "image/svg+xml",
}


class Readme(NamedTuple):
    name: str
    address: str
    html: Markup | None  # None if it is plain text, or could not be rendered in time
    text: str
    truncated: bool


def find(view: View, rev: Rev, folder: bytes, repo: str, helper: Highlighter) -> Readme | None:
    view = real_files.with_real_files(view)
    listed, node = view.manifest_text(rev), view.node(rev).hex()
    for ending in _ENDINGS:
        for name in (stem + end for stem in _STEMS for end in (ending, ending.upper())):
            path = folder + b"/" + name if folder else name
            if (entry := manifest.find(listed, path)) is None or entry.symlink:
                continue
            content, omitted = files.load_text(view, path, entry.node)
            if omitted:
                continue
            if truncated := len(content) > _MAX_SIZE:
                content = content[:_MAX_SIZE].rpartition(b"\n")[0]
            text = readable(content).removeprefix("\ufeff")
            places = f"{repo}/file/{node}", f"{repo}/image/{node}", decode_name(folder)
            html = helper.ask("readme", text, *places) if ending in _MARKDOWN else None
            clean = None if html is None else Markup(html)
            return Readme(readable(name), f"{places[0]}/{link(path)}", clean, text, truncated)
    return None


def image(view: View, name: str, path: bytes) -> web.Response:
    """With its own media type, and sandboxed, so that an SVG's script never runs."""
    if (media_type := _IMAGES.get(path.rpartition(b".")[2].lower())) is None:
        raise RepositoryNotFoundError(f"{quoted(path)} is not named as an image is")
    rev, view = log.find(view, name), real_files.with_real_files(view)
    node = view.file_entry(rev, path).node
    if view.file_size(path, node) > files.MAX_LOADED:
        raise RefusedError(f"{quoted(path)} is too large to show: get it with raw-file")
    headers = {**DOWNLOAD_HEADERS, "Content-Type": media_type}
    headers["Content-Security-Policy"] += "; style-src 'unsafe-inline'"
    return web.Response(body=view.file_content(path, node), headers=headers)
