"""Dirstate version 1: the working directory's parents, and what is tracked in it.

    first parent, second parent; then for each file:
    state (`n`ormal, `a`dded, `r`emoved, `m`erged), i32 mode, i32 size, i32 time, i32 length,
    the path, and for a copy NUL and its source

A normal file whose mode, size and time still match is taken to be clean.
"""

import os
from dataclasses import dataclass, field
from struct import Struct
from typing import NamedTuple, Self

from .._base.errors import CorruptError
from .._base.node import NULL_NODE
from .._history.manifest import is_safe_path

_ENTRY = Struct(">ciiii")
UNKNOWN = -1  # a size or time that must not be trusted
FROM_P2 = -2  # as a size: the file came from the second parent
MASK = 0x7FFFFFFF


class Item(NamedTuple):
    state: bytes
    mode: int = 0
    size: int = UNKNOWN
    time: int = UNKNOWN

    @classmethod
    def clean(cls, info: os.stat_result, now: int) -> Self:
        """A file changed in this very second may change again with no sign in its time."""
        time = int(info.st_mtime)
        return cls(b"n", info.st_mode, info.st_size & MASK, time & MASK if time < now else UNKNOWN)


UNSURE = Item(b"n")
ADDED = Item(b"a")
REMOVED = Item(b"r", 0, 0, 0)
MERGED = Item(b"m", 0, FROM_P2)
TAKEN = Item(b"n", 0, FROM_P2)


@dataclass
class Dirstate:
    parents: tuple[bytes, bytes] = (NULL_NODE, NULL_NODE)
    items: dict[bytes, Item] = field(default_factory=dict)
    copies: dict[bytes, bytes] = field(default_factory=dict)

    @classmethod
    def parse(cls, content: bytes) -> Self:
        if not content:
            return cls()
        state = cls((content[:20], content[20:40]))
        at = 40
        while at + _ENTRY.size <= len(content):
            *fields, length = _ENTRY.unpack_from(content, at)
            at += _ENTRY.size
            path, _, source = content[at : at + length].partition(b"\0")
            if length <= 0 or fields[0] not in b"narm" or not is_safe_path(path):
                raise CorruptError("the dirstate is damaged: it has an impossible entry")
            at += length
            state.items[path] = Item(*fields)
            if source:
                state.copies[path] = source
        if at != len(content):
            raise CorruptError("the dirstate is damaged: it is cut short")
        return state

    def serialize(self) -> bytes:
        pieces = [*self.parents]
        for path, item in sorted(self.items.items()):
            name = path + b"\0" + self.copies[path] if path in self.copies else path
            pieces += (_ENTRY.pack(*item, len(name)), name)
        return b"".join(pieces)

    def forget(self, path: bytes) -> None:
        self.items.pop(path, None)
        self.copies.pop(path, None)
