"""Short notices that every worker reads, in nameless memory that they inherit.

Each worker writes only its own ring, which its replacement takes over, so there is no lock for a
dying one to hold. A reader that falls a whole ring behind misses the oldest notices.
"""

import mmap
import struct
from collections.abc import Iterator
from typing import Any

from . import worker

_COUNT = 8  # bytes: for each worker, how many notices it has ever posted
_RING = 32768


class Bulletin:
    """Make it before the workers are forked, and use it from one thread in each."""

    def __init__(self, workers: int, layout: struct.Struct) -> None:
        sharing = mmap.MAP_SHARED if workers > 1 else mmap.MAP_PRIVATE
        self._layout = layout
        self._posted = memoryview(mmap.mmap(-1, workers * _COUNT, sharing)).cast("Q")
        self._rings = mmap.mmap(-1, workers * _RING * layout.size, sharing)
        self._read = [0] * workers

    def post(self, *fields: object) -> None:
        posted = self._posted[worker.number]
        self._layout.pack_into(self._rings, self._offset(worker.number, posted), *fields)
        self._posted[worker.number] = posted + 1  # last, so that nobody reads half a notice

    def news(self) -> Iterator[tuple[Any, ...]]:
        """What this worker has not read yet, its own notices included."""
        for number, posted in enumerate(self._posted):
            first, self._read[number] = max(self._read[number], posted - _RING + 1), posted
            for place in range(first, posted):
                yield self._layout.unpack_from(self._rings, self._offset(number, place))

    def _offset(self, number: int, place: int) -> int:
        return (number * _RING + place % _RING) * self._layout.size
