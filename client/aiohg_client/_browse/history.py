"""The log. A search lists a page of nodes, and a bundle gives those changesets exactly.

The server's filters only save work: each is sent where it cannot lose a match, and the filter that
a snapshot uses has the last word.
"""

import asyncio
import os
from collections.abc import AsyncGenerator, Sequence
from contextlib import aclosing
from datetime import datetime
from typing import Any, NamedTuple, TypeAlias

from aiohg_storage import NULL_NODE, Changeset, Node, UnknownRevisionError
from aiohg_storage._history import changeset as changeset_text
from aiohg_storage._history import manifest
from aiohg_storage._query import log_filter

from .._base.errors import HttpStatusError, ProtocolError
from .._base.threads import paced
from .._exchange import streams
from .site import Site

Parents: TypeAlias = dict[Node, list[Node]]  # newest first

_FIRST_PAGE = 50
_LARGEST_PAGE = 800
_LONGEST_REVSET = 2000  # so that its address passes any proxy
_FETCHED_SINGLY = 8


class Filters(NamedTuple):
    paths: Sequence[bytes] | None = None
    branch: str | None = None
    user: str | None = None
    since: datetime | None = None
    until: datetime | None = None

    def terms(self) -> list[str]:
        terms = []
        paths = [os.path.normpath(path) for path in self.paths or ()]
        if paths and b"." not in paths and all(map(manifest.is_safe_path, paths)):
            terms.append("(" + "+".join(f"file({_string(b'path:' + p)})" for p in paths) + ")")
        for function, name in (("branch", self.branch), ("user", self.user)):
            if name and name.isascii():  # any other depends on the server's encoding
                terms.append(f"{function}({_string(b'literal:' + name.encode())})")
        for sign, moment, margin in ((">", self.since, -1), ("<", self.until, 1)):
            if moment and 1 < moment.timestamp() < 2**31 - 2:
                terms.append(f"date('{sign}{int(moment.timestamp()) + margin} 0')")
        return [term for term in terms if len(term) < _LONGEST_REVSET // 4]


class _NoSearchError(Exception):
    """The server will not answer this revset."""


def _string(value: bytes) -> str:
    plain = (chr(b) if bytes([b]).isalnum() or b in b":/._-" else f"\\x{b:02x}" for b in value)
    return f"'{''.join(plain)}'"


def _ancestors(nodes: Sequence[Node]) -> str:
    return "ancestors(" + "+".join(f"id('{node.hex()}')" for node in nodes) + ")"


def parents_in(page: Any) -> Parents:
    return {
        Node.from_hex(entry["node"]): [Node.from_hex(parent) for parent in entry["parents"]]
        for entry in page["entries"]
    }


async def _search(site: Site, revset: str, count: int) -> Parents:
    if len(revset) > _LONGEST_REVSET:
        raise _NoSearchError
    query = {"rev": f"sort({revset}, 'rev')".encode(), "revcount": b"%d" % count}
    try:
        found = await site.pages.json("log", query, parents_in)
        # A revset that is refused is taken for words, and only the raw style says so.
        if not found and b"\n# Mode revset" not in await site.pages.whole(
            "raw-log", query, "text/plain"
        ):
            raise _NoSearchError
    except HttpStatusError as error:
        if error.status in (413, 414):
            raise _NoSearchError from None
        raise
    return found


async def _fetch(site: Site, page: Parents) -> list[Changeset]:
    """A bundle cannot leave gaps, so a scattered page takes several, or one that spans it."""
    found: dict[Node, Changeset] = {}
    while wanted := {node: parents for node, parents in page.items() if node not in found}:
        below = {parent for parents in wanted.values() for parent in parents}
        heads, common = [n for n in wanted if n not in below], list(below - wanted.keys())
        if len(heads) > _FETCHED_SINGLY:
            common = wanted[next(reversed(wanted))]
        before = len(found)
        async with aclosing(streams.changesets(site.peer, heads, common, site.limits)) as items:
            async for item in items:
                if item.node in wanted:
                    found[item.node] = item
        if len(found) == before:
            raise ProtocolError(f"{site.pages.url} lists {heads[0].short}, but does not send it")
    return [found[node] for node in page]


async def changeset(site: Site, node: Node) -> Changeset:
    if node == NULL_NODE:
        text = changeset_text.build(NULL_NODE, b"", 0, 0, {}, (), b"")
        return changeset_text.parse(node, node, node, text)
    query = {"rev": node.hex().encode(), "revcount": b"1"}
    page = await site.pages.json("log", query, parents_in)
    if node not in page:
        raise UnknownRevisionError(f"{site.pages.url} no longer has {node.short}")
    return (await _fetch(site, {node: page[node]}))[0]


async def log(
    site: Site,
    heads: Sequence[Node] | None,
    common: Sequence[Node] = (),
    filters: Filters = Filters(),  # noqa: B008
    limit: int | None = None,
) -> AsyncGenerator[Changeset, None]:
    heads = None if heads is None else [node for node in heads if node != NULL_NODE]
    common = [node for node in common if node != NULL_NODE]
    if heads == [] or (limit is not None and limit <= 0):
        return
    passes, given = log_filter(*filters), 0
    size = min(limit or _FIRST_PAGE, _LARGEST_PAGE)
    async with aclosing(_pages(site, heads, common, filters.terms(), size)) as pages:
        async for page in pages:
            async for item in paced(page):
                if passes(item):
                    yield item
                    if (given := given + 1) == limit:
                        return


async def _pages(
    site: Site, heads: Sequence[Node] | None, common: Sequence[Node], terms: list[str], size: int
) -> AsyncGenerator[list[Changeset], None]:
    """Each page lies below the last, so a push meanwhile changes nothing."""
    span = "all()" if heads is None else _ancestors(heads)
    span = f"({span} - {_ancestors(common)})" if common else span
    last: Node | None = None
    try:
        while True:
            below = [f"(:id('{last.hex()}') - id('{last.hex()}'))"] if last else []
            page = await _search(site, " and ".join([span, *below, *terms]), size)
            if last in page:
                raise ProtocolError(f"{site.pages.url} sends the same page of its log again")
            yield await _fetch(site, page)
            if len(page) < size:
                return
            last, size = next(reversed(page)), min(size * 4, _LARGEST_PAGE)
    except _NoSearchError:
        whole = [item async for item in streams.changesets(site.peer, heads, common, site.limits)]
        yield await asyncio.to_thread(_below, whole, last)


def _below(changesets: list[Changeset], last: Node | None) -> list[Changeset]:
    end = next((place for place, item in enumerate(changesets) if item.node == last), None)
    return changesets[:end][::-1]
