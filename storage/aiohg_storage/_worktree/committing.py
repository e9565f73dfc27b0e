"""Committing the working directory."""

from collections.abc import Collection
from functools import partial

from .._base.errors import (
    ConflictError,
    NothingToCommitError,
    RefusedError,
    UnknownRevisionError,
    quoted,
)
from .._base.node import NULL_NODE, Node
from .._history import graph
from .._history.bookmarks import is_divergent
from .._history.commit import Change, Lineage, Signature
from .._history.transaction import Transaction
from .._merge.plan import refuse_subrepositories
from .._policy.committer import Committer
from .._store.store import DIRSTATE
from . import dirstate
from .workspace import Status, Workspace


def commit(
    workspace: Workspace,
    committer: Committer,
    transaction: Transaction,
    signature: Signature,
    paths: Collection[bytes],
    add_remove: bool,
    close: bool,
) -> Node:
    """The caller commits the transaction, and then calls `finish`."""
    workspace.refuse_unfinished()
    if unresolved := workspace.merge_state.unresolved():
        raise ConflictError.unresolved(unresolved)
    status, state = workspace.status(untracked=add_remove), workspace.dirstate
    changes = _changes(workspace, status, add_remove)
    if len(workspace.parents) > 1:
        if paths:
            raise RefusedError("a merge is committed whole: name no files")
        if status.missing and not add_remove:
            raise RefusedError(
                f"cannot commit a merge while {quoted(status.missing[0])} is missing"
            )
    if paths:
        for path in () if add_remove else sorted(set(paths).intersection(status.missing)):
            raise RefusedError(f"cannot commit {quoted(path)}: it is missing")
        changes = _chosen(changes, paths, state.items)
    refuse_subrepositories({*workspace.manifest, *changes})
    preferences = committer.preferences
    for path in sorted(changes.keys() - state.items.keys()):
        preferences.check_new_path(path)
    allow_empty = preferences.hgrc.get_bool("ui", "allowemptycommit", default=False)
    try:
        node = committer.commit(
            transaction, workspace.parents, changes, signature, workspace.branch, close, allow_empty
        )
    except NothingToCommitError:
        if add_remove:  # files that were added and then deleted are forgotten all the same
            for path in changes.keys() - workspace.manifest.keys():
                state.forget(path)
            for path in status.removed:  # and those that were forgotten, but are still here, return
                if changes.get(path) is not None:
                    state.items[path] = dirstate.UNSURE
            workspace.save()
        if status.missing and not add_remove:
            raise NothingToCommitError("nothing changed, but some files are missing") from None
        raise
    _move_bookmark(workspace, transaction, node)
    for path, change in changes.items():
        state.forget(path)
        if change is not None:
            state.items[path] = dirstate.UNSURE
    state.parents = node, NULL_NODE
    # In the transaction, so that a crash or a rollback keeps the two in step.
    if workspace.folder == transaction.store.hg_dir:
        workspace.stored = state.serialize()
        transaction.files.replace_place(DIRSTATE, workspace.stored)
    committer.approve(transaction)
    return node


def finish(workspace: Workspace) -> None:
    workspace.save()
    workspace.merge_state.clear()


def _changes(workspace: Workspace, status: Status, add_remove: bool) -> dict[bytes, Change | None]:
    tree, merge_state = workspace.tree, workspace.merge_state
    present, gone = {*status.modified, *status.added}, set(status.removed)
    if add_remove:
        back = {path for path in gone if tree.stat(path)}
        present |= {*status.unknown, *back}
        gone = (gone - back).union(status.missing)
    lineages = merge_state.lineages()
    # Where hg has kept no notes on a merge, it lets each file's graph decide.
    unnoted = Lineage.OURS if lineages or merge_state.files() else Lineage.BOTH
    changes: dict[bytes, Change | None] = dict.fromkeys(gone)
    for path in present:
        if (info := tree.stat(path)) is None:
            raise RefusedError(f"{quoted(path)} vanished while it was being committed")
        lineage = lineages.get(path, unnoted)
        changes[path] = Change(
            partial(tree.read, path), workspace.flag(path, info), status.copies.get(path), lineage
        )
    return changes


def _chosen(
    changes: dict[bytes, Change | None], paths: Collection[bytes], tracked: Collection[bytes]
) -> dict[bytes, Change | None]:
    folders = tuple((path + b"/").lstrip(b"/") for path in paths)
    for folder in folders:
        if not any((path + b"/").startswith(folder) for path in (*changes, *tracked)):
            raise UnknownRevisionError(f"{quoted(folder[:-1])} is not tracked")
        is_folder = folder and folder[:-1] not in tracked
        if is_folder and not any((path + b"/").startswith(folder) for path in changes):
            raise NothingToCommitError(f"nothing changed under {quoted(folder[:-1])}")
    return {path: change for path, change in changes.items() if (path + b"/").startswith(folders)}


def _move_bookmark(workspace: Workspace, transaction: Transaction, node: Node) -> None:
    """The active one moves if it is at a parent. Its divergent copies that are merged in go."""
    view, active = workspace.view, workspace.active_bookmark
    if active is None or view.rev(view.bookmarks[active]) not in workspace.parents:
        return
    transaction.set_bookmark(active, node)
    merged = graph.Ancestors(view.index, workspace.parents)
    for name, target in view.bookmarks.items():
        is_copy = (
            name != active
            and is_divergent(name)
            and name.partition("@")[0] == active.partition("@")[0]
        )
        if is_copy and view.rev(target) in merged:
            transaction.set_bookmark(name, None)
