"""Files, folders and archives."""

import asyncio
import re
from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing
from typing import Any, TypeVar

from aiohg_storage import NULL_NODE, LimitError, Node, UnknownRevisionError, UnsupportedError
from aiohg_storage._base import encode_name, format_size, quoted

from .._base.errors import HttpStatusError
from .._base.results import FolderEntry
from .._protocol.wire import Arguments
from .archive_end import ArchiveEnd
from .site import Site, at, finding, not_there

T = TypeVar("T")

_LISTING = re.compile(rb"\n(?:[-dl]r|[-dl]?\Z)")
_BINARY = re.compile(rb"\(binary:[^\n]*\)")
_ARCHIVES = ("tar.gz", "tar.bz2", "zip")


async def stream(site: Site, node: Node, path: bytes) -> AsyncGenerator[bytes, None]:
    with finding("file", node, path):
        async with aclosing(site.pages.download(at("raw-file", node, path), {})) as blocks:
            try:
                first = await anext(blocks, b"")
            except HttpStatusError as error:
                # hg fails to put a name that is not ASCII in a header, or even to read it.
                if path.isascii() or error.status not in (404, 500):
                    raise
                first = await _text(site, node, path)
            # A folder is answered with a listing, which only a file like it can be taken for.
            if _LISTING.match(first) and not await is_file(site, node, path):
                raise not_there("file", node, path)
            if first:
                yield first
            async for block in blocks:
                yield block


async def _text(site: Site, node: Node, path: bytes) -> bytes:
    def joined(page: Any) -> bytes:
        return b"".join(encode_name(one["line"]) for one in page["lines"])

    if not await is_file(site, node, path):
        raise not_there("file", node, path)
    content = await page_of(site, "file", node, path, {}, joined)
    if _BINARY.fullmatch(content):
        raise UnsupportedError(
            f"{site.pages.url} cannot send {quoted(path)}, a binary file whose name is not ASCII"
        )
    return content


async def page_of(
    site: Site, page: str, node: Node, path: bytes, query: Arguments, read: Callable[[Any], T]
) -> T:
    """A JSON page about a path. An older `hg serve` reads its address as Latin-1."""
    try:
        return await site.pages.json(at(page, node, path), query, read)
    except HttpStatusError as error:
        if error.status != 404 or path.isascii():
            raise
        found = await _entry(site, node, path)
        if found is None or (found.kind == "folder") != (page == "manifest"):
            raise
    try:
        spelling = path.decode().encode("latin-1")
    except UnicodeError:
        raise UnsupportedError(
            f"{site.pages.url} has {quoted(path)}, but cannot read that name in an address"
        ) from None
    return await site.pages.json(at(page, node, spelling), query, read)


async def _entry(site: Site, node: Node, path: bytes) -> FolderEntry | None:
    try:
        listed = await folder(site, node, path.rpartition(b"/")[0])
    except UnknownRevisionError:
        return None
    return next((entry for entry in listed if entry.path == path), None)


async def is_file(site: Site, node: Node, path: bytes) -> bool:
    found = await _entry(site, node, path)
    return found is not None and found.kind != "folder"


async def read(site: Site, node: Node, path: bytes) -> bytes:
    async def attempt() -> bytes:
        gathered, size, limit = [], 0, site.limits.max_revision_size
        async with aclosing(stream(site, node, path)) as blocks:
            async for block in blocks:
                gathered.append(block)
                if (size := size + len(block)) > limit:
                    raise LimitError(
                        f"{quoted(path)} is larger than {format_size(limit)} (max_revision_size)"
                    )
        return await asyncio.to_thread(b"".join, gathered)

    return await site.peer.transport.retrying(attempt)


async def folder(site: Site, node: Node, path: bytes) -> list[FolderEntry]:
    prefix = path and path + b"/"

    def entries(page: Any) -> list[FolderEntry]:
        found = [
            FolderEntry(path=prefix + encode_name(one["basename"]), kind="folder", size=None)
            for one in page["directories"]
        ]
        for one in page["files"]:
            flags = one["flags"]
            found.append(
                FolderEntry(
                    path=prefix + encode_name(one["basename"]),
                    kind="symlink" if "l" in flags else "executable" if "x" in flags else "file",
                    size=int(one["size"]),
                )
            )
        return sorted(found, key=lambda entry: entry.path)

    if node == NULL_NODE and not path:
        return []
    with finding("folder", node, path):
        return await page_of(site, "manifest", node, path, {}, entries)


async def archive(site: Site, node: Node, kind: str) -> AsyncGenerator[bytes, None]:
    if kind not in _ARCHIVES:
        raise UnsupportedError(f"an archive is one of {', '.join(_ARCHIVES)}, not {quoted(kind)}")
    end = ArchiveEnd(site.pages.url, kind)
    try:
        async with aclosing(site.pages.download(f"archive/{node.hex()}.{kind}", {})) as blocks:
            async for block in blocks:
                await asyncio.to_thread(end.feed, block)
                yield block
    except HttpStatusError as error:
        if error.status != 403:
            raise
        raise UnsupportedError(
            f"{site.pages.url} gives no {kind} archive (see its web.allow-archive): {error}"
        ) from None
    end.check()
