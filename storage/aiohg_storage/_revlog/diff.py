"""Making deltas. Both kinds replace whole lines with whole lines, as manifests require."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import accumulate, takewhile
from operator import eq

from .._kernel import IS_COMPILED, compiled
from .delta import HUNK

_MAX_LCS_CELLS = 1 << 26  # the LCS takes one bit for each pair of lines
_MAX_DIFFED_SIZE = 1 << 24  # a changed middle larger than this is replaced whole
_MIN_PROBED_SIZE = 1 << 16
_PROBES = 8
_PROBE_SIZE = 64


def diff(old: bytes, new: bytes) -> bytes:
    """A delta between any two texts."""
    if not old:  # against an empty base, hg reads exactly one hunk
        return HUNK.pack(0, 0, len(new)) + new if new else b""
    if old == new:
        return b""
    start = old.rfind(b"\n", 0, _common_prefix(old, 0, new, 0)) + 1
    tail = _common_suffix(old, new, min(len(old), len(new)) - start)
    newline = old.find(b"\n", len(old) - tail)
    tail = len(old) - newline - 1 if newline >= 0 else 0
    old_end, new_end = len(old) - tail, len(new) - tail
    huge = max(old_end, new_end) - start > _MAX_DIFFED_SIZE
    if huge or _is_rewritten_binary(old, new, start, old_end, new_end):
        header = HUNK.pack(start, old_end, new_end - start)
        return b"".join((header, memoryview(new)[start:new_end]))
    old_lines, new_lines = split_lines(old[start:old_end]), split_lines(new[start:new_end])
    offsets = list(accumulate(map(len, old_lines), initial=start))
    pieces: list[bytes] = []
    for old_from, old_to, new_from, new_to in changed_ranges(old_lines, new_lines):
        data = b"".join(new_lines[new_from:new_to])
        pieces += (HUNK.pack(offsets[old_from], offsets[old_to], len(data)), data)
    return b"".join(pieces)


def _is_rewritten_binary(old: bytes, new: bytes, start: int, old_end: int, new_end: int) -> bool:
    """Archives and media change throughout. A few probes show that far sooner than a diff does."""
    size = new_end - start
    if size < _MIN_PROBED_SIZE or new.find(b"\0", start, new_end) < 0:
        return False
    step = size // _PROBES
    places = range(start + step // 2, new_end - _PROBE_SIZE, step)
    return all(old.find(new[at : at + _PROBE_SIZE], start, old_end) < 0 for at in places)


def split_lines(text: bytes) -> list[bytes]:
    """Lines with their endings. Only LF ends a line."""
    if b"\r" not in text:
        return text.splitlines(keepends=True)
    *whole, last = text.split(b"\n")
    return [line + b"\n" for line in whole] + ([last] if last else [])


def changed_ranges(old: list[bytes], new: list[bytes]) -> Iterator[tuple[int, int, int, int]]:
    """`(old from, old to, new from, new to)` for each run of lines that differs."""
    head = sum(takewhile(bool, map(eq, old, new)))
    tail = sum(takewhile(bool, map(eq, reversed(old[head:]), reversed(new[head:]))))
    old, new = old[head : len(old) - tail], new[head : len(new) - tail]
    numbers = {line: number for number, line in enumerate(old + new)}
    a, b = list(map(numbers.__getitem__, old)), list(map(numbers.__getitem__, new))
    i = j = 0
    for match_i, match_j, size in [*_matches(a, b), (len(a), len(b), 0)]:
        if match_i > i or match_j > j:
            yield head + i, head + match_i, head + j, head + match_j
        i, j = match_i + size, match_j + size


def _matches(a: list[int], b: list[int]) -> Iterator[tuple[int, int, int]]:
    if len(a) * len(b) <= _MAX_LCS_CELLS:
        yield from _lcs(a, b, 0, 0)
        return
    i = j = 0
    for anchor_i, anchor_j in [*_anchors(a, b), (len(a), len(b))]:
        left, right = a[i:anchor_i], b[j:anchor_j]
        if left == right:
            yield i, j, len(left)
        elif len(left) * len(right) <= _MAX_LCS_CELLS:
            yield from _lcs(left, right, i, j)
        if anchor_i < len(a):
            yield anchor_i, anchor_j, 1
        i, j = anchor_i + 1, anchor_j + 1


def _lcs(a: Sequence[int], b: Sequence[int], i: int, j: int) -> Iterator[tuple[int, int, int]]:
    if a and b:
        from rapidfuzz.distance import Indel  # slow to import, and most commands never diff

        for block in Indel.editops(a, b).as_matching_blocks():
            if block.size:
                yield i + block.a, j + block.b, block.size


def _anchors(a: list[int], b: list[int]) -> list[tuple[int, int]]:
    """The longest ordered run of lines that occur once on each side (patience sorting)."""
    in_a, in_b = Counter(a), Counter(b)
    place = {line: j for j, line in enumerate(b) if in_b[line] == 1}
    pairs = [(i, place[line]) for i, line in enumerate(a) if in_a[line] == 1 and line in place]
    tops: list[int] = []
    top_pairs: list[int] = []
    before = []
    for number, (_, j) in enumerate(pairs):
        pile = bisect_left(tops, j)
        before.append(top_pairs[pile - 1] if pile else -1)
        tops[pile : pile + 1], top_pairs[pile : pile + 1] = [j], [number]
    run = []
    number = top_pairs[-1] if top_pairs else -1
    while number >= 0:
        run.append(pairs[number])
        number = before[number]
    return run[::-1]


def diff_sorted(old: bytes, new: bytes) -> bytes:
    """A delta between two manifests. Their lines are sorted, so equal stretches are skipped."""
    if IS_COMPILED:
        return compiled.diff_sorted(old, new)
    pieces: list[bytes] = []
    i = j = 0
    while True:
        same = _common_prefix(old, i, new, j)
        same = max(old.rfind(b"\n", i, i + same) + 1 - i, 0)
        i, j = i + same, j + same
        old_start, new_start = i, j
        while i < len(old) and j < len(new):
            old_line = old[i : old.find(b"\n", i) + 1 or len(old)]
            new_line = new[j : new.find(b"\n", j) + 1 or len(new)]
            if old_line == new_line:
                break
            if old_line < new_line:
                i += len(old_line)
            else:
                j += len(new_line)
        else:
            i, j = len(old), len(new)
        if (i, j) != (old_start, new_start):
            pieces += (HUNK.pack(old_start, i, j - new_start), new[new_start:j])
        elif i < len(old):  # the same last line, without its newline: damaged, but equal
            break
        if i == len(old) and j == len(new):
            break
    return b"".join(pieces)


def _common_prefix(a: bytes, i: int, b: bytes, j: int) -> int:
    """How far `a[i:]` and `b[j:]` agree. Comparing in shrinking blocks keeps the loop in C."""
    size, limit = 0, min(len(a) - i, len(b) - j)
    for step in (16384, 2048, 256):
        while size + step <= limit and a.startswith(b[j + size : j + size + step], i + size):
            size += step
    step = min(256, limit - size)
    i, j = i + size, j + size
    differing = int.from_bytes(a[i : i + step]) ^ int.from_bytes(b[j : j + step])
    return size + step - (differing.bit_length() + 7) // 8


def _common_suffix(a: bytes, b: bytes, limit: int) -> int:
    size = 0
    for step in (16384, 1024, 64, 8, 1):
        while size + step <= limit and a.endswith(
            b[len(b) - size - step : len(b) - size], 0, len(a) - size
        ):
            size += step
    return size
