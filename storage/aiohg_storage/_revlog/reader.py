"""Reading revisions.

A `Revlog` is a cheap, single-threaded handle over a shared `Layout`. It keeps no file open, and
remembers a few recent texts, because the next text wanted is nearly always a delta away.
"""

from collections.abc import Iterator, Sequence

from .._errors import CorruptError, RepositoryChangedError, printable
from .._node import NULL_REV, Rev, hash_revision, short
from . import delta as deltas
from .chunk import ChunkError, decompress
from .index import ENTRY_SIZE, FLAGS_UNHASHED, Entry
from .layout import Files, Layout, load

_READ_AHEAD = 1 << 20
_CACHED_TEXTS = 48
_CACHED_BYTES = 24 << 20


class Revlog:
    def __init__(self, files: Files, layout: Layout) -> None:
        self.files = files
        self.layout = layout
        self.index = layout.index
        self._texts: dict[Rev, bytes] = {}
        self._cached_bytes = 0

    def __len__(self) -> int:
        return len(self.index)

    def rev(self, node: bytes) -> Rev:
        """The rev of a node that the repository itself refers to, and so must hold."""
        rev = self.index.find(node)
        if rev is None:
            raise CorruptError(f"{printable(self.index.name)} lacks revision {short(node)}")
        return rev

    def delta_base(self, rev: Rev, entry: Entry) -> Rev | None:
        """The revision that the stored chunk patches, or None if it is a full text."""
        if entry.base == rev:
            return None
        return entry.base if self.layout.generaldelta else rev - 1

    def text_size(self, rev: Rev) -> int:
        if rev == NULL_REV:
            return 0
        size = self.index.entry(rev).text_size
        return size if size >= 0 else len(self.text(rev))  # very old revlogs do not record it

    def chunks(self, revs: Sequence[Rev]) -> Iterator[tuple[Rev, Entry, bytes]]:
        """The decompressed chunks of ascending revisions, read in large windows."""
        if not revs:
            return
        entry_of = self.index.entry
        last = entry_of(revs[-1])
        end_of_last = last.offset + last.stored_size
        window, window_start, window_end = b"", 0, 0
        for rev in revs:
            entry = entry_of(rev)
            start = entry.offset_and_flags >> 16
            end = start + entry.stored_size
            if (inline := self.layout.inline) is not None:
                shift = ENTRY_SIZE * (rev + 1)
                chunk = bytes(inline[start + shift : end + shift])
            elif window_start <= start and end <= window_end:
                chunk = window[start - window_start : end - window_start]
            elif end - start >= _READ_AHEAD:
                chunk = self.files.read(self.layout.data_name, start, end - start)
            else:
                size = max(end, min(end_of_last, start + _READ_AHEAD)) - start
                window = self.files.read(self.layout.data_name, start, size)
                window_start, window_end = start, start + len(window)
                chunk = window[: end - start]
            if len(chunk) != end - start:
                chunk = self._chunk_after_undone_split(rev, entry)
            try:
                chunk = decompress(chunk)
            except ChunkError as error:
                raise self.damaged(rev, str(error)) from None
            yield rev, entry, chunk

    def _chunk_after_undone_split(self, rev: Rev, entry: Entry) -> bytes:
        """The data file is short. That is damage, unless an abort put the data back inline."""
        now = load(self.files, self.index.name)
        if len(now.index) <= rev or now.index.entry(rev) != entry:
            raise self._changed()
        if now.inline is None or self.layout.inline is not None:
            raise self.damaged(rev, "lies beyond the end of the data")
        start = entry.offset + ENTRY_SIZE * (rev + 1)
        return bytes(now.inline[start : start + entry.stored_size])

    def text(self, rev: Rev) -> bytes:
        """The stored text, not checked against its node."""
        if rev == NULL_REV:
            return b""
        if (text := self._texts.get(rev)) is not None:
            return text
        chain = []
        base: Rev | None = rev
        while base is not None and base != NULL_REV and base not in self._texts:
            chain.append(base)
            base = self.delta_base(base, self.index.entry(base))
        chunks = (chunk for _, _, chunk in self.chunks(chain[::-1]))
        try:
            if len(chain) == 1:
                text = next(chunks) if base is None else deltas.apply(self.text(base), next(chunks))
            else:
                text = deltas.apply_chain(next(chunks) if base is None else self.text(base), chunks)
        except deltas.DeltaError as error:
            raise self.damaged(rev, str(error)) from None
        self.remember(rev, text)
        return text

    def text_from(self, rev: Rev, entry: Entry, chunk: bytes) -> bytes:
        """Like `text`, for a caller that has the revision's chunk in hand."""
        base = self.delta_base(rev, entry)
        try:
            text = chunk if base is None else deltas.apply(self.text(base), chunk)
        except deltas.DeltaError as error:
            raise self.damaged(rev, str(error)) from None
        self.remember(rev, text)
        return text

    def texts(self, revs: Sequence[Rev]) -> Iterator[tuple[Rev, Entry, bytes]]:
        """The texts of ascending revisions."""
        for rev, entry, chunk in self.chunks(revs):
            yield rev, entry, chunk if entry.base == rev else self.text_from(rev, entry, chunk)

    def checked_text(self, rev: Rev) -> bytes:
        text = self.text(rev)
        if rev != NULL_REV:
            self.check_hash(rev, self.index.entry(rev), text)
        return text

    def check_hash(self, rev: Rev, entry: Entry, text: bytes) -> None:
        if entry.flags & FLAGS_UNHASHED:
            return
        node_of = self.index.node
        if hash_revision(text, node_of(entry.p1), node_of(entry.p2)) != entry.node:
            raise self.damaged(rev, "does not match its hash")

    def remember(self, rev: Rev, text: bytes) -> None:
        texts = self._texts
        if len(text) > _CACHED_BYTES or rev in texts:
            return
        texts[rev] = text
        self._cached_bytes += len(text)
        while len(texts) > _CACHED_TEXTS or self._cached_bytes > _CACHED_BYTES:
            self._cached_bytes -= len(texts.pop(next(iter(texts))))

    def check_unchanged(self, count: int) -> None:
        """Fail if the first `count` revisions were rewritten (strip, censor) since loading."""
        size = count * ENTRY_SIZE
        if load(self.files, self.index.name).index.raw[:size] != self.index.raw[:size]:
            raise self._changed()

    def _changed(self) -> RepositoryChangedError:
        name = printable(self.index.name)
        return RepositoryChangedError(f"{name} was rewritten while it was being read: try again")

    def damaged(self, rev: Rev, cause: str) -> CorruptError:
        node = short(self.index.node(rev))
        return CorruptError(f"{printable(self.index.name)} is damaged: revision {node} {cause}")

    def missing(self) -> CorruptError:
        return CorruptError(f"{printable(self.index.name)} is missing or empty")
