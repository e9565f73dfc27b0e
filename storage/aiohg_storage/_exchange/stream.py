"""Stream clones: the store's files as they are, in place of a changegroup.

Version 2 is a bundle2 part. Each file is `s`, the sizes of its name and content as LEB128, the
name, and the content. Version 1 is `NAME \\0 SIZE \\n` and the content.

No lock is taken. Revlogs only grow, so we send of each just the revisions that the view covers.
"""

import zlib
from bisect import bisect_left
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple
from urllib.parse import quote, unquote_to_bytes

from .._base.errors import BundleError, RepositoryChangedError, UnsupportedError, quoted
from .._base.node import decode_name
from .._history import manifest
from .._history.view import View
from .._revlog import layout
from .._revlog.index import ENTRY_SIZE, Index
from .._revlog.layout import HEADER_INLINE
from .._revlog.reader import Revlog
from .._store import disk, encoding, requirements
from .._store.store import CHANGELOG, MANIFEST, Store
from .._store.transaction import FileTransaction
from .bundle import Part

_BLOCK_SIZE = 1 << 18
_MAX_NAME_SIZE = 1 << 16
# What a client must understand to read the files. The rest concerns only how we name them.
_FORMATS = {"generaldelta", "revlog-compression-zstd", "revlogv1", "sparserevlog"}


def stream_requirements(view: View) -> list[str] | None:
    """None if a copy of the files would hold something that the view leaves out."""
    found = view.state.store.requirements
    whole = not view.excluded and requirements.can_be_streamed(found)
    return sorted(found & _FORMATS) if whole else None


def _revlog_names(view: View) -> list[bytes]:
    """From the manifests: both fncache and the changesets' lists of files may have gaps."""
    paths: set[bytes] = set()
    manifests = view.manifests()
    for batch in manifests.batches(range(_count_within(view, manifests.index))):
        paths.update(manifest.paths_written(b"".join(manifests.unpack(batch))))
    return [*sorted(set(map(view.state.store.filelog_name, paths))), MANIFEST, CHANGELOG]


def _count_within(view: View, index: Index) -> int:
    """What came after the view is a suffix, although linkrevs need not ascend before it."""
    return bisect_left(index.linkrevs, True, key=view.count.__le__)


class _Prefix(NamedTuple):
    """The part of a revlog to send, and the shape that it had when the sizes were announced."""

    name: bytes
    stamp: disk.Stamp | None
    header: int
    revisions: int
    data_size: int
    checksum: int

    @property
    def files(self) -> list[tuple[bytes, int]]:
        entries = self.revisions * ENTRY_SIZE
        if self.header & HEADER_INLINE:
            return [(self.name, entries + self.data_size)]
        return [(self.name[:-1] + b"d", self.data_size), (self.name, entries)]


