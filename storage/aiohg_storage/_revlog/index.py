"""The table of a revlog's revisions, in memory.

Entries are kept as the bytes that version 1 stores, and decoded on demand, so that opening a
long history costs a read and not a loop. An index only grows: a reader that remembers a length
can share it with whoever extends it.

    0  u48 offset of the data     16  i32 base       28  i32 second parent
    6  u16 flags                  20  i32 linkrev    32  node, padded to 32 bytes
    8  i32 stored size            24  i32 first parent
    12 i32 text size
"""

import sys
import threading
from array import array
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from operator import le, lt
from struct import Struct
from typing import NamedTuple, TypeAlias

from .._base.errors import CorruptError, printable
from .._base.node import NULL_NODE, NULL_REV, Rev

ENTRY = Struct(">Qiiiiii20s12x")
ENTRY_SIZE = 64
_NODE = Struct("32x20s12x")
_STORED_SIZE, _TEXT_SIZE, _BASE, _LINKREV, _P1, _P2 = range(2, 8)  # counted in 32-bit words

# Searching the raw bytes is cheap for recent nodes. A dictionary pays for itself once the
# searches have covered the index about this many times.
_SCANS_BEFORE_NODEMAP = 16

FLAG_CENSORED = 0x8000
FLAG_ELLIPSIS = 0x4000
FLAG_EXTERNAL = 0x2000
FLAG_COPY_INFO = 0x1000
FLAG_METADATA = 0x0800
# These describe how one repository stores a revision, and are neither sent nor taken.
FLAGS_LOCAL = FLAG_COPY_INFO | FLAG_METADATA | 0x07C0
FLAGS_UNHASHED = FLAG_CENSORED | FLAG_ELLIPSIS | FLAG_EXTERNAL  # the text is not what was hashed


class Entry(NamedTuple):
    offset_and_flags: int
    stored_size: int
    text_size: int
    base: Rev
    linkrev: Rev
    p1: Rev
    p2: Rev
    node: bytes

    @property
    def offset(self) -> int:
        return self.offset_and_flags >> 16

    @property
    def flags(self) -> int:
        return self.offset_and_flags & 0xFFFF


class Columns(NamedTuple):
    any_flags: bool
    stored_sizes: Sequence[int]
    text_sizes: Sequence[int]
    bases: Sequence[Rev]
    p1: Sequence[Rev]
    p2: Sequence[Rev]
    nodes: Sequence[bytes]


def is_run(revs: Sequence[Rev]) -> bool:
    """Whether ascending revisions follow each other without a gap."""
    return revs[-1] - revs[0] == len(revs) - 1


@lru_cache(128)
def _node_column(count: int) -> Struct:
    return Struct(_NODE.format * count)


# An entry's fields as a plain tuple, which is quicker to make.
Row: TypeAlias = tuple[int, int, int, Rev, Rev, Rev, Rev, bytes]


def _words(raw: bytes | bytearray) -> "array[int]":
    words = array("i", raw)
    if sys.byteorder == "little":
        words.byteswap()
    return words


