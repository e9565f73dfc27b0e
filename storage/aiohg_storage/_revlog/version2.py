"""Revlog version 2 and changelog version 2, which Mercurial calls unstable. We only read them.

`NAME.i` is a *docket* that points to `NAME-ID.idx`, `.dat` and `.sda` (side-data):

    u32 version; for each file, u8 size of its id and u8 count of retired ids;
    for each file, u64 committed and u64 pending end; the default compression's marker;
    for each file: its id, (u8, u32) sizes of each retired id and its file, the retired ids

An entry has 96 bytes: version 1's 64, then u64 offset and i32 size of its side-data, and u8 modes.
The changelog's lacks base and linkrev. In the modes, bits 0-1 are for the data and bits 2-3 for
the side-data: 0 is plain with no marker, 1 the default compression, 2 marked as in version 1.
"""

from collections.abc import Callable
from hashlib import sha1
from struct import Struct
from struct import error as StructError
from typing import NamedTuple

from .._base.errors import CorruptError, printable
from .chunk import ChunkError, decompress
from .index import ENTRY

VERSION_2 = 0xDEAD
CHANGELOG_2 = 0xD34D

_DOCKET = Struct(">I6B6Qc")
_ENTRY = Struct(">Qiiiiii20s12xQIB19x")
_CHANGELOG_ENTRY = Struct(">Qiiii20s12xQIB27x")
_SIDEDATA_ITEM = Struct(">HI20s")


class Extra(NamedTuple):
    """What an entry has beyond version 1's."""

    sidedata_offset: int
    sidedata_size: int
    modes: int


class Docket(NamedTuple):
    index_name: bytes
    data_name: bytes
    sidedata_name: bytes
    extras: list[Extra]

    def marked(self, rev: int, chunk: bytes) -> bytes:
        """A stored chunk as version 1 would hold it. A compressed one is its own marker."""
        return chunk if self.extras[rev].modes & 3 else b"u" + chunk


def read(
    name: bytes, content: bytes, read_file: Callable[[bytes, int, int], bytes]
) -> tuple[Docket, bytearray]:
    """The docket, and the committed entries in version 1's form."""
    try:
        version, *numbers, _ = _DOCKET.unpack_from(content)
    except StructError:
        raise CorruptError(f"{printable(name)} is damaged: its docket is cut short") from None
    names, at = [], _DOCKET.size
    for number, ending in enumerate((b".idx", b".dat", b".sda")):
        size, retired = numbers[2 * number : 2 * number + 2]
        names.append(name[:-2] + b"-" + content[at : at + size] + ending)
        at += size
        at += 5 * retired + sum(content[at : at + 5 * retired : 5])
    raw = b"" if at > len(content) or b"\0" in names[0] else read_file(names[0], 0, numbers[6])
    if (
        at > len(content)
        or len(raw) != numbers[6]
        or len(raw) % _ENTRY.size
        or b"\0" in b"".join(names)
    ):
        raise CorruptError(f"{printable(name)} is damaged: its index does not match its docket")
    entries, extras = bytearray(), []
    is_changelog = version & 0xFFFF == CHANGELOG_2
    for rev, fields in enumerate((_CHANGELOG_ENTRY if is_changelog else _ENTRY).iter_unpack(raw)):
        entries += ENTRY.pack(*fields[:3], *((rev, rev) if is_changelog else ()), *fields[3:-3])
        extras.append(Extra(*fields[-3:]))
    return Docket(names[0], names[1], names[2], extras), entries


def parse_sidedata(stored: bytes, extra: Extra) -> dict[int, bytes]:
    """`u16 count`, for each item `u16 key, u32 size, SHA-1 of its value`, and then the values."""
    if len(stored) != extra.sidedata_size:
        raise ChunkError("has side-data that is cut short")
    block = decompress(stored) if extra.modes >> 2 & 3 else stored
    count = int.from_bytes(block[:2])
    at = 2 + count * _SIDEDATA_ITEM.size
    if count and at > len(block):
        raise ChunkError("has side-data that is cut short")
    items = {}
    for key, size, digest in _SIDEDATA_ITEM.iter_unpack(block[2:at]):
        items[key], at = block[at : at + size], at + size
        if sha1(items[key], usedforsecurity=False).digest() != digest:
            raise ChunkError("has side-data that does not match its hash")
    return items


def encode_sidedata(items: dict[int, bytes]) -> bytes:
    ordered = sorted(items.items())
    heads = (
        _SIDEDATA_ITEM.pack(key, len(value), sha1(value, usedforsecurity=False).digest())
        for key, value in ordered
    )
    return b"".join([len(ordered).to_bytes(2), *heads, *(value for _, value in ordered)])
