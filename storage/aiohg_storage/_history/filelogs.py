"""The parsed indexes of recently read filelogs, within one memory bound for the whole process.

Small pulls and pages keep coming back to the same few files, and would otherwise pay for each
file's whole history every time.
"""

import threading
from collections import OrderedDict
from typing import NamedTuple

from .._revlog import layout
from .._revlog.layout import Layout
from .._store import disk
from .._store.store import Store

_MAX_SIZE = 24 << 20
_OVERHEAD = 2048


class _Kept(NamedTuple):
    stamp: disk.Stamp | None
    layout: Layout
    size: int


class _RecentFilelogs:
    def __init__(self) -> None:
        self._kept: OrderedDict[bytes, _Kept] = OrderedDict()
        self._size = 0
        self._lock = threading.Lock()

    def load(self, store: Store, name: bytes) -> Layout:
        path = store.path(name)
        stamp = disk.stamp(path)
        with self._lock:
            if (kept := self._kept.get(path)) is not None and kept.stamp == stamp:
                self._kept.move_to_end(path)
                return kept.layout
        found = layout.load(store, name)
        found.still_stands = lambda: disk.stamp(path) == stamp
        # In memory an entry takes about twice what it does on disk, and more if nodes are mapped.
        size = _OVERHEAD + (stamp.size if stamp else 0) + 3 * len(found.index.raw)
        with self._lock:
            if (kept := self._kept.pop(path, None)) is not None:
                self._size -= kept.size
            self._kept[path] = _Kept(stamp, found, size)
            self._size += size
            while self._size > _MAX_SIZE:
                self._size -= self._kept.popitem(last=False)[1].size
        return found


load_recent = _RecentFilelogs().load
