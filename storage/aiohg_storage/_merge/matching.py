"""Lining up two texts for a merge.

Where lines repeat there are many ways to line texts up, and they merge to different results. To
give the same changesets as hg we follow its choices: take the longest common run and recurse on
both sides of it; among equals, prefer one near the middle; then slide each gap as late as it goes.
"""

from bisect import bisect_left
from collections import defaultdict
from typing import NamedTuple

_WINDOW = 30_000  # of a longer stretch, only the end is searched for the next run


class Match(NamedTuple):
    old: int
    new: int
    size: int


def matching_runs(old: list[bytes], new: list[bytes]) -> list[Match]:
    """In order, ending with an empty run at the end of both."""
    places: dict[bytes, list[int]] = defaultdict(list)
    for number, line in enumerate(new):
        places[line].append(number)
    # Very common lines may be part of a run, but do not start the search for one.
    too_common = len(new) // 1000 if len(new) >= 31_000 else 1_000_000 // (len(new) + 1)
    anchors = [found if len(found := places.get(line, [])) <= too_common else [] for line in old]
    runs = []
    waiting = [(range(len(old)), range(len(new)))]
    while waiting:
        left, right = waiting.pop()
        run = _longest(old, new, anchors, left, right)
        if run.size:
            runs.append(run)
            waiting.append((range(left.start, run.old), range(right.start, run.new)))
            waiting.append(
                (range(run.old + run.size, left.stop), range(run.new + run.size, right.stop))
            )
    return _slid(old, new, [*sorted(runs), Match(len(old), len(new), 0)])


def _longest(
    old: list[bytes], new: list[bytes], anchors: list[list[int]], left: range, right: range
) -> Match:
    searched = left[-_WINDOW:]
    middle, new_middle = (searched.start + left.stop - 1) // 2, (right.start + right.stop - 1) // 2
    best_i, best_j, best = left.start, right.start, 0  # where the best run ends, and its size
    seen: dict[int, tuple[int, int]] = {}  # for each diagonal, its latest run's end and size
    for i in searched:
        found = anchors[i]
        for j in reversed(found[bisect_left(found, right.start) : bisect_left(found, right.stop)]):
            end, earlier = seen.get(i - j, (-1, 0))
            size, room = 1, min(i - searched.start, j - right.start)
            while size <= room and i - size != end and old[i - size] == new[j - size]:
                size += 1
            if size <= room and i - size == end:
                size += earlier
            seen[i - j] = i, size
            if size > best or (size == best and best_i < i <= middle and j > right.start):
                best_i, best_j, best = i, j, size
            elif size == best and i == best_i and (best_j > new_middle or i == searched.start):
                best_j = j
    i, j = (best_i - best + 1, best_j - best + 1) if best else (left.start, right.start)
    while i + best < left.stop and j + best < right.stop and old[i + best] == new[j + best]:
        best += 1
    return Match(i, j, best)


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
