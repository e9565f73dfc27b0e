"""What a merge compares both sides with.

Two changesets may have several common ancestors, none of which descends from another. Any one of
them alone brings back conflicts that were resolved, so the base is put together file by file.
"""

from collections.abc import Sequence
from typing import NamedTuple

from .._base.node import NULL_REV, Node, Rev
from .._history import graph
from .._history.manifest import ManifestEntry
from .._history.view import View


class Base(NamedTuple):
    files: dict[bytes, ManifestEntry]
    disputed: set[bytes]  # the ancestors themselves conflict over these


def common_base(view: View, ancestors: Sequence[Rev]) -> Base:
    """For each file, the version that merging the ancestors would keep."""
    first, *others = ancestors or [NULL_REV]
    base = Base(view.manifest(first), set())
    for other in others:
        theirs = view.manifest(other)
        older = common_base(view, graph.common_ancestor_heads(view.index, first, other)).files
        for path in {path for path, _ in base.files.items() ^ theirs.items()}:
            mine, yours = base.files.get(path), theirs.get(path)
            if yours == older.get(path):
                continue
            if mine != older.get(path):
                base.disputed.add(path)
                yours = yours or mine
            if yours is None:
                del base.files[path]
            else:
                base.files[path] = yours
    return base


def file_ancestors(view: View, path: bytes, ours: bytes, theirs: bytes) -> list[Node]:
    """The best common ancestors of two versions in the file's own graph, newest first."""
    filelog = view.filelog(path)
    revs = graph.common_ancestor_heads(filelog.index, filelog.rev(ours), filelog.rev(theirs))
    return [Node(filelog.index.node(rev)) for rev in reversed(revs)]
