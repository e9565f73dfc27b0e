"""Appending revisions, and choosing how each is stored.

A delta is kept while reading the revision stays cheap: its chain has at most 1000 deltas, and
weighs at most twice the text. Past that we try a delta against the chain's own full text, and
failing that store a full text.
"""

from collections.abc import Callable, Container, Iterable
from dataclasses import dataclass
from operator import add
from typing import NamedTuple, Protocol, TypeAlias

from .._base.errors import CorruptError, UnsupportedError, printable
from .._base.node import NULL_REV, Rev
from . import version0
from .chunk import Precompressed, compress, uncompressed
from .delta import DeltaError, apply_chain, patched_size
from .index import FLAGS_UNHASHED, Index
from .layout import HEADER_INLINE, Files, Layout
from .reader import BULK_CACHE_SIZE, Revlog

MAX_CHAIN_LENGTH = 1000
MAX_INLINE_SIZE = 131072
_ENDLESS = 1 << 48
_MAX_UNAPPLIED = 3 << 20
_KEPT_CHAINS = 2048  # older ones are worked out again from the index
_WARM_TEXTS = 8
_WARM_SIZE = 1 << 20
_MAX_DIFFED_SIZE = 32 << 20  # diffing holds both texts, which for huge files is the greater cost


class WritableFiles(Files, Protocol):
    def size(self, name: bytes) -> int: ...
    def append(self, name: bytes, data: bytes) -> None: ...
    def replace(self, name: bytes, content: bytes) -> None: ...


@dataclass(frozen=True, slots=True)
class WritePolicy:
    header: int  # for a revlog that does not exist yet
    zstd: bool
    diff: Callable[[bytes, bytes], bytes] | None  # None stores full texts only


# The revision that starts a chain, the number of deltas on it, their stored size with it, and the
# size of the text that it gives.
_Chain: TypeAlias = tuple[Rev, int, int, int]
# As in a changegroup: node, p1, p2, base, link, flags and the delta itself.
Delta: TypeAlias = tuple[bytes, bytes, bytes, bytes, bytes, int, bytes]


class Warmth(NamedTuple):
    """The latest texts of a committed writer, and their chains, for the next one to start with."""

    of: Index
    revisions: list[tuple[Rev, bytes, _Chain | None]]


