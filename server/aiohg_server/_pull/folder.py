"""The cache on disk. Any of it may be deleted at any time. Everything here blocks.

bundles-v1/REPOSITORY/KEY.bundle   a finished entry; its time of change says when it was used
bundles-v1/REPOSITORY/KEY.part     an entry being built, and the claim to build it
bundles-v1/REPOSITORY/ID.tmp       the same file, under a name that only its builder uses;
                                   without hard links, it is renamed to KEY.part
bundles-v1/REPOSITORY/ID.readers   locked by whoever is waiting for it
"""

import fcntl
import os
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

from aiohg_storage._store import disk, optional

from .entry import Description, Entry, has_no_builder, is_unlocked

_LITTER_AGE = 60.0


class CacheFolder:
    def __init__(self, path: Path, max_size: int) -> None:
        self.max_size = max_size
        self._path = os.path.join(path, "bundles-v1")
        self._lock = threading.Lock()
        self._room = 0  # how much may be added before the files are counted again

    def shelf(self, repository: str) -> "Shelf":
        return Shelf(os.path.join(self._path, sha256(os.fsencode(repository)).hexdigest()[:32]))

    def note_added(self, size: int) -> None:
        """Evict what was used longest ago, until the cache fits."""
        with self._lock:
            self._room -= size
            if self._room >= 0:
                return
            files = sorted(self._files())
            total = sum(size for _, size, _ in files)
            for _, size, path in files:
                if total > self.max_size and path.endswith(".bundle"):
                    disk.remove(os.fsencode(path))
                    total -= size
            # Other workers add too, so we count again well before our own share would fill it.
            self._room = (self.max_size - total) // 16

    def _files(self) -> Iterator[tuple[float, int, str]]:
        for folder, _, names in os.walk(self._path, topdown=False):
            for name in names:
                with suppress(OSError):
                    info = os.stat(path := os.path.join(folder, name))
                    if name.endswith(".bundle") or not _remove_if_litter(path, info.st_mtime):
                        yield info.st_mtime, 0 if name.endswith(".part") else info.st_size, path
            if not names and folder != self._path:
                with suppress(OSError):
                    os.rmdir(folder)


def _remove_if_litter(path: str, changed: float) -> bool:
    """What a dead builder left."""
    if changed > time.time() - _LITTER_AGE:
        return False
    with open(path, "rb") as file:
        if unused := is_unlocked(file.fileno(), fcntl.LOCK_EX) is not False:
            os.unlink(path)
        return unused


class Shelf:
    """One repository's entries."""

    def __init__(self, path: str) -> None:
        self.path = path

    def _file(self, stem: str, ending: str) -> str:
        return f"{self.path}/{stem}.{ending}"

    def keys(self, prefix: str) -> set[str]:
        try:
            names = (name.rpartition(".") for name in os.listdir(self.path))
        except (FileNotFoundError, NotADirectoryError):
            return set()
        return {
            key for key, _, end in names if key.startswith(prefix) and end in ("bundle", "part")
        }

    def open(self, key: str) -> Entry | None:
        # A part that is finished just now is missed by the first two tries.
        for ending in ("bundle", "part", "bundle"):
            if entry := Entry.open(self._file(key, ending)):
                return entry
        return None

    def use(self, entry: Entry) -> None:
        """Mark it as recently used, or if it is unfinished, as awaited until it is closed."""
        with suppress(OSError):
            if entry.progress().status:
                entry.mark_used()
            else:
                entry.also_close(readers := self.readers(entry))
                optional.flock(readers, fcntl.LOCK_SH)

    def readers(self, entry: Entry) -> int:
        return os.open(self._file(entry.description.id, "readers"), os.O_RDWR | os.O_CREAT, 0o600)

    def discard(self, key: str) -> None:
        for ending in ("bundle", "part"):
            disk.remove(os.fsencode(self._file(key, ending)))

    def claim(self, key: str, description: Description) -> tuple[Entry, Entry] | None:
        """A new entry, open for writing and for reading. None if somebody else was quicker."""
        for folder in (os.path.dirname(self.path), self.path):
            disk.own_folder(os.fsencode(folder), 0o700)
        for ending in ("bundle", "part"):
            disk.remove_folder(os.fsencode(self._file(key, ending)))
        own, part = self._file(description.id, "tmp"), self._file(key, "part")
        writer = Entry.create(own, description)
        try:
            with suppress(FileNotFoundError), open(part, "rb") as old:
                if has_no_builder(old.fileno()):
                    os.unlink(part)
            reader = Entry(os.open(own, os.O_RDONLY), description, writer.start)
            if not optional.link(own, part):
                if os.path.exists(part):
                    raise FileExistsError(part)
                os.rename(own, part)  # if two do so at once, both build and one publishes
        except OSError as error:
            self.release(key, writer)
            if isinstance(error, FileExistsError):
                return None
            raise
        if finished := Entry.open(self._file(key, "bundle")):  # between our look and our claim
            finished.close()
            self.release(key, writer)
            return None
        return writer, reader

    def publish(self, key: str, entry: Entry) -> None:
        os.fsync(entry.descriptor)  # or a power cut could leave a finished entry full of zeros
        with suppress(FileNotFoundError):
            if self._is_claim(key, entry):  # and so was not discarded meanwhile
                entry.mark_used()
                own = self._file(entry.description.id, "tmp")
                source = own if os.path.exists(own) else self._file(key, "part")
                os.rename(source, self._file(key, "bundle"))

    def release(self, key: str, entry: Entry) -> None:
        entry.give_up()
        with suppress(OSError):
            if self._is_claim(key, entry):
                os.unlink(self._file(key, "part"))
        for ending in ("tmp", "readers"):
            with suppress(OSError):
                os.unlink(self._file(entry.description.id, ending))
        entry.close()

    def _is_claim(self, key: str, entry: Entry) -> bool:
        return os.path.samestat(os.fstat(entry.descriptor), os.stat(self._file(key, "part")))

    def keep_newest(self, prefix: str, count: int) -> None:
        stamps = {key: disk.stamp(self._file(key, "bundle")) for key in self.keys(prefix)}
        by_age = sorted((stamp.modified, key) for key, stamp in stamps.items() if stamp)
        for _, key in by_age[:-count]:
            disk.remove(os.fsencode(self._file(key, "bundle")))
