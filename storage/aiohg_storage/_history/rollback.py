"""Undoing the last committed transaction."""

import shutil
from dataclasses import dataclass

from .._base.errors import RefusedError, printable
from .._base.node import Node
from .._revlog import layout
from .._store import disk, journal, requirements
from .._store.store import BRANCH, CHANGELOG, DIRSTATE, Place
from .view import State

_WORKING_COPY = (DIRSTATE, BRANCH)


@dataclass(frozen=True, kw_only=True)
class RollbackResult:
    """The kind of transaction undone (`commit`, `pull`...), and the changesets that it held."""

    description: str
    changesets: tuple[Node, ...]


def rollback(state: State, force: bool) -> RollbackResult | None:
    """The caller holds the locks."""
    store, view = state.store, state.everything
    requirements.check_writable(store.requirements)
    if not journal.exists(store, journal.UNDO):
        return None
    undo = journal.read(store, journal.UNDO)
    for place, copy in journal.UNLISTED_UNDO.items():
        if disk.exists(store.locate(copy)):
            undo.backups.setdefault(place, copy)
    # The count in `undo.desc` is not used: that file belongs to one share, and the store to all.
    source = undo.backups.get(Place(b"", CHANGELOG), Place(b"", CHANGELOG))
    entries = disk.read(store.locate(source), 0, undo.lengths.get(CHANGELOG, -1)) if source else b""
    removed = tuple(map(view.node, range(len(layout.parse(CHANGELOG, entries).index), state.count)))
    lines = disk.read(store.hg_dir + b"/undo.desc").split(b"\n")
    description = printable(lines[1]) if len(lines) > 1 else "the last transaction"
    parent_gone = any(parent in removed for parent in state.working_parents)
    checked_out = any(parent in removed for parent in state.working_parents[:1])
    if description == "commit" and removed and not checked_out and not force:
        raise RefusedError(
            "the last commit is not checked out, so undoing it would lose its changes; force it"
        )
    # The working copy's files stay. If its parent goes, it gets the one it had before, or none.
    # A share that uses its source's bookmarks has the source's journal, and none of its own files.
    journalled = parent_gone and store.hg_dir == store.working_dir
    if journalled and DIRSTATE not in undo.backups:
        undo.backups[DIRSTATE] = None
        if description != "unbundle":  # in which hg saves neither file, even if it is there
            undo.backups.setdefault(BRANCH, None)
    journal.roll_back(store, undo, keep=() if journalled else _WORKING_COPY)
    if parent_gone and not journalled:
        disk.remove(store.working_dir + b"/" + DIRSTATE.name)
    if parent_gone:
        shutil.rmtree(store.working_dir + b"/merge", ignore_errors=True)
    return RollbackResult(description=description, changesets=removed)
