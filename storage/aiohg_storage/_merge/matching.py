"""Lining up two texts, for a merge, a diff or an annotation.

Where lines repeat there are many ways to line texts up, and they merge to different results. To
give the same changesets as hg we follow its choices: take the longest common run and recurse on
both sides of it; among equals, prefer one near the middle; then slide each gap as late as it goes.
"""

from bisect import bisect_left
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from .._kernel import IS_COMPILED, compiled

_WINDOW = 30_000  # of a longer stretch, only the end is searched for the next run
_SCANS = 24


class Match(NamedTuple):
    old: int
    new: int
    size: int


def matching_runs(
    old: list[bytes], new: list[bytes], check: Callable[[], None] = lambda: None
) -> list[Match]:
    """In order, ending with an empty run at the end of both. `check` may raise to stop the work."""
    check()
    found = compiled.matching_runs(old, new) if IS_COMPILED else None
    runs = _runs(old, new, check) if found is None else map(Match._make, found)
    return _slid(old, new, [*sorted(runs), Match(len(old), len(new), 0)])


def _runs(old: list[bytes], new: list[bytes], check: Callable[[], None]) -> list[Match]:
    finder = _Finder(old, new, check)
    runs = []
    waiting = [(range(len(old)), range(len(new)))]
    while waiting:
        left, right = waiting.pop()
        if left and right and (run := finder.longest(left, right)).size:
            runs.append(run)
            waiting.append((range(left.start, run.old), range(right.start, run.new)))
            waiting.append(
                (range(run.old + run.size, left.stop), range(run.new + run.size, right.stop))
            )
    return runs


class _Finder:
    def __init__(self, old: list[bytes], new: list[bytes], check: Callable[[], None]) -> None:
        self._old, self._new, self._check = old, new, check
        self._places: dict[bytes, list[int]] = {}
        self._scanned = 0
        # Very common lines may be part of a run, but those at its end do not count for its size.
        most = len(new) // 1000 if len(new) >= 31_000 else 1_000_000 // (len(new) + 1)
        counts = Counter(new if len(new) > most else ())
        self._common: set[bytes] = set()
        if max(counts.values(), default=0) > most:
            self._common = {line for line, count in counts.items() if count > most}
        # Nor does hg let a run reach back to the very first line, if that is one of them.
        self._first = int(bool(old) and old[0] in self._common)

    def _find(self, line: bytes, right: range) -> list[int]:
        """Similar texts need so few searches that scanning costs less than making an index."""
        if self._scanned < _SCANS * len(self._new):
            self._scanned += len(right)
            found, at = [], right.start
            with suppress(ValueError):
                while True:
                    at = self._new.index(line, at, right.stop) + 1
                    found.append(at - 1)
            return found
        if not self._places:
            for number, each in enumerate(self._new):
                self._places.setdefault(each, []).append(number)
        found = self._places.get(line, [])
        return found[bisect_left(found, right.start) : bisect_left(found, right.stop)]

    def longest(self, left: range, right: range) -> Match:
        searched = left[-_WINDOW:]
        # A run of `step` lines or more cannot slip between probes that are `step` apart.
        step = max(min(len(searched), len(right)) // 2, 1)
        while True:
            best, ends = self._probe(searched, right, step)
            if best >= step or step == 1:
                break
            step = max(best, step // 4, 1)
        i, j = left.start, right.start
        if best:
            middle = (searched.start + left.stop - 1) // 2
            new_middle = (right.start + right.stop - 1) // 2
            ends.sort(key=lambda end: (end[0], -end[1]))
            best_i, best_j = ends[0]
            for i, j in ends[1:]:
                if best_i < i <= middle and j > right.start:
                    best_i, best_j = i, j
                elif i == best_i and (best_j > new_middle or i == searched.start):
                    best_j = j
            i, j = best_i - best + 1, best_j - best + 1
        room = min(left.stop - i, right.stop - j) - best
        return Match(i, j, best + self._agreeing(i + best, j + best, room, 1))

    def _probe(self, left: range, right: range, step: int) -> tuple[int, list[tuple[int, int]]]:
        """Of the runs through every `step`th line: the greatest size, and where such runs end."""
        old, new, common = self._old, self._new, self._common
        half = step // 2
        best = 0
        ends: list[tuple[int, int]] = []
        covered: dict[int, int] = {}  # for each diagonal, where its latest run stops
        for probe in left[step - 1 :: step]:
            self._check()
            i, stop = probe, min(probe + step, left.stop)
            while i < stop and old[i] in common:
                i += 1
            for j in self._find(old[i], right) if i < stop else ():
                # A run that is long enough reaches half a step one way or the other.
                promising = (j >= half and old[i - half] == new[j - half]) or (
                    i + half < len(old) and j + half < len(new) and old[i + half] == new[j + half]
                )
                if not promising or covered.get(i - j, 0) > i:
                    continue
                ahead = self._agreeing(i, j, min(left.stop - i, right.stop - j), 1)
                covered[i - j] = i + ahead
                while old[i + ahead - 1] in common:
                    ahead -= 1
                room = min(i - max(left.start, self._first), j - right.start)
                size = ahead + self._agreeing(i - 1, j - 1, room, -1)
                if size > best:
                    best, ends = size, []
                if size == best:
                    ends.append((i + ahead - 1, j + ahead - 1))
        return best, ends

    def _agreeing(self, i: int, j: int, limit: int, direction: int) -> int:
        """How many lines agree from here on. Long runs are compared in blocks, to stay in C."""
        old, new, size = self._old, self._new, 0
        if limit > 8 and old[i] == new[j]:
            for block in (64, 8):
                back = 0 if direction > 0 else block - 1
                while size + block <= limit and (
                    old[i - back : i - back + block] == new[j - back : j - back + block]
                ):
                    size, i, j = size + block, i + block * direction, j + block * direction
        while size < limit and old[i] == new[j]:
            size, i, j = size + 1, i + direction, j + direction
        return size


def _slid(old: list[bytes], new: list[bytes], runs: list[Match]) -> list[Match]:
    """Move each pure insertion or deletion towards the end, while that changes nothing."""
    for number in range(len(runs) - 1):
        run, following = runs[number], runs[number + 1]
        i, j = run.old + run.size, run.new + run.size
        if i == following.old or j == following.new:
            shift = 0
            while shift < following.size and old[i + shift] == new[j + shift]:
                shift += 1
            runs[number] = run._replace(size=run.size + shift)
            runs[number + 1] = Match(
                following.old + shift, following.new + shift, following.size - shift
            )
    return runs
