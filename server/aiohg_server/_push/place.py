"""How far one webhook has come in one repository's push log. Everything here blocks.

It is a file of its own, so that a push log's database can be rebuilt without losing it.
"""

import json
import logging
import os
from contextlib import AbstractContextManager
from typing import NamedTuple

from aiohg_storage._base import printable
from aiohg_storage._store import Store, disk, lock

from .log import Entry, PushLog

log = logging.getLogger("aiohg.server")


class Place(NamedTuple):
    since: float  # no earlier push is due
    id: int = 0  # with `uid`, the last push that was delivered
    uid: str = ""
    failures: int = 0  # in a row
    retry_at: float = 0.0


class PlaceFile:
    def __init__(self, store: Store, key: str) -> None:
        self._store = store
        self._path = b"%s/aiohg-webhook-v1-%s.json" % (store.hg_dir, key.encode())

    def locked(self) -> AbstractContextManager[None]:
        """Held by whoever writes or delivers. Raises `LockError` rather than wait."""
        return lock.exclusive(self._path, 0)

    def begin(self, since: float) -> None:
        if not disk.exists(self._path):
            with self.locked():
                if not disk.exists(self._path):
                    self.write(Place(since))
                    disk.sync([os.path.dirname(self._path)])

    def write(self, place: Place) -> None:
        disk.replace(self._path, json.dumps(place._asdict()).encode() + b"\n")

    def read(self) -> Place:
        try:
            match json.loads(disk.read(self._path)):
                case {
                    "since": float(since),
                    "id": int(number),
                    "uid": str(uid),
                    "failures": int(failures),
                    "retry_at": float(retry_at),
                }:
                    return Place(since, number, uid, failures, retry_at)
        except ValueError:
            pass
        log.warning("%s is damaged, so every push is sent again", printable(self._path))
        return Place(0.0)

    def due(self, place: Place, limit: int) -> list[Entry]:
        """The time decides at first, and if the log has been replaced by another."""
        pushes = PushLog(self._store)
        if place.uid:
            entries = pushes.entries(place.id - 1, limit + 1)
            if entries and entries[0]["uid"] == place.uid:
                return entries[1:]
        return pushes.entries(pushes.last_before(place.since), limit)
