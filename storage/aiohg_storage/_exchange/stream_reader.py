"""Taking a stream clone of version 2 into an empty store. `stream` has the format."""

import os
import threading
from collections.abc import Collection, Iterable, Iterator
from urllib.parse import unquote_to_bytes

from .._base import parallel
from .._base.errors import BundleError, RepositoryChangedError, UnsupportedError, quoted
from .._base.limits import Limits
from .._base.node import Node, decode_name
from .._history import manifest
from .._history.engine import Engine
from .._history.phases import Phase, Phases
from .._history.verify import CopyReport, verify_copy
from .._revlog import layout
from .._store import disk, journal
from .._store.encoding import encode_directories
from .._store.new_files import NewFiles
from .._store.store import CHANGELOG, MANIFEST, PHASEROOTS, Store, create
from .bundle import Part

_MAX_NAME_SIZE = 1 << 16
_BATCH_SIZE = 1 << 20  # of small files, which are written while the next ones arrive


class _Reader:
    def __init__(self, blocks: Iterator[bytes]) -> None:
        self._blocks = blocks
        self._block, self._at = b"", 0

    def pieces(self, size: int) -> Iterator[bytes]:
        while size:
            if self._at == len(self._block):
                self._block, self._at = next(self._blocks, b""), 0
                if not self._block:
                    raise BundleError("the stream clone is cut short")
            piece = self._block[self._at : self._at + size]
            self._at += len(piece)
            size -= len(piece)
            yield piece

    def take(self, size: int) -> bytes:
        return b"".join(self.pieces(size))

    def number(self) -> int:
        value = 0
        for shift in range(0, 63, 7):
            digit = self.take(1)[0]
            value |= (digit & 0x7F) << shift
            if digit < 0x80:
                return value
        raise BundleError("the stream clone is malformed: impossible size")


def is_readable(needs: Collection[str], store: Store) -> bool:
    """Whether files with these requirements fit in a repository that we have just made."""
    return "revlogv1" in needs and set(needs).issubset(store.requirements)


class StreamCopy:
    """Gathers the files in a repository of their own, inside `.hg`, until they are verified.

    The caller ends with `discard`, whatever happens.
    """

    def __init__(self, target: Store) -> None:
        self._target = target
        self._root = target.working_dir + b"/aiohg-incoming"
        disk.remove_folder(self._root)
        create(self._root, target.requirements)
        self._engine = Engine(os.fsdecode(self._root))
        self._store = self._engine.store
        self._paths: dict[bytes, bytes] = {}  # by name
        self._small = NewFiles(self._store.directory, self._store.creation_mode())
        self._batch: list[tuple[bytes, bytes]] = []
        self._batched = 0
        self._unsynced = {self._store.directory}  # other than by `_small`
        self._complaints: list[str] = []

    def discard(self) -> None:
        self._small.close()
        disk.remove_folder(self._root)

    def take(self, part: Part, payload: Iterator[bytes], with_phases: bool) -> None:
        """Without the sender's phases everything is a draft, as a pull's changesets begin."""
        needs = decode_name(unquote_to_bytes(part.get(b"requirements")))
        if not is_readable(needs.split(","), self._store):
            raise UnsupportedError(f"a stream clone that needs {quoted(needs)} is not supported")
        count = part.get(b"filecount")
        if not count.isdigit():
            raise BundleError("the stream clone is malformed: it has no file count")
        reader = _Reader(payload)
        for _ in range(int(count)):
            area, name_size, size = reader.take(1), reader.number(), reader.number()
            if name_size > _MAX_NAME_SIZE:
                raise BundleError("the stream clone is malformed: impossible name")
            name, pieces = reader.take(name_size), reader.pieces(size)
            if area == b"s" and (_is_history(name) or (with_phases and name == PHASEROOTS.name)):
                if not _is_safe(name):
                    self._complaints.append(
                        f"the stream clone holds the unsafe name {quoted(name)}"
                    )
                elif size:
                    self._write(name, pieces, size)
            for _ in pieces:
                pass
        self._flush()
        self._small.wait()
        if not with_phases:
            index = layout.load(self._store, CHANGELOG).index
            if len(index):
                drafts = Phases().extended(index, len(index), Phase.DRAFT)
                self._write(PHASEROOTS.name, [drafts.serialize(index)])

    def _write(self, name: bytes, pieces: Iterable[bytes], size: int | None = None) -> None:
        """Given its size, the file may wait for `_flush`."""
        if name in self._paths:
            raise BundleError(f"the stream clone holds {quoted(name)} twice")
        path = self._paths[name] = self._store.path(name)
        if size is not None and size < _BATCH_SIZE:
            self._batch.append((path, b"".join(pieces)))
            self._batched += size + len(path)
            if self._batched >= _BATCH_SIZE:
                self._flush()
            return
        made = disk.make_directories(os.path.dirname(path), None)
        disk.append(path, pieces)
        self._unsynced.update([path], map(os.path.dirname, [*made, path]))

    def _flush(self) -> None:
        self._small.create(tuple(self._batch))
        self._batch, self._batched = [], 0

    def _sync(self) -> None:
        self._small.sync()
        disk.sync(self._unsynced)

    def heads(self) -> list[Node]:
        view = self._engine.state().everything
        return list(map(view.node, view.heads))

    def verify(self, limits: Limits, abandoned: threading.Event) -> CopyReport:
        """Check everything, while the disk makes it durable."""
        revlogs = [name for name in self._paths if name.startswith(b"data/")]
        if revlogs:
            self._write(b"fncache", [b"".join(encode_directories(n) + b"\n" for n in revlogs)])
        syncing = parallel.pool("copy", 4).submit(self._sync)
        try:
            report = verify_copy(self._engine.state(), limits, abandoned)
        finally:
            syncing.exception()  # which waits
        syncing.result()
        if report.errors or self._complaints:
            return report._replace(errors=(*self._complaints, *report.errors))
        # `verify` passes over revlogs that no changeset names, and a later pull would trust them.
        used = {self._store.filelog_name(path)[:-2] for path in report.paths}
        strays = sorted(name for name in revlogs if name[:-2] not in used)
        return report._replace(errors=tuple(f"no changeset uses {quoted(n)}" for n in strays))

    def install(self) -> None:
        """Move the files into the target, which the caller has locked. The changelog goes last."""
        source, target = self._store.directory, self._target.directory
        if disk.exists(self._target.path(CHANGELOG)):
            raise RepositoryChangedError("the new clone was written to while it was being made")
        log = self._target.path(journal.JOURNAL)
        disk.create(log, [b"".join(journal.length_line(name, 0) for name in self._paths)], None)
        disk.sync([log, target])
        entries = {path[len(source) :].split(b"/")[1] for path in self._paths.values()}
        for entry in sorted(entries, key=lambda entry: entry == CHANGELOG):
            os.rename(source + b"/" + entry, target + b"/" + entry)
        disk.sync([target, source])
        disk.remove(log)
        disk.sync([target])


def _is_history(name: bytes) -> bool:
    """Caches and whatever else a server offers are dropped."""
    whole = (CHANGELOG, b"00changelog.d", MANIFEST, b"00manifest.d")
    return name in whole or name.startswith(b"data/")


def _is_safe(name: bytes) -> bool:
    if not name.startswith(b"data/"):
        return True
    return name.endswith((b".i", b".d")) and manifest.is_safe_path(name[len(b"data/") : -2])
