"""Ranges of changesets that every repository cuts alike, as hg-evolve defines them.

A head's ancestors have a *stable order*: those of its deeper parent, then the *side* that only its
other parent brings, and then the head. Its *depth* is their number. A range is a head and how many
of them to skip.
"""

from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import TypeAlias

from .._base.node import NULL_REV, Rev
from .._revlog.index import Index
from . import graph

Range: TypeAlias = tuple[Rev, int]

_MAX_KEPT = 2_000_000  # revisions, in all the sides that are remembered


class StableRanges:
    """For one thread at a time. What it knows stays true as the index grows."""

    def __init__(self, index: Index) -> None:
        self.index = index
        self.depths: list[int] = []
        self._main: list[Rev] = []  # the deeper parent
        self._other: dict[Rev, Rev] = {}  # of a merge
        # An ancestor by deeper parents, and how many steps away it is. These are placed as in a
        # skew-binary list, so that a search takes logarithmic time.
        self._leaps: list[tuple[Rev, int]] = []
        self._sides: dict[Rev, list[Rev]] = {}
        self._kept = 0

    def extend(self, count: int) -> None:
        """Learn the revisions below `count`."""
        index, depths, leaps = self.index, self.depths, self._leaps
        for rev in range(len(depths), count):
            parents = {index.p1[rev], index.p2[rev]} - {NULL_REV}
            main, brought = min(parents, default=NULL_REV), 0
            if len(parents) == 2:
                main, other = sorted(parents, key=lambda p: (-depths[p], index.node(p)))
                self._other[rev] = other
                brought = len(graph.missing(index, [other], [main]))
            leap = main, 1
            if main != NULL_REV:
                first, steps = leaps[main]
                if first != NULL_REV and leaps[first][1] == steps:
                    leap = leaps[first][0], 2 * steps + 1
            leaps.append(leap)
            self._main.append(main)
            depths.append(self._depth(main) + brought + 1)

    def split(self, head: Rev, skipped: int) -> list[Range]:
        """The parts of a range of two or more, oldest first."""
        cut = _cut(self.depths[head], skipped)
        holder = self._first_as_deep(head, cut)
        if self.depths[holder] == cut:
            return [(holder, skipped), (head, cut)]
        main = self._main[holder]
        floor, end = self._depth(main), self.depths[holder] - 1
        parts = self._as_ranges(self._side(holder)[end - cut : end - max(skipped, floor)])
        if skipped < floor:
            parts.append((main, skipped))
        return [*reversed(parts), (head, cut)]

    def _depth(self, rev: Rev) -> int:
        return 0 if rev == NULL_REV else self.depths[rev]

    def _first_as_deep(self, rev: Rev, depth: int) -> Rev:
        while self._depth(self._main[rev]) >= depth:
            far = self._leaps[rev][0]
            rev = far if self._depth(far) >= depth else self._main[rev]
        return rev

    def _side(self, rev: Rev) -> list[Rev]:
        """Newest first. A changeset follows its last child, and a shallower parent goes first."""
        if rev not in self._other:
            return []
        if (side := self._sides.get(rev)) is None:
            members = set(graph.missing(self.index, [self._other[rev]], [self._main[rev]]))
            children = Counter(parent for member in members for parent in self._parents(member))
            side, ready = [], [self._other[rev]] if members else []
            while ready:
                side.append(ready.pop())
                for parent in self._parents(side[-1]):
                    children[parent] -= 1
                    if not children[parent] and parent in members:
                        ready.append(parent)
            if self._kept > _MAX_KEPT:
                self._sides, self._kept = {}, 0
            self._sides[rev] = side
            self._kept += len(side)
        return side

    def _parents(self, rev: Rev) -> tuple[Rev, ...]:
        return (self._main[rev], self._other[rev]) if rev in self._other else (self._main[rev],)

    def _downwards(self, rev: Rev) -> Iterator[Rev]:
        while rev != NULL_REV:
            yield rev
            yield from self._side(rev)
            rev = self._main[rev]

    def _as_ranges(self, revs: list[Rev]) -> list[Range]:
        """Each takes as many as follow its head in that head's own order. Both are newest first."""
        ranges, start = [], 0
        while start < len(revs):
            head, size = revs[start], 0
            for expected in islice(self._downwards(head), len(revs) - start):
                if revs[start + size] != expected:
                    break
                size += 1
            ranges.append((head, self.depths[head] - size))
            start += size
        return ranges


def _cut(depth: int, skipped: int) -> int:
    """The first place after `skipped` that the leading bits of the head's own place spell."""
    place = 0
    while place <= skipped:
        place += 1 << (depth - 1 - place).bit_length() - 1
    return place
