"""A file's versions, and the changesets that made them.

A version's linkrev is only the first changeset in the whole repository to make it. That one may
be on another line of history, or outside the view.
"""

from typing import NamedTuple

from .._base.errors import UnknownRevisionError
from .._base.node import NULL_REV, Node, Rev
from .._history import graph, manifest
from .._history.view import View
from .._revlog.reader import Revlog
from .deadline import NEVER, Deadline


class FileVersion(NamedTuple):
    rev: Rev  # the changeset that made it
    path: bytes
    node: Node  # in the filelog


class Lineage:
    """The versions that lead up to one changeset."""

    def __init__(self, view: View, top: Rev, deadline: Deadline = NEVER) -> None:
        self._view = view
        self._ancestors = graph.Ancestors(view.index, [top])
        self._deadline = deadline
        self._filelogs: dict[bytes, Revlog] = {}

    def filelog(self, path: bytes) -> Revlog:
        if path not in self._filelogs:
            self._filelogs[path] = self._view.filelog(path)
        return self._filelogs[path]

    def version(self, path: bytes, node: Node, below: Rev) -> FileVersion:
        """`below` is a changeset that has this version, or descends from one that has."""
        view, filelog = self._view, self.filelog(path)
        linkrev = filelog.index.linkrevs[filelog.rev(node)]
        if linkrev in self._ancestors:
            return FileVersion(linkrev, path, node)
        ancestors, manifests = graph.Ancestors(view.index, [below]), view.manifests()
        for rev in range(below, linkrev, -1):
            self._deadline.check()
            if rev in ancestors and path in view.changeset(rev).files:
                entry = manifest.find(view.manifest_text(rev, manifests), path)
                if entry and entry.node == node:
                    return FileVersion(rev, path, node)
        return FileVersion(linkrev if shows(view, linkrev) else below, path, node)

    def parents(self, path: bytes, node: Node) -> list[tuple[bytes, Node]]:
        """The source of a copy comes first."""
        filelog = self.filelog(path)
        index, number = filelog.index, filelog.rev(node)
        found = [(path, Node(index.node(parent))) for parent in index.parents(number)]
        source = self._view.copy_source(path, node) if len(found) < 2 else None
        if source and manifest.is_safe_path(source[0]):
            known = self.filelog(source[0]).index.find(source[1])
            if known is not None and known != NULL_REV:
                found.insert(0, source)
        return found


def shows(view: View, rev: Rev) -> bool:
    return rev < view.count and rev not in view.excluded


def file_version(view: View, rev: Rev, path: bytes, deadline: Deadline = NEVER) -> FileVersion:
    """The version that a changeset has. Raises `UnknownRevisionError` if it has no such file."""
    return Lineage(view, rev, deadline).version(path, view.file_entry(rev, path).node, rev)


def file_parents(view: View, version: FileVersion, deadline: Deadline = NEVER) -> list[FileVersion]:
    """The versions that it was made from. The source of a copy comes first."""
    lineage = Lineage(view, version.rev, deadline)
    parents = lineage.parents(version.path, version.node)
    return [lineage.version(path, node, version.rev) for path, node in parents]


def file_log(view: View, rev: Rev, path: bytes, limit: int) -> list[FileVersion]:
    """As hgweb's `filelog`: the versions stored under this name up to `rev`'s, the newest first.

    They come from every branch, and renames are not followed. The file may have been removed.
    """
    filelog = view.filelog(path if manifest.is_safe_path(path) else b".hg")
    linkrevs = filelog.index.linkrevs
    try:
        last = filelog.rev(view.file_entry(rev, path).node)
    except UnknownRevisionError:
        earlier = (n for n in range(len(filelog)) if linkrevs[n] <= rev)
        last = max((n for n in earlier if shows(view, linkrevs[n])), default=NULL_REV)
        if last == NULL_REV:
            raise
    return [
        FileVersion(linkrevs[number], path, Node(filelog.index.node(number)))
        for number in range(last, max(last - limit, NULL_REV), -1)
        if shows(view, linkrevs[number])
    ]
