"""The public handle on a repository. Each method imports what it needs, to keep start-up short."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import IO, TYPE_CHECKING, Self

from ._base.errors import CorruptError, UnsupportedError, disk_errors, quoted
from ._base.limits import Limits
from ._base.node import Node
from ._config.hgrc import FilePath, user_hgrc
from ._history.engine import Engine
from ._history.names import Revision, Revisions, resolve, resolve_all
from ._snapshot import Snapshot
from ._store import lock, store

if TYPE_CHECKING:
    from ._authoring import Date, Files, Merge
    from ._history.phases import Phase
    from ._history.rollback import RollbackResult
    from ._history.verify import VerifyReport
    from ._rewriting import RebaseResult
    from ._working_copy import WorkingCopy


@dataclass(frozen=True, kw_only=True)
class UnbundleResult:
    """The changesets that a bundle added, parents first, and how the number of heads moved."""

    changesets: tuple[Node, ...]
    head_change: int


class Repository:
    """An ordinary Mercurial repository on disk, which stock hg may use at the same time.

    Every method blocks. It may be shared between threads, and needs no closing. A write waits up
    to `lock_timeout` seconds for other writers.
    """

    def __init__(
        self, path: str | os.PathLike[str], *, lock_timeout: float = lock.DEFAULT_TIMEOUT
    ) -> None:
        self._engine = Engine(path)
        self.lock_timeout = lock_timeout

    @classmethod
    def init(cls, path: str | os.PathLike[str]) -> Self:
        """Create an empty repository, in the format that `hg init` gives."""
        from ._rules.formats import new_requirements

        with disk_errors("create the repository"):
            store.create(os.fsencode(os.path.abspath(path)), new_requirements(user_hgrc(None)))
        return cls(path)

    @property
    def path(self) -> Path:
        return Path(self._engine.root)

    def __repr__(self) -> str:
        return f"Repository({self._engine.root!r})"

    def snapshot(self) -> Snapshot:
        """The last committed state. It is cheap when nothing has changed."""
        return Snapshot(self._engine.state().visible)

    def working_copy(self, *, ignore_files: FilePath | Iterable[FilePath] = ()) -> WorkingCopy:
        """The working directory. `ignore_files` are read as well as `.hgignore`."""
        from ._working_copy import WorkingCopy

        named = (
            [ignore_files] if isinstance(ignore_files, str | bytes | os.PathLike) else ignore_files
        )
        return WorkingCopy(self._engine, self.lock_timeout, map(os.fsencode, named))

    def commit(
        self,
        *,
        parents: Revisions,
        files: Files,
        user: str,
        message: str,
        date: Date | None = None,
        branch: str | None = None,
        close: bool = False,
        bookmark: str | None = None,
        allow_empty: bool = False,
    ) -> Node:
        """Make a changeset, with no working directory. It has the id that hg would give it.

        `files` maps each path that differs from the first parent to a `File`, to bare content,
        or to None to remove it. The branch is the first parent's unless one is named. `bookmark`
        is moved to the new changeset. If nothing changes, this raises `NothingToCommitError`.
        """
        from ._authoring import commit_in_memory
        from ._history.commit import Signature

        signature = Signature.make(user, message, date)
        details = signature, branch, close, bookmark, allow_empty
        return commit_in_memory(self._engine, self.lock_timeout, parents, files, *details)

    def merge(self, ours: Revision, theirs: Revision) -> Merge:
        """Merge two changesets in memory. Look at its conflicts, resolve them, and commit it.

        If one descends from the other, this raises `NothingToMergeError`.
        """
        from ._authoring import Merge
        from ._merge.plan import plan_merge
        from ._merge.tools import apply_tools
        from ._policy.preferences import Preferences

        preferences = Preferences.for_action(self._engine.root, "author")
        with disk_errors("read the repository"):
            view = self._engine.state().visible
            revs = resolve(view, ours), resolve(view, theirs)
            parents = view.node(revs[0]), view.node(revs[1])
            steps = plan_merge(view, *revs, preferences.follows_copies)
            apply_tools(view, preferences.hgrc, steps, in_memory=True)
            return Merge(self._engine, self.lock_timeout, view, parents, steps)

    def graft(
        self,
        revision: Revision,
        *,
        onto: Revision,
        resolved: Files | None = None,
        user: str | None = None,
        message: str | None = None,
        date: Date | None = None,
        bookmark: str | None = None,
    ) -> Node:
        """Make a changeset's change again on top of `onto`, by default with the same signature.

        A conflict raises `ConflictError`, which has the sides of each file, and nothing changes.
        Call again with what those files are to hold as `resolved`.
        """
        from ._rewriting import graft

        details = resolved or {}, user, message, date, bookmark
        return graft(self._engine, self.lock_timeout, revision, onto, *details)

    def rebase(
        self,
        revision: Revision,
        *,
        onto: Revision,
        resolved: Mapping[Node, Files] | None = None,
        keep: bool = False,
    ) -> RebaseResult:
        """Move a changeset, and those of its ancestors that `onto` lacks, on top of `onto`.

        Conflicts are as for `graft`; `resolved` goes by the error's `changeset`. Bookmarks follow,
        and the originals go as with `drop`, unless `keep` is set.
        """
        from ._rewriting import rebase

        result, left = rebase(self._engine, self.lock_timeout, revision, onto, resolved or {}, keep)
        if left:
            self.drop(left)
        return result

    def drop(self, revisions: Revisions) -> tuple[Node, ...]:
        """Drop changesets that are not public, with their descendants. Returns them all.

        Where evolution is on they are pruned. Otherwise they are stripped, after being saved in
        `.hg/strip-backup`. Their bookmarks move to the nearest ancestor that stays.
        """
        from ._dropping import drop

        return drop(self._engine, self.lock_timeout, revisions)

    def set_bookmark(self, name: str, revision: Revision) -> Node:
        """Make a bookmark, or move it in any direction. Returns where it now is."""
        from ._marking import set_bookmark

        return set_bookmark(self._engine, self.lock_timeout, name, revision)

    def delete_bookmark(self, name: str) -> None:
        from ._marking import delete_bookmark

        delete_bookmark(self._engine, self.lock_timeout, name)

    def set_phase(
        self, revisions: Revisions, phase: Phase | str, *, force: bool = False
    ) -> tuple[Node, ...]:
        """Move changesets to a phase, with those that must follow. Returns all that moved.

        Moving away from public, towards secret, needs `force`.
        """
        from ._marking import set_phase

        return set_phase(self._engine, self.lock_timeout, revisions, phase, force)

    def tag(
        self,
        name: str,
        revision: Revision | None,
        *,
        user: str,
        parent: Revision | None = None,
        message: str | None = None,
        date: Date | None = None,
        force: bool = False,
        bookmark: str | None = None,
    ) -> Node:
        """Commit a tag, or with None its removal. Returns the new changeset, as `hg tag` makes it.

        It goes on `parent`, by default the head of the tagged changeset's branch that descends
        from it. Moving a tag needs `force`. `bookmark` is moved to the new changeset.
        """
        from ._marking import tag

        details = user, parent, message, date, force, bookmark
        return tag(self._engine, self.lock_timeout, name, revision, *details)

    def verify(self) -> VerifyReport:
        """Check every hash, and every reference between changesets, manifests and files."""
        from ._history.verify import VerifyReport, verify

        with disk_errors("read the repository"):
            try:
                state = self._engine.state()
            except CorruptError as error:
                return VerifyReport(
                    changesets=0, files=0, file_revisions=0, errors=(str(error),), warnings=()
                )
            return verify(state)

    def recover(self) -> bool:
        """Undo a transaction that a crash left unfinished. Returns whether there was one.

        Every write does this first, and reads ignore such a transaction, so only stock hg needs it.
        """
        with self._engine.locked(self.lock_timeout) as recovered:
            return recovered

    def rollback(self, *, force: bool = False) -> RollbackResult | None:
        """Undo the last transaction, whether ours or hg's. Returns None if there is none to undo.

        Undoing a commit that is not checked out would lose its changes, and needs `force`.
        """
        from ._history.rollback import rollback
        from ._policy.preferences import Preferences

        Preferences.for_action(self._engine.root, "rollback").check_rollback()
        with self._engine.locked(self.lock_timeout):
            return rollback(self._engine.state(), force)

    def bundle(
        self,
        heads: Revisions | None = None,
        common: Revisions = (),
        *,
        version: str | None = None,
        compression: str = "zstd",
    ) -> Iterator[bytes]:
        """Stream a bundle file of the ancestors of `heads` that are not ancestors of `common`.

        Without `heads`, it holds everything that is not secret. `compression` is `zstd`, `gzip`,
        `bzip2` or `none`. The changegroup's `version` is 02 unless large files need 03.
        """
        from ._config.hooks import Hooks
        from ._exchange import files
        from ._exchange.compression import BY_NAME
        from ._exchange.outgoing import Outgoing
        from ._rules import refuse_unsupported

        if compression not in BY_NAME:
            raise UnsupportedError(f"unknown compression {quoted(compression)}")
        hgrc = user_hgrc(self.path)
        refuse_unsupported(hgrc, "bundle")
        with disk_errors("read the repository"):
            state = self._engine.state()
            view = state.visible
            tops = state.served.heads if heads is None else resolve_all(view, heads)
            outgoing = Outgoing(view, tops, resolve_all(view, common))
            if outgoing.revs:
                hooks = Hooks(hgrc, self._engine.root)
                hooks.guard("preoutgoing", source="bundle")
                hooks.notify("outgoing", source="bundle", node=view.node(outgoing.revs[0]).hex())
            yield from files.bundle_file(
                outgoing, version or files.plainest_version(state.store), BY_NAME[compression]
            )

    def unbundle(
        self, source: str | os.PathLike[str] | IO[bytes], *, limits: Limits | None = None
    ) -> UnbundleResult:
        """Check and apply a bundle file. If anything is wrong with it, nothing changes."""
        from ._exchange import files

        hgrc = user_hgrc(self.path)
        with disk_errors("read the bundle"), ExitStack() as stack:
            name = "-"
            if isinstance(source, str | os.PathLike):
                name, source = os.fspath(source), stack.enter_context(open(source, "rb"))
            added, change = files.apply_file(
                self._engine, self.lock_timeout, hgrc, source, name, limits
            )
        return UnbundleResult(changesets=added, head_change=change)
