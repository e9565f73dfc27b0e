"""The one way that files in a repository change.

The rule: no file is touched until the journal durably says how to put it back, and the journal
is retired only when every change is durable. Whatever stops us in between, playing the journal
back gives the old state.

Writes gather in memory and go out in batches, so that one journal sync covers many files. A
small push that fails its checks never touches the disk.
"""

import os
from collections.abc import Mapping
from contextlib import suppress

from .._base.errors import UnsupportedError, quoted
from . import disk, encoding, journal, optional, requirements
from .journal import BACKUP_LIST, BACKUP_LIST_HEADER, JOURNAL, SCRATCH, UNDO
from .new_files import NewFiles
from .store import BRANCH, CHANGELOG, DIRSTATE, PHASEROOTS, PLAIN, Place, Store

_BATCH_SIZE = 4 << 20
_WORTH_A_WRITE = 1 << 14  # smaller pieces are joined, at the price of a copy
_COST_OF_A_FILE = 600  # in memory, while it waits


def _is_file_data(name: bytes) -> bool:
    """Such a file is replaced only as the leftover of a dead split, which fncache never listed."""
    return name.startswith(b"data/") and name.endswith(b".d")


def _is_index(name: bytes) -> bool:
    """As a sorting key, it puts data before the index entries that point into it."""
    return name.endswith(b".i")


