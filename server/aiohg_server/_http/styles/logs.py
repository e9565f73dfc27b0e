"""Runs of changesets, and the columns and colours of their graph."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import count, islice
from typing import NamedTuple

from aiohg_storage import Changeset
from aiohg_storage._base import NULL_REV, Rev
from aiohg_storage._history import View

_BATCH = 256
_COLOURS = 6


def downwards(view: View, top: Rev, limit: int) -> list[Rev]:
    return list(islice((r for r in range(top, NULL_REV, -1) if r not in view.excluded), limit))


def read(view: View, revs: Sequence[Rev]) -> Iterator[tuple[Rev, Changeset]]:
    """In the order given, a few at a time."""
    for at in range(0, len(revs), _BATCH):
        some = revs[at : at + _BATCH]
        rising = sorted(set(some) - {NULL_REV})
        found = dict(zip(rising, view.changesets(rising), strict=True))
        for rev in some:
            yield rev, found.get(rev) or view.changeset(rev)


def children(view: View, rev: Rev) -> list[Rev]:
    p1, p2, later = view.index.p1, view.index.p2, range(rev + 1, view.count)
    if rev == NULL_REV:
        found = [r for r in later if p1[r] == p2[r] == rev]
    else:
        found = [r for r in later if p1[r] == rev or p2[r] == rev]
    return [r for r in found if r not in view.excluded]


def nodes(view: View, revs: Iterable[Rev]) -> list[str]:
    return [view.index.node(rev).hex() for rev in revs]


class Edge(NamedTuple):
    column: int
    next_column: int
    colour: int


class Place(NamedTuple):
    column: int
    colour: int
    edges: list[Edge]  # to the row below


def places(view: View, revs: Sequence[Rev]) -> Iterator[Place]:
    """A lane waits for one changeset. Its first new parent takes over the lane and its colour."""
    fresh = (number % _COLOURS + 1 for number in count())
    lanes: dict[Rev, int] = {}  # from left to right, each with its colour
    for rev in revs:
        if rev not in lanes:
            lanes[rev] = next(fresh)
        parents = list(dict.fromkeys(view.index.parents(rev)))
        parents = sorted(p for p in parents if p >= revs[-1]) + [p for p in parents if p < revs[-1]]
        column, colour, below = list(lanes).index(rev), lanes[rev], list(lanes.items())
        new = [parent for parent in parents if parent not in lanes]
        below[column : column + 1] = [(p, next(fresh) if n else colour) for n, p in enumerate(new)]
        columns = {waited: number for number, (waited, _) in enumerate(below)}
        edges = [
            Edge(number, columns[target], shade)
            for number, (waited, shade) in enumerate(lanes.items())
            for target in (parents if waited == rev else [waited])
        ]
        yield Place(column, colour, edges)
        lanes = dict(below)
