"""Bringing local phases and bookmarks into line with another repository's, as hg does."""

from collections.abc import Collection, Mapping
from itertools import count

from aiohg_storage import Node, Phase
from aiohg_storage._base import Rev
from aiohg_storage._exchange import markers
from aiohg_storage._history import Phases, View, bookmarks, graph

from .._base.results import RemotePhases


def stored_public(view: View, shared: Collection[Rev], remote: RemotePhases) -> set[Rev]:
    """Heads of the ancestors of `shared` that the other side holds as public."""
    drafts = graph.descendants(view.index, view.known_revs(remote.draft_roots), view.count)
    return graph.frontier(view.index, shared, drafts)


def synced_phases(view: View, shared: Collection[Rev], remote: RemotePhases) -> Phases:
    """What both sides have is no secret, and is public if it is public there."""
    public = shared if remote.publishing else stored_public(view, shared, remote)
    lowered = view.phases.lowered(view.index, public, Phase.PUBLIC)
    return lowered.lowered(view.index, shared, Phase.DRAFT)


def advances(view: View, old: Rev, new: Rev) -> bool:
    """Whether moving a bookmark from `old` to `new` loses nothing."""
    if view.phases.of(old) and view.state.markers:
        rewritten = view.known_revs(list(markers.successors(view.state, view.node(old))))
    else:
        rewritten = []
    ancestors = graph.Ancestors(view.index, [new])
    return any(rev in ancestors for rev in (old, *rewritten))


def bookmark_updates(
    view: View, remote: Mapping[str, Node | None], explicit: Collection[str], alias: str | None
) -> dict[str, Node]:
    """New ones are added and others advanced. One that has diverged is kept as `name@alias`."""
    local = view.bookmarks
    updates = {}
    for name, node in remote.items():
        if node is None or local.get(name) == node or (rev := view.find(node)) is None:
            continue
        if bookmarks.fault_in_name(name):
            continue
        if name not in local or name in explicit or advances(view, view.rev(local[name]), rev):
            updates[name] = node
        elif not advances(view, rev, view.rev(local[name])):
            updates[_divergent_name(name, node, alias, local)] = node
    return {name: node for name, node in updates.items() if local.get(name) != node}


def _divergent_name(name: str, node: Node, alias: str | None, local: Mapping[str, Node]) -> str:
    stem = "" if name == "@" else name
    if alias is not None:
        return f"{stem}@{alias}"
    return next(new for number in count(1) if local.get(new := f"{stem}@{number}", node) == node)
