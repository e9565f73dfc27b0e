"""The public, read-only view of a repository."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import wraps
from itertools import islice
from typing import TYPE_CHECKING, Concatenate, ParamSpec, TypeVar

from ._base.errors import CorruptError, UnknownRevisionError, disk_errors
from ._base.node import Node
from ._history import graph
from ._history.changeset import Changeset
from ._history.manifest import ManifestEntry
from ._history.names import Revision, Revisions, resolve, resolve_all
from ._history.phases import Phase
from ._history.view import View

if TYPE_CHECKING:
    from ._history.changes import ChangedFiles
    from ._query.answers import AnnotatedLine, FileDiff, Paths

_LOG_BATCH = 256

P = ParamSpec("P")
T = TypeVar("T")


@contextmanager
def _errors(view: View) -> Iterator[None]:
    """What looks like damage may be a strip since the snapshot was taken."""
    with disk_errors("read the repository"):
        try:
            yield
        except (CorruptError, LookupError):
            view.state.check_still_there()
            raise


def _reading(
    method: Callable[Concatenate[Snapshot, P], T],
) -> Callable[Concatenate[Snapshot, P], T]:
    @wraps(method)
    def call(self: Snapshot, /, *args: P.args, **kwargs: P.kwargs) -> T:
        with _errors(self._view):
            return method(self, *args, **kwargs)

    return call


class Snapshot:
    """A repository at one moment. It takes no lock, and later writes do not show in it.

    Hidden changesets are left out, as in `hg log`. Methods that take a revision raise
    `UnknownRevisionError` if it matches nothing.
    """

    def __init__(self, view: View) -> None:
        self._view = view

    def __len__(self) -> int:
        return self._view.count - len(self._view.excluded)

    def __contains__(self, revision: Revision) -> bool:
        try:
            self.lookup(revision)
        except UnknownRevisionError:
            return False
        return True

    @_reading
    def lookup(self, revision: Revision) -> Node:
        return self._view.node(resolve(self._view, revision))

    def heads(self) -> list[Node]:
        """The changesets without children, newest first."""
        return [self._view.node(rev) for rev in self._view.heads]

    @_reading
    def branchmap(self, *, closed: bool = True) -> dict[str, list[Node]]:
        """Each branch's heads, oldest first. With `closed=False`, only the open ones."""
        view, found = self._view, {}
        for name, revs in sorted(view.branch_heads.by_branch.items()):
            if wanted := revs if closed else revs - view.branch_heads.closed:
                found[name] = [view.node(rev) for rev in sorted(wanted)]
        return found

    def bookmarks(self) -> dict[str, Node]:
        return dict(self._view.bookmarks)

    @_reading
    def tags(self) -> dict[str, Node]:
        return dict(self._view.tags)

    @_reading
    def phase(self, revision: Revision) -> Phase:
        return Phase(self._view.phases.of(resolve(self._view, revision)))

    @_reading
    def changeset(self, revision: Revision) -> Changeset:
        return self._view.changeset(resolve(self._view, revision))

    def log(
        self,
        heads: Revisions | None = None,
        common: Revisions = (),
        *,
        paths: Paths | None = None,
        branch: str | None = None,
        user: str | None = None,
        since: datetime | None = None,
        until: datetime | None = None,
        limit: int | None = None,
    ) -> Iterator[Changeset]:
        """The ancestors of `heads` (by default, all) that are not ancestors of `common`.

        Both ends are inclusive, as are the dates. The newest comes first. `paths` are files or
        folders that a changeset must list, and `user` is part of its author, in any letter case.
        """
        found = self._between(heads, common)
        if any(one is not None for one in (paths, branch, user, since, until)):
            from ._query.answers import log_filter

            found = filter(log_filter(paths, branch, user, since, until), found)
        yield from islice(found, None if limit is None else max(limit, 0))

    def _between(self, heads: Revisions | None, common: Revisions) -> Iterator[Changeset]:
        view = self._view
        with _errors(self._view):
            tops = view.heads if heads is None else resolve_all(view, heads)
            revs = graph.missing(view.index, tops, resolve_all(view, common))
            for end in range(len(revs), 0, -_LOG_BATCH):
                yield from reversed(list(view.changesets(revs[max(end - _LOG_BATCH, 0) : end])))

    @_reading
    def manifest(self, revision: Revision) -> dict[bytes, ManifestEntry]:
        """The files of a changeset, by path."""
        return self._view.manifest(resolve(self._view, revision))

    @_reading
    def changed_files(self, revision: Revision) -> ChangedFiles:
        """What a changeset did to files: from side-data where that is stored, else worked out."""
        from ._history.changes import changed_files

        return changed_files(self._view, resolve(self._view, revision))

    @_reading
    def read(self, revision: Revision, path: bytes | str) -> bytes:
        """A file's content, checked against its hash. A symlink's content is its target."""
        view, name = self._view, os.fsencode(path)
        return view.file_content(name, view.file_entry(resolve(view, revision), name).node)

    def diff(
        self,
        revision: Revision,
        *,
        base: Revision | None = None,
        paths: Paths | None = None,
        context: int = 3,
    ) -> Iterator[FileDiff]:
        """From `base`, by default the first parent, to `revision`: by path, with renames."""
        from ._query.answers import diff

        with _errors(self._view):
            view, new = self._view, resolve(self._view, revision)
            parent = new if new < 0 else view.index.p1[new]
            yield from diff(
                view, parent if base is None else resolve(view, base), new, paths, context
            )

    def patch(
        self,
        revision: Revision,
        *,
        base: Revision | None = None,
        paths: Paths | None = None,
        context: int = 3,
    ) -> bytes:
        """The same diff as `hg diff --git` prints it."""
        return b"".join(
            one.patch for one in self.diff(revision, base=base, paths=paths, context=context)
        )

    def file_history(self, revision: Revision, path: bytes | str) -> Iterator[Changeset]:
        """The changesets that made a file's versions, through renames and copies, newest first."""
        from ._history.file_history import file_changesets

        with _errors(self._view):
            view = self._view
            for rev, _ in file_changesets(view, resolve(view, revision), os.fsencode(path)):
                view.state.check_still_there()  # no hash vouches for a linkrev
                yield view.changeset(rev)
            view.state.check_still_there()

    @_reading
    def annotate(self, revision: Revision, path: bytes | str) -> list[AnnotatedLine]:
        """Who last changed each line, through renames, copies and merges."""
        from ._query.answers import annotate

        lines = annotate(self._view, resolve(self._view, revision), os.fsencode(path))
        self._view.state.check_still_there()
        return lines
