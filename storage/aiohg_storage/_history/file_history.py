"""Walking back through one file's versions, across copies and renames."""

import heapq
from collections.abc import Iterator

from .._base.node import Rev
from . import graph, manifest
from .view import View


def versions(view: View, path: bytes, node: bytes) -> Iterator[tuple[bytes, bytes]]:
    """A version and its ancestors, as path and file node, the latest first."""
    seen: set[tuple[bytes, bytes]] = set()
    waiting: list[tuple[int, bytes, bytes]] = []

    def add(path: bytes, node: bytes) -> None:
        index = view.filelog(path).index
        if (path, node) not in seen and (rev := index.find(node)) is not None and rev >= 0:
            seen.add((path, node))
            heapq.heappush(waiting, (-index.linkrevs[rev], path, node))

    add(path, node)
    while waiting:
        _, path, node = heapq.heappop(waiting)
        yield path, node
        filelog = view.filelog(path)
        for parent in filelog.index.parents(filelog.rev(node)):
            add(path, filelog.index.node(parent))
        if (source := view.copy_source(path, node)) and manifest.is_safe_path(source[0]):
            add(*source)


def file_changesets(view: View, rev: Rev, path: bytes) -> Iterator[tuple[Rev, bytes]]:
    """The ancestors of `rev` that made each version of a file, and the name that it then had."""
    ancestors, manifests = graph.Ancestors(view.index, [rev]), view.manifests()
    for name, node in versions(view, path, view.file_entry(rev, path).node):
        filelog = view.filelog(name)
        linkrev = filelog.index.linkrevs[filelog.rev(node)]
        if linkrev in ancestors:
            yield linkrev, name
            continue
        # The same change was first made elsewhere, perhaps in a changeset that is secret.
        later = [number for number in range(linkrev + 1, rev + 1) if number in ancestors]
        for number, changeset in zip(later, view.changesets(later), strict=True):
            listed = name in changeset.files
            entry = manifest.find(view.manifest_text(number, manifests), name) if listed else None
            if entry is not None and entry.node == node:
                yield number, name
                break
