"""A mirror's own files, in `ROOT/.aiohg-mirror-v1`, which all its workers share."""

import fcntl
import os
import shutil
import time
from pathlib import Path

from aiohg_storage._store import disk, optional

from .._base import worker

FOLDER = ".aiohg-mirror-v1"
_LONGEST_NAME = 64


class MirrorFolder:
    def __init__(self, root: str) -> None:
        self._path = Path(root, FOLDER)
        self._synced = self._path / "synced"  # its time of change is what counts
        self._started = time.time()

    def try_to_lead(self) -> int | None:
        """One worker does the mirroring: whoever holds this descriptor open.

        Where there is no `flock`, it is the first worker.
        """
        descriptor = os.open(self._file("leader"), os.O_RDWR | os.O_CREAT, 0o666)
        try:
            leads = optional.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB) or not worker.number
        except BlockingIOError:
            leads = False
        if not leads:
            os.close(descriptor)
            return None
        shutil.rmtree(self._path / "staging", ignore_errors=True)
        return descriptor

    def _file(self, name: str) -> bytes:
        """Its path, with nothing in the way of writing it."""
        disk.own_folder(os.fsencode(self._path))
        disk.remove_folder(path := os.fsencode(self._path / name))
        return path

    def identity(self) -> str:
        """A lasting name for this mirror, under which NATS remembers its place."""
        path = self._file("id")
        if not (name := disk.read(path).strip()).isalnum() or len(name) > _LONGEST_NAME:
            disk.create(path, [name := os.urandom(8).hex().encode()], None)
        return name.decode()

    def staging(self) -> Path:
        for folder in (self._path, self._path / "staging"):
            disk.own_folder(os.fsencode(folder))
        return self._path / "staging" / os.urandom(8).hex()

    def mark_synced(self, when: float) -> None:
        with open(path := self._file(self._synced.name), "wb") as file:
            file.write(b"\n")  # which dates it, where times cannot be set
        optional.set_time(path, int(when * 1e9))

    def has_synced(self) -> bool:
        return self._synced.exists()

    def last_synced(self) -> float:
        stamp = disk.stamp(str(self._synced))
        return stamp.modified / 1e9 if stamp else self._started