class StreamClone:
    """Measures the store when made, which takes about as long as reading every index."""

    def __init__(self, view: View, with_phases: bool) -> None:
        self._view = view
        self._store = view.state.store
        names = _revlog_names(view)
        self._prefixes = [prefix for prefix in map(self._measure, names) if prefix.revisions]
        self._phaseroots = view.phases.serialize(view.index) if with_phases else b""
        sizes = [size for prefix in self._prefixes for _, size in prefix.files]
        self.file_count = len(sizes) + bool(self._phaseroots)
        self.byte_count = sum(sizes) + len(self._phaseroots)

    def _measure(self, name: bytes) -> _Prefix:
        stamp = disk.stamp(self._store.path(name))
        found = layout.load(self._store, name)
        index = found.index
        count = _count_within(self._view, index)
        if not count and name.startswith(b"data/"):
            raise Revlog(self._store, found).missing()
        size = index.offset(count - 1) + index.entry(count - 1).stored_size if count else 0
        checksum = zlib.crc32(index.raw[: count * ENTRY_SIZE])
        return _Prefix(name, stamp, found.header, count, size, checksum)

    def part(self, number: int) -> Part:
        needs = quote(",".join(stream_requirements(self._view) or ()))
        values = {
            b"bytecount": b"%d" % self.byte_count,
            b"filecount": b"%d" % self.file_count,
            b"requirements": needs.encode(),
        }
        return Part(b"stream2", number, required=values)

    def version_2(self) -> Iterator[bytes]:
        for name, size, content in self._files():
            yield b"s" + _leb128(len(name)) + _leb128(size) + name
            yield from content

    def version_1(self) -> Iterator[bytes]:
        yield b"0\n%d %d\n" % (self.file_count, self.byte_count)
        for name, size, content in self._files():
            yield b"%s\0%d\n" % (encoding.encode_directories(name), size)
            yield from content

    def _files(self) -> Iterator[tuple[bytes, int, Iterable[bytes]]]:
        if self._phaseroots:
            yield b"phaseroots", len(self._phaseroots), [self._phaseroots]
        for prefix in self._prefixes:
            if prefix.name == CHANGELOG:
                self._view.state.check_not_stripped()
            *data, (name, size) = prefix.files
            for data_name, data_size in data:
                yield data_name, data_size, self._data(prefix, data_name)
            yield name, size, [self._index(prefix, size)]

    def _data(self, prefix: _Prefix, name: bytes) -> Iterator[bytes]:
        for offset in range(0, prefix.data_size, _BLOCK_SIZE):
            size = min(_BLOCK_SIZE, prefix.data_size - offset)
            block = self._store.read(name, offset, size)
            if len(block) < size:  # an abort has undone the split that we measured
                revlog = self._reload(prefix)
                block = b"".join(_stored(revlog, prefix.revisions))[offset : offset + size]
            yield block

    def _index(self, prefix: _Prefix, size: int) -> bytes:
        content = self._store.read(prefix.name, 0, size)
        if disk.stamp(self._store.path(prefix.name)) == prefix.stamp:
            return content
        revlog = self._reload(prefix)  # it has grown, and may have been split
        entries = prefix.header.to_bytes(4) + revlog.index.raw[4 : prefix.revisions * ENTRY_SIZE]
        if not prefix.header & HEADER_INLINE:
            return entries
        chunks = enumerate(_stored(revlog, prefix.revisions))
        return b"".join(
            entries[r * ENTRY_SIZE : (r + 1) * ENTRY_SIZE] + chunk for r, chunk in chunks
        )

    def _reload(self, prefix: _Prefix) -> Revlog:
        found = layout.load(self._store, prefix.name)
        if zlib.crc32(found.index.raw[: prefix.revisions * ENTRY_SIZE]) != prefix.checksum:
            raise RepositoryChangedError("history was rewritten while it was being read: try again")
        return Revlog(self._store, found)


def _stored(revlog: Revlog, count: int) -> Iterator[bytes]:
    return (chunk for batch in revlog.batches(range(count)) for chunk in batch.chunks)


def _leb128(number: int) -> bytes:
    digits = [number >> shift & 0x7F | 0x80 for shift in range(0, number.bit_length() or 1, 7)]
    digits[-1] &= 0x7F
    return bytes(digits)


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


def apply_stream(files: FileTransaction, part: Part, payload: Iterator[bytes]) -> list[str]:
    """Write the revlogs and phases into an empty store. The caller must verify it.

    Returns a complaint for each file that was left out because its name is unsafe.
    """
    needs = decode_name(unquote_to_bytes(part.get(b"requirements")))
    if not is_readable(needs.split(","), files.store):
        raise UnsupportedError(f"a stream clone that needs {quoted(needs)} is not supported")
    count = part.get(b"filecount")
    if not count.isdigit():
        raise BundleError("the stream clone is malformed: it has no file count")
    reader, complaints = _Reader(payload), []
    for _ in range(int(count)):
        area, name_size, size = reader.take(1), reader.number(), reader.number()
        if name_size > _MAX_NAME_SIZE:
            raise BundleError("the stream clone is malformed: impossible name")
        name = reader.take(name_size)
        wanted = area == b"s" and _is_history(name)
        if wanted and not _is_safe(name):
            wanted = False
            complaints.append(f"the stream clone holds the unsafe name {quoted(name)}")
        if wanted and files.size(name):
            raise BundleError(f"the stream clone holds {quoted(name)} twice")
        for piece in reader.pieces(size):
            if wanted:
                files.append(name, piece)
    return complaints


def strays(view: View) -> list[str]:
    """Revlogs that no changeset names. `verify` passes them over, and a later pull trusts them."""
    used = {name[:-2] for name in _revlog_names(view)}
    unused = (name for name in view.state.store.fncache() if name[:-2] not in used)
    return [f"no changeset uses {quoted(name)}" for name in sorted(unused)]


def _is_history(name: bytes) -> bool:
    """Caches and whatever else a server offers are dropped."""
    whole = (b"phaseroots", CHANGELOG, b"00changelog.d", MANIFEST, b"00manifest.d")
    return name in whole or name.startswith(b"data/")


def _is_safe(name: bytes) -> bool:
    if not name.startswith(b"data/"):
        return True
    return name.endswith((b".i", b".d")) and manifest.is_safe_path(name[len(b"data/") : -2])
