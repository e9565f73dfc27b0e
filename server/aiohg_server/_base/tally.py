"""Numbers that all workers add to, in nameless memory that they inherit.

Each worker writes only its own table, which its replacement takes over. A table is a row of
records: a double, and its key as JSON, padded with NUL. The first record with no key ends it.
"""

import json
import mmap
import threading
from collections import defaultdict
from collections.abc import Iterator
from typing import TypeAlias

from . import worker

Key: TypeAlias = tuple[str, ...]

_DOUBLE = 8
_RECORD = 256
_TABLE = 16384 * _RECORD  # only the pages that are used take up memory


class Tally:
    """Make it before the workers are forked."""

    def __init__(self, workers: int) -> None:
        sharing = mmap.MAP_SHARED if workers > 1 else mmap.MAP_PRIVATE
        self._memory = mmap.mmap(-1, workers * _TABLE, sharing)
        self._values = memoryview(self._memory).cast("d")
        self._workers = workers
        self._lock = threading.Lock()
        self._worker = -1
        self._places: dict[Key, int] = {}

    def add(self, key: Key, amount: float) -> None:
        with self._lock:
            if self._worker != worker.number:
                self._worker = worker.number
                self._places = dict(self._records(self._worker))
            if (place := self._places.get(key)) is None:
                at = self._worker * _TABLE + len(self._places) * _RECORD + _DOUBLE
                text = json.dumps(key).encode().ljust(_RECORD - _DOUBLE, b"\0")
                if len(text) > _RECORD - _DOUBLE or len(self._places) == _TABLE // _RECORD:
                    return  # labels come from short, fixed lists; no request fails for a metric
                self._memory[at + 1 : at + len(text)] = text[1:]
                self._memory[at] = text[0]  # last, so that nobody reads half a key
                place = self._places[key] = at // _DOUBLE - 1
            self._values[place] += amount

    def totals(self) -> dict[Key, float]:
        totals: dict[Key, float] = defaultdict(float)
        for number in range(self._workers):
            for key, place in self._records(number):
                totals[key] += self._values[place]
        return dict(totals)

    def _records(self, number: int) -> Iterator[tuple[Key, int]]:
        for at in range(number * _TABLE, (number + 1) * _TABLE, _RECORD):
            if not self._memory[at + _DOUBLE]:
                return
            text = self._memory[at + _DOUBLE : at + _RECORD].rstrip(b"\0")
            yield tuple(json.loads(text)), at // _DOUBLE
