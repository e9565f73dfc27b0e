"""Three-way merge of text."""

import re
from collections.abc import Iterator
from itertools import takewhile
from operator import eq
from typing import NamedTuple

from .._revlog.diff import split_lines
from .matching import matching_runs


class Merged(NamedTuple):
    content: bytes  # with markers around each conflict
    clean: bool


def is_binary(content: bytes) -> bool:
    return b"\0" in content


def has_markers(content: bytes) -> bool:
    return re.search(rb"(?m)^(?:[-+<>|]{7}.*|=======)$", content) is not None


def merge_text(base: bytes, ours: bytes, theirs: bytes) -> Merged:
    old, left, right = map(split_lines, (base, ours, theirs))
    newline = b"\r\n" if left and left[0].endswith(b"\r\n") else b"\n"
    lines: list[bytes] = []
    clean = True
    at_old = at_left = at_right = 0
    for to_old, to_left, to_right, size in _untouched(old, left, right):
        was, mine, yours = old[at_old:to_old], left[at_left:to_left], right[at_right:to_right]
        if was in (mine, yours) or mine == yours:
            lines += yours if mine == was else mine
        else:
            lines += _marked(mine, yours, newline)
            clean = False
        lines += old[to_old : to_old + size]
        at_old, at_left, at_right = to_old + size, to_left + size, to_right + size
    return Merged(b"".join(lines), clean)


def _untouched(
    old: list[bytes], left: list[bytes], right: list[bytes]
) -> Iterator[tuple[int, int, int, int]]:
    """The stretches that both sides kept: where each starts in all three texts, and its size."""
    mine, yours = matching_runs(old, left), matching_runs(old, right)
    i = j = 0
    while i < len(mine) and j < len(yours):
        a, b = mine[i], yours[j]
        start, end = max(a.old, b.old), min(a.old + a.size, b.old + b.size)
        if start < end:
            yield start, a.new + start - a.old, b.new + start - b.old, end - start
        if a.old + a.size < b.old + b.size:
            i += 1
        else:
            j += 1
    yield len(old), len(left), len(right), 0


def _marked(mine: list[bytes], yours: list[bytes], newline: bytes) -> list[bytes]:
    """Lines that both sides share, at either end, stay outside the markers."""
    head = sum(takewhile(bool, map(eq, mine, yours)))
    tail = sum(takewhile(bool, map(eq, reversed(mine[head:]), reversed(yours[head:]))))
    lines = [*mine[:head], b"<<<<<<< working copy" + newline]
    for side, marker in ((mine, b"======="), (yours, b">>>>>>> merge rev")):
        lines += side[head : len(side) - tail]
        lines.append((b"" if lines[-1].endswith(b"\n") else newline) + marker + newline)
    return lines + mine[len(mine) - tail :]
