"""Rebuilding and hashing a whole revlog, a run of revisions at a time."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import TypeAlias

from .._base.errors import CorruptError, LimitError
from .._base.limits import Limits, format_size
from .._base.node import NULL_NODE, Rev
from . import delta
from .chunk import ChunkError, ChunkTooLargeError, decompress
from .hashing import HashChecker
from .index import ENTRY, Entry
from .layout import HEADER_GENERALDELTA, HEADER_INLINE, VERSION_1
from .reader import Batch, Revlog

# A revision, its text, and the hunks that made it unless it is stored whole.
Rebuilt: TypeAlias = tuple[Rev, Entry, bytes, list[delta.Hunk] | None]

_RUN_SIZE = 3 << 20  # of text, which is held until it has been hashed


class Budget:
    """Holds revlogs from elsewhere to the limits on a bundle."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._left = limits.max_unpacked_size

    def check_size(self, size: int) -> None:
        if size > self._limits.max_revision_size:
            limit = format_size(self._limits.max_revision_size)
            raise LimitError(f"a revision is larger than the limit of {limit} (max_revision_size)")

    def unpack(self, revlog: Revlog, batch: Batch) -> list[bytes]:
        self.check_size(max(batch.columns.text_sizes))
        chunks = []
        for rev, stored in zip(batch.revs, batch.chunks, strict=True):
            most = min(self._left, self._limits.max_revision_size)
            try:
                chunks.append(decompress(stored, most))
                size = len(chunks[-1])
            except ChunkTooLargeError:
                size = most + 1
            except ChunkError as error:
                raise revlog.damaged(rev, str(error)) from None
            self._left -= size
            if size > most:
                self.check_size(size)
                limit = format_size(self._limits.max_unpacked_size)
                raise LimitError(
                    f"the files unpack to more than the limit of {limit} (max_unpacked_size)"
                )
        return chunks


def is_plain(revlog: Revlog, count: int, changesets: int) -> bool:
    """Whether the index is of the usual kind, with nothing to report or to look into."""
    index, header = revlog.index, revlog.layout.header
    if header & ~(HEADER_INLINE | HEADER_GENERALDELTA) != VERSION_1:
        return False
    offset, nodes = 0, set()
    for position, stored, size, _, linkrev, _, _, node in islice(
        ENTRY.iter_unpack(bytes(index.raw)), count
    ):
        if position != offset << 16 or size < 0 or linkrev >= changesets:
            return False
        offset += stored
        nodes.add(node)
    return len(nodes) == count


def nodes(revlog: Revlog) -> list[bytes]:
    return [row[-1] for row in ENTRY.iter_unpack(bytes(revlog.index.raw))]


def unpacked(revlog: Revlog, count: int, budget: Budget | None) -> Iterator[bytes]:
    """The chunks of the first `count` revisions."""
    if budget or revlog.layout.inline is None:
        for batch in revlog.batches(range(count)):
            yield from budget.unpack(revlog, batch) if budget else revlog.unpack(batch)
        return
    for rev, stored in enumerate(revlog.layout.inline[:count]):
        try:
            yield decompress(stored)
        except ChunkError as error:
            raise revlog.damaged(rev, str(error)) from None


def runs(
    revlog: Revlog, count: int, budget: Budget | None
) -> Iterator[tuple[Sequence[Rev], list[Rebuilt] | None]]:
    """All revisions in order. A run that comes with None is to be looked at one by one.

    With a budget, a chunk that cannot be unpacked ends it, since the rest would escape the budget.
    """
    done = 0
    try:
        for batch in revlog.batches(range(count)):
            chunks = budget.unpack(revlog, batch) if budget else revlog.unpack(batch)
            start = size = 0
            for end, text_size in enumerate(batch.columns.text_sizes, 1):
                size += text_size
                if size >= _RUN_SIZE or end == len(chunks):
                    revs = batch.revs[start:end]
                    yield revs, rebuild_run(revlog, revs, chunks[start:end])
                    start, size, done = end, 0, revs[-1] + 1
    except CorruptError:
        if budget:
            raise
        yield range(done, count), None


def rebuild_run(revlog: Revlog, revs: Sequence[Rev], chunks: list[bytes]) -> list[Rebuilt] | None:
    """The texts from their unpacked chunks. None unless each has its size and hash, and no flag."""
    index, hashes = revlog.index, HashChecker[bool]()
    rebuilt: list[Rebuilt] = []
    for rev, chunk in zip(revs, chunks, strict=True):
        entry = index.entry(rev)
        flags, _, size, _, _, p1, p2, node = entry
        text, hunks = chunk, None
        if (base := revlog.delta_base(rev, entry)) is not None:
            try:
                old = revlog.text(base)
                hunks = delta.parse(chunk, len(old))
            except (CorruptError, delta.DeltaError):
                return None
            text = delta.apply_hunks(old, chunk, hunks)
        if flags & 0xFFFF or len(text) != size:
            return None
        if hashes.add(text, index.node(p1), NULL_NODE if p2 < 0 else index.node(p2), node, True):
            return None
        revlog.remember(rev, text)
        rebuilt.append((rev, entry, text, hunks))
    return None if hashes.finish() else rebuilt
