"""hg's journal: what it takes to undo a transaction, and undoing it.

    store/journal              NAME \\0 LENGTH \\n       cut the file back; 0 deletes it
    store/journal.backupfiles  `2`, then LOCATION \\0 NAME \\0 BACKUP \\0 CACHE \\n
                               put BACKUP back; without one, delete the file
    .hg/journal.desc           the old number of changesets, and a description

A transaction is committed when `journal` is renamed to `undo`. Playing a journal back can be
stopped anywhere and begun again, since nothing it needs is removed until the journal is.
"""

import os
import zlib
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field

from .._base.errors import CorruptError, printable
from . import disk, encoding
from .store import CHANGELOG, PLAIN, Place, Store

JOURNAL = b"journal"
UNDO = b"undo"
BACKUP_LIST = b".backupfiles"
BACKUP_LIST_HEADER = b"2\n"
SCRATCH = b"journal.tmp"
_SIGNED = b"journal.by-"
# Older versions of hg keep these copies outside the list, and put back any that they find.
UNLISTED_UNDO = {
    Place(location, name): Place(location, b"undo." + name)
    for location, name in (
        (b"", b"phaseroots"),
        (b"", b"bookmarks"),
        (PLAIN, b"bookmarks"),
        (PLAIN, b"dirstate"),
        (PLAIN, b"branch"),
    )
}


@dataclass
class Journal:
    lengths: dict[bytes, int] = field(default_factory=dict)
    backups: dict[Place, Place | None] = field(default_factory=dict)
    temporary: list[Place] = field(default_factory=list)


def length_line(name: bytes, length: int) -> bytes:
    return b"%s\0%d\n" % (name, length)


def backup_line(place: Place, backup: bytes) -> bytes:
    return b"%s\0%s\0%s\0%d\n" % (place.location, place.name, backup, 0)


def backup_lines(store: Store, backups: Mapping[Place, bytes]) -> bytes:
    lines = [backup_line(place, backup) for place, backup in backups.items()]
    if any(place.location == PLAIN for place in backups):
        lines.append(backup_line(Place(b"", b""), _signature(store)))
    return b"".join(lines)


def _signature(store: Store) -> bytes:
    """Says which share's `.hg` is meant by `plain`. To hg it is a temporary file, already gone."""
    path = os.path.relpath(os.path.realpath(store.hg_dir), os.path.realpath(store.source_dir))
    return _SIGNED + b"%08x" % zlib.crc32(path)


def exists(store: Store, prefix: bytes = JOURNAL) -> bool:
    return disk.exists(store.path(prefix))


def read(store: Store, prefix: bytes = JOURNAL) -> Journal:
    """A torn line is skipped: its file was not touched, as the line never became durable."""
    journal = Journal()
    for line in store.read(prefix).split(b"\n")[:-1]:
        name, _, length = line.partition(b"\0")
        if name and length.isdigit():
            journal.lengths[name] = int(length)
    rows = [line.split(b"\0") for line in store.read(prefix + BACKUP_LIST).split(b"\n")[1:-1]]
    # Shares have one store and a `.hg` each. Where hg wrote the list, the only sign of whose it
    # is is the description, and that may be left from an earlier transaction.
    signed = [row for row in rows if len(row) == 4 and row[2].startswith(_SIGNED)]
    if signed:
        is_ours = signed[0][2] == _signature(store)
    else:
        is_ours = disk.exists(store.hg_dir + b"/" + prefix + b".desc")
    for fields in (row for row in rows if row not in signed):
        if len(fields) != 4 or fields[0] not in (b"", b"store", PLAIN):
            continue  # torn, or one of hg's caches, which check themselves
        location = PLAIN if fields[0] == PLAIN else b""
        if location and not is_ours:
            continue
        backup = Place(location, fields[2]) if fields[2] else None
        if fields[1]:
            journal.backups.setdefault(Place(location, fields[1]), backup)
        elif backup:
            journal.temporary.append(backup)
    return journal


def recover(store: Store) -> bool:
    """Undo the unfinished transaction, if there is one. The caller holds the locks."""
    if not exists(store):
        return False
    journal = read(store)
    # Whoever stopped may have just renamed `undo` to `journal`. Half an undoing needs the latter.
    disk.sync([store.directory])
    # An index that was split is whole again, durably, before its data file goes.
    disk.sync(_restore(store, journal))
    touched = _truncate(store, journal)
    _list_split_files(store, journal)
    for path in map(store.locate, journal.temporary):
        disk.remove(path)
        touched.add(os.path.dirname(path))
    disk.sync([path for path in touched if disk.exists(path)])
    os.unlink(store.path(JOURNAL))
    disk.sync([store.directory])
    remove_backups(store, journal)
    remove_leftovers(store)
    return True


