"""Walks over a revlog's graph.

Parents have lower numbers than their children, so a walk is one pass down the numbers, marking
parents in a byte array. Each array has a spare last cell, where marks for the null rev (-1) land.
"""

from collections.abc import Collection, Iterable

from .._base.node import NULL_REV, Rev
from .._revlog.index import Index

_WANTED, _COMMON = 1, 2


class Ancestors:
    """The given revisions and their ancestors. It walks only as far down as it is asked."""

    def __init__(self, index: Index, revs: Collection[Rev]) -> None:
        self._index = index
        self._top = self._walked_to = max(revs, default=NULL_REV)
        self._marks = bytearray(self._top + 2)
        for rev in revs:
            self._marks[rev] = 1

    def __contains__(self, rev: Rev) -> bool:
        if not 0 <= rev <= self._top:
            return rev == NULL_REV
        marks = self._marks
        if rev < self._walked_to and not marks[rev]:
            p1, p2 = self._index.p1, self._index.p2
            for at in range(self._walked_to, rev, -1):
                if marks[at]:
                    marks[p1[at]] = marks[p2[at]] = 1
            self._walked_to = rev
        return bool(marks[rev])


def missing(index: Index, heads: Collection[Rev], common: Collection[Rev]) -> list[Rev]:
    """The ancestors of `heads` that are not ancestors of `common`, both inclusive, ascending."""
    top = max((*heads, *common, NULL_REV))
    marks = bytearray(top + 2)
    for rev in heads:
        marks[rev] = _WANTED
    for rev in (*common, NULL_REV):
        marks[rev] = _COMMON
    waiting = marks.count(_WANTED)
    p1, p2 = index.p1, index.p2
    found = []
    for rev in range(top, -1, -1):
        if not waiting:
            break
        mark = marks[rev]
        if mark == _WANTED:
            found.append(rev)
            waiting -= 1
            for parent in (p1[rev], p2[rev]):
                if not marks[parent]:
                    marks[parent] = _WANTED
                    waiting += 1
        elif mark:
            for parent in (p1[rev], p2[rev]):
                waiting -= marks[parent] == _WANTED
                marks[parent] = _COMMON
    found.reverse()
    return found


def descendants(index: Index, revs: Iterable[Rev], count: int) -> set[Rev]:
    """The given revisions and their descendants below `count`. All descend from null."""
    found = set(revs)
    if NULL_REV in found:
        return set(range(count))
    p1, p2 = index.p1, index.p2
    for rev in range(min(found, default=count), count):
        if p1[rev] in found or p2[rev] in found:
            found.add(rev)
    return found


def childless(index: Index, revs: Collection[Rev]) -> set[Rev]:
    """Those of `revs` that are not the parent of another."""
    found = set(revs)
    found.difference_update(map(index.p1.__getitem__, revs), map(index.p2.__getitem__, revs))
    return found


def maxima(index: Index, revs: Collection[Rev]) -> set[Rev]:
    """Those of `revs` that are not an ancestor of another."""
    real = [rev for rev in revs if rev != NULL_REV]
    below = Ancestors(index, [parent for rev in real for parent in index.parents(rev)])
    return {rev for rev in real if rev not in below}


def frontier(index: Index, heads: Iterable[Rev], inside: Collection[Rev]) -> set[Rev]:
    """Where walks down from `heads` first leave the set `inside`."""
    reached = set(heads)
    waiting = [rev for rev in reached if rev in inside]
    while waiting:
        for parent in index.parents(waiting.pop()):
            if parent not in reached:
                reached.add(parent)
                if parent in inside:
                    waiting.append(parent)
    return {rev for rev in reached if rev != NULL_REV and rev not in inside}


def common_ancestor_heads(index: Index, left: Rev, right: Rev) -> list[Rev]:
    """The common ancestors that no other descends from, ascending."""
    if NULL_REV in (left, right):
        return []
    from_left, from_right, settled = 1, 2, 7
    marks = {left: from_left}
    marks[right] = marks.get(right, 0) | from_right
    found = []
    while any(mark != settled for mark in marks.values()):
        rev = max(marks)
        mark = marks.pop(rev)
        if mark == from_left | from_right:
            found.append(rev)
            mark = settled
        for parent in index.parents(rev):
            marks[parent] = marks.get(parent, 0) | mark
    return found[::-1]
