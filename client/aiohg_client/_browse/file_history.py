"""A file's history. hgweb lists one name's versions, of every branch, and stops at a rename."""

from collections.abc import AsyncGenerator
from contextlib import aclosing

from aiohg_storage import Changeset, Node

from .._base.threads import Pace
from . import copies, files, history
from .history import Filters, Parents
from .site import Site, finding, not_there

_ALL = b"1000000000"


async def file_history(site: Site, node: Node, path: bytes) -> AsyncGenerator[Changeset, None]:
    if not await files.is_file(site, node, path):  # hgweb has a log for one that is gone, too
        raise not_there("file", node, path)
    made = await _versions(site, node, path)
    nodes, names = {maker for maker, _ in made}, sorted({name for _, name in made})
    async with aclosing(history.log(site, [node], (), Filters(names))) as found:
        async for changeset in found:
            if changeset.node in nodes:
                yield changeset
                nodes.remove(changeset.node)
                if not nodes:
                    return


async def _versions(site: Site, top: Node, path: bytes) -> set[tuple[Node, bytes]]:
    """The changeset that made each version, and the file's name there."""
    logs: dict[bytes, Parents] = {}
    made: set[tuple[Node, bytes]] = set()
    waiting, pace = [(top, path)], Pace()
    while waiting:
        await pace.step()
        node, name = waiting.pop()
        known = logs.setdefault(name, {})
        if node not in known:
            node = await _maker(site, node, name, known)
        if (node, name) in made:
            continue
        made.add((node, name))
        parents = [(parent, name) for parent in known[node]]
        if len(parents) > 1 or any(parent not in known for parent, _ in parents):
            parents[0] = parents[0][0], await _source(site, node, name, parents[0][0])
        waiting += parents
    return made


async def _maker(site: Site, node: Node, path: bytes, known: Parents) -> Node:
    """The ancestor of `node` that made the version there. It is added to `known`, with others."""
    with finding("file", node, path):
        query = {"revcount": _ALL}
        versions = await files.page_of(site, "filelog", node, path, query, history.parents_in)
    if (first := next(iter(versions), None)) is None:
        raise not_there("file", node, path)
    known |= versions
    if first != node and [one async for one in history.log(site, [first], [node], limit=1)]:
        # The same change was first made on another line of history.
        async with aclosing(history.log(site, [node], (), Filters([path]))) as found:
            async for changeset in found:
                if path in changeset.files:
                    known[changeset.node] = versions[first]
                    return changeset.node
    return first


async def _source(site: Site, node: Node, path: bytes, earlier: Node) -> bytes:
    """The name, in `earlier`, of the first parent of the version that `node` made."""
    changeset = await history.changeset(site, node)
    for common in (changeset.parents, [earlier]):  # the wider one has the base of a merge's delta
        versions = (await copies.lineage(site, node, common)).get(path, {})
        if not (before := next(reversed(versions.values()), None)):
            break
        if before[0].path:
            return before[0].path
    return path