class RevlogWriter(Revlog):
    """A revlog inside a transaction. It owns its layout, and reads see what was appended."""

    files: WritableFiles
    cache_size = BULK_CACHE_SIZE

    def __init__(self, files: WritableFiles, layout: Layout, policy: WritePolicy) -> None:
        super().__init__(files, layout)
        self._policy = policy
        self._chains: dict[Rev, _Chain] = {}
        # Recent revisions whose texts nobody has needed yet, each with its base.
        self._unapplied: dict[Rev, tuple[Rev, bytes]] = {}
        self._unapplied_size = 0
        self._unwritten: tuple[list[bytes], list[bytes]] = [], []  # index entries, and chunks
        self._data_size = layout.index.data_size()
        if not len(layout.index):
            layout.header = policy.header
            layout.inline = [] if policy.header & HEADER_INLINE else None
        self._general = layout.generaldelta
        # Appending after stray bytes would put every later revision at the wrong offset.
        inline = layout.inline
        stored = files.size(layout.data_name) if inline is None else sum(map(len, inline))
        if layout.torn or stored != self._data_size:
            raise CorruptError(
                f"{printable(layout.index.name)} is damaged: its index and data do not end together"
            )

    def warmth(self) -> Warmth:
        if self._unapplied:
            self.text(next(reversed(self._unapplied)))
        recent = self.recent_texts(_WARM_TEXTS)
        while len(recent) > 1 and sum(len(text) for _, text in recent) > _WARM_SIZE:
            del recent[0]
        return Warmth(self.index, [(rev, text, self._chains.get(rev)) for rev, text in recent])

    def warm_up(self, warmth: Warmth | None) -> None:
        for rev, text, chain in warmth.revisions if warmth and warmth.of is self.index else ():
            self.remember(rev, text)
            if chain is not None:
                self._chains[rev] = chain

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
        ready: Precompressed | None = None,
    ) -> Rev:
        """Append a revision whose hash the caller checks. `delta` is used if it suits."""
        rev = len(self.index.p2)
        chosen = None
        if rev and self._policy.diff and not flags & FLAGS_UNHASHED:
            chosen = self._choose_delta(rev, p1 if p1 != NULL_REV else p2, text, base, delta, ready)
        if chosen is None:
            marker, body = self._compress(text, ready)
            base, chain = rev, (rev, 0, len(marker) + len(body), len(text))
        else:
            base, chain, marker, body = chosen
            if not self._general:
                base = chain[0]
        self._append(marker, body, flags, len(text), base, linkrev, p1, p2, node)
        if self._policy.diff:
            if not flags:
                self._chains[rev] = chain
            self.remember(rev, text)
        return rev

    def add_deltas(
        self, deltas: Iterable[tuple[Delta, bytes | None, Rev]], most: int, barred: Container[Rev]
    ) -> list[tuple[Rev, int]]:
        """Append deltas as they are, without making their texts, for as long as that can be done.

        Each comes with its zstd frame, if known, and its linkrev. It stops at the first that is
        not new, has a parent or base that is missing, a `barred` base, a text of over `most`
        bytes, or anything else for `add` to decide. Returns each base and text size.
        """
        index, chains, general = self.index, self._chains, self._general
        rev, offset, room = len(index.p2), self._data_size, self._room()
        if self._unapplied_size > _MAX_UNAPPLIED:
            self.text(next(reversed(self._unapplied)))
            self._unapplied, self._unapplied_size = {}, 0
        if len(chains) > 2 * _KEPT_CHAINS:
            chains = self._chains = dict(list(chains.items())[-_KEPT_CHAINS:])
        find, unapplied, zstd = index.finder(), self._unapplied, self._policy.zstd
        (entries, chunks), added = self._unwritten, []
        for (node, p1_node, p2_node, base_node, _, flags, delta), chunk, linkrev in deltas:
            p1, p2 = find(p1_node), find(p2_node)
            base = p1 if base_node == p1_node else find(base_node)
            if p1 is None or p2 is None or base is None or base == NULL_REV or base in barred:
                break
            if flags or find(node) is not None or not (general or base == rev - 1):
                break
            if not (chain := chains.get(base) or self._chain(base)):
                break
            start, length, weight, base_size = chain
            try:
                size = patched_size(delta, base_size)
            except DeltaError:
                break
            if not len(delta) < size <= most:
                break
            if chunk is None or len(chunk) >= len(delta):
                chunk = b"".join(uncompressed(delta) if chunk else compress(delta, zstd))
            stored = len(chunk)
            if length >= MAX_CHAIN_LENGTH or weight + stored > 2 * size or offset + stored >= room:
                break
            row = offset << 16, stored, size, base if general else start, linkrev, p1, p2, node
            entries.append(index.append(row))
            chunks.append(chunk)
            added.append((base, size))
            chains[rev] = start, length + 1, weight + stored, size
            unapplied[rev] = base, delta
            self._unapplied_size += len(delta) + 200
            rev, offset = rev + 1, offset + stored
        self._write()
        return added

    def add_texts(self, texts: Iterable[tuple[bytes, Rev, Rev, bytes, bytes | None]]) -> None:
        """Append to a changelog. Each has its node, parents, text, and zstd frame if known."""
        index, zstd, offset, room = self.index, self._policy.zstd, self._data_size, self._room()
        entries, chunks = self._unwritten
        for node, p1, p2, text, chunk in texts:
            rev = len(index.p2)
            if room < _ENDLESS:
                self.add(node, p1, p2, rev, text)
                offset, room = self._data_size, self._room()
                continue
            if chunk is None or len(chunk) >= len(text):
                chunk = b"".join(uncompressed(text) if chunk else compress(text, zstd))
            row = offset << 16, len(chunk), len(text), rev, rev, p1, p2, node
            entries.append(index.append(row))
            chunks.append(chunk)
            offset += len(chunk)
        self._write()

    def _room(self) -> int:
        """The offset up to which `_write` will do. The rest needs `_append`."""
        if not (self.layout.header and self.index.p2):
            return 0
        return _ENDLESS if self.layout.inline is None else MAX_INLINE_SIZE

    def _write(self) -> None:
        entries, chunks = self._unwritten
        if not entries:
            return
        self._data_size += sum(map(len, chunks))
        if self.layout.inline is None:
            self.files.append(self.layout.data_name, b"".join(chunks))
            self.files.append(self.index.name, b"".join(entries))
        else:
            self.layout.inline += chunks
            self.files.append(self.index.name, b"".join(map(add, entries, chunks)))
        del entries[:], chunks[:]

    def text(self, rev: Rev) -> bytes:
        if rev not in self._texts:
            self._write()
        start, deltas = rev, []
        while start in self._unapplied and start not in self._texts:
            start, delta = self._unapplied[start]
            deltas.append(delta)
        text = super().text(start)
        if deltas:
            self.remember(rev, text := apply_chain(text, reversed(deltas)))
        return text

    def _append(
        self,
        marker: bytes,
        body: bytes,
        flags: int,
        text_size: int,
        base: Rev,
        linkrev: Rev,
        p1: Rev,
        p2: Rev,
        node: bytes,
    ) -> None:
        layout, files, index = self.layout, self.files, self.index
        rev, size = len(index.p2), len(marker) + len(body)
        if layout.inline is not None and self._data_size + size >= MAX_INLINE_SIZE:
            self.split()
        position = self._data_size << 16 | flags
        if not layout.header:
            text_size = self._version_0_size(flags, size)
        packed = index.append((position, size, text_size, base, linkrev, p1, p2, node))
        if not layout.header:
            packed = version0.write_entry(index, rev)
        elif not rev:
            packed = layout.header.to_bytes(4) + packed[4:]
        if layout.inline is not None:
            layout.inline.append(marker + body)
            packed += marker + body
        else:
            if marker:
                files.append(layout.data_name, marker)
            files.append(layout.data_name, body)
        files.append(index.name, packed)
        self._data_size += size

    def _version_0_size(self, flags: int, size: int) -> int:
        if flags or self._data_size + size > version0.MAX_DATA_SIZE:
            what = "revision flags" if flags else "more than 2 GiB"
            name = printable(self.index.name)
            raise UnsupportedError(f"{name} is a version 0 revlog, which cannot hold {what}")
        return version0.UNKNOWN_SIZE

    def _compress(self, data: bytes, ready: Precompressed | None) -> tuple[bytes, bytes]:
        if ready is None or ready[0] != data:
            return compress(data, self._policy.zstd)
        return (b"", ready[1]) if len(ready[1]) < len(data) else uncompressed(data)

    def _choose_delta(
        self,
        rev: Rev,
        parent: Rev,
        text: bytes,
        base: Rev,
        delta: bytes,
        ready: Precompressed | None,
    ) -> tuple[Rev, _Chain, bytes, bytes] | None:
        general, bound = self._general, 2 * len(text)
        if base == NULL_REV or not (general or base == rev - 1):
            base = parent if general else rev - 1
            made = self._diff(base, text)
            if made is None:
                return None
            delta = made
        chain = self._chains.get(base) or self._chain(base)
        if chain is None or len(delta) >= len(text):
            return None
        start, length, weight, _ = chain
        marker, body = self._compress(delta, ready)
        weight += len(marker) + len(body)
        if length < MAX_CHAIN_LENGTH and weight <= bound:
            return base, (start, length + 1, weight, len(text)), marker, body
        if not general or length < MAX_CHAIN_LENGTH:
            return None
        # A long chain of small changes to a large text: most of its first text still stands.
        made = self._diff(start, text)
        if made is None or len(made) >= len(text) // 2:
            return None
        marker, body = compress(made, self._policy.zstd)
        weight = self.index.entry(start).stored_size + len(marker) + len(body)
        return (start, (start, 1, weight, len(text)), marker, body) if weight <= bound else None

    def _diff(self, base: Rev, text: bytes) -> bytes | None:
        if base == NULL_REV or not self._policy.diff:
            return None
        if max(len(text), self.text_size(base)) > _MAX_DIFFED_SIZE:
            return None
        return self._policy.diff(self.text(base), text)

    def _chain(self, rev: Rev) -> _Chain | None:
        """None if the chain may not be built on."""
        length = weight = 0
        at = rev
        while at not in self._chains:
            entry = self.index.entry(at)
            if entry.flags & FLAGS_UNHASHED:
                return None
            weight += entry.stored_size
            base = self.delta_base(at, entry)
            if base is None or base == NULL_REV:
                return at, length, weight, self.text_size(rev)
            at, length = base, length + 1
        start, more, heavier, _ = self._chains[at]
        return start, length + more, weight + heavier, self.text_size(rev)

    def split(self) -> None:
        """Move inline data to its own file. The transaction keeps the old index until it ends."""
        layout = self.layout
        inline, layout.inline = layout.inline, None
        layout.header &= ~HEADER_INLINE
        if inline is None:
            return
        if self.files.size(layout.data_name):  # left by a tool that died while splitting
            self.files.replace(layout.data_name, b"")
        if inline:
            self.files.append(layout.data_name, b"".join(inline))
            self.files.replace(self.index.name, layout.header.to_bytes(4) + self.index.raw[4:])
