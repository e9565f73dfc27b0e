"""Some of a revlog's revisions, as the files of a revlog that holds no others.

No lock is taken. Sizes are settled first, and the bytes are read later, by when the revlog may
have grown or been split. Whatever else has happened to it is an error.
"""

import zlib
from array import array
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import count
from typing import NamedTuple

from .._base.errors import RepositoryChangedError
from .._base.node import NULL_REV, Rev
from . import layout
from .chunk import compress
from .index import ENTRY, ENTRY_SIZE, FLAGS_UNHASHED, Entry
from .layout import HEADER_INLINE, VERSION_1, Files
from .reader import Revlog

_MAX_DIFFED_SIZE = 32 << 20


class File(NamedTuple):
    name: bytes
    size: int
    blocks: Iterable[bytes]


class Subset:
    """`links` maps each revision to its new linkrev, and holds the parents of all that it holds."""

    __slots__ = "_checksum", "_data_size", "_diff", "_header", "_links", "_name", "_raw", "_revs"

    def __init__(
        self,
        revlog: Revlog,
        content: bytes,
        links: Mapping[Rev, Rev],
        diff: Callable[[bytes, bytes], bytes],
    ) -> None:
        """`content` is that of the index file, if it is to hand."""
        index, revs = revlog.index, sorted(links)
        linkrevs, end = array("i", map(links.__getitem__, revs)), revs[-1] + 1
        self._name = index.name
        self._header = revlog.layout.header or VERSION_1
        self._diff = diff
        self._checksum = zlib.crc32(index.raw[: end * ENTRY_SIZE])
        self._revs: range | array[int] = range(end) if end == len(revs) else array("i", revs)
        self._links: array[int] | None = linkrevs  # None if the entries can stay as they are
        self._raw: int | None = None  # the CRC of an inline file that can
        if revlog.layout.header and linkrevs == index.linkrevs[:end]:
            self._links, last = None, index.entry(end - 1)
            self._data_size = last.offset + last.stored_size
            if self._header & HEADER_INLINE and content:
                self._raw = zlib.crc32(content[: self.size])
        else:
            self._data_size = sum(entry.stored_size for entry, _ in self._renumbered(revlog))

    @classmethod
    def whole(cls, name: bytes, content: bytes, entries: bytes) -> "Subset | None":
        """All of a sound inline revlog, with its own links. None if its offsets are odd."""
        self, last = cls.__new__(cls), ENTRY.unpack_from(entries, len(entries) - ENTRY_SIZE)
        self._name, self._header = name, int.from_bytes(content[:4])  # `_diff` is never needed
        self._checksum, self._raw = zlib.crc32(entries), zlib.crc32(content)
        self._revs, self._links = range(len(entries) // ENTRY_SIZE), None
        self._data_size = len(content) - len(entries)
        return self if (last[0] >> 16) + last[1] == self._data_size else None

    @property
    def name(self) -> bytes:
        return self._name

    def is_all_of(self, content: bytes) -> bool:
        """Whether an index file with this content can be sent as it is, and alone."""
        return len(content) == self.size and zlib.crc32(content) == self._raw

    @property
    def size(self) -> int:
        return len(self._revs) * ENTRY_SIZE + self._data_size

    @property
    def file_count(self) -> int:
        return 1 if self._header & HEADER_INLINE else 2

    def files(self, source: Files) -> Iterator[File]:
        """Use up each before asking for the next."""
        name = self._name
        if self._raw is not None:
            content = source.read(name, 0, self.size)
            if zlib.crc32(content) == self._raw:
                yield File(name, self.size, [content])
                return
        revlog = self._reload(source)
        entries = bytearray()
        chunks = self._chunks(revlog, entries)
        if self._header & HEADER_INLINE:
            pieces = list(chunks)
            entries[:4] = self._header.to_bytes(4)
            rows = (entries[at : at + ENTRY_SIZE] for at in range(0, len(entries), ENTRY_SIZE))
            yield File(name, self.size, [b"".join(map(bytearray.__add__, rows, pieces))])
            return
        yield File(name[:-1] + b"d", self._data_size, chunks)
        self._reload(source)  # as a strip or a censoring may have changed the data under us
        entries[:4] = self._header.to_bytes(4)
        yield File(name, len(entries), [bytes(entries)])

    def _reload(self, source: Files) -> Revlog:
        found = layout.load(source, self._name)
        if zlib.crc32(found.index.raw[: (self._revs[-1] + 1) * ENTRY_SIZE]) != self._checksum:
            raise RepositoryChangedError("history was rewritten while it was being read: try again")
        return Revlog(source, found)

    def _chunks(self, revlog: Revlog, entries: bytearray) -> Iterator[bytes]:
        """Each revision's data. Their entries are gathered on the way."""
        stored = (chunk for batch in revlog.batches(self._revs) for chunk in batch.chunks)
        if self._links is None:
            entries += revlog.index.raw[: len(self._revs) * ENTRY_SIZE]
            yield from stored
            return
        for (entry, made), chunk in zip(self._renumbered(revlog), stored, strict=True):
            entries += ENTRY.pack(*entry)
            yield chunk if made is None else made

    def _renumbered(self, revlog: Revlog) -> Iterator[tuple[Entry, bytes | None]]:
        """Each new entry, with new data if the old is a delta against something left out."""
        assert self._links is not None
        general = revlog.layout.generaldelta
        numbers = {NULL_REV: NULL_REV}
        offset = chain_start = 0
        for number, rev, link in zip(count(), self._revs, self._links):
            entry, made = revlog.index.entry(rev), None
            base = revlog.delta_base(rev, entry)
            if base is not None and (base not in numbers or not (general or number)):
                base, made = self._redo(revlog, rev, entry)
            numbers[rev] = number
            if base is None:
                chain_start = number
            size = entry.stored_size if made is None else len(made)
            text_size = entry.text_size if entry.text_size >= 0 else revlog.text_size(rev)
            field = numbers[base] if general and base is not None else chain_start
            parents = numbers[entry.p1], numbers[entry.p2]
            position = offset << 16 | entry.flags
            yield Entry(position, size, text_size, field, link, *parents, entry.node), made
            offset += size

    def _redo(self, revlog: Revlog, rev: Rev, entry: Entry) -> tuple[Rev | None, bytes]:
        """Compressed with zlib, which every store can hold."""
        text, base = revlog.checked_text(rev), entry.p1
        if revlog.layout.generaldelta and base != NULL_REV:
            flags = entry.flags | revlog.index.entry(base).flags
            is_small = max(len(text), revlog.text_size(base)) < _MAX_DIFFED_SIZE
            if is_small and not flags & FLAGS_UNHASHED:
                change = self._diff(revlog.text(base), text)
                if len(change) < len(text):
                    return base, b"".join(compress(change, zstd=False))
        return None, b"".join(compress(text, zstd=False))
