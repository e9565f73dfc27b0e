"""Revlog version 0: no header, flags, text sizes or inline data, and parents named by node.

    i32 offset, i32 stored size, i32 base, i32 linkrev, first parent, second parent, node

Entries are turned into version 1's as they are read, so that nothing else need know.
"""

from struct import Struct

from .._base.errors import CorruptError, printable
from .._base.node import NULL_NODE, NULL_REV, Rev, short
from .index import ENTRY, Index

_ENTRY = Struct(">Iiii20s20s20s")
UNKNOWN_SIZE = -1
MAX_DATA_SIZE = 2**31 - 1


def read_entries(name: bytes, content: bytes) -> tuple[bytearray, int]:
    """The entries, and how many bytes they took."""
    used = len(content) - len(content) % _ENTRY.size
    revs: dict[bytes, Rev] = {NULL_NODE: NULL_REV}
    entries = bytearray()
    for rev, (offset, size, base, link, p1, p2, node) in enumerate(
        _ENTRY.iter_unpack(content[:used])
    ):
        if p1 not in revs or p2 not in revs or node == NULL_NODE:
            raise CorruptError(
                f"{printable(name)} is damaged: {short(node)} has an impossible parent"
            )
        entries += ENTRY.pack(
            offset << 16, size, UNKNOWN_SIZE, base, link, revs[p1], revs[p2], node
        )
        revs[node] = rev
    return entries, used


def write_entry(index: Index, rev: Rev) -> bytes:
    entry = index.entry(rev)
    nodes = index.node(entry.p1), index.node(entry.p2), entry.node
    return _ENTRY.pack(entry.offset, entry.stored_size, entry.base, entry.linkrev, *nodes)
