"""The parsed indexes of recently read filelogs, within one memory bound for the whole process.

Small pulls and pages keep coming back to the same few files, and would otherwise pay for each
file's whole history every time.
"""

from .._base.memory import SizedCache
from .._revlog import layout
from .._revlog.layout import Layout
from .._store import disk
from .._store.store import Store

_OVERHEAD = 2048
_recent = SizedCache[bytes, tuple[disk.Stamp | None, Layout]](24 << 20)


def load_recent(store: Store, name: bytes) -> Layout:
    path = store.path(name)
    stamp = disk.stamp(path)
    if (kept := _recent.get(path)) is not None and kept[0] == stamp:
        return kept[1]
    found = layout.load(store, name)
    found.still_stands = lambda: disk.stamp(path) == stamp
    # In memory an entry takes about twice what it does on disk, and more if nodes are mapped.
    size = _OVERHEAD + (stamp.size if stamp else 0) + 3 * len(found.index.raw)
    _recent.put(path, (stamp, found), size)
    return found
