"""The bundle codec: the containers around a changegroup. It does no I/O.

Bundle1 is `HG10`, a compression code, and a version 01 changegroup; on the wire the header may
be absent. The decoder presents it as a bundle with one part.

Bundle2 is `HG20`, `i32 size, stream parameters`, and then, perhaps compressed, the parts:

    i32 header size (0 ends the bundle)
    u8 size, type, u32 id, u8 mandatory and u8 advisory parameters, (u8, u8) sizes, their bytes
    payload chunks `i32 size, bytes`; 0 ends the part, and -1 puts a whole part in between

A capital in a type or in a stream parameter's name means that it may not be ignored.
"""

from collections.abc import Generator, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain
from struct import Struct
from typing import NamedTuple, TypeAlias
from urllib.parse import unquote_to_bytes

from .._base.errors import BundleError, LimitError, TruncatedBundleError, UnsupportedError, quoted
from .._base.limits import Limits, format_size
from .compression import BY_CODE, Compression, Decompressor, compress

END = bytes(4)
PLAIN_HEADER = b"HG20" + END
INTERRUPT = b"\xff\xff\xff\xff"
MAX_PARAMETER_SIZE = 255
_SIZE = Struct(">i")
_MAX_HEADER_SIZE = 1 << 19  # more than 510 parameters of the greatest size need
_MAX_INTERRUPTION_SIZE = 1 << 20


@dataclass(frozen=True)
class Part:
    """A part's header. `type` is always in lower case."""

    type: bytes
    id: int = 0
    mandatory: bool = True
    required: Mapping[bytes, bytes] = field(default_factory=dict)
    advisory: Mapping[bytes, bytes] = field(default_factory=dict)

    def get(self, name: bytes, default: bytes = b"") -> bytes:
        return self.required.get(name, self.advisory.get(name, default))


class Interruption(NamedTuple):
    """A part sent in the middle of another, usually to report a failure."""

    part: Part
    payload: bytes


# A part's header, then pieces of its payload, then None.
Event: TypeAlias = Part | bytes | Interruption | None


def encode_part_header(part: Part) -> bytes:
    name = part.type.upper() if part.mandatory else part.type
    items = [*part.required.items(), *part.advisory.items()]
    for _, value in items:
        if len(value) > MAX_PARAMETER_SIZE:
            raise LimitError(
                f"{quoted(value, 40)} is longer than the {MAX_PARAMETER_SIZE} bytes "
                f"that a {quoted(part.type)} part can carry"
            )
    header = b"".join(
        [
            bytes([len(name)]) + name + part.id.to_bytes(4),
            bytes([len(part.required), len(part.advisory)]),
            *(bytes([len(key), len(value)]) for key, value in items),
            *(key + value for key, value in items),
        ]
    )
    return _SIZE.pack(len(header)) + header


def encode_payload(block: bytes) -> bytes:
    return _SIZE.pack(len(block)) + block if block else b""


def encode_part(part: Part, payload: bytes = b"") -> bytes:
    return encode_part_header(part) + encode_payload(payload) + END


def stream_part(part: Part, payload: Iterable[bytes]) -> Iterator[bytes]:
    yield encode_part_header(part)
    yield from map(encode_payload, payload)
    yield END


def bundle2_header(compression: Compression) -> bytes:
    if compression is Compression.NONE:
        return PLAIN_HEADER
    return b"HG20" + encode_payload(b"Compression=" + compression.code)


def encode_bundle2(parts: Iterable[bytes], compression: Compression) -> Iterator[bytes]:
    yield bundle2_header(compression)
    yield from compress(chain(parts, [END]), compression)


def bundle1_header(compression: Compression) -> bytes:
    if compression is Compression.ZSTD:
        raise UnsupportedError("a version 1 bundle cannot be compressed with zstd")
    # A bzip2 stream begins with "BZ", which doubles as the code.
    return b"HG10" if compression is Compression.BZIP2 else b"HG10" + compression.code


def encode_bundle1(changegroup: Iterable[bytes], compression: Compression) -> Iterator[bytes]:
    yield bundle1_header(compression)
    yield from compress(changegroup, compression)


class _Starved:
    """What the parser yields when it needs more input."""


