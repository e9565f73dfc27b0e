"""The nearest tag among a changeset's ancestors."""

from typing import NamedTuple

from .._base.node import NULL_REV, Rev, encode_name
from .._history import graph
from .._history.view import View
from .deadline import NEVER, Deadline


class LatestTag(NamedTuple):
    names: list[str]  # of one changeset, sorted; ["null"] if no ancestor has a tag
    distance: int  # the longest path to it, and 0 if the changeset itself has the tag
    changes: int  # the changesets that it lacks


def latest_tag(view: View, rev: Rev, deadline: Deadline = NEVER) -> LatestTag:
    """At a merge, the tag with the fewest changes since wins, and then the later one."""
    names: dict[Rev, list[str]] = {NULL_REV: ["null"]}
    for name in sorted(view.tags.keys() - view.state.local_tags.keys() - {"tip"}, key=encode_name):
        names.setdefault(view.rev(view.tags[name]), []).append(name)
    index = view.index
    untagged, waiting = set(), [rev]
    while waiting:
        if (at := waiting.pop()) not in names and at not in untagged:
            deadline.check()
            untagged.add(at)
            waiting += index.parents(at)
    sizes: dict[Rev, tuple[int, float]] = {}

    def rank(tagged: Rev) -> tuple[int, float]:
        """Of two ancestors, the one with more history of its own has fewer changes since."""
        if tagged not in sizes:
            sizes[tagged] = len(graph.missing(index, [tagged], [])), view.changeset(tagged).time
        return sizes[tagged]

    nearest = {tagged: (tagged, 0) for tagged in names}
    for at in sorted(untagged):
        deadline.check()
        sides = [nearest[parent] for parent in index.parents(at) or [NULL_REV]]
        if sides[0][0] == sides[-1][0]:
            tagged, distance = max(sides)
        else:
            tagged, distance = max(sides, key=lambda side: rank(side[0]))
        nearest[at] = tagged, distance + 1
    tagged, distance = nearest[rev]
    return LatestTag(names[tagged], distance, len(graph.missing(index, [rev], [tagged])))
