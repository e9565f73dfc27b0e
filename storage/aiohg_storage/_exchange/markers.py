"""Obsolescence markers in exchange."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence

from .._base.node import Rev
from .._history import graph
from .._history.obsolete import Marker
from .._history.phases import Phase
from .._history.view import State, View


def version_name(state: State) -> str:
    """We exchange markers only in the format that our own store has, and convert none."""
    return f"V{state.marker_version}"


class Relevance:
    """Which markers tell how a changeset arose, and what was pruned off it.

    That a secret changeset was pruned is left out, since its parent would give it away.
    """

    def __init__(self, view: View) -> None:
        self._view = view
        self._by_node: dict[bytes, list[int]] = defaultdict(list)
        for number, marker in enumerate(view.state.markers):
            pruned = None if marker.successors else view.state.rev(marker.predecessor)
            if pruned is not None and view.phases.of(pruned) >= Phase.SECRET:
                continue
            for node in marker.successors or (marker.predecessor, *marker.parents):
                self._by_node[node].append(number)

    def revs(self) -> list[Rev]:
        """The view's changesets that have any."""
        return self._view.known_revs(list(self._by_node))

    def markers(self, revs: Iterable[Rev]) -> list[Marker]:
        markers = self._view.state.markers
        waiting = list(map(self._view.index.node, revs))
        seen = set(waiting)
        found: set[int] = set()
        while waiting:
            for number in self._by_node.get(waiting.pop(), ()):
                found.add(number)
                if (earlier := markers[number].predecessor) not in seen:
                    seen.add(earlier)
                    waiting.append(earlier)
        return [markers[number] for number in sorted(found)]


def relevant(view: View, heads: Collection[Rev]) -> list[Marker]:
    """Those of the ancestors of `heads`."""
    relevance, ancestors = Relevance(view), graph.Ancestors(view.index, heads)
    return relevance.markers(rev for rev in relevance.revs() if rev in ancestors)


def encode(state: State, markers: Sequence[Marker]) -> bytes:
    """An `obsmarkers` part's payload. Empty if there are none."""
    return bytes([state.marker_version]) + b"".join(m.record for m in markers) if markers else b""


def successors(state: State, node: bytes) -> set[bytes]:
    """Whatever a changeset has been rewritten into, directly or not."""
    later: dict[bytes, list[bytes]] = defaultdict(list)
    for marker in state.markers:
        later[marker.predecessor] += marker.successors
    found: set[bytes] = set()
    waiting = [node]
    while waiting:
        some = later.pop(waiting.pop(), [])
        found.update(some)
        waiting += some
    return found