class Decoder:
    def __init__(self, limits: Limits | None = None) -> None:
        self.is_bundle2 = False
        self.compression = Compression.NONE
        self._max_size = (limits or Limits()).max_unpacked_size
        self._size = 0
        self._head = b""
        self._decompressor: Decompressor | None = None
        self._buffer, self._at = b"", 0
        self._parser = self._parse_bundle1()
        self._ended = False

    def feed(self, data: bytes) -> Iterator[Event]:
        """The iterator must be used up before the next call."""
        if self._decompressor is None:
            self._head += data
            if (size := self._read_head()) is None:
                return
            data, self._head = self._head[size:], b""
            self._decompressor = Decompressor(self.compression)
        for piece in self._decompressor.feed(data):
            self._size += len(piece)
            if self._size > self._max_size:
                raise LimitError(
                    f"the bundle unpacks to more than the limit of {format_size(self._max_size)} "
                    "(max_unpacked_size)"
                )
            self._buffer, self._at = self._buffer[self._at :] + piece, 0
            for event in self._parser:
                if isinstance(event, _Starved):
                    break
                yield event

    def close(self) -> Iterator[Event]:
        if self._decompressor is None:
            raise TruncatedBundleError(f"the bundle is {'cut short' if self._head else 'empty'}")
        self._decompressor.close()
        self._parser = iter(())  # it refers to us, which would keep our buffers for the collector
        if not self._size or (self.is_bundle2 and not self._ended):
            raise TruncatedBundleError("the bundle is cut short")
        if not self.is_bundle2:
            yield None

    def _read_head(self) -> int | None:
        """Learn the format. Returns where the stream starts, or None if that is not yet known."""
        head = self._head
        if head[:1] == b"\0":  # a bare changegroup starts with a length
            return 0
        if not (b"HG10".startswith(head[:4]) or b"HG20".startswith(head[:4])):
            raise BundleError(f"this is not a Mercurial bundle: it starts with {quoted(head[:8])}")
        if head.startswith(b"HG10") and len(head) >= 6:
            self._set_compression(head[4:6])
            return 4 if self.compression is Compression.BZIP2 else 6
        if len(head) < 8:
            return None
        end = 8 + _checked_header_size(head[4:8])
        if len(head) < end:
            return None
        for parameter in head[8:end].split():
            name, _, value = map(unquote_to_bytes, parameter.partition(b"="))
            if name.lower() == b"compression":
                self._set_compression(value)
            elif not name[:1].islower():
                raise UnsupportedError(f"bundle parameter {quoted(name)} is not supported")
        self.is_bundle2, self._parser = True, self._parse_bundle2()
        return end

    def _set_compression(self, code: bytes) -> None:
        if code not in BY_CODE:
            raise UnsupportedError(f"bundle compression {quoted(code)} is not supported")
        self.compression = BY_CODE[code]

    def _parse_bundle1(self) -> Iterator[Event | _Starved]:
        yield Part(b"changegroup", required={b"version": b"01"})
        while True:
            yield from self._pieces(1 << 62)

    def _parse_bundle2(self) -> Iterator[Event | _Starved]:
        while part := (yield from self._part_header()):
            yield part
            while size := (yield from self._chunk_size()):
                if size > 0:
                    yield from self._pieces(size)
                else:
                    yield from self._interruption()
            yield None
        self._ended = True
        yield from self._take(1)
        raise BundleError("unexpected bytes follow the bundle")

    def _interruption(self) -> Iterator[Event | _Starved]:
        if part := (yield from self._part_header()):
            payload = bytearray()
            while size := (yield from self._chunk_size()):
                if not 0 < size <= _MAX_INTERRUPTION_SIZE - len(payload):
                    raise BundleError("the bundle is malformed: a bad interrupting part")
                payload += yield from self._take(size)
            yield Interruption(part, bytes(payload))

    def _chunk_size(self) -> Generator[_Starved, None, int]:
        size: int = _SIZE.unpack((yield from self._take(4)))[0]
        if size < -1:
            raise BundleError(f"the bundle is malformed: impossible chunk size {size}")
        return size

    def _part_header(self) -> Generator[_Starved, None, Part | None]:
        size = _checked_header_size((yield from self._take(4)))
        return _decode_part_header((yield from self._take(size))) if size else None

    def _take(self, size: int) -> Generator[_Starved, None, bytes]:
        while len(self._buffer) - self._at < size:
            yield _Starved()
        self._at += size
        return self._buffer[self._at - size : self._at]

    def _pieces(self, size: int) -> Iterator[bytes | _Starved]:
        while size:
            piece = self._buffer[self._at : self._at + size]
            self._at += len(piece)
            size -= len(piece)
            yield piece or _Starved()


def _checked_header_size(raw: bytes) -> int:
    size = int.from_bytes(raw)
    if size > _MAX_HEADER_SIZE:
        raise BundleError(f"the bundle is malformed: impossible header size {size}")
    return size


def _decode_part_header(header: bytes) -> Part:
    at = 0

    def take(size: int) -> bytes:
        nonlocal at
        at += size
        if at > len(header):
            raise BundleError("the bundle is malformed: a part header is too short")
        return header[at - size : at]

    name, number = take(take(1)[0]), int.from_bytes(take(4))
    required, advisory = take(2)
    sizes = take(2 * (required + advisory))
    items = [(take(key), take(value)) for key, value in zip(sizes[::2], sizes[1::2], strict=True)]
    return Part(
        name.lower(), number, name != name.lower(), dict(items[:required]), dict(items[required:])
    )
