"""Deciding what a push sends, and whether it may. No I/O but reading the local repository."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from aiohg_storage import Node, Phase, UnknownRevisionError
from aiohg_storage._base import Rev, quoted
from aiohg_storage._exchange import Outgoing, markers
from aiohg_storage._history import FullName, Marker, State, View, changeset, graph

from .._base.errors import NewHeadsError, PushRefusedError
from .._base.results import RemotePhases
from . import sync
from .selection import Selection, named_heads


@dataclass(frozen=True)
class RemoteState:
    heads: Sequence[Node]
    common: Collection[Rev]
    phases: RemotePhases
    bookmarks: Mapping[str, Node]
    branchmap: Mapping[str, Sequence[Node]] | None
    takes_markers: bool
    has_topics: bool = False  # and then the keys of `branchmap` are full names


@dataclass
class Plan:
    outgoing: Outgoing
    bookmarks: dict[str, Node | None]
    shared: set[Rev]  # the phases of these and their ancestors are brought into line
    publish: set[Rev]  # to be public, and not yet stored so there
    superseded_heads: list[Node] = field(default_factory=list)
    markers: Sequence[Marker] = ()

    @property
    def is_empty(self) -> bool:
        return not (self.outgoing.revs or self.bookmarks or self.publish or self.markers)


def choose_outgoing(state: State, selection: Selection, common: Collection[Rev]) -> Outgoing:
    """Secret changesets stay behind, even if named; their ancestors go."""
    visible, served = state.visible, state.served
    if not selection:
        return Outgoing(state.everything, served.heads, common)
    heads = named_heads(visible, selection)
    heads += (
        visible.rev(visible.bookmarks[n]) for n in selection.bookmarks if n in visible.bookmarks
    )
    return Outgoing(
        state.everything, graph.frontier(state.everything.index, heads, served.excluded), common
    )


def make_plan(
    outgoing: Outgoing, selection: Selection, remote: RemoteState, force: bool, new_branch: bool
) -> Plan:
    shared = set(outgoing.heads)
    if not outgoing.revs:  # only then does hg bring out secret changesets that the server has
        common = graph.Ancestors(outgoing.view.index, remote.common)
        named = named_heads(outgoing.view.state.visible, selection) if selection else remote.common
        shared.update(rev for rev in named if rev in common)
    moves = _bookmark_moves(outgoing, selection, remote)
    there = shared if selection else {*shared, *remote.common}
    plan = Plan(outgoing, moves, shared, _to_publish(outgoing.view, there, remote))
    if remote.takes_markers:
        plan.markers = markers.relevant(outgoing.view, shared)
    if outgoing.revs and remote.heads and not force:
        plan.superseded_heads = _check_heads(plan, remote, new_branch)
    return plan


def _to_publish(view: View, shared: set[Rev], remote: RemoteState) -> set[Rev]:
    if not remote.phases.publishing:
        public = view.phases.public_frontier(view.index, shared)
    elif remote.phases.draft_roots:  # drafts there, which turn public here
        public = shared
    else:
        return set()
    already = graph.Ancestors(view.index, sync.stored_public(view, remote.common, remote.phases))
    return {rev for rev in public if rev not in already}


def _bookmark_moves(
    outgoing: Outgoing, selection: Selection, remote: RemoteState
) -> dict[str, Node | None]:
    """Bookmarks that the server has are advanced. Only named ones are added, forced or deleted."""
    view = outgoing.view
    local = view.state.served.shared_bookmarks
    pushed = graph.Ancestors(view.index, outgoing.heads)
    moves: dict[str, Node | None] = {}
    for name, old in remote.bookmarks.items():
        if name in local and (before := view.find(old)) is not None:
            after = view.rev(local[name])
            if after in pushed and sync.advances(view, before, after):
                moves[name] = local[name]
    for name in selection.bookmarks:
        if name in view.bookmarks and name not in local:
            cause = "is divergent, or points to a secret changeset"
            raise PushRefusedError(f"bookmark {quoted(name)} {cause}")
        if name not in local and name not in remote.bookmarks:
            raise UnknownRevisionError(f"bookmark {quoted(name)} exists neither here nor there")
        moves[name] = local.get(name)
    return {name: node for name, node in moves.items() if node != remote.bookmarks.get(name)}


def _check_heads(plan: Plan, remote: RemoteState, new_branch: bool) -> list[Node]:
    """Refuse to add a head to a branch. Returns the server's heads that the push builds on."""
    view = plan.outgoing.view
    branchmap = remote.branchmap or {changeset.DEFAULT_BRANCH: remote.heads}
    if remote.has_topics and remote.branchmap is not None:
        arriving, branchmap = _by_full_name(plan, remote, branchmap)
        needed = {name for name in arriving if not FullName.parse(name).topic}
    else:
        arriving = _by_branch(view, plan.outgoing.revs, remote.branchmap is not None)
        needed = set(arriving)
    if (unknown := sorted(needed - branchmap.keys())) and not new_branch:
        raise PushRefusedError(
            f"the push creates new remote branches: {', '.join(map(quoted, unknown))} "
            "(allow that with --new-branch, or new_branch=True)"
        )
    # A head is welcome if it carries a new bookmark, or one that advances.
    welcome = {
        view.rev(node)
        for name, node in plan.bookmarks.items()
        if node is not None and _moves_forward(view, remote.bookmarks.get(name), node)
    }
    # A head that this push's markers replace or prune will be hidden there, unless it is public.
    public = graph.Ancestors(view.index, sync.stored_public(view, remote.common, remote.phases))
    replaced = view.known_revs([marker.predecessor for marker in plan.markers])
    hidden = {rev for rev in replaced if view.phases.of(rev) and rev not in public}
    superseded: list[Node] = []
    for branch, revs in sorted(arriving.items()):
        theirs = branchmap.get(branch, ())
        before = set(view.known_revs(theirs))
        after = graph.maxima(view.index, before | graph.childless(view.index, revs))
        after -= hidden & before
        superseded += map(view.node, sorted(before - after))
        extra = sorted(after - before - welcome)
        if not theirs and len(after) > 1:
            raise NewHeadsError(f"the push creates new branch {quoted(branch)} with several heads")
        if theirs and len(after) > len(before) and extra:
            advice = "pull and merge" if len(before) < len(theirs) else "merge"
            raise NewHeadsError(
                f"the push creates new remote head {view.node(extra[0]).short} on branch "
                f"{quoted(branch)}: {advice} first, or force it"
            )
    return superseded


