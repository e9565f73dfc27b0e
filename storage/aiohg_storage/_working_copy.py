"""The public handle on a repository's working directory."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress

from ._authoring import Conflict, Date, conflicts_of
from ._base.errors import (
    DiskError,
    LockError,
    RefusedError,
    UnknownRevisionError,
    disk_errors,
    quoted,
)
from ._base.node import NULL_NODE, NULL_REV, Node, Rev
from ._config.hooks import Hooks
from ._history import tags
from ._history.commit import Signature
from ._history.engine import Engine
from ._history.names import Revision, resolve
from ._merge.plan import refuse_subrepositories
from ._policy.committer import Committer
from ._policy.preferences import Preferences
from ._worktree import checkout, committing, merging
from ._worktree.checkout import UpdateResult
from ._worktree.workspace import Status, Workspace


class _UpdateHooks:
    """`preupdate` and `update`, which go round a merge as well."""

    def __init__(self, engine: Engine, preferences: Preferences) -> None:
        self._engine = engine
        self._hooks = Hooks(preferences.hgrc, engine.root)
        self._parents: dict[str, str] = {}

    def before(self, *parents: Rev) -> None:
        first, *second = (self._engine.state().everything.node(rev).short for rev in parents)
        self._parents = {"parent1": first, "parent2": "".join(second)}
        self._hooks.guard("preupdate", **self._parents)

    def after(self, unresolved: int = 0) -> None:
        self._hooks.notify("update", error=unresolved, **self._parents)


class WorkingCopy:
    """The files beside `.hg`, from `Repository.working_copy`. Stock hg can take turns with it.

    Paths are relative to the repository's root. A refusal raises `RefusedError` and changes
    nothing. The user's hgrc files and the repository's apply, with their hooks.
    """

    def __init__(self, engine: Engine, lock_timeout: float, ignore_files: Iterable[bytes]) -> None:
        self._engine = engine
        self._lock_timeout = lock_timeout
        self._ignore_files = list(ignore_files)

    @contextmanager
    def _reading(self) -> Iterator[Workspace]:
        with disk_errors("read the working directory"):
            yield Workspace(self._engine.state(), self._ignore_files)

    @contextmanager
    def _writing(self) -> Iterator[Workspace]:
        with self._engine.locked(self._lock_timeout), disk_errors("change the working directory"):
            yield Workspace(self._engine.state(), self._ignore_files)

    def _preferences(self, action: str) -> Preferences:
        return Preferences.for_action(self._engine.root, action)

    def parents(self) -> list[Node]:
        """None before the first checkout, and two during a merge."""
        with self._reading() as workspace:
            return [workspace.view.node(rev) for rev in workspace.parents if rev != NULL_REV]

    def status(self, *, ignored: bool = False) -> Status:
        self._preferences("status")
        with self._reading() as workspace:
            refuse_subrepositories(workspace.dirstate.items)
            recorded = dict(workspace.dirstate.items)
            status = workspace.status(ignored=ignored)
            if workspace.dirstate.items != recorded:  # so that the next look reads fewer files
                with suppress(LockError, DiskError), self._engine.locked(timeout=0):
                    if workspace.read(b"dirstate") == workspace.stored:
                        workspace.save()
            return status

    def add(self, *paths: bytes | str) -> None:
        """Track these files from the next commit on, even if they are ignored."""
        from ._worktree import tracking

        preferences = self._preferences("status")
        with self._writing() as workspace:
            tracking.add(workspace, preferences, [*map(os.fsencode, paths)])

    def remove(self, *paths: bytes | str, force: bool = False, keep: bool = False) -> None:
        """Stop tracking these files, and delete them unless `keep` is set.

        A modified or added file needs `force` or `keep`. An added one is never deleted.
        """
        from ._worktree import tracking

        self._preferences("status")
        with self._writing() as workspace:
            tracking.remove(workspace, [*map(os.fsencode, paths)], force, keep)

    def branch(self) -> str:
        """The branch of the next commit."""
        with self._reading() as workspace:
            return workspace.branch

    def set_branch(self, name: str | None, *, force: bool = False) -> None:
        """None goes back to the parent's. Any other branch that exists already needs `force`."""
        from ._worktree import tracking

        self._preferences("name")
        with self._writing() as workspace:
            tracking.set_branch(workspace, name, force)

    def update(
        self, revision: Revision | None = None, *, clean: bool = False, merge: bool = False
    ) -> UpdateResult:
        """Check out a revision: by default, the newest head of this branch above the parent.

        Uncommitted changes are carried over, or if they conflict the update is refused. To take
        them to another line of history, or despite `commands.update.check`, pass `merge`. `clean`
        discards them instead. Naming a bookmark makes it the active one.
        """
        preferences = self._preferences("update")
        hooks = _UpdateHooks(self._engine, preferences)
        with self._writing() as workspace:
            if revision is None and workspace.stored:  # a clone's first checkout needs no name
                preferences.check_bare_update()
            view, state = workspace.view.state.visible, workspace.dirstate
            if clean and any(workspace.view.find(node) is None for node in state.parents):
                state.parents = NULL_NODE, NULL_NODE  # the way out when a parent was stripped
            if revision is None:
                target, bookmark = checkout.default_target(workspace, clean)
            else:
                target = resolve(view, revision)
                bookmark = (
                    revision if isinstance(revision, str) and revision in view.bookmarks else None
                )
            result = checkout.update(workspace, target, preferences, hooks.before, clean, merge)
            workspace.activate(bookmark)
            if bookmark is not None and view.bookmarks[bookmark] != result.node:
                with self._engine.transaction_in_lock("bookmark") as transaction:
                    transaction.set_bookmark(bookmark, result.node)
        hooks.after()
        return result

    def commit(
        self,
        *,
        user: str,
        message: str,
        date: Date | None = None,
        paths: Iterable[bytes | str] = (),
        add_remove: bool = False,
        close: bool = False,
    ) -> Node:
        """Commit the changes, or those under `paths`. The active bookmark moves.

        `add_remove` takes in unknown files and drops missing ones. With nothing to commit, this
        raises `NothingToCommitError`; with unresolved conflicts, `ConflictError`.
        """
        signature = Signature.make(user, message, date)
        chosen = list(map(os.fsencode, [paths] if isinstance(paths, str | bytes) else paths))
        committer = Committer(self._engine.root, self._preferences("commit"))
        with committer, self._writing() as workspace:
            with self._engine.transaction_in_lock("commit") as transaction:
                node = committing.commit(
                    workspace, committer, transaction, signature, chosen, add_remove, close
                )
            committing.finish(workspace)
            return node

    def tag(
        self,
        name: str,
        revision: Revision | None,
        *,
        user: str,
        message: str | None = None,
        date: Date | None = None,
        force: bool = False,
    ) -> Node:
        """Commit a tag, or with None its removal, and nothing else. Returns the new changeset.

        Moving a tag needs `force`, and so does a parent that is not a head of its branch.
        """
        from ._policy.tagging import TagChange
        from ._worktree import tagging

        committer = Committer(self._engine.root, self._preferences("commit"))
        hooks = Hooks(committer.preferences.hgrc, self._engine.root)
        with committer, self._writing() as workspace:
            view = workspace.view.state.visible
            rev = None if revision is None else resolve(view, revision)
            change = TagChange.plan(view, name, rev, force)
            signature = Signature.make(user, message or change.message, date)
            tagging.check(workspace, force)
            hooks.guard("pretag", **change.variables)
            with (
                tagging.written(workspace, change),
                self._engine.transaction_in_lock("commit") as transaction,
            ):
                node = committing.commit(
                    workspace, committer, transaction, signature, [tags.PATH], False, False
                )
            committing.finish(workspace)
        hooks.notify("tag", **change.variables)
        return node

    def merge(self, revision: Revision | None = None, *, originals: bool = False) -> list[Conflict]:
        """Merge a revision, by default the other head, into a clean working directory.

        Returns the conflicts, which are also marked in the files. It does not commit. With
        `originals`, our side of each stays beside it as `PATH.orig`, as hg leaves it.
        """
        preferences = self._preferences("merge")
        if revision is None and preferences.command_flag("merge.require-rev"):
            raise RefusedError("commands.merge.require-rev is set: name a revision to merge")
        hooks = _UpdateHooks(self._engine, preferences)
        with self._writing() as workspace:
            view = workspace.view.state.visible
            other = (
                merging.default_other(workspace) if revision is None else resolve(view, revision)
            )
            steps = merging.merge(workspace, other, preferences, hooks.before, originals)
            conflicts = list(conflicts_of(view, steps).values())
        hooks.after(len(conflicts))
        return conflicts

    def abort_merge(self) -> UpdateResult:
        """Go back to the first parent, discarding the merge and any changes made since."""
        preferences = self._preferences("update")
        hooks = _UpdateHooks(self._engine, preferences)
        with self._writing() as workspace:
            if len(workspace.parents) < 2:
                raise RefusedError("no merge is in progress")
            result = checkout.update(
                workspace, workspace.parents[0], preferences, hooks.before, clean=True
            )
        hooks.after()
        return result

    def merged_files(self) -> dict[bytes, bool]:
        """The files that the unfinished merge had to combine, and whether each is resolved."""
        with self._reading() as workspace:
            return workspace.merge_state.files()

    def mark_resolved(self, *paths: bytes | str, resolved: bool = True) -> None:
        """Accept these files as they now are on disk."""
        with self._writing() as workspace:
            state = workspace.merge_state
            for path in map(os.fsencode, paths):
                if path not in state.files():
                    raise UnknownRevisionError(f"{quoted(path)} is not part of a merge")
                state.mark(path, resolved)
            if paths:
                state.write()
