"""The changegroup codec. It does no I/O: bytes go in, and events come out.

A changegroup is chunks `i32 length (counting itself), bytes`; a length of 0 ends a group.

    changesets  END  manifests  END  [03: END]  (path  revisions  END)*  END

A revision is a header and a delta:

    01  node, p1, p2, link           the base is the previous entry, or p1 for the first
    02  node, p1, p2, base, link
    03  node, p1, p2, base, link, u16 flags
"""

import io
from collections.abc import Collection, Iterator
from enum import Enum
from struct import Struct
from typing import NamedTuple, TypeAlias

from .._base.errors import BundleError, LimitError, TruncatedBundleError, UnsupportedError, quoted
from .._base.limits import LARGEST_REVISION, format_size
from .._kernel import IS_COMPILED, compiled

VERSIONS = ("01", "02", "03")
END = bytes(4)
_LENGTH = Struct(">i")
NO_FLAGS = bytes(2)
_CODECS = {
    "01": Struct(">i20s20s20s0s20s0s"),
    "02": Struct(">i20s20s20s20s20s0s"),
    "03": Struct(">i20s20s20s20s20s2s"),
}
_MAX_PATH_SIZE = 1 << 16
_LARGE_DELTA = 1 << 20


class Kind(Enum):
    CHANGESETS = "changeset"
    MANIFESTS = "manifest"
    FILE = "file"


class Group(NamedTuple):
    """The revisions up to the next `None` belong to this revlog."""

    kind: Kind
    path: bytes = b""


class Revision(NamedTuple):
    node: bytes
    p1: bytes
    p2: bytes
    base: bytes
    link: bytes
    flags: int
    delta: bytes


Event: TypeAlias = Group | Revision | None


def choose_version(theirs: Collection[str]) -> str:
    """The newest that both sides have. A peer that lists none has 01."""
    shared = set(theirs or ["01"]).intersection(VERSIONS)
    if not shared:
        raise UnsupportedError(f"no changegroup version in common: aiohg has {', '.join(VERSIONS)}")
    return max(shared)


def header_codec(version: str) -> Struct:
    """Packs `length, node, p1, p2, base, link, flags`, dropping what the version lacks."""
    return _CODECS[version]


def encode_path(path: bytes) -> bytes:
    return _LENGTH.pack(len(path) + 4) + path


def end_of_manifests(version: str) -> bytes:
    """Version 03 has a segment for tree manifests here, which is empty for flat ones."""
    return END + END if version == "03" else END


class _Next(Enum):
    START, CHANGESET, MANIFEST, DIRECTORY, PATH, FILE, NOTHING = range(7)


_NAMES = (_Next.PATH, _Next.DIRECTORY)
_NOTHING = _Next.NOTHING


class Decoder:
    def __init__(self, version: str, max_revision_size: int = LARGEST_REVISION) -> None:
        if version not in VERSIONS:
            raise UnsupportedError(f"changegroup version {quoted(version)} is not supported")
        self._version = version
        self._header = _CODECS[version]
        self._max_revision_size = max_revision_size
        self._splits_in_bulk = IS_COMPILED and version != "01"
        self._next = _Next.START
        self._previous: bytes | None = None
        self._rest = b""
        # A large delta gathers here as it arrives, so its declared size allocates nothing.
        self._large: tuple[bytes, int, io.BytesIO] | None = None

    def feed(self, data: bytes) -> Iterator[Event]:
        """The iterator must be used up before the next call."""
        if self._next is _Next.START:
            self._next = _Next.CHANGESET
            yield Group(Kind.CHANGESETS)
        if self._large is not None:
            lacking = self._large[1] - self._large[2].tell()
            self._large[2].write(memoryview(data)[:lacking])
            if len(data) < lacking:
                return
            data = data[lacking:]
            yield self._finish_large()
        data, at = self._rest + data, 0
        header_size = self._header.size
        while at < len(data):
            if self._next is _NOTHING:
                raise BundleError("unexpected bytes follow the changegroup")
            if self._splits_in_bulk and self._next not in _NAMES:
                longest = self._max_revision_size
                some, at = compiled.split_revisions(data, at, header_size, longest, Revision)
                yield from some
                del some
            if at + 4 > len(data):
                break
            (length,) = _LENGTH.unpack_from(data, at)
            if not length:
                at += 4
                yield from self._end_group()
                continue
            is_name = self._next in _NAMES
            if is_name or not header_size <= length <= self._max_revision_size:
                self._check_length(length, is_name)
            body, end = at + header_size, at + length
            if end > len(data):
                if length > _LARGE_DELTA and body <= len(data):
                    self._large = data[at:body], end - body, io.BytesIO()
                    self._large[2].write(memoryview(data)[body:])
                    at = len(data)
                break
            if is_name:
                self._next = _Next.FILE
                yield Group(Kind.FILE, data[at + 4 : end])
            else:
                yield self._revision(data, at, data[body:end])
            at = end
        self._rest = data[at:]

    def close(self) -> None:
        if self._next is not _Next.NOTHING:
            raise TruncatedBundleError("the changegroup is cut short")

    def _check_length(self, length: int, is_name: bool) -> None:
        if is_name:
            if self._next is _Next.DIRECTORY:
                raise UnsupportedError("tree manifests are not supported")
            if 4 < length <= _MAX_PATH_SIZE:
                return
        elif length >= self._header.size:
            if length - 12 - self._header.size <= self._max_revision_size:
                return
            raise LimitError(
                f"a revision of {format_size(length)} is larger than the limit of "
                f"{format_size(self._max_revision_size)} (max_revision_size)"
            )
        raise BundleError(f"the changegroup is malformed: impossible chunk length {length}")

    def _finish_large(self) -> Revision:
        assert self._large is not None
        (header, _, gathered), self._large = self._large, None
        return self._revision(header, 0, gathered.getvalue())

    def _revision(self, data: bytes, at: int, delta: bytes) -> Revision:
        _, node, p1, p2, base, link, flags = self._header.unpack_from(data, at)
        if not base:
            base, self._previous = self._previous or p1, node
        return tuple.__new__(Revision, (node, p1, p2, base, link, int.from_bytes(flags), delta))

    def _end_group(self) -> Iterator[Event]:
        ended, self._previous = self._next, None
        if ended is _Next.CHANGESET:
            self._next = _Next.MANIFEST
            yield from (None, Group(Kind.MANIFESTS))
        elif ended is _Next.MANIFEST or ended is _Next.FILE:
            trees = ended is _Next.MANIFEST and self._version == "03"
            self._next = _Next.DIRECTORY if trees else _Next.PATH
            yield None
        else:
            self._next = _Next.PATH if ended is _Next.DIRECTORY else _Next.NOTHING
