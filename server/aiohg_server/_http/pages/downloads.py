"""Raw files, patches and archives. None of them can run as a page."""

import codecs
import re
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple
from urllib.parse import quote

from aiohg_storage import RefusedError, RepositoryNotFoundError
from aiohg_storage._exchange import in_blocks
from aiohg_storage._history import View
from aiohg_storage._merge import is_binary
from aiohg_storage._query import export

from ..._browse import archives, changesets, log
from ..._browse.text import readable
from ..._site.served import Served
from .render import DOWNLOAD_HEADERS


class Download(NamedTuple):
    blocks: Iterator[bytes]
    headers: dict[str, str]  # which are complete once the first block is there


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


def raw_file(view: View, name: str, path: bytes) -> Download:
    headers = dict(DOWNLOAD_HEADERS)

    def blocks() -> Iterator[bytes]:
        size, content = view.file_blocks(path, view.file_entry(log.find(view, name), path).node)
        first = next(content, b"")
        headers.update({"Content-Length": str(size), "Content-Type": _text_type(first)})
        if is_binary(first):
            headers["Content-Type"] = "application/octet-stream"
            headers.update(_attachment(readable(path.rpartition(b"/")[2])))
        yield from chain([first], content)

    return Download(blocks(), headers)


def raw_changeset(view: View, name: str, path: bytes) -> Download:
    def blocks() -> Iterator[bytes]:
        yield from in_blocks(
            export(view, changesets.find_real(view, name), [path] if path else None)
        )

    return Download(blocks(), {**DOWNLOAD_HEADERS, "Content-Type": _text_type(b"")})


def archive(repository: Served, name: str, folder: bytes) -> Download:
    """Blocks."""
    ending = next((ending for ending in archives.MEDIA_TYPES if name.endswith(ending)), None)
    if ending is None:
        raise RepositoryNotFoundError(
            f"an archive ends in one of {', '.join(archives.MEDIA_TYPES)}"
        )
    view, hosted, offer = repository.view, repository.hosted, repository.policy.offer
    if ending not in offer.archives:
        raise RefusedError(f"this repository offers no {ending} archives (web.allow-archive)")
    rev = changesets.find_real(view, name.removesuffix(ending))
    title = re.sub(r"[^\w.+-]", "_", readable((hosted.name or hosted.path).rpartition("/")[2]))
    stem = f"{title}-{view.node(rev).short}"
    headers = {**DOWNLOAD_HEADERS, **_attachment(stem + ending)}
    headers["Content-Type"] = archives.MEDIA_TYPES[ending]
    blocks = archives.archive(view, rev, ending, stem.encode(), folder, offer.archive_metadata)
    return Download(blocks, headers)