def roll_back(store: Store, undo: Journal | None = None, keep: Collection[Place] = ()) -> None:
    """Undo the last transaction, but for the places in `keep`. The caller holds the locks.

    Its undo files become a journal again, so that a crash in here is recovered like any other.
    """
    undo = undo or read(store, UNDO)
    names = {
        p: backup.name if backup else b"" for p, backup in undo.backups.items() if p not in keep
    }
    lines = backup_lines(store, names)
    listing = store.path(JOURNAL + BACKUP_LIST)
    disk.create(listing, [BACKUP_LIST_HEADER, lines], store.creation_mode())
    disk.create(store.hg_dir + b"/journal.desc", [b"0\nrollback\n"], store.creation_mode())
    disk.sync({listing, store.directory, store.hg_dir})
    os.rename(store.path(UNDO), store.path(JOURNAL))
    disk.sync([store.directory])
    recover(store)
    remove_backups(store, undo)
    for path in (store.path(UNDO + BACKUP_LIST), store.hg_dir + b"/undo.desc"):
        with suppress(OSError):
            disk.remove(path)


def _scratch(store: Store, place: Place) -> bytes:
    return store.locate(Place(place.location, SCRATCH))


def _restore(store: Store, journal: Journal) -> set[bytes]:
    directories = set()
    for place, backup in journal.backups.items():
        path = store.locate(place)
        if backup is None:
            disk.remove(path)
        elif disk.exists(store.locate(backup)):
            # A link needs no room on a full disk. The rename is a no-op if both are one file.
            disk.link_or_copy(store.locate(backup), _scratch(store, place))
            os.rename(_scratch(store, place), path)
        # Otherwise an interrupted `hg recover` has restored the file and removed its backup.
        directories.add(os.path.dirname(path))
    return directories


def _truncate(store: Store, journal: Journal) -> set[bytes]:
    touched = set()
    # The changelog goes first, so that stock hg never sees a changeset without its files.
    for name in sorted(journal.lengths, key=lambda name: name != CHANGELOG):
        path, length = store.path(name), journal.lengths[name]
        if not length:
            disk.remove(path)
            # The next transaction takes any directory that it finds to be durable.
            while len(path := os.path.dirname(path)) >= len(store.directory):
                touched.add(path)
            continue
        info = os.stat(path) if disk.exists(path) else None
        if info is None or info.st_size < length:
            raise CorruptError(
                f"cannot undo the transaction: {printable(name)} is shorter than the "
                f"{length} bytes that it had before"
            )
        if info.st_size > length:
            if info.st_nlink > 1:
                disk.unshare(path, store.path(SCRATCH))
            os.truncate(path, length)
        touched |= {path, os.path.dirname(path)}
    return touched


def _list_split_files(store: Store, journal: Journal) -> None:
    """Older versions of hg do not undo a split, and the old fncache lacks its data file."""
    kept = {
        name
        for name, length in journal.lengths.items()
        if length and name.startswith(b"data/") and name.endswith(b".d")
    }
    if kept and store.has_fncache and (missing := sorted(kept.difference(store.fncache()))):
        lines = [encoding.encode_directories(name) + b"\n" for name in missing]
        disk.create(store.path(SCRATCH), [store.read(b"fncache"), *lines], store.creation_mode())
        disk.sync([store.path(SCRATCH)])
        os.rename(store.path(SCRATCH), store.path(b"fncache"))
        disk.sync([store.directory])


def remove_backups(store: Store, journal: Journal) -> None:
    for place in (*journal.backups.values(), *journal.temporary):
        if place is not None:
            with suppress(OSError):
                disk.remove(store.locate(place))


def remove_leftovers(store: Store) -> None:
    """Remove a finished journal's companions. Without `journal` itself they mean nothing."""
    for directory in {store.directory, store.hg_dir}:
        with suppress(OSError):
            for name in os.listdir(directory):
                if name.startswith((b"journal.backup", SCRATCH)) or name == b"journal.desc":
                    disk.remove(directory + b"/" + name)