class Index:
    def __init__(self, name: bytes) -> None:
        self.name = name
        self.raw = bytearray()  # with the file's header cleared from the first entry
        self.p1 = array("i")
        self.p2 = array("i")
        self.linkrevs = array("i")
        self.bases = array("i")
        self.token = object()  # names it in caches, without keeping it alive
        self._nodemap: dict[bytes, Rev] | None = {NULL_NODE: NULL_REV}
        self._scanned = 0
        self._ascending = 0, True
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self.p2)

    def extend(self, raw: bytes | bytearray) -> None:
        """Add entries read from disk. The checks here are what makes every graph walk end."""
        words = _words(raw)
        revs = range(len(self), len(self) + len(raw) // ENTRY_SIZE)
        if not revs:
            return
        p1, p2, bases = words[_P1::16], words[_P2::16], words[_BASE::16]
        if not (
            all(map(lt, p1, revs))
            and all(map(lt, p2, revs))
            and all(map(le, bases, revs))
            and min(min(p1), min(p2), min(bases)) >= NULL_REV
            and min(words[_STORED_SIZE::16]) >= 0
        ):
            raise CorruptError(
                f"{printable(self.name)} is damaged: an entry has an impossible parent, "
                "base or size"
            )
        with self._lock:
            self.raw += raw
            self.linkrevs += words[_LINKREV::16]
            self.bases += bases
            self.p1 += p1
            self.p2 += p2
            if not revs.start:
                self._nodemap = None
            elif self._nodemap is not None:
                self._nodemap.update(zip(_nodes(raw), revs, strict=True))

    def append(self, row: Row) -> bytes:
        """Add one new entry and return its bytes. Only a writer's private index takes this."""
        _, _, _, base, linkrev, p1, p2, node = row
        packed = ENTRY.pack(*row)
        if self._nodemap is not None:
            self._nodemap[node] = len(self.p2)
        self.raw += packed
        self.linkrevs.append(linkrev)
        self.bases.append(base)
        self.p1.append(p1)
        self.p2.append(p2)
        return packed

    def entry(self, rev: Rev) -> Entry:
        return tuple.__new__(Entry, ENTRY.unpack_from(self.raw, rev * ENTRY_SIZE))

    def columns(self, revs: Sequence[Rev]) -> Columns:
        """The entries of ascending revisions, a field at a time, for loops that must run in C."""
        raw = self.raw
        if is_run(revs):
            some = raw[revs[0] * ENTRY_SIZE : (revs[-1] + 1) * ENTRY_SIZE]
        else:
            some = bytearray().join([raw[r * ENTRY_SIZE : (r + 1) * ENTRY_SIZE] for r in revs])
        words = _words(some)
        return Columns(
            any(some[6::ENTRY_SIZE]) or any(some[7::ENTRY_SIZE]),
            words[_STORED_SIZE::16],
            words[_TEXT_SIZE::16],
            words[_BASE::16],
            words[_P1::16],
            words[_P2::16],
            _node_column(len(revs)).unpack(some),
        )

    def offset(self, rev: Rev) -> int:
        return int.from_bytes(self.raw[rev * ENTRY_SIZE : rev * ENTRY_SIZE + 6])

    def node(self, rev: Rev) -> bytes:
        if rev == NULL_REV:
            return NULL_NODE
        node: bytes = _NODE.unpack_from(self.raw, rev * ENTRY_SIZE)[0]
        return node

    def parents(self, rev: Rev) -> list[Rev]:
        """The parents that are not null."""
        return [parent for parent in (self.p1[rev], self.p2[rev]) if parent != NULL_REV]

    def find(self, node: bytes) -> Rev | None:
        if self._nodemap is not None:
            return self._nodemap.get(node)
        if node == NULL_NODE:
            return NULL_REV
        rev = next(self.starting_with(node), None) if len(node) == 20 else None
        self._scanned += 8 + len(self) - (rev or 0)
        if self._scanned > _SCANS_BEFORE_NODEMAP * len(self):
            self.map_nodes()
        return rev

    def finder(self) -> Callable[[bytes], Rev | None]:
        """`find`, or the same without the cost of a Python call."""
        return self.find if self._nodemap is None else self._nodemap.get

    def map_nodes(self) -> None:
        """Pay now for the dictionary that makes every later `find` quick."""
        with self._lock:
            if self._nodemap is None:
                nodemap = dict(zip(_nodes(self.raw), range(len(self)), strict=True))
                nodemap[NULL_NODE] = NULL_REV
                self._nodemap = nodemap

    def starting_with(self, prefix: bytes) -> Iterator[Rev]:
        """The revisions whose node begins with these bytes, newest first."""
        if not prefix:
            yield from reversed(range(len(self)))
            return
        end = len(self) * ENTRY_SIZE
        while (at := self.raw.rfind(prefix, 0, end)) >= 0:
            if at % ENTRY_SIZE == 32:
                yield at // ENTRY_SIZE
            end = at + len(prefix) - 1

    def first_linked_from(self, linkrev: Rev) -> Rev:
        """No earlier revision has this linkrev or a later one."""
        count = len(self)
        if self._ascending[0] != count:  # they do, unless a strip has shuffled them
            linkrevs = self.linkrevs[:count]
            self._ascending = count, all(map(le, linkrevs, linkrevs[1:]))
        return bisect_left(self.linkrevs, linkrev, 0, count) if self._ascending[1] else 0

    def has_flag(self, flag: int) -> bool:
        """For the flags of the upper byte, which are those that concern the text."""
        return any(byte & flag >> 8 for byte in set(self.raw[6::ENTRY_SIZE]))

    def data_size(self) -> int:
        if not len(self):
            return 0
        last = self.entry(len(self) - 1)
        return last.offset + last.stored_size


def _nodes(raw: bytes | bytearray) -> list[bytes]:
    return [node for (node,) in _NODE.iter_unpack(raw)]
