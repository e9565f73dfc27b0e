"""A mirror's own files, in `ROOT/.aiohg-mirror-v1`, which all its workers share."""

import fcntl
import os
import shutil
import time
from pathlib import Path

from aiohg_storage._store import disk

FOLDER = ".aiohg-mirror-v1"


class MirrorFolder:
    def __init__(self, root: str) -> None:
        self._path = Path(root, FOLDER)
        self._synced = self._path / "synced"  # empty; its time of change is what counts
        self._started = time.time()

    def try_to_lead(self) -> int | None:
        """One worker does the mirroring: whoever holds this descriptor open."""
        self._path.mkdir(exist_ok=True)
        descriptor = os.open(self._path / "leader", os.O_RDWR | os.O_CREAT, 0o666)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(descriptor)
            return None
        shutil.rmtree(self._path / "staging", ignore_errors=True)
        return descriptor

    def identity(self) -> str:
        """A lasting name for this mirror, under which NATS remembers its place."""
        path = os.fsencode(self._path / "id")
        if not (name := disk.read(path).strip()).isalnum():
            disk.create(path, [name := os.urandom(8).hex().encode()], None)
        return name.decode()

    def staging(self) -> Path:
        return self._path / "staging" / os.urandom(8).hex()

    def mark_synced(self, when: float) -> None:
        self._synced.touch()
        os.utime(self._synced, (when, when))

    def has_synced(self) -> bool:
        return self._synced.exists()

    def last_synced(self) -> float:
        stamp = disk.stamp(str(self._synced))
        return stamp.modified / 1e9 if stamp else self._started
