"""Hashes of the markers that bear on each stable range, by which hg-evolve finds what differs."""

import threading
from collections.abc import Sequence
from hashlib import sha1

from .._base.errors import AbandonedError
from .._base.node import NULL_NODE, Rev
from .._history.stable_ranges import Range, StableRanges
from .._history.view import View
from .markers import Relevance

_MAX_KEPT = 300_000
_STRIDE = 500


class RangeHashes:
    """For one thread at a time. A new state costs only the ranges that it may have changed."""

    def __init__(self, view: View) -> None:
        self._ranges = StableRanges(view.index)
        self._view: View | None = None
        self._leaves: dict[Rev, bytes] = {}  # for each changeset that has markers
        self._lowest = 0
        self._hashes: dict[Range, bytes] = {}

    def catch_up(self, view: View, abandoned: threading.Event) -> None:
        if view is self._view:
            return
        if view.index is not self._ranges.index:
            self._ranges, self._hashes = StableRanges(view.index), {}
        while (known := len(self._ranges.depths)) < view.count:
            _check(abandoned)
            self._ranges.extend(min(known + _STRIDE, view.count))
        relevance, leaves = Relevance(view), {}
        for rev in relevance.revs():
            _check(abandoned)
            records = {marker.record for marker in relevance.markers([rev])}
            leaves[rev] = _digest(sorted(records))
        if changed := leaves.items() ^ self._leaves.items():
            first = min(changed)[0]
            self._hashes = {key: known for key, known in self._hashes.items() if key[0] < first}
        self._view, self._leaves, self._lowest = view, leaves, min(leaves, default=view.count)

    def depth(self, rev: Rev) -> int:
        return self._ranges.depths[rev]

    def of(self, head: Rev, skipped: int, abandoned: threading.Event) -> bytes:
        if head < self._lowest:
            return NULL_NODE
        if self._ranges.depths[head] - skipped == 1:
            return self._leaves.get(head, NULL_NODE)
        if (found := self._hashes.get((head, skipped))) is None:
            _check(abandoned)
            parts = [self.of(*part, abandoned) for part in self._ranges.split(head, skipped)]
            marked = [part for part in parts if part != NULL_NODE]
            # If just one part has markers, hg-evolve takes the last part's hash, whichever it is.
            found = _digest(marked) if len(marked) > 1 else parts[-1]
            if len(self._hashes) >= _MAX_KEPT:
                self._hashes.clear()
            self._hashes[head, skipped] = found
        return found


def _digest(pieces: Sequence[bytes]) -> bytes:
    return sha1(b"".join(pieces), usedforsecurity=False).digest()


def _check(abandoned: threading.Event) -> None:
    if abandoned.is_set():
        raise AbandonedError("comparing markers was abandoned")
