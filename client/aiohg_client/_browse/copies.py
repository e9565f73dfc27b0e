"""Where files were copied from. hgweb's styles do not say, but a bundle's file revisions do."""

import asyncio
import re
from binascii import unhexlify
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from aiohg_storage import Node
from aiohg_storage._exchange import Revision
from aiohg_storage._revlog import delta

from .._exchange import fetch, streams
from .site import Site

_COPY = re.compile(rb"\x01\ncopy: ([^\n]+)\ncopyrev: ([0-9a-f]{40})\n")
_COPY_REVISION = re.compile(rb"copyrev: ([0-9a-f]{40})\n")


class Version(NamedTuple):
    path: bytes
    node: bytes


# By path and file node, oldest first: what each version was made from, a copy's source first.
Lineage: TypeAlias = dict[bytes, dict[bytes, list[Version]]]


async def lineage(site: Site, head: Node, common: Sequence[Node]) -> Lineage:
    """Of the file versions that `head` and its ancestors add to `common`."""
    request = await fetch.getbundle_request(site.peer, [head], common)

    async def attempt() -> Lineage:
        found: Lineage = {}
        async with site.peer.stream(*request) as stream:
            reader = streams.Reader(site.peer.url, stream.compression, site.limits)

            def take(block: bytes) -> None:
                for path, revision in reader.file_revisions(block):
                    sent = found.setdefault(path, {})
                    sent[revision.node] = _made_from(path, revision, sent)

            async for block in fetch.bounded(stream.blocks, site.limits):
                await asyncio.to_thread(take, block)
            reader.close()
        return found

    return await site.peer.transport.retrying(attempt)


def _made_from(path: bytes, revision: Revision, sent: dict[bytes, list[Version]]) -> list[Version]:
    """A copy has no first parent, and its text begins with two lines that give its source.

    A delta may keep those lines of its base. If that was not sent, the source's path is empty.
    """
    _, p1, p2, base, _, _, change = revision
    parents = [Version(path, parent) for parent in (p1, p2) if any(parent)]
    if any(p1):
        return parents
    if not any(change[:4]) and change:
        copy = _COPY.match(change, delta.HUNK_SIZE)
        return [Version(copy[1], unhexlify(copy[2])), *parents] if copy else parents
    source = next(iter(sent.get(base, ())), Version(b"", b""))
    if other := _COPY_REVISION.match(change, delta.HUNK_SIZE):
        return [Version(source.path, unhexlify(other[1])), *parents]
    return parents if source.path in (b"", path) else [source, *parents]


def earlier_name(found: Lineage, path: bytes) -> bytes:
    """The name that a file's newest version had before the range. It is `path` if it had none."""
    if path not in found:
        return path
    waiting, seen = [Version(path, next(reversed(found[path])))], set()
    while waiting:
        version = waiting.pop()
        if (before := found.get(version.path, {}).get(version.node)) is None:
            return version.path
        if version not in seen:
            seen.add(version)
            waiting += (one for one in reversed(before) if one.path)
    return path
