"""A reply whose bulk is a stream clone.

The cache holds the revlogs and hg's caches. What may change without a new changeset comes afresh:
the phases, as one more file, and the parts that follow. Changesets that are newer than the entry
follow as a changegroup, which hg applies on top.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from struct import Struct
from typing import ClassVar

from aiohg_storage import Phase
from aiohg_storage._exchange import bundle, in_blocks, keys, parts, stream

from .order import PHASES_PART, Order, reporting_failure

_COUNTS = Struct(">QQ")  # of files and of their bytes


@dataclass(frozen=True)
class StreamOrder(Order):
    """`version` is that of the changegroup which may follow."""

    publishing: bool = True

    preface_size: ClassVar[int] = _COUNTS.size

    @property
    def family(self) -> str:
        return f"stream-part2-{self.compression.value}-"

    def location(self, key: str, entry_id: str) -> str | None:
        """A file that never changes cannot tell phases."""
        return super().location(key, entry_id) if self.publishing else None

    def middle(self) -> Iterator[bytes]:
        clone = stream.StreamClone(self.outgoing.view, self.publishing, with_caches=True)
        yield from (b"" for _ in clone.measure())
        yield _COUNTS.pack(clone.file_count, clone.byte_count)
        yield from reporting_failure(in_blocks(clone.version_2()))

    def head(self, changesets: int, preface: bytes) -> bytes:
        files, size = _COUNTS.unpack(preface)
        roots = self._phase_roots(changesets)
        part = stream.part(self.outgoing.view.state.store, files + bool(roots), size + len(roots))
        first = bundle.encode_payload(stream.store_file(b"phaseroots", roots)) if roots else b""
        return self.before + bundle.encode_part_header(part) + first

    def _phase_roots(self, changesets: int) -> bytes:
        if self.publishing or not changesets:
            return b""
        view, last = self.outgoing.view, self.outgoing.revs[changesets - 1]
        roots = sorted(rev for rev in view.phases.roots if rev <= last)
        served = (view.node(rev).hex().encode() for rev in roots if rev not in view.excluded)
        return b"".join(b"%d %s\n" % (Phase.DRAFT, node) for node in served)

    def tail(self, more: bytes = b"") -> bytes:
        if more:  # which would all be draft, as hg asks for no phases with a stream
            heads = keys.phase_heads(self.outgoing.view, self.outgoing.heads, self.publishing)
            part = bundle.Part(b"phase-heads", PHASES_PART)
            more += bundle.encode_part(part, parts.encode_phases(heads))
        return super().tail(more)


@dataclass(frozen=True)
class OldStreamOrder(StreamOrder):
    """Version 1, which is the whole reply."""

    @property
    def family(self) -> str:
        return "stream-bare1-none-"

    def middle(self) -> Iterator[bytes]:
        clone = stream.StreamClone(self.outgoing.view, self.publishing, with_caches=False)
        yield from (b"" for _ in clone.measure())
        yield _COUNTS.pack(clone.file_count, clone.byte_count)
        yield from in_blocks(clone.version_1())

    def head(self, changesets: int, preface: bytes) -> bytes:
        files, size = _COUNTS.unpack(preface)
        roots = self._phase_roots(changesets)
        first = b"phaseroots\0%d\n%s" % (len(roots), roots) if roots else b""
        return b"0\n%d %d\n%s" % (files + bool(roots), size + len(roots), first)
