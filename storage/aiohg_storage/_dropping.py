"""Dropping drafts: with markers where evolution is on, and else by stripping them."""

from ._base.errors import RefusedError
from ._base.node import NULL_REV, Node, Rev
from ._config.hooks import Hooks
from ._exchange.strip import strip
from ._history import graph, obsolete
from ._history.engine import Engine
from ._history.names import Revisions, resolve_all
from ._history.view import State
from ._policy import events
from ._policy.preferences import Preferences
from ._policy.transaction_hooks import hooked_transaction
from ._store import disk

_PARENTS_SIZE = 76  # either version of the dirstate starts with them


def drop(engine: Engine, lock_timeout: float, revisions: Revisions) -> tuple[Node, ...]:
    preferences = Preferences.for_action(engine.root, "mark")
    if not obsolete.creates_markers(preferences.hgrc):
        return _strip(engine, lock_timeout, revisions, Hooks(preferences.hgrc, engine.root))
    with hooked_transaction(engine, lock_timeout, preferences.hgrc, "prune") as transaction:
        state = transaction.base
        dropped = _doomed(state, revisions) - state.visible.excluded
        transaction.bookmarks = _bookmarks_without(state, dropped)
        pruned = map(state.visible.node, sorted(dropped - state.obsolete))
        transaction.mark_replaced(dict.fromkeys(pruned), "prune", preferences.marker_user)
    return tuple(map(state.visible.node, sorted(dropped)))


def _strip(
    engine: Engine, lock_timeout: float, revisions: Revisions, hooks: Hooks
) -> tuple[Node, ...]:
    """The guards are asked first, and see the repository as it still is."""
    identity: dict[str, str] = {}
    try:
        with engine.locked(lock_timeout):
            state = engine.state()
            if not (dropped := _doomed(state, revisions)):
                return ()
            marks = _bookmarks_without(state, dropped)
            moves = list(events.bookmark_moves(state.bookmarks, marks))
            closing = [*(("-bookmark", move) for move in moves), ("", {})]
            hooks.guard("preoutgoing", source="strip")
            opening = events.opening("strip")
            hooks.guard("pretxnopen", **opening)
            identity = opening | ({"bookmark_moved": "1"} if moves else {})
            for suffix, variables in closing:
                hooks.guard(f"pretxnclose{suffix}", **identity, **variables)
            strip(state, dropped, marks)
    except Exception:
        if identity:
            hooks.notify("txnabort", **identity)
        raise
    for suffix, variables in closing:
        hooks.notify(f"txnclose{suffix}", **identity, **variables)
    return tuple(map(state.everything.node, sorted(dropped)))


def _doomed(state: State, revisions: Revisions) -> set[Rev]:
    view = state.everything
    revs = resolve_all(state.visible, revisions)
    for rev in revs:
        if not view.phases.of(rev):
            raise RefusedError(f"{view.node(rev).short} is public, and cannot be dropped")
    dropped = graph.descendants(view.index, revs, view.count)
    in_source = disk.read(state.store.source_dir + b"/dirstate", 0, _PARENTS_SIZE)
    for node in map(view.node, sorted(dropped)):
        if node in state.working_parents:
            raise RefusedError(f"{node.short} is checked out: update to another changeset first")
        if in_source.find(node) >= 0:
            raise RefusedError(f"{node.short} is checked out in the source of this share")
    return dropped


def _bookmarks_without(state: State, dropped: set[Rev]) -> dict[str, Node]:
    view, marks = state.everything, dict(state.bookmarks)
    for name, node in view.bookmarks.items():
        if (rev := view.rev(node)) in dropped:
            below = graph.frontier(view.index, [rev], dropped)
            marks[name] = view.node(max(below, default=NULL_REV))
    return marks
