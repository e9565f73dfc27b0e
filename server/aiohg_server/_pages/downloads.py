"""Raw files, patches and archives. None of them can run as a page."""

import codecs
import re
from collections.abc import Iterator
from itertools import chain
from urllib.parse import quote

from aiohttp import web

from aiohg_storage import RefusedError, RepositoryNotFoundError
from aiohg_storage._exchange.sender import in_blocks
from aiohg_storage._merge.text import is_binary

from .._auth.rights import Right
from .._browse import archives, changesets, log, patch
from .._browse.text import readable
from .._streaming import stream
from .._visit import Visit
from .render import DOWNLOAD_HEADERS


def _attachment(name: str) -> dict[str, str]:
    plain = re.sub(r"[^\w.-]", "_", name, flags=re.ASCII)
    value = f"attachment; filename=\"{plain}\"; filename*=UTF-8''{quote(name, safe='')}"
    return {"Content-Disposition": value}


def _text_type(sample: bytes) -> str:
    try:
        codecs.getincrementaldecoder("utf-8")().decode(sample)
    except UnicodeDecodeError:
        return "text/plain; charset=iso-8859-1"
    return "text/plain; charset=utf-8"


async def raw_file(visit: Visit, name: str, path: bytes) -> web.StreamResponse:
    view, headers = visit.view, dict(DOWNLOAD_HEADERS)

    def blocks() -> Iterator[bytes]:
        size, content = view.file_blocks(path, view.file_entry(log.find(view, name), path).node)
        first = next(content, b"")
        headers.update({"Content-Length": str(size), "Content-Type": _text_type(first)})
        if is_binary(first):
            headers["Content-Type"] = "application/octet-stream"
            headers.update(_attachment(readable(path.rpartition(b"/")[2])))
        yield from chain([first], content)

    # The headers are read only once the first block is there.
    return await stream(visit, blocks(), headers, visit.services.page_downloads)


async def raw_changeset(visit: Visit, name: str, path: bytes) -> web.StreamResponse:
    def blocks() -> Iterator[bytes]:
        yield from in_blocks(patch.patch(visit.view, changesets.find_real(visit.view, name), path))

    headers = {**DOWNLOAD_HEADERS, "Content-Type": _text_type(b"")}
    return await stream(visit, blocks(), headers, visit.services.page_downloads)


async def archive(visit: Visit, name: str, folder: bytes) -> web.StreamResponse:
    visit.require(Right.PULL)
    ending = next((ending for ending in archives.MEDIA_TYPES if name.endswith(ending)), None)
    if ending is None:
        raise RepositoryNotFoundError(
            f"an archive ends in one of {', '.join(archives.MEDIA_TYPES)}"
        )
    offer = visit.policy.offer
    if ending not in offer.archives:
        raise RefusedError(f"this repository offers no {ending} archives (web.allow-archive)")
    view, services = visit.view, visit.services
    rev = await services.browse(lambda: changesets.find_real(view, name.removesuffix(ending)))
    title = re.sub(
        r"[^\w.+-]", "_", readable((visit.hosted.name or visit.hosted.path).rpartition("/")[2])
    )
    stem = f"{title}-{view.node(rev).short}"
    headers = {**DOWNLOAD_HEADERS, **_attachment(stem + ending)}
    headers["Content-Type"] = archives.MEDIA_TYPES[ending]
    blocks = archives.archive(view, rev, ending, stem.encode(), folder, offer.archive_metadata)
    return await stream(visit, blocks, headers, services.page_downloads)
