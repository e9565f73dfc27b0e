"""Obsolescence markers in exchange."""

from collections import defaultdict
from collections.abc import Collection, Sequence

from .._base.node import Rev
from .._history import graph
from .._history.obsolete import Marker
from .._history.phases import Phase
from .._history.view import State, View


def version_name(state: State) -> str:
    """We exchange markers only in the format that our own store has, and convert none."""
    return f"V{state.marker_version}"


def relevant(view: View, heads: Collection[Rev]) -> list[Marker]:
    """The markers that tell how the ancestors of `heads` arose, and what was pruned off them.

    That a secret changeset was pruned is left out, since its parent would give it away.
    """
    markers = view.state.markers
    by_node: dict[bytes, list[int]] = defaultdict(list)
    for number, marker in enumerate(markers):
        pruned = None if marker.successors else view.state.rev(marker.predecessor)
        if pruned is not None and view.phases.of(pruned) >= Phase.SECRET:
            continue
        for node in marker.successors or (marker.predecessor, *marker.parents):
            by_node[node].append(number)
    ancestors = graph.Ancestors(view.index, heads)
    waiting = [
        n for n in by_node if (rev := view.find(n)) is not None and rev >= 0 and rev in ancestors
    ]
    found: set[int] = set()
    while waiting:
        for number in by_node.pop(waiting.pop(), ()):
            found.add(number)
            waiting.append(markers[number].predecessor)
    return [markers[number] for number in sorted(found)]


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
