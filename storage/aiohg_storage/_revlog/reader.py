"""Reading revisions.

A `Revlog` is a cheap, single-threaded handle over a shared `Layout`. It keeps no file open, and
remembers a few recent texts, because the next text wanted is nearly always a delta away.
"""

import io
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise
from typing import NamedTuple, cast

from .._base.errors import CorruptError, RepositoryChangedError, printable
from .._base.memory import SizedCache
from .._base.node import NULL_REV, Rev, hash_revision, short
from . import delta as deltas
from . import version2
from .chunk import ChunkError, decompress
from .index import ENTRY_SIZE, FLAGS_UNHASHED, Columns, Entry, is_run
from .layout import Files, Layout, load

_BATCH_REVISIONS = 512
_BATCH_STORED = 1 << 18
_BATCH_TEXT = 64 << 20  # which bounds what the chunks unpack to
_CACHED_TEXTS = 48
_CACHED_BYTES = 24 << 20
BULK_CACHE_SIZE = 4 << 20  # for those who pass deltas on, and make few texts


# Texts from along delta chains, shared by all handles, so that later reads start nearer.
_CHECKPOINT_SPACING = 32
_MAX_CHECKPOINT = 1 << 20
_checkpoints = SizedCache[tuple[object, Rev], bytes](32 << 20)


class Batch(NamedTuple):
    revs: Sequence[Rev]
    columns: Columns
    chunks: list[bytes]


