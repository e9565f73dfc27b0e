"""Reading the last committed state, without a lock.

While a journal exists, the files may hold part of a transaction, or one that recovery will undo.
The journal says what they held before, and that is what readers get. If anything moves during
the read, it is repeated.
"""

import time
from collections.abc import Sequence
from typing import TypeAlias

from .._base.errors import RepositoryChangedError
from . import disk, journal
from .store import CHANGELOG, Place, Store

Stamps: TypeAlias = list[disk.Stamp | int | None]
_ATTEMPTS = 200


class BeforeStrip:
    """The store as it was before a strip that is under way, or that a crash stopped."""

    def __init__(self, store: Store, pending: journal.Journal) -> None:
        self._store = store
        self._paths = {
            place.name: store.locate(backup)
            for place, backup in pending.backups.items()
            if backup and not place.location
        }
        self._changelog = self._identity()

    @classmethod
    def find(cls, store: Store) -> "BeforeStrip | None":
        pending = journal.read(store)
        is_strip = not pending.lengths and pending.backups.get(Place(b"", CHANGELOG))
        return cls(store, pending) if is_strip else None

    def _identity(self) -> tuple[int, ...] | None:
        found = disk.stamp(self._paths[CHANGELOG])
        return found and found[:3]

    def read(self, name: bytes, offset: int = 0, size: int = -1) -> bytes:
        path = self._paths.get(name)
        if path is None or not disk.exists(path):  # untouched, or restored already
            path = self._store.path(name)
        data = disk.read(path, offset, size)
        if not journal.exists(self._store) or self._identity() != self._changelog:
            raise RepositoryChangedError("history was rewritten while it was being read: try again")
        return data


class CommittedFiles:
    """A fixed set of files, read as they stood at one instant."""

    def __init__(self, store: Store, places: Sequence[Place]) -> None:
        self._store = store
        self._places = places
        self._paths = [store.locate(place) for place in places]
        self._journal_path = store.path(journal.JOURNAL)

    def stamps(self) -> Stamps:
        """Equal stamps mean that `read` would give the same answer. The last is the journal's."""
        stamps: Stamps = [disk.glance(path) for path in self._paths]
        found = disk.glance(self._journal_path)
        stamps.append(found and found.inode)  # its growth changes nothing
        return stamps

    def read(self, skip_first: bool = False) -> tuple[Stamps, list[bytes]]:
        for attempt in range(_ATTEMPTS):
            before = self.stamps()
            pending = journal.Journal() if before[-1] is None else journal.read(self._store)
            contents = [b""] * skip_first
            contents += (self._read(place, pending) for place in self._places[skip_first:])
            if self.stamps() == before:
                return before, contents
            time.sleep(min(attempt, 20) / 1000)
        raise RepositoryChangedError("the repository never stops changing: try again")

    def _read(self, place: Place, pending: journal.Journal) -> bytes:
        source = pending.backups.get(place, place)
        if source is None:
            return b""
        path = self._store.locate(source)
        if source != place and not disk.exists(path):  # restored already
            path = self._store.locate(place)
        return disk.read(path, 0, -1 if place.location else pending.lengths.get(place.name, -1))
