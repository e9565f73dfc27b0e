"""How a revlog lies in its files, and loading it from them.

`NAME.i` holds the entries and `NAME.d` the data. A small revlog is *inline*: each entry is
followed by its data in `NAME.i`. The first four bytes of the first entry are a header, whose low
half is the version. That is version 1; the others are turned into it as they are read.
"""

from collections.abc import Callable
from dataclasses import dataclass
from struct import Struct
from typing import Protocol

from .._base.errors import UnsupportedError, printable
from . import version0, version2
from .index import ENTRY_SIZE, Index

VERSION_0, VERSION_1 = 0, 1
HEADER_INLINE = 0x10000
HEADER_GENERALDELTA = 0x20000
HEADER_DELTA_INFO = 0xC0000  # entries have flags for metadata, and hints about their deltas
_HEADER_FLAGS = {
    VERSION_0: 0,
    VERSION_1: HEADER_INLINE | HEADER_GENERALDELTA | HEADER_DELTA_INFO,
    version2.VERSION_2: HEADER_DELTA_INFO,
    version2.CHANGELOG_2: 0,
}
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
    docket: version2.Docket | None = None

    @property
    def generaldelta(self) -> bool:
        return bool(self.header & HEADER_GENERALDELTA) or self.docket is not None


def load(files: Files, name: bytes, previous: Layout | None = None) -> Layout:
    """Read the revlog whose index file is `name`."""
    return parse(name, files.read(name), previous, files)


def parse(
    name: bytes, content: bytes, previous: Layout | None = None, files: Files | None = None
) -> Layout:
    """If the file has only grown since `previous`, that index is extended and shared.

    Version 2 needs `files`, as its index is in another.
    """
    if not content and previous is None:
        return Layout(Index(name), name[:-1] + b"d")
    header = int.from_bytes(content[:4]) if len(content) >= 4 else 0
    version = _checked_version(name, header)
    inline = docket = None
    if version == VERSION_0:
        entries, used = version0.read_entries(name, content)
    elif version != VERSION_1:
        if files is None:
            raise UnsupportedError(f"{printable(name)} is a version 2 revlog")
        (docket, entries), used = version2.read(name, content, files.read), len(content)
    else:
        if header & HEADER_INLINE:
            entries, inline, used = _walk_inline(content)
        else:
            used = len(content) - len(content) % ENTRY_SIZE
            entries = bytearray(memoryview(content)[:used])
        if entries:
            entries[:4] = bytes(4)
    if previous is not None and entries.startswith(previous.index.raw):
        index = previous.index
        del entries[: len(index.raw)]
    else:
        index = Index(name)
    index.extend(entries)
    data_name = docket.data_name if docket else name[:-1] + b"d"
    return Layout(index, data_name, header, inline, used != len(content), docket=docket)


def _checked_version(name: bytes, header: int) -> int:
    version = header & 0xFFFF
    if version not in _HEADER_FLAGS:
        raise UnsupportedError(f"{printable(name)} has unknown revlog version {version:#x}")
    if unknown := header & ~0xFFFF & ~_HEADER_FLAGS[version]:
        raise UnsupportedError(f"{printable(name)} has unknown revlog header flags {unknown:#x}")
    return version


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
