"""Appending revisions, and choosing how each is stored.

A delta is kept while reading the revision stays cheap: its chain has at most 1000 deltas, and
weighs at most twice the text. Past that we try a delta against the chain's own full text, and
failing that store a full text.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from .._errors import CorruptError, printable
from .._node import NULL_REV, Rev
from .chunk import compress
from .index import ENTRY_SIZE, FLAG_CENSORED, Entry
from .layout import HEADER_INLINE, Files, Layout
from .reader import Revlog

MAX_CHAIN_LENGTH = 1000
MAX_INLINE_SIZE = 131072
_MAX_DIFFED_SIZE = 32 << 20  # diffing holds both texts, which for huge files is the greater cost


class WritableFiles(Files, Protocol):
    def size(self, name: bytes) -> int: ...
    def append(self, name: bytes, *pieces: bytes) -> None: ...
    def replace(self, name: bytes, content: bytes) -> None: ...


@dataclass(frozen=True, slots=True)
class WritePolicy:
    header: int  # for a revlog that does not exist yet
    zstd: bool
    diff: Callable[[bytes, bytes], bytes] | None  # None stores full texts only


class _Chain(NamedTuple):
    start: Rev
    length: int
    weight: int


class RevlogWriter(Revlog):
    """A revlog inside a transaction. It owns its layout, and reads see what was appended."""

    files: WritableFiles

    def __init__(self, files: WritableFiles, layout: Layout, policy: WritePolicy) -> None:
        super().__init__(files, layout)
        self._policy = policy
        self._chains: dict[Rev, _Chain] = {}
        self._data_size = layout.index.data_size()
        if not len(layout.index):
            layout.header = policy.header
            layout.inline = b"" if policy.header & HEADER_INLINE else None
        if layout.inline is not None:
            layout.inline = bytearray(layout.inline)
        # Appending after stray bytes would put every later revision at the wrong offset.
        if layout.torn or (
            layout.inline is None and files.size(layout.data_name) != self._data_size
        ):
            raise CorruptError(
                f"{printable(layout.index.name)} is damaged: its index and data do not end together"
            )

    def add(
        self,
        node: bytes,
        p1: Rev,
        p2: Rev,
        linkrev: Rev,
        text: bytes,
        base: Rev = NULL_REV,
        delta: bytes = b"",
        flags: int = 0,
    ) -> Rev:
        """Append a revision whose hash the caller has checked. `delta` is used if it suits."""
        rev = len(self.index)
        chosen = None
        if rev and self._policy.diff and not flags & FLAG_CENSORED:
            chosen = self._choose_delta(rev, p1 if p1 != NULL_REV else p2, text, base, delta)
        if chosen is None:
            marker, body = compress(text, self._policy.zstd)
            base, chain = rev, _Chain(rev, 0, len(marker) + len(body))
        else:
            base, chain, marker, body = chosen
            if not self.layout.generaldelta:
                base = chain.start
        size = len(marker) + len(body)
        if self.layout.inline is not None and self._data_size + size >= MAX_INLINE_SIZE:
            self.split()
        position = self._data_size << 16 | flags
        packed = self.index.append(Entry(position, size, len(text), base, linkrev, p1, p2, node))
        if not rev:
            packed = self.layout.header.to_bytes(4) + packed[4:]
        if isinstance(self.layout.inline, bytearray):
            record = packed + marker + body
            self.layout.inline += record
            self.files.append(self.index.name, record)
        else:
            self.files.append(self.layout.data_name, marker, body)
            self.files.append(self.index.name, packed)
        self._data_size += size
        if self._policy.diff:
            self._chains[rev] = chain
            self.remember(rev, text)
        return rev

    def _choose_delta(
        self, rev: Rev, parent: Rev, text: bytes, base: Rev, delta: bytes
    ) -> tuple[Rev, _Chain, bytes, bytes] | None:
        general = self.layout.generaldelta
        if base == NULL_REV or not (general or base == rev - 1):
            base = parent if general else rev - 1
            made = self._diff(base, text)
            if made is None:
                return None
            delta = made
        if len(delta) >= len(text) or self.index.entry(base).flags & FLAG_CENSORED:
            return None
        start, length, weight = self._chain(base)
        marker, body = compress(delta, self._policy.zstd)
        weight += len(marker) + len(body)
        if length < MAX_CHAIN_LENGTH and weight <= 2 * len(text):
            return base, _Chain(start, length + 1, weight), marker, body
        if not general or length < MAX_CHAIN_LENGTH:
            return None
        # A long chain of small changes to a large text: most of its first text still stands.
        made = self._diff(start, text)
        if made is None or len(made) >= len(text) // 2:
            return None
        marker, body = compress(made, self._policy.zstd)
        weight = self._chain(start).weight + len(marker) + len(body)
        return (start, _Chain(start, 1, weight), marker, body) if weight <= 2 * len(text) else None

    def _diff(self, base: Rev, text: bytes) -> bytes | None:
        if base == NULL_REV or not self._policy.diff:
            return None
        if max(len(text), self.text_size(base)) > _MAX_DIFFED_SIZE:
            return None
        return self._policy.diff(self.text(base), text)

    def _chain(self, rev: Rev) -> _Chain:
        if (known := self._chains.get(rev)) is not None:
            return known
        length = weight = 0
        at = rev
        while True:
            entry = self.index.entry(at)
            weight += entry.stored_size
            base = self.delta_base(at, entry)
            if base is None or base == NULL_REV:
                return _Chain(at, length, weight)
            at, length = base, length + 1

    def split(self) -> None:
        """Move inline data to its own file. The transaction keeps the old index until it ends."""
        layout = self.layout
        inline, layout.inline = layout.inline, None
        layout.header &= ~HEADER_INLINE
        if inline is None:
            return
        if self.files.size(layout.data_name):  # left by a tool that died while splitting
            self.files.replace(layout.data_name, b"")
        for rev in range(len(self.index)):
            entry = self.index.entry(rev)
            start = entry.offset + ENTRY_SIZE * (rev + 1)
            self.files.append(layout.data_name, bytes(inline[start : start + entry.stored_size]))
        if inline:
            self.files.replace(self.index.name, layout.header.to_bytes(4) + self.index.raw[4:])