class Revlog:
    cache_size = _CACHED_BYTES  # the latest text is kept even if it is larger

    def __init__(self, files: Files, layout: Layout, checkpoints: bool = False) -> None:
        self.checkpoints = checkpoints  # worth it only if the index outlives this handle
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

    def batches(self, revs: Sequence[Rev]) -> Iterator[Batch]:
        """The stored chunks of ascending revisions, in batches of bounded size."""
        for at in range(0, len(revs), _BATCH_REVISIONS):
            yield from self._batches(revs[at : at + _BATCH_REVISIONS])

    def _batches(self, revs: Sequence[Rev]) -> Iterator[Batch]:
        columns = self.index.columns(revs)
        if len(revs) > 1 and (
            sum(columns.stored_sizes) > _BATCH_STORED or sum(columns.text_sizes) > _BATCH_TEXT
        ):
            yield from self._batches(revs[: len(revs) // 2])
            yield from self._batches(revs[len(revs) // 2 :])
        elif (inline := self.layout.inline) is not None:
            yield Batch(revs, columns, list(map(inline.__getitem__, revs)))
        else:
            chunks = self._read(revs, columns.stored_sizes)
            if sum(map(len, chunks)) != sum(columns.stored_sizes):
                chunks = self._after_undone_split(revs)
            if (docket := self.layout.docket) is not None:
                chunks = list(map(docket.marked, revs, chunks))
            yield Batch(revs, columns, chunks)

    def _read(self, revs: Sequence[Rev], sizes: Sequence[int]) -> list[bytes]:
        name, offset_of = self.layout.data_name, self.index.offset
        start = offset_of(revs[0])
        span = offset_of(revs[-1]) + sizes[-1] - start
        if span == sum(sizes) and is_run(revs):
            return list(map(io.BytesIO(self.files.read(name, start, span)).read, sizes))
        if not 0 <= span <= 4 * _BATCH_STORED:  # far apart, as the links of a sparse chain may be
            half = len(revs) // 2
            return self._read(revs[:half], sizes[:half]) + self._read(revs[half:], sizes[half:])
        data = self.files.read(name, start, span)
        starts = [offset_of(rev) - start for rev in revs]
        return [data[at : at + size] for at, size in zip(starts, sizes, strict=True)]

    def _after_undone_split(self, revs: Sequence[Rev]) -> list[bytes]:
        """The data file is short. That is damage, unless an abort put the data back inline."""
        self.check_unchanged(revs[-1] + 1)
        inline = load(self.files, self.index.name).inline
        if inline is not None:
            return [inline[rev] for rev in revs]
        if len(revs) > 1:  # to name the first revision that is affected
            return [next(self._batches([rev])).chunks[0] for rev in revs]
        raise self.damaged(revs[0], "lies beyond the end of the data")

    def unpack(self, batch: Batch, done: list[bytes | None] | None = None) -> list[bytes]:
        """Use up a batch, decompressing the chunks that are not `done` already."""
        chunks = batch.chunks
        if done is not None and None not in done:
            return cast(list[bytes], done)
        for number, chunk in enumerate(done or [None] * len(chunks)):
            try:
                chunks[number] = decompress(chunks[number]) if chunk is None else chunk
            except ChunkError as error:
                raise self.damaged(batch.revs[number], str(error)) from None
        return chunks

    def chunks(self, revs: Sequence[Rev]) -> Iterator[tuple[Rev, Entry, bytes]]:
        """The decompressed chunks of ascending revisions."""
        for batch in self.batches(revs):
            entries = map(self.index.entry, batch.revs)
            yield from zip(batch.revs, entries, self.unpack(batch), strict=True)

    def text(self, rev: Rev) -> bytes:
        """The stored text, not checked against its node."""
        if rev == NULL_REV:
            return b""
        if (text := self._texts.get(rev)) is not None:
            return text
        chain, start = self._chain_to_rebuild(rev)
        chunks = (chunk for batch in self.batches(chain) for chunk in self.unpack(batch))
        try:
            if start is None:
                text, chain = next(chunks), chain[1:]
            else:
                text = start
            keeping = self.checkpoints and len(chain) >= _CHECKPOINT_SPACING // 2
            stops = [
                n + 1 for n, link in enumerate(chain) if keeping and not link % _CHECKPOINT_SPACING
            ]
            for begin, end in pairwise([0, *stops, len(chain)]):
                if end - begin == 1:
                    text = deltas.apply(text, next(chunks))
                elif end > begin:
                    handed, text = [text], b""  # so that a huge base is freed once it is copied
                    text = deltas.apply_chain(handed.pop(), islice(chunks, end - begin))
                if end in stops and len(text) <= _MAX_CHECKPOINT:
                    _checkpoints.put((self.index.token, chain[end - 1]), text, len(text) + 200)
        except deltas.DeltaError as error:
            raise self.damaged(rev, str(error)) from None
        self.remember(rev, text)
        return text

    def _chain_to_rebuild(self, rev: Rev) -> tuple[list[Rev], bytes | None]:
        """The chunks to read, and the text that the first patches, unless it is a text itself."""
        bases, general, texts = self.index.bases, self.layout.generaldelta, self._texts
        chain: list[Rev] = []
        start: bytes | None = b""
        while rev != NULL_REV:
            start = texts.get(rev)
            if start is None and self.checkpoints and not rev % _CHECKPOINT_SPACING:
                start = _checkpoints.get((self.index.token, rev))
            if start is not None:
                break
            chain.append(rev)
            if bases[rev] == rev:
                break
            rev, start = bases[rev] if general else rev - 1, b""
        return chain[::-1], start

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

    def sidedata(self, rev: Rev) -> dict[int, bytes]:
        docket = self.layout.docket
        if docket is None or not (extra := docket.extras[rev]).sidedata_size:
            return {}
        stored = self.files.read(
            docket.sidedata_name, min(extra.sidedata_offset, 2**62), extra.sidedata_size
        )
        try:
            return version2.parse_sidedata(stored, extra)
        except ChunkError as error:
            raise self.damaged(rev, str(error)) from None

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
        while len(texts) > _CACHED_TEXTS or (
            self._cached_bytes > self.cache_size and len(texts) > 1
        ):
            self._cached_bytes -= len(texts.pop(next(iter(texts))))

    def forget_texts(self) -> None:
        self._texts, self._cached_bytes = {}, 0

    def recent_texts(self, count: int) -> list[tuple[Rev, bytes]]:
        return list(self._texts.items())[-count:]

    def check_unchanged(self, count: int) -> None:
        """Fail if the first `count` revisions were rewritten (strip, censor) since loading."""
        if self.layout.still_stands is not None and self.layout.still_stands():
            return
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