class FileTransaction:
    """The caller holds the locks, and ends with `commit` or `abort`."""

    def __init__(self, store: Store, description: bytes) -> None:
        self.store = store
        self._description = description
        self._mode = store.creation_mode()
        self._new_files = NewFiles(store.directory, self._mode)
        self._paths: dict[bytes, bytes] = {}
        self._appends: dict[bytes, list[bytes]] = {}
        self._batched = 0
        self._replacements: dict[Place, bytearray] = {}
        self._lengths: dict[bytes, int] = {}  # as journalled
        self._backups: dict[Place, bytes] = {}  # as journalled, less the prefix; empty if new
        self._pending: list[Place] = []
        self._unsynced: set[bytes] = set()
        self._started = self._committing = self._rewriting = False
        self.committed = False  # and so there is something to roll back

    # Reads see the transaction's own writes.

    def read(self, name: bytes, offset: int = 0, size: int = -1) -> bytes:
        if (content := self._replacements.get(Place(b"", name))) is not None:
            return bytes(content[offset : None if size < 0 else offset + size])
        data = b"" if self._is_absent(name) else disk.read(self._settled(name), offset, size)
        if len(data) == size or name not in self._appends:
            return data
        pieces = self._appends[name]
        pieces[:] = [b"".join(pieces)]
        start = 0 if data else offset - self._size_on_disk(name)
        return data + pieces[0][start : None if size < 0 else start + size - len(data)]

    def size(self, name: bytes) -> int:
        if (content := self._replacements.get(Place(b"", name))) is not None:
            return len(content)
        return self._size_on_disk(name) + sum(map(len, self._appends.get(name, ())))

    def append(self, name: bytes, data: bytes) -> None:
        pieces = self._appends.get(name)
        if pieces is None:
            if (content := self._replacements.get(Place(b"", name))) is not None:
                content += data
                return
            pieces = self._appends[name] = []
            self._batched += _COST_OF_A_FILE
        pieces.append(data)
        if name != CHANGELOG:  # which is held back to the end
            self._batched += len(data)
            if self._batched >= _BATCH_SIZE:
                self._flush()

    def replace(self, name: bytes, content: bytes) -> None:
        """Give a store file new content, to which later appends are added."""
        self._appends.pop(name, None)
        # A strip leaves empty files that fncache no longer lists. Those count as new.
        if name == CHANGELOG or name in self._lengths or self._size_on_disk(name):
            self.replace_place(Place(b"", name), content)
        else:
            self.append(name, content)

    def replace_place(self, place: Place, content: bytes) -> None:
        self._replacements[place] = bytearray(content)

    @property
    def is_empty(self) -> bool:
        return not (self._started or self._appends or self._replacements)

    def prepare(self) -> None:
        """Write everything that no reader will reach until the changelog refers to it.

        No revlog may be appended to afterwards.
        """
        self._flush()
        self._new_files.wait()
        for place in list(self._replacements):
            if place.name.endswith((b".i", b".d")) and place.name != CHANGELOG:
                self._swap_in(place, whole=True)

    def show_pending(self) -> None:
        """Write the files through which hg shows a transaction to its hooks, and only to them."""
        self.prepare()
        contents = {Place(b"", CHANGELOG + b".a"): self.read(CHANGELOG)}
        for place, content in self._replacements.items():
            if place.name != CHANGELOG:
                contents[Place(place.location, place.name + b".pending")] = bytes(content)
        self._pending += contents
        lines = b"".join(journal.backup_line(Place(p.location, b""), p.name) for p in contents)
        self._extend_backup_list(lines)  # or a crash could leave them for a later hook to believe
        for place, data in contents.items():
            disk.create(self.store.locate(place), [data], self._mode)

    def commit(self) -> None:
        if self.is_empty:
            return
        self._committing = True
        self.prepare()
        for place in self._pending:
            disk.remove(self.store.locate(place))
        self._write_undo_files()
        # Phases precede the changelog, so that stock hg never takes a new draft for public.
        # Bookmarks and the dirstate follow it, so that they never point at nothing.
        last = (Place(b"", CHANGELOG), self.store.bookmarks, DIRSTATE)
        for place in [place for place in self._replacements if place not in last]:
            self._swap_in(place, whole=place.name == b"requires")
        self._sync()
        if CHANGELOG in self._appends:
            self._write(CHANGELOG)
        for place in last:
            if place in self._replacements:
                self._swap_in(place)
        self._sync()
        self._retire_journal()

    def rewrite(self, contents: Mapping[Place, bytes]) -> None:
        """A whole transaction that replaces history and fncache. It leaves nothing to undo."""
        store = self.store
        self._committing = self._rewriting = True
        for place, content in contents.items():
            self.replace_place(place, content)
        self.prepare()
        self._remove_undo_files()
        for path in (store.path(UNDO + BACKUP_LIST), store.hg_dir + b"/undo.desc"):
            disk.remove(path)
        # To stock hg, no bookmark ever points at nothing, and no draft looks public.
        last = [Place(b"", CHANGELOG), PHASEROOTS]
        for place in [*(place for place in self._replacements if place not in last), *last]:
            self._swap_in(place, whole=True)
        self._sync()
        self._retire_journal(SCRATCH)

    def abort(self) -> None:
        self._new_files.close()
        if self._started:
            journal.recover(self.store)
            journal.remove_leftovers(self.store)
            for directory in reversed(self._new_files.made_folders):
                with suppress(OSError):
                    os.rmdir(directory)

    def _path(self, name: bytes) -> bytes:
        path = self._paths.get(name)
        if path is None:
            path = self._paths[name] = self.store.path(name)
        return path

    def _settled(self, name: bytes) -> bytes:
        """Its path, once all that was flushed to it is there."""
        if name in self._lengths:
            self._new_files.wait()
        return self._path(name)

    def _is_absent(self, name: bytes) -> bool:
        """True if that is known without asking the disk."""
        if name in self._lengths or not name.startswith(b"data/"):
            return False
        return self._new_files.is_in_new_folder(self._path(name))

    def _size_on_disk(self, name: bytes) -> int:
        found = None if self._is_absent(name) else disk.stamp(self._settled(name))
        return found.size if found else 0

    def _flush(self) -> None:
        appends = self._appends
        absent = sorted(filter(self._is_absent, appends), key=_is_index)
        self._journal(absent)
        self._new_files.wait()
        small = [name for name in absent if sum(map(len, appends[name])) < _BATCH_SIZE]
        batch = tuple((self._path(name), b"".join(appends.pop(name))) for name in small)
        for name in sorted(appends, key=_is_index):
            if name != CHANGELOG:
                self._write(name)
        self._new_files.create(batch)
        self._paths.clear()
        self._batched = 0

    def _journal(self, absent: list[bytes]) -> None:
        """Record, durably, how to undo every change that is waiting."""
        store = self.store
        lengths = dict.fromkeys(absent, 0)
        for name in self._appends:
            if name not in lengths and name not in self._lengths:
                lengths[name] = self._size_on_disk(name)
        created = [n for n, size in lengths.items() if not size and n.startswith(b"data/")]
        replaced = [place for place in self._replacements if place not in self._backups]
        if not self._rewriting:
            created += (place.name for place in replaced if _is_file_data(place.name))
        if store.has_file_index and (new := [name for name in created if name.endswith(b".i")]):
            raise UnsupportedError(
                f"aiohg cannot add the new path {quoted(new[0][len(b'data/') : -2])} to a "
                f"repository with '{requirements.FILE_INDEX}'; {requirements.WAY_OUT}"
            )
        # hg ends a line of fncache at a carriage return too, and would crash on the two halves.
        created = [name for name in created if b"\r" not in name]
        if created and store.has_fncache:
            lines = (encoding.encode_directories(name) + b"\n" for name in created)
            self._appends.setdefault(b"fncache", []).extend(lines)
            if b"fncache" not in self._lengths:
                lengths[b"fncache"] = self._size_on_disk(b"fncache")
        first = not self._started
        if first:
            self._started = True
            if self._committing:  # it has to go anyway, and here the next sync covers it
                disk.remove(store.path(UNDO))
            disk.create(store.hg_dir + b"/journal.desc", [self._description], self._mode)
        if replaced or first:
            self._back_up(replaced, first)
        if lengths or first:
            records = b"".join(journal.length_line(*item) for item in lengths.items())
            disk.append(store.path(JOURNAL), [records], self._mode if first else None)
            disk.sync([store.path(JOURNAL), *([store.directory] if first else [])])
            self._lengths |= lengths

    def _back_up(self, places: list[Place], first: bool) -> None:
        store, listing = self.store, self.store.path(JOURNAL + BACKUP_LIST)
        directories = {store.directory}
        for place in places:
            self._backups[place] = b""
            if disk.exists(path := store.locate(place)):
                self._backups[place] = b".backup.aiohg%d.bck" % len(self._backups)
                backup = self._backup_path(place, JOURNAL)
                disk.link_or_copy(path, backup)
                directories.add(os.path.dirname(backup))
        lines = self._backup_lines(places, JOURNAL)
        if first:  # nothing reads the list until the journal exists, so one sync will do
            disk.create(listing, [BACKUP_LIST_HEADER + lines], self._mode)
            disk.sync([listing, *directories])
        else:
            disk.sync(directories)
            self._extend_backup_list(lines)

    def _extend_backup_list(self, lines: bytes) -> None:
        """By a rename, since `hg recover` fails on a torn line in this file."""
        listing, scratch = self.store.path(JOURNAL + BACKUP_LIST), self.store.path(SCRATCH)
        disk.create(scratch, [disk.read(listing), lines], self._mode)
        disk.sync([scratch])
        os.rename(scratch, listing)
        disk.sync([self.store.directory])

    def _backup_path(self, place: Place, prefix: bytes) -> bytes:
        return self.store.locate(Place(place.location, prefix + self._backups[place]))

    def _backup_lines(self, places: list[Place], prefix: bytes) -> bytes:
        names = ((place, self._backups[place]) for place in places)
        return journal.backup_lines(self.store, {p: name and prefix + name for p, name in names})

    def _write(self, name: bytes) -> None:
        path, pieces = self._path(name), self._appends.pop(name)
        most_joined = min(len(pieces) * _WORTH_A_WRITE, 2 * _BATCH_SIZE)
        if sum(map(len, pieces)) < most_joined or _is_index(name):
            pieces = [b"".join(pieces)]  # stock hg aborts if it sees part of an index entry
        directory = os.path.dirname(path)
        try:
            shared = os.stat(path).st_nlink > 1
        except FileNotFoundError:
            made = disk.make_directories(directory, self._mode)
            self._new_files.made_folders += made
            self._unsynced.update([directory], map(os.path.dirname, made))
            disk.append(path, pieces, self._mode)
        else:
            if shared:
                disk.unshare(path, self.store.path(SCRATCH))
                self._unsynced.add(directory)
            disk.append(path, pieces)
        self._unsynced.add(path)

    def _swap_in(self, place: Place, whole: bool = False) -> None:
        """With `whole`, even a power cut leaves a sound file, for readers that use no backup."""
        path = self.store.locate(place)
        scratch = self.store.locate(Place(place.location, SCRATCH))
        content = bytes(self._replacements.pop(place))
        disk.create(scratch, [content], self._mode)
        # A running `hg serve` compares only sizes and whole seconds.
        if (old := disk.stamp(path)) and old.size == len(content):
            seconds = old.modified // 10**9 + 1
            if os.stat(scratch).st_mtime < seconds:
                optional.set_time(scratch, seconds * 10**9)
        if whole:
            self._unsynced.add(scratch)
            self._sync()
        os.rename(scratch, path)
        self._unsynced |= {path, os.path.dirname(path)}

    def _sync(self) -> None:
        self._new_files.sync()
        disk.sync(self._unsynced)
        self._unsynced = set()

    def _remove_undo_files(self) -> None:
        store = self.store
        # Left in place, the old undo files would let a rollback cut this transaction away too.
        if journal.exists(store, UNDO):
            os.unlink(store.path(UNDO))
            disk.sync([store.directory])
        journal.remove_backups(store, journal.read(store, UNDO))
        for stale in journal.UNLISTED_UNDO.values():
            disk.remove(store.locate(stale))

    def _write_undo_files(self) -> None:
        store = self.store
        self._remove_undo_files()
        for place, backup in self._backups.items():
            if backup:
                disk.link_or_copy(self._backup_path(place, JOURNAL), self._backup_path(place, UNDO))
        names = {place: name and UNDO + name for place, name in self._backups.items()}
        lines = journal.backup_lines(store, self._keep_working_state() | names)
        written = {
            store.path(UNDO + BACKUP_LIST): BACKUP_LIST_HEADER + lines,
            store.locate(Place(PLAIN, b"undo.desc")): self._description,
        }
        for path, content in written.items():
            disk.create(path, [content], self._mode)
        self._unsynced |= {*written, store.directory, store.hg_dir}

    def _keep_working_state(self) -> dict[Place, bytes]:
        """Where a rollback goes back to, if the working copy moves onto what it removes."""
        store, kept = self.store, {}
        if store.hg_dir != store.working_dir or "dirstate-v2" in store.requirements:
            return {}
        for place in (DIRSTATE, BRANCH):
            kept[place] = b""
            if disk.exists(path := store.locate(place)):
                copy = journal.UNLISTED_UNDO[place]  # under the name that older versions look for
                disk.link_or_copy(path, store.locate(copy))
                kept[place] = copy.name
        return kept if any(kept.values()) else {}

    def _retire_journal(self, name: bytes = UNDO) -> None:
        store = self.store
        os.rename(store.path(JOURNAL), store.path(name))
        try:
            disk.sync([store.directory])
        except OSError:  # we are about to report failure, so it must not stand
            os.rename(store.path(name), store.path(JOURNAL))
            raise
        self._started, self.committed = False, True
        journal.remove_leftovers(store)
