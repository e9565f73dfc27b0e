"""A file at a changeset, and the changesets that hgweb calls its parents and children."""

from dataclasses import dataclass

from aiohg_storage import ContentUnavailableError, Node
from aiohg_storage._base import Rev
from aiohg_storage._history import View
from aiohg_storage._query import file_parents, file_version

_SMALL = 1 << 16


def is_served(view: View, rev: Rev) -> bool:
    return rev < view.count and rev not in view.excluded


@dataclass(frozen=True, slots=True)
class Version:
    view: View
    rev: Rev
    path: bytes
    node: Node
    flag: bytes = b""

    def content(self) -> bytes:
        return self.view.file_content(self.path, self.node)

    def size(self) -> int:
        try:
            stored = self.view.file_size(self.path, self.node)  # which counts metadata too
            if stored < _SMALL or self.view.copy_source(self.path, self.node):
                return len(self.content())
            return stored
        except ContentUnavailableError:
            return 0

    def parents(self) -> list[Rev]:
        """The changeset that made this version, or if that is this one, those of its parents."""
        made = file_version(self.view, self.rev, self.path)
        before = file_parents(self.view, made) if made.rev == self.rev else [made]
        return [version.rev for version in before]

    def children(self) -> list[Rev]:
        filelog = self.view.filelog(self.path)
        index, own = filelog.index, filelog.rev(self.node)
        later = range(own + 1, len(index))
        revs = (index.linkrevs[n] for n in later if own in (index.p1[n], index.p2[n]))
        return [rev for rev in revs if is_served(self.view, rev)]
