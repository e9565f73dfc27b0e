"""Deltas: parsing and applying them.

A delta is zero or more hunks `i32 start, i32 end, i32 size, bytes`, each replacing
`base[start:end]`. Offsets refer to the unpatched base, ascend, and do not overlap.
"""

from collections.abc import Iterable
from itertools import islice
from struct import Struct
from typing import TypeAlias

from .._kernel import IS_COMPILED, compiled

HUNK = Struct(">iii")
HUNK_SIZE = 12

# Start and end in the base, then start and end of the replacement within the delta.
Hunk: TypeAlias = tuple[int, int, int, int]

_MAX_COPIED_TWICE = 1 << 20  # as the kernel does, to spare a loop over the hunks
_MAX_HELD_TWICE = 16 << 20
_DELTAS_AT_ONCE = 256
_MAX_HUNKS_IN_PLACE = 8  # each may move the whole tail of the text, so many are joined instead


class DeltaError(ValueError):
    """The caller knows which revlog and revision this is, and says so."""


def parse(delta: bytes, base_size: int) -> list[Hunk]:
    hunks = []
    at = done = 0
    total = len(delta)
    while at < total:
        if at + HUNK_SIZE > total:
            raise DeltaError("has a delta that is cut short")
        start, end, size = HUNK.unpack_from(delta, at)
        at += HUNK_SIZE
        if not done <= start <= end <= base_size:
            raise DeltaError("has a delta that does not fit its base")
        if not 0 <= size <= total - at:
            raise DeltaError("has a delta that is cut short")
        hunks.append((start, end, at, at + size))
        at += size
        done = end
    return hunks


def patched_size(delta: bytes, base_size: int) -> int:
    """The size of the text that it makes."""
    if IS_COMPILED and (size := compiled.patched_size(delta, base_size)) >= 0:
        return size
    hunks = parse(delta, base_size)
    return base_size + sum(until - since - end + start for start, end, since, until in hunks)


def apply_hunks(base: bytes | bytearray, delta: bytes, hunks: list[Hunk]) -> bytes:
    old = memoryview(base)
    if len(hunks) == 1:
        return b"".join((old[: hunks[0][0]], memoryview(delta)[HUNK_SIZE:], old[hunks[0][1] :]))
    new = memoryview(delta)
    pieces: list[memoryview] = []
    done = 0
    for start, end, data_start, data_end in hunks:
        pieces += (old[done:start], new[data_start:data_end])
        done = end
    pieces.append(old[done:])
    return b"".join(pieces)


def apply(base: bytes, delta: bytes) -> bytes:
    is_small = len(base) + len(delta) < _MAX_COPIED_TWICE
    if IS_COMPILED and is_small and (text := compiled.apply_chain(base, (delta,))) is not None:
        return text
    return apply_hunks(base, delta, parse(delta, len(base)))


def apply_chain(base: bytes, deltas: Iterable[bytes]) -> bytes:
    """Apply deltas in turn, editing one buffer rather than copying the text for each."""
    if IS_COMPILED and len(base) < _MAX_HELD_TWICE:
        deltas = iter(deltas)
        while some := tuple(islice(deltas, _DELTAS_AT_ONCE)):
            if (patched := compiled.apply_chain(base, some)) is None:
                return _apply_chain(base, some)  # which says what is wrong
            base = patched
        return base
    handed, base = [base], b""
    return _apply_chain(handed.pop(), deltas)


def _apply_chain(base: bytes, deltas: Iterable[bytes]) -> bytes:
    text = bytearray(base)
    del base
    for delta in deltas:
        if len(delta) >= HUNK_SIZE:  # most have one hunk, and this loop is most of a read's time
            start, end, size = HUNK.unpack_from(delta)
            if size == len(delta) - HUNK_SIZE and 0 <= start <= end <= len(text):
                text[start:end] = delta[HUNK_SIZE:]
                continue
        hunks = parse(delta, len(text))
        if len(hunks) > _MAX_HUNKS_IN_PLACE:
            text = bytearray(apply_hunks(text, delta, hunks))
            continue
        for start, end, data_start, data_end in reversed(hunks):
            text[start:end] = delta[data_start:data_end]
    return bytes(text)


def replacement_header(base_size: int, text_size: int) -> bytes:
    """What precedes a text to make it a delta that replaces its whole base."""
    return HUNK.pack(0, base_size, text_size)


def replaces_all(delta: bytes, base_size: int) -> bool:
    size = len(delta) - HUNK_SIZE
    return size >= 0 and delta.startswith(replacement_header(base_size, size))
