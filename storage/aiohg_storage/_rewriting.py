"""Graft and rebase without a working directory."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace

from ._authoring import Content, Date, Files, conflicts_of, resolved_changes
from ._base.errors import ConflictError, NothingToCommitError, RefusedError, UnsupportedError
from ._base.node import NULL_REV, Node, Rev
from ._history import graph, obsolete
from ._history.commit import Signature
from ._history.engine import Engine
from ._history.names import Revision, resolve
from ._history.phases import Phase
from ._history.transaction import Transaction
from ._history.view import View
from ._merge.replay import Replayed, plan_replay
from ._merge.tools import apply_tools
from ._policy.committer import Committer
from ._policy.preferences import Preferences


@dataclass(frozen=True, kw_only=True)
class RebaseResult:
    """`replaced` maps each original to its new self, or to None if nothing was left of it."""

    head: Node
    replaced: Mapping[Node, Node | None]


def _replayed(
    transaction: Transaction, preferences: Preferences, rev: Rev, onto: Rev, resolved: Files
) -> Replayed:
    view = transaction.state.everything
    steps = plan_replay(view, rev, onto, preferences.follows_copies)
    apply_tools(view, preferences.hgrc, steps, in_memory=True)
    conflicts = conflicts_of(view, steps)
    contents: dict[bytes, Content] = {os.fsencode(path): it for path, it in resolved.items()}
    if left := [conflict for path, conflict in conflicts.items() if path not in contents]:
        raise ConflictError.unresolved([one.path for one in left], view.node(rev), left)
    return Replayed.of(view, rev, onto, resolved_changes(steps, conflicts, contents))


def _preferences(engine: Engine) -> Preferences:
    if "largefiles" in engine.store.requirements:
        raise UnsupportedError("committing to a repository with 'largefiles' is not supported")
    return Preferences.for_action(engine.root, "author")


def graft(
    engine: Engine,
    lock_timeout: float,
    revision: Revision,
    onto: Revision,
    resolved: Files,
    user: str | None,
    message: str | None,
    date: Date | None,
    bookmark: str | None,
) -> Node:
    preferences = _preferences(engine)
    with (
        Committer(engine.root, preferences) as committer,
        engine.transaction("graft", lock_timeout) as transaction,
    ):
        view = transaction.base.visible
        rev, parent = resolve(view, revision), resolve(view, onto)
        if rev != NULL_REV and rev in graph.Ancestors(view.index, [parent]):
            raise NothingToCommitError(
                f"{view.node(parent).short} already has {view.node(rev).short}"
            )
        replayed = _replayed(transaction, preferences, rev, parent, resolved)
        signature, given = replayed.signature, Signature.make(user or "-", message or "-", date)
        if user is not None:
            signature = replace(signature, user=given.user)
        if message is not None:
            signature = replace(signature, description=given.description)
        if date is not None:
            signature = replace(signature, time=given.time, zone=given.zone)
        phase = Phase.SECRET if view.phases.of(rev) == Phase.SECRET else None
        node = committer.commit(
            transaction,
            [parent],
            replayed.changes,
            signature,
            extra=replayed.graft_extra,
            phase=phase,
        )
        if bookmark is not None:
            transaction.set_bookmark(bookmark, node)
        committer.approve(transaction)
        return node


def rebase(
    engine: Engine,
    lock_timeout: float,
    revision: Revision,
    onto: Revision,
    resolved: Mapping[Node, Files],
    keep: bool,
) -> tuple[RebaseResult, list[Node]]:
    """Also returns the originals that are still to be dropped, for want of markers."""
    preferences = _preferences(engine)
    has_markers = obsolete.creates_markers(preferences.hgrc)
    with (
        Committer(engine.root, preferences) as committer,
        engine.transaction("rebase", lock_timeout) as transaction,
    ):
        view = transaction.base.visible
        head, parent = resolve(view, revision), resolve(view, onto)
        revs = graph.missing(view.index, [head], [parent])
        if not revs or parent in graph.Ancestors(view.index, [head]):
            return RebaseResult(head=view.node(head if revs else parent), replaced={}), []
        if not keep:
            _check_replaceable(view, revs, has_markers)
        replaced: dict[Node, Node | None] = {}
        node = view.node(parent)
        for rev in revs:
            old, phase = view.node(rev), Phase(max(view.phases.of(rev), Phase.DRAFT))
            replayed = _replayed(transaction, preferences, rev, parent, resolved.get(old, {}))
            details = transaction, [parent], replayed.changes, replayed.signature
            try:
                node = replaced[old] = committer.commit(
                    *details, extra=replayed.rebase_extra, phase=phase
                )
                parent = transaction.state.everything.rev(node)
            except NothingToCommitError:
                replaced[old] = None
            for name, marked in view.bookmarks.items():
                if marked == old and not keep:
                    transaction.set_bookmark(name, node)
        if has_markers and not keep:
            transaction.mark_replaced(replaced, "rebase", preferences.marker_user)
        committer.approve(transaction)
    return RebaseResult(head=node, replaced=replaced), [] if keep or has_markers else list(replaced)


def _check_replaceable(view: View, revs: list[Rev], has_markers: bool) -> None:
    def refuse(rev: Rev, cause: str) -> RefusedError:
        return RefusedError(f"{view.node(rev).short} {cause}; `keep` leaves the originals in place")

    if not view.phases.of(revs[0]):
        raise refuse(revs[0], "is public, and cannot be replaced")
    if not has_markers:
        for rev in sorted(graph.descendants(view.index, revs, view.count).difference(revs)):
            raise refuse(rev, "would lose its parent")
        for rev in set(view.known_revs(view.state.working_parents)).intersection(revs):
            raise refuse(rev, "is checked out")
