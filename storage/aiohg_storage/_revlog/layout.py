"""How a revlog lies in its files, and loading it from them.

`NAME.i` holds the entries and `NAME.d` the data. A small revlog is *inline*: each entry is
followed by its data in `NAME.i`. The first four bytes of the first entry are a header, whose low
half is the version.
"""

from collections.abc import Callable
from dataclasses import dataclass
from struct import Struct
from typing import Protocol

from .._errors import UnsupportedError, printable
from .index import ENTRY_SIZE, Index

VERSION_1 = 1
HEADER_INLINE = 0x10000
HEADER_GENERALDELTA = 0x20000
_STORED_SIZE = Struct(">8xI")


class Files(Protocol):
    """Store files by logical name. A missing file reads as empty."""

    def read(self, name: bytes, offset: int = 0, size: int = -1) -> bytes: ...


@dataclass(slots=True)
class Layout:
    index: Index
    data_name: bytes
    header: int = 0
    inline: list[bytes] | None = None  # the stored chunks, if they are in the index file
    torn: bool = False  # the file ends inside an entry: an append under way, or damage
    still_stands: Callable[[], bool] | None = None  # a quick way to know that nothing has changed

    @property
    def generaldelta(self) -> bool:
        return bool(self.header & HEADER_GENERALDELTA)


def load(files: Files, name: bytes, previous: Layout | None = None) -> Layout:
    """Read the revlog whose index file is `name`."""
    return parse(name, files.read(name), previous)


def parse(name: bytes, content: bytes, previous: Layout | None = None) -> Layout:
    """If the file has only grown since `previous`, that index is extended and shared."""
    header = int.from_bytes(content[:4]) if len(content) >= 4 else 0
    if len(content) >= 4:
        _check_header(name, header)
    inline = None
    if not header & HEADER_INLINE:
        used = len(content) - len(content) % ENTRY_SIZE
        entries = bytearray(memoryview(content)[:used])
    else:
        entries, inline, used = _walk_inline(content)
    if entries:
        entries[:4] = bytes(4)
    if previous is not None and entries.startswith(previous.index.raw):
        index = previous.index
        del entries[: len(index.raw)]
    else:
        index = Index(name)
    index.extend(entries)
    return Layout(index, name[:-1] + b"d", header, inline, torn=used != len(content))


def _check_header(name: bytes, header: int) -> None:
    version = header & 0xFFFF
    if version != VERSION_1:
        raise UnsupportedError(f"{printable(name)} has unknown revlog version {version:#x}")
    if unknown := header & ~(0xFFFF | HEADER_INLINE | HEADER_GENERALDELTA):
        raise UnsupportedError(f"{printable(name)} has unknown revlog header flags {unknown:#x}")


def _walk_inline(content: bytes) -> tuple[bytearray, list[bytes], int]:
    entries, chunks = [], []
    at, last, size_at = 0, len(content) - ENTRY_SIZE, _STORED_SIZE.unpack_from
    while at <= last:
        data = at + ENTRY_SIZE
        end = data + size_at(content, at)[0]
        if end > len(content):
            break
        entries.append(content[at:data])
        chunks.append(content[data:end])
        at = end
    return bytearray().join(entries), chunks, at
