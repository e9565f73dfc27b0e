"""Which files differ between two revisions, and which of them are copies."""

from collections.abc import Callable, Collection, Iterator
from itertools import islice
from typing import NamedTuple

from .._base.node import NULL_REV, Node, Rev
from .._history import graph, manifest
from .._history.file_history import versions
from .._history.manifest import ManifestEntry
from .._history.view import View
from .._revlog import delta
from .._revlog.diff import diff_sorted
from .deadline import NEVER, Deadline

# Exact paths, or a test of a path. None is every file.
Paths = Collection[bytes] | Callable[[bytes], object] | None


class FileChange(NamedTuple):
    """One file before and after. A copy's `old_path` and `old` are its source's."""

    path: bytes
    old_path: bytes
    old: ManifestEntry | None
    new: ManifestEntry | None
    renamed: bool = False  # a copy whose source is gone


def file_changes(
    view: View,
    old: Rev,
    new: Rev,
    paths: Paths = None,
    *,
    copies: bool = True,
    deadline: Deadline = NEVER,
) -> list[FileChange]:
    """By path. The source of a rename is listed too, as removed. Either revision may be null."""
    manifests = view.manifests()
    before, after = view.manifest_text(old, manifests), view.manifest_text(new, manifests)
    wanted = paths if paths is None or callable(paths) else frozenset(paths).__contains__
    changes = [each for each in compare(before, after) if wanted is None or wanted(each.path)]
    added = {change.path: change.new for change in changes if change.new and not change.old}
    if not copies or not added or not before:
        return changes
    sources = _sources(view, old, new, before, added, deadline)
    removed = {change.path for change in changes if not change.new}
    for number, change in enumerate(changes):
        source = sources.get(change.path)
        if source and (entry := manifest.find(before, source)):
            changes[number] = FileChange(change.path, source, entry, change.new, source in removed)
            removed.discard(source)
    return changes


def compare(before: bytes, after: bytes) -> Iterator[FileChange]:
    """Two manifests."""
    change = diff_sorted(before, after)
    old: dict[bytes, ManifestEntry] = {}
    new: dict[bytes, ManifestEntry] = {}
    for start, end, data_start, data_end in delta.parse(change, len(before)):
        old |= _entries(before, start, end)
        new |= _entries(change, data_start, data_end)
    for path in sorted(old.keys() | new.keys()):
        if old.get(path) != new.get(path):
            yield FileChange(path, path, old.get(path), new.get(path))


def _entries(text: bytes, start: int, end: int) -> dict[bytes, ManifestEntry]:
    lines = manifest.lines_in(text, start, end)
    return {path: ManifestEntry(Node(node), flag) for path, node, flag in lines}


def common_ancestor(view: View, left: Rev, right: Rev) -> Rev:
    """Of several, hg takes the furthest from the root, and then the lowest node."""
    index = view.index
    found = graph.common_ancestor_heads(index, left, right)
    if len(found) < 2:
        return found[0] if found else NULL_REV
    depths = [0] * (found[-1] + 2)
    for rev in range(found[-1] + 1):
        depths[rev] = max(depths[index.p1[rev]], depths[index.p2[rev]]) + 1
    return min(found, key=lambda rev: (-depths[rev], index.node(rev)))


def _sources(
    view: View,
    old: Rev,
    new: Rev,
    before: bytes,
    added: dict[bytes, ManifestEntry],
    deadline: Deadline,
) -> dict[bytes, bytes]:
    """Undo the renames from `old` down to the common ancestor, then follow copies up to `new`."""

    def origin(path: bytes, entry: ManifestEntry, *manifests: bytes) -> bytes | None:
        deadline.check()
        for name, node in islice(versions(view, path, entry.node), 1, None):
            deadline.check()
            for text in manifests:
                if (found := manifest.find(text, name)) and found.node == node:
                    return name
        return None

    base = old
    if old not in view.index.parents(new):
        base = common_ancestor(view, old, new)
    shared = before if base == old else view.manifest_text(base)
    undone = {}
    for change in compare(shared, before):
        source = origin(change.path, change.new, shared) if change.new and not change.old else None
        if source and not manifest.find(before, source):
            undone[source] = change.path
    found = {}
    known = (shared,) if base in (old, NULL_REV) else (shared, before)
    for path, entry in added.items():
        source = path if manifest.find(shared, path) else origin(path, entry, *known)
        if source:
            found[path] = undone.get(source, source)
    return found