def _moves_forward(view: View, old: Node | None, new: Node) -> bool:
    if old is None:
        return True
    return (rev := view.find(old)) is not None and sync.advances(view, rev, view.rev(new))


def _by_branch(view: View, revs: Sequence[Rev], named: bool) -> dict[str, list[Rev]]:
    found: dict[str, list[Rev]] = {}
    for rev, parsed in zip(revs, view.changesets(revs), strict=True):
        found.setdefault(parsed.branch if named else changeset.DEFAULT_BRANCH, []).append(rev)
    return found


def _by_full_name(
    plan: Plan, remote: RemoteState, branchmap: Mapping[str, Sequence[Node]]
) -> tuple[dict[str, list[Rev]], dict[str, list[Node]]]:
    """What arrives, and the server's heads. What the push makes public loses its topic."""
    view, revs, publishing = plan.outgoing.view, plan.outgoing.revs, remote.phases.publishing
    arriving: dict[str, list[Rev]] = {}
    for rev, parsed in zip(revs, view.changesets(revs), strict=True):
        is_bare = publishing or not view.phases.of(rev)
        name = FullName(parsed.branch) if is_bare else FullName.of(parsed)
        arriving.setdefault(str(name), []).append(rev)
    published = graph.Ancestors(view.index, plan.publish)
    theirs: dict[str, list[Node]] = {}
    for text, heads in branchmap.items():
        bare = str(FullName(FullName.parse(text).branch))
        for head in heads:
            known = view.find(head)
            is_bare = publishing or (known is not None and known in published)
            theirs.setdefault(bare if is_bare else text, []).append(head)
    for text, heads in theirs.items():  # one that was a topic's may cover its branch's
        shared = set(view.known_revs(heads))
        if len(shared) > 1:
            covered = set(map(view.node, shared - graph.maxima(view.index, shared)))
            theirs[text] = [head for head in heads if head not in covered]
    return arriving, theirs


def expected_phases(plan: Plan, remote: RemoteState) -> list[tuple[int, bytes]]:
    """For `check:phases`: what we build on and took to be public there."""
    view, revs = plan.outgoing.view, set(plan.outgoing.revs)
    bases = graph.frontier(view.index, plan.outgoing.heads, revs)
    public = sync.stored_public(view, bases, remote.phases)
    return [(Phase.PUBLIC, view.node(rev)) for rev in public]
